"""`soft` and `shake`: estimate a page's PSF, and keep it only if it is clearly better than none.

Undoing a blur that is not there ruins a picture, so each estimate is made where the picture has
most detail, and is checked against other evidence than that which made it.
"""

import math
from typing import NamedTuple

import numpy as np

from dictrestore.cascade.white import cascade_denoise
from dictrestore.contract import Context
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import option
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.blurring import Blur
from dictrestore.imaging.patches import Window
from dictrestore.imaging.psf import gaussian
from dictrestore.pipeline.source import Source
from dictrestore.tasks.deblur.canvas import deblur_window
from dictrestore.tasks.deblur.methods import cascade_deblur
from dictrestore.tasks.deblur.shake import estimate_shake
from dictrestore.tasks.deblur.spectrum import Spectrum, smear, steepest_edge, steepness

_CROP_SIDE, _SMALLEST_SIDE = 512, 64
_LEAST_SIGMA = 0.5
_LENS_SOFTNESS = 0.5  # the sigma that sharp photographs show
_LEAST_SOFTNESS = 0.85
_CAUTION = 0.95  # too small a sigma costs a little, and too large a one rings
# Each attempt has a largest kernel, and a first and last penalty on edges. They fail on
# different pictures, and the evidence tells which did best.
_ATTEMPTS = ((25, (400, 15)), (35, (400, 15)), (35, (1000, 30)), (65, (600, 20)))
_PICTURE_TO_KERNEL = 5  # the least ratio of their sides
# A shake must pass three checks, since each alone is fooled by some sharp photographs.
_LEAST_EVIDENCE, _MOST_STEEPNESS, _MOST_SMEAR_LEFT = 0.04, 1.5, 0.92


class PsfEstimate(NamedTuple):
    """A kernel and a few words on it; or none, and why."""

    kernel: Floats | None
    remark: str


def estimate_psf(kind: str, crop: Floats, sigma: float) -> PsfEstimate:
    """`kind` is "soft" or "shake". The channels of `crop` hold white noise of `sigma`."""
    plane, sigma = crop.mean(axis=0), max(sigma / len(crop) ** 0.5, _LEAST_SIGMA)
    if min(plane.shape) < _SMALLEST_SIDE or plane.std() < 2 * sigma:
        return PsfEstimate(None, "it is too small or too plain to show its blur")
    return _soft(plane) if kind == "soft" else _shake(plane, sigma)


def _soft(plane: Floats) -> PsfEstimate:
    found = min(Spectrum(plane).softness(), steepest_edge(plane))
    sigma = round(_CAUTION * math.sqrt(max(found**2 - _LENS_SOFTNESS**2, 0)), 2)
    if sigma < _LEAST_SOFTNESS:
        mild = option("psf", "gaussian:0.7")
        return PsfEstimate(
            None, f"its sharpest part is not clearly soft ({mild} sharpens it anyway)"
        )
    return PsfEstimate(gaussian(sigma), f"gaussian:{sigma:g}")


def _shake(plane: Floats, sigma: float) -> PsfEstimate:
    widest = min(plane.shape) // _PICTURE_TO_KERNEL
    attempts = [each for each in _ATTEMPTS if each[0] <= widest] or [(widest, _ATTEMPTS[0][1])]
    denoised = cascade_denoise(plane[None], sigma)[0]
    kernels = list(map_blocks(lambda attempt: estimate_shake(denoised, *attempt), attempts))
    evidence = Spectrum(plane).evidence(kernels)
    kernel = kernels[int(np.argmax(evidence))]
    if (
        max(evidence) >= _LEAST_EVIDENCE
        and steepness(denoised, kernel) <= _MOST_STEEPNESS
        and _smear_left(plane, kernel, sigma) <= _MOST_SMEAR_LEFT
    ):
        return PsfEstimate(kernel, f"shake of {kernel.shape[1]}x{kernel.shape[0]} pixels")
    other = f"if it is out of focus, try {option('psf', 'soft')}"
    return PsfEstimate(None, f"no shake explains it clearly better than none ({other})")


def _smear_left(plane: Floats, kernel: Floats, sigma: float) -> float:
    """After a quick, cautious deblurring, against that after denoising alone."""
    contrast, nowhere = float(np.ptp(plane)), np.zeros((1, *plane.shape), bool)
    context = Context(sigma=max(sigma, 0.014 * contrast), contrast=contrast)
    sharp = deblur_window(
        plane[None],
        Blur(kernel, nowhere, nowhere),
        False,
        lambda planes, blur: cascade_deblur(planes, blur, 4, context),
    )
    rim = min(plane.shape) // 12
    inner = np.s_[0, rim:-rim, rim:-rim]
    return smear(sharp[inner]) / smear(cascade_denoise(plane[None], context.sigma)[inner])


def most_detailed(source: Source) -> Window:
    """The crop with the strongest fine detail, short of the very finest, which may be noise."""

    def crops(length: int) -> list[slice]:
        side = min(length, _CROP_SIDE)
        starts = np.linspace(0, length - side, math.ceil(length / side)).astype(int).tolist()
        return [slice(start, start + side) for start in starts]

    def detail(window: Window) -> float:
        from scipy.ndimage import gaussian_laplace, maximum_filter

        channels = source.planes(window)
        # Clipped highlights have sharp edges however blurred the picture is.
        is_fair = ~maximum_filter(channels.max(axis=0) > 0.98 * channels.max(), 9)
        return float(np.mean(gaussian_laplace(channels.mean(axis=0), 1.0) ** 4 * is_fair))

    height, width, _ = source.pixels.shape
    windows = [(down, across) for down in crops(height) for across in crops(width)]
    if len(windows) == 1:
        return windows[0]
    return windows[int(np.argmax(list(map_blocks(detail, windows))))]
