"""Other samplings of an (H, W, C) picture, for scoring: a smaller copy, and a movie."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
from scipy import ndimage

from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.imaging.resample import Kernel, resize


def reduced(clean: Floats, scale: float, kernel: Kernel) -> tuple[Floats, Floats]:
    """Return the picture cropped to sides that `scale` divides, and that crop downsampled.

    `scale` is the factor of reduction, and `kernel` is the resampling filter.
    """
    step = Fraction(scale).limit_denominator(1000).numerator
    if step > min(clean.shape[:2]):
        raise InputError(f"it is too small to be reduced {scale:g} times to whole pixels")
    clean = clean[: len(clean) // step * step, : clean.shape[1] // step * step]
    height, width = (round(length / scale) for length in clean.shape[:2])
    planes = clean.transpose(2, 0, 1)
    if kernel == "area" and scale != math.floor(scale):
        # Pillow's box takes whole pixels or none, where an area takes shares of them.
        down, across = _shares(len(clean), height), _shares(clean.shape[1], width)
        small: Floats = down @ planes @ across.T
    else:
        small = resize(planes, height, width, kernel)
    return clean, small.transpose(1, 2, 0).round().clip(0, 255)  # as an 8-bit file holds it


def _shares(old: int, new: int) -> Floats:
    """Return a (new, old) matrix of the share of each new pixel that each old one covers."""
    edges = np.linspace(0, old, new + 1)[:, None]
    return np.diff((edges - np.arange(old)).clip(0, 1), axis=0) * (new / old)


def filmed(picture: Floats, frames: int, side: int, drift: float) -> Floats:
    """Return (frames, side, side, C): a window that moves `drift` pixels a frame to the right.

    With a drift of `side` or more the frames share nothing, and are cut row after row.
    """
    height, width, _ = picture.shape
    if drift >= side:
        starts = (range(0, length - side + 1, math.ceil(drift)) for length in (height, width))
        if len(corners := list(product(*starts))) >= frames:
            return np.stack([picture[y : y + side, x : x + side] for y, x in corners[:frames]])
    elif height >= side and (spare := width - side - drift * (frames - 1)) >= 0:
        strip = picture[(height - side) // 2 :][:side]
        lefts = spare // 2 + drift * np.arange(frames)
        return np.stack([ndimage.shift(strip, (0, -x, 0), mode="mirror")[:, :side] for x in lefts])
    raise InputError(f"it is too small for {frames} frames of {side} that drift by {drift:g}")
