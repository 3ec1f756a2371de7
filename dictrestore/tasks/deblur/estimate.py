"""`soft` and `shake`: estimate a page's PSF, and keep it only if it is clearly better than none.

Undoing a blur that is not there ruins a picture, so each estimate is made where the picture has
most detail, and is checked against other evidence than that which made it.
"""

import math
from functools import partial
from itertools import product

import numpy as np

from dictrestore.cascade.white import cascade_denoise
from dictrestore.contract import Context
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import option
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.blurring import Blur, ToneCurve
from dictrestore.imaging.masks import widened
from dictrestore.imaging.patches import Window
from dictrestore.imaging.psf import disc, gaussian
from dictrestore.imaging.resample import binomial
from dictrestore.pipeline.source import Source
from dictrestore.tasks.deblur.canvas import deblur_window
from dictrestore.tasks.deblur.methods import cascade_deblur
from dictrestore.tasks.deblur.shake import estimate_shake
from dictrestore.tasks.deblur.spectrum import Spectrum, smear, steepest_edge, steepness

_CROP_SIDE, _SMALLEST_SIDE = 512, 64  # pixels
_LENS_SOFTNESS, _LEAST_SOFTNESS = 0.5, 0.85  # Gaussian sigmas: of sharp photographs; of soft ones
# Each attempt has a largest kernel, and a first and last penalty on edges. They fail on
# different pictures, and the evidence tells which did best.
_ATTEMPTS = ((25, (400, 15)), (35, (400, 15)), (35, (1000, 30)), (65, (600, 20)))
# A shake must pass three checks, since each alone is fooled by some sharp photographs. Each row is
# a way to pass: the least evidence in nats a frequency, the most steepness, and the least crisping.
_CHECKS = (0.04, 1.5, 0.08), (0.02, 1.0, 0.16)


PsfEstimate = tuple[Floats | None, str]  # a kernel and its description; or None and the reason


def estimate_psf(kind: str, crop: Floats, sigma: float, curve: ToneCurve | None) -> PsfEstimate:
    """Estimate the PSF of a blurred image, and return it with a description for the report.

    `kind` is "soft" for defocus or a Gaussian, or "shake" for camera shake. `crop` is (C, H, W) on
    the 0-255 scale, with white noise of `sigma`. `curve` converts it to linear light, unless it is
    linear already. If no blur is evident, return None and the reason.
    """
    grey = curve.encode(curve.decode(crop).mean(axis=0)) if curve else crop.mean(axis=0)
    sigma = max(sigma / len(crop) ** 0.5, 0.5)
    if min(grey.shape) < _SMALLEST_SIDE or grey.std() < 2 * sigma:
        return None, "it is too small or too plain to show its blur"
    return _soft(grey, curve) if kind == "soft" else _shake(grey, sigma, curve)


def _linear(plane: Floats, curve: ToneCurve | None) -> Floats:
    """Return the light that an encoded plane stands for, scaled to the same contrast."""
    light = curve.decode(plane) if curve else plane
    return light * (plane.std() / light.std())


def _soft(plane: Floats, curve: ToneCurve | None) -> PsfEstimate:
    """Return a disc if the spectrum shows one, or else a Gaussian, within what the edges allow."""
    spectrum, widest = Spectrum(_linear(plane, curve)), steepest_edge(plane)
    softness = min(spectrum.softness(), widest)
    if softness < _LEAST_SOFTNESS:
        mild = option("psf", "gaussian:0.7")
        return None, f"its sharpest part is not clearly soft ({mild} sharpens it anyway)"
    if radius := spectrum.defocus(2 * widest):
        return disc(radius), f"disc:{radius:g}"
    # Too small a sigma costs a little, and too large a one rings.
    sigma = round(0.95 * math.sqrt(softness**2 - _LENS_SOFTNESS**2), 2)
    return gaussian(sigma), f"gaussian:{sigma:g}"


def _shake(plane: Floats, sigma: float, curve: ToneCurve | None) -> PsfEstimate:
    """Return the best of several estimates of a shake, if it passes the checks."""
    widest = min(plane.shape) // 5
    attempts = [each for each in _ATTEMPTS if each[0] <= widest] or [(widest, _ATTEMPTS[0][1])]
    denoised = _linear(cascade_denoise(plane[None], sigma)[0], curve)
    kernels = list(map_blocks(lambda attempt: estimate_shake(denoised, *attempt), attempts))
    evidence = Spectrum(_linear(plane, curve)).evidence(kernels)
    kernel = kernels[int(np.argmax(evidence))]
    if any(
        max(evidence) >= least
        and steepness(denoised, kernel) <= steepest
        and _crisping(plane, kernel, sigma, curve) >= crispest
        for least, steepest, crispest in _CHECKS
    ):
        return kernel, f"shake of {kernel.shape[1]}x{kernel.shape[0]} pixels"
    other = f"if it is out of focus, try {option('psf', 'soft')}"
    return None, f"no shake explains it clearly better than none ({other})"


def _crisping(plane: Floats, kernel: Floats, sigma: float, curve: ToneCurve | None) -> float:
    """Return the share of the `smear` that a cautious deblurring removes beyond denoising."""
    contrast, nowhere = float(np.ptp(plane)), np.zeros((1, *plane.shape), bool)
    context = Context(sigma=max(sigma, 0.014 * contrast), contrast=contrast)
    solve = partial(cascade_deblur, rounds=4, context=context)
    sharp = deblur_window(plane[None], Blur([kernel], nowhere, nowhere, curve=curve), False, solve)
    rim = min(plane.shape) // 12
    inner = np.s_[0, rim:-rim, rim:-rim]
    return 1 - smear(sharp[inner]) / smear(cascade_denoise(plane[None], context.sigma)[inner])


def most_detailed(source: Source) -> Window:
    """Return the rows and columns of the image's most detailed crop, of up to 512 pixels a side.

    The finest detail does not count, since it may be noise.
    """

    def crops(span: slice) -> list[slice]:
        length = span.stop - span.start
        side = min(length, _CROP_SIDE)
        starts = np.linspace(span.start, span.stop - side, math.ceil(length / side)).astype(int)
        return [slice(start, start + side) for start in starts.tolist()]

    def detail(window: Window) -> float:
        channels = source.planes(window)
        # Clipped highlights have sharp edges however blurred the picture is.
        is_fair = ~widened(channels.max(axis=0) > 0.98 * channels.max(), 4)
        smooth = binomial(channels.mean(axis=0)[None], 2)
        return float(np.mean(np.square(np.square(smooth - binomial(smooth, 1))) * is_fair))

    windows = list(product(*map(crops, source.extent)))
    if len(windows) == 1:
        return windows[0]
    return windows[int(np.argmax(list(map_blocks(detail, windows))))]
