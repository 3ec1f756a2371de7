"""Enlarging with the cascade: Lanczos, plus the detail that it is trained to find missing."""

import numpy as np

from dictrestore.coding.cascade.detail import missed_detail
from dictrestore.coding.cascade.weights import shipped_cascade
from dictrestore.core.arrays import Floats
from dictrestore.imaging.bases import dct_basis
from dictrestore.imaging.folding import fold, unfold
from dictrestore.imaging.patches import box_mean
from dictrestore.imaging.resample import resize

# BT.601 luma of decorrelated planes. Photographs are sharpest in it, and the eye is too.
_LUMA = np.array([0.299, 0.587, 0.114], np.float32) @ dct_basis(3)
# The cascade sees no level beyond this: its errors grow with contrast, and reach a dozen pixels.
_BRIGHTEST = 1000.0
_FAINTEST_POWER = 2.0  # of detail in luma, on the 0-255 scale, that says how colour follows it


def cascade_enlarge(planes: Floats, scale: int, passes: int) -> Floats:
    """Planes (C, h, w) enlarged 2, 3 or 4 times.

    Of three planes, only luma goes through the cascade. Each plane then takes its share of the
    detail found there, by how it follows luma around each pixel.
    """
    cascade = shipped_cascade(f"cascade-x{scale}")
    large = resize(planes, scale * planes.shape[1], scale * planes.shape[2], "lanczos")

    def detail_of(plane: Floats) -> Floats:
        return missed_detail(cascade, plane.clip(-_BRIGHTEST, _BRIGHTEST), scale, passes)

    if len(planes) != 3:
        return large + np.concatenate([detail_of(plane[None]) for plane in planes])
    luma = np.tensordot(_LUMA[None], planes, 1)
    detail = fold(detail_of(luma), scale)
    for plane, share in zip(large, _shares(planes, luma), strict=True):
        plane += unfold(share * detail, scale)[0]
    return large


def _shares(planes: Floats, luma: Floats) -> Floats:
    """The local regression of each plane's detail on luma's. Where that is faint, it is grey's."""
    fine, fine_luma = (each - box_mean(each, 3) for each in (planes, luma))
    shares = box_mean(fine * fine_luma, 3)
    shares[0] += _FAINTEST_POWER * len(planes) ** 0.5
    return shares / (box_mean(np.square(fine_luma), 3) + _FAINTEST_POWER)
