"""Lay a window of a picture on a canvas for a method to deblur, and take it off again.

Lamps and glints: clipped highlights that were far brighter than white.

What little a solver gets wrong of such a source is as strong as the rest of the picture.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.imaging.blurring import Blur, canvas_padding, on_canvas
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.interpolation import fill_smoothly
from dictrestore.imaging.patches import Window
from dictrestore.pipeline.source import Source

_SMALLEST_CANVAS = 32


def unread(source: Source, window: Window) -> Mask:
    """(C, H, W): the samples of a window that hold no data."""
    unknown = np.zeros(source.colour[window].shape, bool)
    if source.unknown is not None:
        unknown |= source.unknown[window][..., None]
    if source.absent is not None:
        unknown |= source.absent[window]
    return np.moveaxis(unknown, 2, 0)


def deblur_window(
    channels: Floats, blur: Blur, wraps: bool, solve: Callable[[Floats, Blur], Floats]
) -> Floats:
    """The sharp channels (C, H, W). `solve` is given decorrelated planes, as methods are.

    A lamp that cannot be undone without rings is left blurred, and the rest is solved without it.
    """
    from scipy.ndimage import uniform_filter

    blur = replace(blur, has_glare=has_glare(channels, blur.clipped, blur.kernel))
    sharp = _solved(channels, blur, wraps, solve)
    lit = ringing_lamps(sharp, channels, blur.clipped, blur.kernel)
    if lit.all():
        return channels
    if lit.any():
        rest = replace(blur, unknown=blur.unknown | lit, clipped=blur.clipped & ~lit)
        sharp = _solved(fill_smoothly(channels, lit), rest, wraps, solve)
        sharp += uniform_filter(lit.astype(np.float32), 3) * (channels - sharp)
    return sharp


def _solved(
    channels: Floats, blur: Blur, wraps: bool, solve: Callable[[Floats, Blur], Floats]
) -> Floats:
    _, height, width = channels.shape
    reaches = [
        0 if wraps else max(side // 2, (_SMALLEST_CANVAS + 1 - length) // 2, 2)
        for side, length in zip(blur.kernel.shape, (height, width), strict=True)
    ]
    (top, _), (left, _) = padding = canvas_padding((height, width), reaches)
    widened = replace(
        blur,
        unknown=np.pad(blur.unknown, [(0, 0), *padding], constant_values=True),
        clipped=np.pad(blur.clipped, [(0, 0), *padding]),
    )
    sharp = solve(to_planes(on_canvas(channels, padding)), widened)
    return to_channels(sharp[:, top : top + height, left : left + width])


_TOO_STEEP = 1.25  # times the slope of a blurred step from black to white
_FAR_ABOVE_WHITE = 1.5
_RING_LENGTH = 2.0  # of the kernel's side
_RING_DEPTH = 0.15  # of white, below the darkest blurred level nearby


def has_glare(channels: Floats, clipped: Mask, kernel: Floats) -> bool:
    """Whether some highlight in blurred (C, H, W) falls off more steeply than a white one could."""
    if not clipped.any():
        return False
    white = float(channels[clipped].max())
    for axis in (1, 2):
        drops = np.abs(np.diff(channels, axis=axis)[np.diff(clipped, axis=axis)])
        steepest = min(_TOO_STEEP * float(kernel.sum(axis=2 - axis).max()), 0.9)
        if np.count_nonzero(drops > white * steepest) > 2:
            return True
    return False


def ringing_lamps(sharp: Floats, blurred: Floats, clipped: Mask, kernel: Floats) -> Mask:
    """(H, W): all that is lit by those lamps in `blurred` which `sharp` has ringed with black."""
    from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter

    white = blurred[clipped].max(initial=0)
    lamps = (sharp > _FAR_ABOVE_WHITE * white).any(axis=0)
    if not (clipped.any() and lamps.any()):
        return np.zeros_like(lamps)
    side = max(*kernel.shape, 5)
    is_dark = sharp < minimum_filter(blurred, (1, side, side)) - _RING_DEPTH * white
    dark = is_dark.any(axis=0) & maximum_filter(lamps, side // 2 + 2)
    # A few dark specks are less harm than the blur would be.
    rings = uniform_filter(dark.astype(np.float32), side) * side > _RING_LENGTH
    lit: Mask = maximum_filter(clipped.any(axis=0) & maximum_filter(rings, 2 * side + 1), side)
    return lit
