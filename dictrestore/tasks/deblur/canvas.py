"""Pad a tile for deconvolution by FFT, and treat its saturated highlights.

The padded tile is called a canvas. Its margin counts as unmeasured.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.errors import option
from dictrestore.imaging.blurring import Blur, canvas_padding, on_canvas
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.nodata import fill_smoothly
from dictrestore.pipeline.scaling import Scaling

Solve = Callable[[Floats, Blur], Floats]  # from decorrelated planes on a canvas to the sharp ones

_SMALLEST_CANVAS = 32  # pixels a side, for a method's patches
_TOO_STEEP = 1.25  # times the slope of a blurred step from black to white
_FAR_ABOVE_WHITE = 1.5  # times white, where a highlight counts as a lamp
_RING_LENGTH = 2.0  # times the kernel's side
_RING_DEPTH = 0.15  # the share of white by which a ring lies under the darkest blurred level nearby


def deblur_window(channels: Floats, blur: Blur, wraps: bool, solve: Solve) -> Floats:
    """Return the deconvolution of `channels`, (C, H, W) or (C, Z, H, W), in the same shape.

    `blur` has the PSF and the masks of unusable samples. `solve(planes, blur)` deconvolves
    decorrelated planes with periodic borders. Unless the image is periodic (`wraps`), it is first
    padded with a margin that counts as unmeasured (Bertero and Boccacci, 2005).
    """
    shape = channels.shape[1:]
    # Opposite sides share one margin. In a volume it only takes up haze, so half of it will do.
    reaches = [
        max(side // 2, (_SMALLEST_CANVAS + 1 - n) // 2, 2) if len(shape) == 2 else (side + 2) // 4
        for side, n in zip(blur.kernel.shape, shape, strict=True)
    ]
    padding = canvas_padding(shape, [0 if wraps else reach for reach in reaches])
    unknown = np.pad(blur.unknown, [(0, 0), *padding], constant_values=True)
    widened = replace(blur, unknown=unknown, clipped=np.pad(blur.clipped, [(0, 0), *padding]))
    sharp = solve(to_planes(on_canvas(channels, padding)), widened)
    inside = [slice(first, first + n) for (first, _), n in zip(padding, shape, strict=True)]
    return to_channels(sharp[:, *inside])


def deblur_around_lamps(channels: Floats, blur: Blur, wraps: bool, solve: Solve) -> Floats:
    """Deconvolve `channels` (C, H, W), but leave blurred any saturated light that would ring.

    A lamp is a clipped highlight that was far brighter than white, so even a small relative error
    in it swamps its surroundings. `solve` is the deconvolution method, and `wraps` says that the
    blur is periodic at the borders.
    """
    blur = replace(blur, has_glare=_has_glare(channels, blur))
    sharp = deblur_window(channels, blur, wraps, solve)
    lit = _ringed_lamps(sharp, channels, blur.clipped, max(*blur.kernel.shape, 5))
    if lit.all():
        return channels
    if lit.any():
        rest = replace(blur, unknown=blur.unknown | lit, clipped=blur.clipped & ~lit)
        sharp = deblur_window(fill_smoothly(channels, lit), rest, wraps, solve)
        sharp += uniform_filter(lit.astype(np.float32), 3) * (channels - sharp)
    return sharp


def _has_glare(channels: Floats, blur: Blur) -> bool:
    """Return whether some highlight falls off more steeply than a white one could."""
    if not blur.clipped.any():
        return False
    white = float(channels[blur.clipped].max())
    for axis in (1, 2):
        drops = np.abs(np.diff(channels, axis=axis)[np.diff(blur.clipped, axis=axis)])
        steepest = min(_TOO_STEEP * float(blur.kernel.sum(axis=2 - axis).max()), 0.9)
        if np.count_nonzero(drops > white * steepest) > 2:
            return True
    return False


def _ringed_lamps(sharp: Floats, blurred: Floats, clipped: Mask, side: int) -> Mask:
    """Return the pixels (H, W) within `side` of the lamps that `sharp` has ringed with black."""
    white = blurred[clipped].max(initial=0)
    lamps = (sharp > _FAR_ABOVE_WHITE * white).any(axis=0)
    if not (clipped.any() and lamps.any()):
        return np.zeros_like(lamps)
    is_dark = sharp < minimum_filter(blurred, (1, side, side)) - _RING_DEPTH * white
    dark = is_dark.any(axis=0) & maximum_filter(lamps, side // 2 + 2)
    # A few dark specks are less harm than the blur would be.
    rings = uniform_filter(dark.astype(np.float32), side) * side > _RING_LENGTH
    return maximum_filter(clipped.any(axis=0) & maximum_filter(rings, 2 * side + 1), side)


def clipping_level(values: Array) -> float:
    """Return the value at which an image is saturated, or infinity if it is not.

    That is the maximum of `values`, if at least four samples have it and the image is not constant.
    NaN is ignored. A large volume is read a page at a time.
    """
    highest = float(np.nanmax(values)) if values.size else np.inf
    is_shared = sum(np.count_nonzero(part == highest) for part in values) >= 4
    return highest if is_shared and np.nanmin(values) < highest else np.inf


def spill_overflow(
    sharp: Floats, scaling: Scaling, dtype: np.dtype[Any], white: int | None
) -> list[str]:
    """Spread the flux that would overflow the output type over neighbouring samples, in place.

    Clipping would lose most of a bright star's flux. `sharp` is (C, ...) on the 0-255 scale, which
    `scaling` maps to the file's values. Those are stored as `dtype`, up to `white` if it is given.
    Return a list of one warning if over 1% of the flux overflows; otherwise change nothing.
    For 8 bits there is only the warning.
    """
    largest = white or np.iinfo(dtype).max if dtype.kind in "iu" else np.inf
    ceiling = (largest - scaling.black) / scaling.unit
    excess = (sharp - ceiling).clip(0)
    if excess.sum() <= 0.01 * (sharp - sharp.min()).sum():
        return []
    for _ in range(50 * (dtype.itemsize > 1)):  # 8 bits are for looking at, so they are clipped
        sharp += uniform_filter(excess, (1, *[3] * (sharp.ndim - 1))) - excess
        excess = (sharp - ceiling).clip(0)
    remedy = f"{option('depth', 'float')} keeps them"
    return [f"its peaks are too bright for {dtype}, and were flattened; {remedy}"]
