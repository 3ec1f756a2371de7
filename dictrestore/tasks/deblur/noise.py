"""Estimate the noise that deblurring must allow for, on the 0-255 scale.

Undoing a blur magnifies whatever the blur does not explain. Too high a noise level costs a little
detail, but too low a one ruins the picture, so the level is that of the worst part of the noise.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.errors import option
from dictrestore.core.origin import Origin
from dictrestore.imaging.blurring import Blur, VarianceLine
from dictrestore.imaging.colour import to_planes
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source
from dictrestore.tasks.deblur.spectrum import stopped_noise
from dictrestore.tasks.denoise.task import estimate_as, estimate_sigma

_PSF_ERROR = (
    0.006  # no real PSF is exact, and its error acts as noise of this share of the contrast
)
_LEAST_SIGMA = 0.05  # float32 cannot undo a blur with less
_JPEG_NOISE = 2.4  # the white noise that a JPEG's artefacts act as, over the root of their level
_SCENE_SHARE = 1.3  # the factor by which the scene raises the noise where a PSF stops nearly all
# Grain is stronger at lower frequencies. By how much the noise there exceeds the white noise, and
# the factor on it for that.
_GRAIN_EXCESSES, _GRAIN_FACTORS = (1.0, 1.5), (1.1, 2.3)
_FEWEST_SAMPLES = 30  # to measure a variance in
_LEAST_RISE = 4.0  # of the variance from dark to bright parts, for the noise to count as photons'
_LEAST_SKEW = 20.0  # sources on a dark ground reach so many times further above the median


class NoiseModel(NamedTuple):
    """The noise that a solver is told of, and what the user is."""

    sigma: float  # at the mean grey level
    reported: float  # in the image's units; an estimate is not multiplied by the strength
    photons: Sequence[VarianceLine] = ()  # for each channel, if it calls for the Poisson data term
    description: dict[str, Any] | None = None
    advice: Sequence[str] = ()


def white_noise(source: Source, origin: Origin) -> NoiseModel:
    """Return a page's white noise, or that which a JPEG's artefacts act as, with their description.

    The blocks are found even if the JPEG has since been saved as something else.
    """
    sigma, description = estimate_sigma([to_planes(sample) for sample in source.samples]), None
    if origin.quantisation or source.pixels.dtype == np.uint8:
        found = estimate_as("jpeg", [source], origin)
        if found.noise.kind == "jpeg":
            sigma, description = max(sigma, _JPEG_NOISE * found.noise.sigma**0.5), found.description
    return NoiseModel(sigma, sigma * source.scaling.unit, (), description)


def estimate_noise(
    plan: Plan, source: Source, white: NoiseModel, crop: Floats, blur: Blur
) -> NoiseModel:
    """Return the noise of a page, from the channels of a `crop` and the `blur` that they had.

    Only values that are linear in light, and not a JPEG's, can be found to hold photon noise.
    """
    scaling, ignored = source.scaling, blur.unknown | blur.clipped
    stated, least = plan.sigma(scaling.span), _PSF_ERROR * scaling.occupied / scaling.unit
    if plan.name == "cascade" and not (blur.curve or white.description or ignored.all()):
        planes = np.where(ignored, np.nan, crop)[:, None]
        lines, votes = zip(*(measure_photons(each, least) for each in planes), strict=True)
        if np.mean(votes) >= 0.5:
            return photon_model(plan, lines, planes, scaling, stated)
    measured = _level_under(blur.kernel, crop, np.logical_or.reduce(ignored), white.sigma)
    found = max(measured, least) if stated is None else stated / scaling.unit
    rounding = 0 if source.pixels.dtype.kind == "f" else 12**-0.5 / scaling.unit
    sigma = max(found * plan.request.strength, rounding, _LEAST_SIGMA)
    name = option("strength" if stated is None else "sigma")
    doubt = f"its noise is about {measured * scaling.unit:.3g}, so this {name} will magnify it"
    reported = (found if stated is None else sigma) * scaling.unit
    advice = [doubt] * (measured > 2 * max(sigma, least))
    return NoiseModel(sigma, reported, (), white.description, advice)


def photon_model(
    plan: Plan,
    lines: Sequence[VarianceLine],
    samples: Floats,
    scaling: Scaling,
    stated: float | None,
) -> NoiseModel:
    """Return the model of measured `lines`, scaled by the strength and to any `stated` sigma."""
    mean = float(np.nanmean(samples))
    sigma = max(lines[0].variance(mean), lines[0].gain ** 2) ** 0.5
    factor = plan.request.strength * (1 if stated is None else stated / scaling.unit / sigma)
    squared = max(factor, _LEAST_SIGMA) ** 2
    scaled = [VarianceLine(e.gain * squared, e.dark, e.dark_variance * squared) for e in lines]
    gain, read = lines[0].gain * scaling.unit, lines[0].dark_variance ** 0.5 * scaling.unit
    offset = scaling.black + lines[0].dark * scaling.unit
    summary = f"photon, gain {gain:.3g}, offset {offset:.4g}, read noise {read:.3g}"
    description: dict[str, Any] = {
        "kind": "photon",
        "summary": summary,
        "sigmas": [sigma * scaling.unit],
    }
    description |= {"gain": gain, "offset": offset, "read_noise": read}
    used = sigma * squared**0.5
    if stated is None:
        return NoiseModel(used, sigma * scaling.unit, scaled, description)
    return NoiseModel(used, used * scaling.unit, scaled)


def _level_under(kernel: Floats, crop: Floats, ignored: Mask, white: float) -> float:
    """Return the noise level for undoing `kernel` in channels (C, H, W) with `white` noise.

    A camera's grain is far stronger than its white part at the frequencies that are magnified.
    """
    found = [stopped_noise(plane, kernel, ignored) for plane in to_planes(crop)[:3]]
    quiet, worst = np.max(found, axis=0).tolist()
    grain = quiet * float(np.interp(quiet / max(white, 1e-6), _GRAIN_EXCESSES, _GRAIN_FACTORS))
    return max(white, worst / _SCENE_SHARE, grain)


def measure_photons(planes: Floats, least_sigma: float = 0) -> tuple[VarianceLine, bool]:
    """Return the noise of blurred planes (N, H, W), and whether it calls for the Poisson data term.

    It does if its variance, taken to be at least `least_sigma` squared, rises with the brightness;
    or if the planes show sources on a dark ground. NaN marks the samples to ignore.
    """
    # A blur leaves only noise in fourth differences.
    details = np.diff(np.diff(planes, 4, axis=1), 4, axis=2) / 70
    means = planes[:, 2:] + planes[:, 1:-1] + planes[:, :-2]
    means = (means[:, 1:-1, 3:-1] + means[:, 1:-1, 2:-2] + means[:, 1:-1, 1:-3]) / 9
    details, means = np.abs(details[np.isfinite(details)]), means[np.isfinite(details)]
    if means.size < 10 * _FEWEST_SAMPLES:
        return VarianceLine(least_sigma**2 / 255 + 1e-6, 0, least_sigma**2), False
    darkest, dark, median, bright, top = np.quantile(
        means, [0.01, 0.1, 0.5, 0.99, 1 - _FEWEST_SAMPLES / means.size]
    ).tolist()

    def level_and_variance(chosen: Mask) -> tuple[float, float]:
        return float(means[chosen].mean()), float(np.median(details[chosen]) / 0.6745) ** 2

    dark_level, dark_variance = level_and_variance(means <= dark)
    is_smooth = details <= means - dark_level + 5 * dark_variance**0.5  # unlike a hot pixel
    edges = [*(dark + (top - dark) * np.linspace(0, 1, 8) ** 2), np.inf]
    bins = [is_smooth & (low < means) & (means <= high) for low, high in pairwise(edges)]
    found = [level_and_variance(each) for each in bins if each.sum() >= _FEWEST_SAMPLES / 2]
    slopes = [(variance - dark_variance) / (level - dark_level) for level, variance in found]
    gain = max(float(np.median(slopes or [0])), _PSF_ERROR**2 * (bright - dark), 1e-6)
    variances = np.clip([dark_variance, *(variance for _, variance in found)], least_sigma**2, None)
    rises = np.median(variances[-3:]) > _LEAST_RISE * np.median(variances[:3])
    is_sparse = top - median > _LEAST_SKEW * (median - darkest)
    return VarianceLine(gain, dark_level, dark_variance), bool(rises or is_sparse)
