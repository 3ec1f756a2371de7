"""The methods `cascade` (Lanczos plus the detail that a network adds), `bicubic` and `nearest`."""

from dataclasses import replace

import numpy as np

from dictrestore.cascade.specialists import missed_detail
from dictrestore.cascade.weights import shipped_cascade
from dictrestore.contract import Context, Method, Params, Solver
from dictrestore.core.arrays import Floats
from dictrestore.imaging.colour import LUMA
from dictrestore.imaging.patches import box_mean
from dictrestore.imaging.resample import enlarge_bicubic, pixel_shuffle, pixel_unshuffle, resize
from dictrestore.imaging.transforms import dct_basis
from dictrestore.tasks.denoise import methods as denoising

# BT.601 luma of decorrelated planes. Photographs are sharpest in it, and the eye is too.
_LUMA = LUMA @ dct_basis(3)
# The cascade sees no level beyond this: its errors grow with contrast, and reach a dozen pixels.
_BRIGHTEST = 1000.0
_FAINTEST_POWER = 2.0  # of detail in luma, on the 0-255 scale, that says how colour follows it


def cascade_enlarge(planes: Floats, scale: int, passes: int) -> Floats:
    """Return planes (C, h, w) enlarged 2, 3 or 4 times.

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
    detail = pixel_unshuffle(detail_of(luma), scale)
    for plane, share in zip(large, _shares(planes, luma), strict=True):
        plane += pixel_shuffle(share * detail, scale)[0]
    return large


def _shares(planes: Floats, luma: Floats) -> Floats:
    """Return the local slope of each plane's detail on luma's; grey's slope where that is faint."""
    fine, fine_luma = (each - box_mean(each, 3) for each in (planes, luma))
    shares = box_mean(fine * fine_luma, 3)
    shares[0] += _FAINTEST_POWER * len(planes) ** 0.5
    return shares / (box_mean(np.square(fine_luma), 3) + _FAINTEST_POWER)


def _superres(planes: Floats, params: denoising.CascadeParams, context: Context) -> Floats:
    if context.sigma > 0:
        planes = denoising.denoise_by_default(planes, context)
    return cascade_enlarge(planes, context.scale, params.passes)


_UNUSED = (*denoising.FOR_LEARNING, "rounds")
_SOLVER = Solver(_superres, denoising.resolve_passes, "auto", _UNUSED, takes_model=False)
CASCADE = replace(denoising.CASCADE, solvers={"superres": _SOLVER})

BICUBIC = Method(
    summary="Bicubic interpolation, as Pillow's; the baseline. It ignores sigma",
    paper="Keys, IEEE TASSP 1981",
    params=Params,
    solvers={
        "superres": Solver(
            lambda planes, _, context: enlarge_bicubic(planes, context.scale),
            may_ring=False,
            ignores=("sigma",),
        )
    },
)


NEAREST = Method(
    summary="Repeats pixels, and makes no new values: for labels and pixel art",
    paper="nearest-neighbour interpolation, as Pillow's",
    params=Params,
    solvers={
        "superres": Solver(
            lambda planes, _, context: planes.repeat(context.scale, 1).repeat(context.scale, 2),
            ignores=("sigma", "strength", "data_range"),
            copies_pixels=True,
        )
    },
)
