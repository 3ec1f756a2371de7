"""Resize planes, aligned to pixel centres."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from PIL import Image

from dictrestore.core.arrays import Array, Floats
from dictrestore.core.threads import map_blocks

Kernel = Literal["bicubic", "lanczos", "area", "bilinear"]
Box = Sequence[float]  # left, top, right, bottom: edges of pixels, which need not be whole

_FILTERS = {
    "bicubic": Image.Resampling.BICUBIC,
    "lanczos": Image.Resampling.LANCZOS,
    "bilinear": Image.Resampling.BILINEAR,
    "area": Image.Resampling.BOX,
}


def resize(
    planes: Array, height: int, width: int, kernel: Kernel = "bicubic", box: Box | None = None
) -> Floats:
    """Return planes (C, H, W), or their `box`, resized.

    Reducing widens the kernel against aliasing.
    """
    resized = np.empty((len(planes), height, width), np.float32)
    left, top, right, bottom = box or (0, 0, planes.shape[2], planes.shape[1])

    def resize_plane(index: int) -> None:
        picture = Image.fromarray(planes[index].astype(np.float32, copy=False))
        edges = max(left, 0), max(top, 0), min(right, picture.width), min(bottom, picture.height)
        resized[index] = np.asarray(picture.resize((width, height), _FILTERS[kernel], edges))

    list(map_blocks(resize_plane, range(len(planes))))
    return resized


def enlarge_bicubic(planes: Floats, scale: int) -> Floats:
    """Return planes (C, H, W) enlarged `scale` times with Keys' cubic kernel."""
    return resize(planes, planes.shape[1] * scale, planes.shape[2] * scale)


def reduce_bicubic(planes: Floats, scale: int) -> Floats:
    """Return planes (C, H, W) reduced `scale` times. Their sides must be multiples of it."""
    return resize(planes, planes.shape[1] // scale, planes.shape[2] // scale)
