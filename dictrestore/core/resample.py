"""Resize planes by whole factors, aligned to pixel centres."""

import numpy as np
from PIL import Image

from dictrestore.core.arrays import Floats


def enlarge_bicubic(planes: Floats, scale: int) -> Floats:
    """Planes (C, H, W) enlarged `scale` times by bicubic interpolation."""
    size = (planes.shape[2] * scale, planes.shape[1] * scale)
    return np.stack(
        [
            np.asarray(Image.fromarray(plane).resize(size, Image.Resampling.BICUBIC))
            for plane in planes
        ]
    )
