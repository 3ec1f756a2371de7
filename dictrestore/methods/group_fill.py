"""Inpainting with the non-local filter."""

import numpy as np

from dictrestore.coding.group_wiener import mix_patches
from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.grouping import gather_patches, scatter_patches, scatter_values
from dictrestore.core.interpolation import fill_smoothly
from dictrestore.core.matching import find_groups
from dictrestore.core.patches import box_mean, box_sum
from dictrestore.core.progress import tracked
from dictrestore.core.resample import resize_bicubic
from dictrestore.methods.group_filter import channel_sets, filter_groups

# The filter's sigma falls between these multiples of the picture's standard deviation.
_FIRST_SIGMA, _LAST_SIGMA = 0.35, 0.03
_EXTRA_SIDE = 5  # patches start this much larger, and shrink
_STEPS_PER_MATCH = 4
_RELAXATION, _MOMENTUM = 1.8, 0.6
_DEPTH = 5  # a pixel farther than this from any known one is deep in a hole
_TEXTURE_SIDE, _TEXTURE_RADIUS = 16, 40


def fill_by_groups(
    planes: Floats,
    mask: Mask,
    *,
    size: int,
    count: int,
    stride: int,
    radius: int,
    steps: int,
    noise: float,
) -> Floats:
    """Alternate the filter, at a falling sigma, with restoring the known pixels."""
    options = {"size": size, "count": count, "stride": stride, "radius": radius, "steps": steps}
    _, height, width = planes.shape
    deep = _deep_pixels(mask)
    if deep.any() and min(height, width) >= 4 * (size + _EXTRA_SIDE):
        # Edges cross a wide hole at half the size, where a patch spans it.
        half = height // 2, width // 2
        unknown = resize_bicubic(mask[None], *half)[0] > 0.5
        coarse = fill_by_groups(
            resize_bicubic(planes, *half), unknown & _near(deep, half), noise=noise / 2, **options
        )
        planes = np.where(
            _near(deep, mask.shape) & mask, resize_bicubic(coarse, height, width), planes
        )

    contrast = max(float(planes[0].std()) / len(planes) ** 0.5, 1e-2)
    sigmas = np.geomspace(_FIRST_SIGMA * contrast, _LAST_SIGMA * contrast, steps).clip(noise)
    velocity = np.zeros_like(planes)
    for step, sigma in enumerate(tracked(sigmas.tolist(), "inpainting")):
        if step % _STEPS_PER_MATCH == 0:
            side = size + round(_EXTRA_SIDE * (1 - step / steps))
            groups = find_groups(
                planes,
                size=side,
                count=count,
                stride=stride,
                radius=radius,
                offset=step // 2,
                where=mask,
            )
        velocity *= _MOMENTUM
        levels = np.full(mask.shape, sigma, np.float32)
        for part in channel_sets(len(planes)):
            current = planes[part]
            filtered = filter_groups(current, current, groups, side, mix_patches, levels)
            velocity[part] += _RELAXATION * mask * (filtered - current)
        planes = planes + velocity
    return planes


def borrow_texture(planes: Floats, mask: Mask, amount: float) -> Floats:
    """Add grain to the smooth middles of wide holes, from known patches that look alike."""
    deep = _deep_pixels(mask)
    if not deep.any():
        return planes
    smooth = box_mean(planes, 11)
    grain = planes - smooth
    roughness = box_mean(np.abs(grain[:1]), 7)
    expected = fill_smoothly(roughness, _widened(mask, 2)).clip(0)
    holes = _near(deep, mask.shape) & mask
    known = ~box_sum(mask, _TEXTURE_SIDE)
    blocks = find_groups(
        np.concatenate([smooth, 4 * expected]),
        size=_TEXTURE_SIDE,
        count=2,
        stride=_TEXTURE_SIDE - 4,
        radius=_TEXTURE_RADIUS,
        where=holes,
        sources=known,
    )
    borrowed, overlaps = np.zeros_like(planes), np.zeros_like(planes[0])
    for block in blocks:
        targets, sources = block.corners.T
        window = grain[:, *block.window]
        usable = ~gather_patches(mask[None, *block.window], sources, _TEXTURE_SIDE).any(axis=1)
        weights = np.asarray(usable, np.float32)
        patches = gather_patches(window, sources, _TEXTURE_SIDE)
        # A stray edge in a source patch is clipped to the level of its grain.
        limits = 3 * np.median(
            np.abs(patches.reshape(len(patches), -1, len(planes))[..., 0]), axis=1, keepdims=True
        )
        borrowed[:, *block.window] += scatter_patches(
            patches.clip(-limits, limits), weights, targets, window.shape, _TEXTURE_SIDE
        )
        overlaps[block.window] += scatter_values(weights, targets, window.shape[1:])
    overlaps = box_sum(np.pad(overlaps, (_TEXTURE_SIDE - 1, 0)), _TEXTURE_SIDE)
    # Overlapping grains are independent, so they add as the root of their number.
    lacking = (1 - np.square(roughness / (expected + 1e-6))).clip(0)
    fade = (2 * box_mean(holes[None].astype(np.float32), 5) - 1).clip(0)
    return planes + amount * lacking * fade * borrowed / np.sqrt(overlaps.clip(1))


def _deep_pixels(mask: Mask) -> Mask:
    return ~_widened(~mask, _DEPTH)


def _widened(mask: Mask, pixels: int) -> Mask:
    return box_sum(np.pad(mask, pixels), 2 * pixels + 1)


def _near(deep: Mask, shape: tuple[int, ...]) -> Mask:
    """The holes that hold the deep pixels, at the size `shape`."""
    return resize_bicubic(_widened(deep, _DEPTH)[None], *shape)[0] > 0.5
