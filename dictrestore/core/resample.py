"""Resize planes by whole factors, aligned to pixel centres."""

import numpy as np
from PIL import Image

from dictrestore.core.arrays import Array, Floats


def resize_bicubic(planes: Array, height: int, width: int) -> Floats:
    """Planes (C, H, W) resized with Keys' cubic kernel, widened against aliasing if reducing."""
    pictures = (Image.fromarray(plane.astype(np.float32, copy=False)) for plane in planes)
    return np.stack(
        [np.asarray(each.resize((width, height), Image.Resampling.BICUBIC)) for each in pictures]
    )


def enlarge_bicubic(planes: Floats, scale: int) -> Floats:
    """Planes (C, H, W) enlarged `scale` times."""
    return resize_bicubic(planes, planes.shape[1] * scale, planes.shape[2] * scale)


def reduce_bicubic(planes: Floats, scale: int) -> Floats:
    """Planes (C, H, W) reduced `scale` times. Their sides must be multiples of it."""
    return resize_bicubic(planes, planes.shape[1] // scale, planes.shape[2] // scale)
