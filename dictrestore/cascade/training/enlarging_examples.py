"""Examples that teach a cascade the detail which reduction removes."""

import numpy as np

from dictrestore.cascade.detail import UNIT, cascade_input
from dictrestore.cascade.training.examples import Crops, mosaic
from dictrestore.cascade.training.gradient import Example
from dictrestore.imaging.pyramid import pixel_unshuffle
from dictrestore.imaging.resample import Kernel, resize

_SMALL_SIDE = 32
# A cascade that knew only bicubic reduction would oversharpen what the sharper kernels leave.
_KERNELS: dict[Kernel, float] = {"bicubic": 0.76, "area": 0.12, "lanczos": 0.12}


def reduced_example(crops: Crops, scale: int, rng: np.random.Generator) -> Example:
    """Grey crops reduced `scale` times and rounded, as an 8-bit file would hold them."""
    side, kernels = scale * _SMALL_SIDE, list(_KERNELS)
    clean = np.concatenate([crops.draw(rng, side) * rng.uniform(0.6, 1.3) for _ in range(4)])
    chosen = rng.choice(len(kernels), len(clean), p=list(_KERNELS.values()))
    small = np.concatenate(
        [
            resize(plane[None], _SMALL_SIDE, _SMALL_SIDE, kernels[index]).round()
            for plane, index in zip(clean, chosen, strict=True)
        ]
    )
    damaged = cascade_input(small, scale)
    missed = pixel_unshuffle(clean - resize(small, side, side, "lanczos"), scale) / UNIT
    shape = len(clean), -1, _SMALL_SIDE, _SMALL_SIDE
    return mosaic(damaged.reshape(shape), (damaged + missed).reshape(shape))
