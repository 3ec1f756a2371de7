"""A movie made of one picture, for scoring."""

import math

import numpy as np
from scipy import ndimage

from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError


def filmed(picture: Floats, frames: int, side: int, drift: float) -> Floats:
    """(frames, side, side, C): a window that moves `drift` pixels a frame across the middle.

    With a drift of `side` or more the frames share nothing, and are cut row after row.
    """
    height, width, _ = picture.shape
    if drift >= side:
        corners = [
            (top, left)
            for top in range(0, height - side + 1, math.ceil(drift))
            for left in range(0, width - side + 1, math.ceil(drift))
        ]
        if len(corners) >= frames:
            return np.stack([picture[y : y + side, x : x + side] for y, x in corners[:frames]])
    elif height >= side and (spare := width - side - drift * (frames - 1)) >= 0:
        strip = picture[(height - side) // 2 :][:side]
        lefts = spare // 2 + drift * np.arange(frames)
        return np.stack([ndimage.shift(strip, (0, -x, 0), mode="mirror")[:, :side] for x in lefts])
    raise InputError(f"it is too small for {frames} frames of {side} that drift by {drift:g}")
