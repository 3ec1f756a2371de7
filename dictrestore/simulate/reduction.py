"""Make a picture (H, W, C) smaller, as the input of an enlargement."""

import math
from fractions import Fraction

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.imaging.resample import Kernel, resize


def reduced(clean: Floats, scale: float, kernel: Kernel) -> tuple[Floats, Floats]:
    """The picture cropped to sides that the scale divides, and that crop reduced."""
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
    """(new, old): how much of each new pixel each old one covers."""
    edges = np.linspace(0, old, new + 1)[:, None]
    return np.diff((edges - np.arange(old)).clip(0, 1), axis=0) * (new / old)
