"""Run a method over a whole image."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.camera_noise import estimate_noise
from dictrestore.core.clipping import undo_clipping
from dictrestore.core.interpolation import fill_smoothly
from dictrestore.core.model import Model
from dictrestore.core.noise import Noise
from dictrestore.core.progress import tracked
from dictrestore.core.threads import using_cores
from dictrestore.core.white_noise import estimate_sigma
from dictrestore.methods.base import Context, Params
from dictrestore.pipeline import tiles
from dictrestore.pipeline.request import Plan, Request, make_plan
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source, make_source

# On the 0-255 scale. Weaker noise is lost in float32 rounding.
_NEGLIGIBLE_SIGMA = 1e-3


@dataclass(frozen=True)
class Restoration:
    """A restored image, and how it was made."""

    image: Array
    method: str
    params: Mapping[str, Any]
    data_range: float
    sigma: float | None  # as used, in the image's units
    sigma_estimated: bool = False
    noise: Mapping[str, Any] | None = None  # what was found, if it was more than one sigma
    timings: Mapping[str, float] = field(default_factory=dict)  # seconds per learning iteration


def restore(
    request: Request, image: ArrayLike, mask: ArrayLike | None = None, alpha: bool | None = None
) -> Restoration:
    """Denoise, inpaint or enlarge an (H, W) or (H, W, C) image."""
    plan = make_plan(request)
    source = make_source(image, mask, alpha, request.data_range)
    unit = source.scaling.unit
    with using_cores(request.jobs):
        noise, sigma = None, plan.sigma(source.scaling.span)
        estimated = sigma is None and request.task == "denoise"
        if estimated:
            noise = _estimate(plan, source).scaled(request.strength)
            sigma = noise.sigma * unit
            noise = None if noise.is_plain else noise
        elif sigma is not None:
            sigma *= request.strength
        context = Context(
            request.task,
            sigma=sigma / unit if sigma and sigma / unit > _NEGLIGIBLE_SIGMA else 0.0,
            correlated=noise is not None and noise.correlation > 1,
            contrast=source.scaling.occupied / unit,
            scale=plan.scale,
            missing=0.0 if source.mask is None else _density(source.mask),
            model=request.model,
            seed=request.seed,
        )
        params = plan.resolved(context)
        timings: Mapping[str, float] = {}
        if _learns_first(plan, context):
            assert plan.method.learner
            samples = [pad_to_fit(planes, params) for planes in source.samples()]
            learned = plan.method.learner.learn(samples, params, context)
            context = replace(context, model=Model(plan.name, learned.arrays))
            timings = learned.timings
        result = _run_tiles(
            source, context, partial(_run_method, plan, source, params, context, noise)
        )
    return Restoration(
        result if np.ndim(image) == 3 else result[..., 0],
        plan.name,
        msgspec.to_builtins(params),
        source.scaling.span,
        sigma,
        estimated,
        noise.report(source.scaling.black, unit) if noise else None,
        timings,
    )


def pad_to_fit(array: Array, params: Params) -> Array:
    """Mirror the bottom and right of planes or a mask until there is room for patches."""
    side = max(2 * getattr(params, "patch_size", 0), 24)
    padding = [(0, max(side - length, 0)) for length in array.shape[-2:]]
    if not np.any(padding):
        return array
    return np.pad(array, [(0, 0)] * (array.ndim - 2) + padding, mode="symmetric")


def _estimate(plan: Plan, source: Source) -> Noise:
    samples = source.samples()
    return (
        estimate_noise(samples)
        if plan.method.camera_noise
        else Noise.white(estimate_sigma(samples))
    )


def _learns_first(plan: Plan, context: Context) -> bool:
    learner = plan.method.learner
    wanted = context.model is None or plan.request.adapt
    return bool(
        context.task == "denoise" and context.sigma and learner and learner.adaptive and wanted
    )


def _density(mask: Mask) -> float:
    """The share of masked pixels in the 32x32 cells that hold any."""
    rows, columns = (np.arange(0, length, 32) for length in mask.shape)
    counts = np.stack([np.add.reduceat(mask[row : row + 32].sum(axis=0), columns) for row in rows])
    areas = np.outer(np.diff(rows, append=mask.shape[0]), np.diff(columns, append=mask.shape[1]))
    return float(counts.sum() / max(areas[counts > 0].sum(), 1))


def _run_tiles(source: Source, context: Context, run: Callable[[tiles.Tile], Floats]) -> Array:
    height, width, channels = source.pixels.shape
    scale = context.scale
    if scale > 1:
        result = np.empty((height * scale, width * scale, channels), source.pixels.dtype)
    else:
        result = source.pixels.copy()
    colour = result[..., : source.colour.shape[2]]
    for tile in tracked(_choose_tiles(source, context), "tiles"):
        target = tile.scaled(scale)
        planes = run(tile)
        changed = _changed_pixels(source, tile, context)
        restored = source.to_pixels(planes[:, *target.core_in_window])
        np.copyto(colour[target.core], restored, where=changed)
        if source.has_alpha and context.task != "denoise":
            _restore_alpha(source, tile, scale, result[..., -1])
    return result


def _choose_tiles(source: Source, context: Context) -> list[tiles.Tile]:
    if context.task == "superres":
        return tiles.grid_tiles(source.pixels.shape, 2 * tiles.TILE_SIDE // context.scale, 16)
    if context.sigma > 0:
        chosen = tiles.grid_tiles(source.pixels.shape, tiles.TILE_SIDE, tiles.MARGIN)
    elif source.mask is not None:
        chosen = tiles.mask_tiles(source.mask, tiles.TILE_SIDE, tiles.MARGIN)
    else:
        return []
    if source.mask is None:
        return chosen
    return [tiles.with_known_pixels(tile, source.mask) for tile in chosen]


def _run_method(
    plan: Plan,
    source: Source,
    params: Params,
    context: Context,
    noise: Noise | None,
    tile: tiles.Tile,
) -> Floats:
    planes = pad_to_fit(source.planes(tile.window), params)
    run = getattr(plan.method, context.task)
    if source.unknown is not None and context.task == "inpaint":
        return run(planes, pad_to_fit(source.unknown[tile.window], params), params, context)
    if noise is None:
        result = run(planes, params, context)
    else:
        even, restore_levels = noise.equalise(planes)
        result = restore_levels(run(even, params, context))
    # A camera has smoothed its clipped noise, and a level that varies is measured after clipping.
    steady = noise is None or len(noise.sigmas) == 1
    return (
        undo_clipping(result, planes, context.sigma)
        if plan.method.camera_noise and steady
        else result
    )


def _changed_pixels(source: Source, tile: tiles.Tile, context: Context) -> Mask | bool:
    """Which pixels of a tile's core take the method's result; the rest stay bit for bit."""
    if context.task == "superres":
        return True
    if source.mask is not None and context.sigma == 0:
        return source.mask[tile.core][..., None]
    return source.hidden is None or ~source.hidden[tile.core][..., None]


def _restore_alpha(source: Source, tile: tiles.Tile, scale: int, result: Array) -> None:
    """Interpolate alpha into `result`: it is a matte, not a photograph, and must not ring."""
    from dictrestore.core.resample import enlarge_bicubic

    alpha = source.pixels[..., -1][tile.window]
    mask = np.zeros(alpha.shape, bool) if source.mask is None else source.mask[tile.window]
    known = alpha[~mask]
    low, high = float(known.min()), float(known.max())
    scaling = Scaling(low, high - low or 1.0)
    planes = scaling.normalise(np.where(mask, low, alpha))[None]
    planes = enlarge_bicubic(planes, scale) if scale > 1 else fill_smoothly(planes, mask)
    target = tile.scaled(scale)
    values = planes[0][target.core_in_window].clip(0, 255 if high > low else 0)
    changed = scale > 1 or mask[tile.core_in_window]
    np.copyto(result[target.core], scaling.restore(values, result.dtype), where=changed)
