"""Estimate the noise that deblurring must allow for, on the 0-255 scale.

Undoing a blur magnifies whatever the blur does not explain. Too high a noise level costs a little
detail, but too low a one ruins the picture, so the level is that of the worst part of the noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.errors import option
from dictrestore.core.origin import Origin
from dictrestore.imaging.blurring import VarianceLine
from dictrestore.imaging.colour import to_planes
from dictrestore.pipeline.pieces import Restoration
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source
from dictrestore.tasks.deblur.spectrum import stopped_noise
from dictrestore.tasks.denoise.task import estimate_as, estimate_sigma

_PSF_ERROR = 0.006  # of the contrast: no real PSF is exact, and its error acts as noise
_LEAST_SIGMA = 0.05  # float32 cannot undo a blur with less
_JPEG_NOISE = 2.4  # the white noise that a JPEG's artefacts act as, over the root of their level
_SCENE_SHARE = 1.3  # the factor by which the scene raises the noise where a PSF stops nearly all
# Grain is stronger at lower frequencies. By how much the noise there exceeds the white noise, and
# the factor on it for that.
_GRAIN_EXCESSES, _GRAIN_FACTORS = (1.0, 1.5), (1.1, 2.3)
_FEWEST_SAMPLES = 30  # to measure a variance in
_LEAST_RISE = 1.7  # of the variance from dark to bright parts, for the noise to count as photons'
_LEAST_SKEW = 20.0  # sources on a dark ground reach so many times further above the median


class NoiseModel(NamedTuple):
    """The noise that a solver is told of, and its description for the report."""

    sigma: float  # at the mean grey level
    description: dict[str, Any] | None = None
    photons: Sequence[VarianceLine] = ()  # for each channel, if it calls for the Poisson data term


def white_noise(source: Source, origin: Origin) -> NoiseModel:
    """Estimate the white noise in an image; for a JPEG, the level that its artefacts act as.

    `origin` is what the file says of its compression. JPEG blocks are found even if the image has
    since been saved as something else.
    """
    sigma = estimate_sigma([to_planes(sample) for sample in source.samples])
    if origin.quantisation or source.pixels.dtype == np.uint8:
        found = estimate_as("jpeg", [source], origin)
        if found.noise.kind == "jpeg":
            return NoiseModel(max(sigma, _JPEG_NOISE * found.noise.sigma**0.5), found.description)
    return NoiseModel(sigma)


def page_noise(
    white: NoiseModel, crop: Floats, ignored: Mask, kernel: Floats, scaling: Scaling, counts: bool
) -> NoiseModel:
    """Return the noise that the deconvolution of a 2-D image by the PSF `kernel` must allow for.

    `white` is the result of `white_noise`, which is raised for grain and for errors in the PSF.
    `crop` (C, H, W) is a part of the image on the 0-255 scale of `scaling`, and `ignored` marks its
    clipped and invalid samples. Poisson noise is considered only if `counts` says that the values
    may be linear in the light.
    """
    least = _PSF_ERROR * scaling.occupied / scaling.unit
    if counts and not (white.description or ignored.all()):
        samples = np.where(ignored, np.nan, crop)[:, None]
        if found := photon_noise(samples, kernel, scaling, least):
            return found
    unusable = np.logical_or.reduce(ignored)
    stopped = [stopped_noise(plane, kernel, unusable) for plane in to_planes(crop)[:3]]
    quiet, worst = np.max(stopped, axis=0).tolist()
    sigma = max(_with_grain(white.sigma, quiet), worst / _SCENE_SHARE, least)
    return NoiseModel(sigma, white.description)


def photon_noise(
    samples: Floats, kernel: Floats, scaling: Scaling, least: float | None = None
) -> NoiseModel | None:
    """Fit Poisson-Gaussian noise to N blurred planes of each channel, `samples` (C, N, H, W).

    They are on the 0-255 scale of `scaling`, NaN is ignored, and `kernel` is their 2-D PSF. If
    `least`, the smallest sigma that matters, is given, return None where Gaussian noise would serve
    as well.
    """
    lines, votes = zip(*(_variance_line(each, least or 0) for each in samples), strict=True)
    if least is not None and np.mean(votes) < 0.5:
        return None
    (gain, dark, variance), plane = lines[0], samples[0, samples.shape[1] // 2]
    # Resampling leaves grain, which shows once the variance is stabilised.
    rises, lowest = np.nan_to_num(plane - dark), variance + gain**2
    stable = 2 * rises / (np.sqrt((lowest + gain * rises).clip(0)) + lowest**0.5)
    factor = _with_grain(1, stopped_noise(stable, kernel, np.isnan(plane))[0])
    sigma = factor * max(lines[0].variance(float(np.nanmean(samples))), gain**2) ** 0.5
    unit = scaling.unit
    gain, offset, read_noise = gain * unit, scaling.black + dark * unit, variance**0.5 * unit
    figures = {"gain": gain, "offset": offset, "read_noise": read_noise}
    summary = f"photon, gain {gain:.3g}, offset {offset:.4g}, read noise {read_noise:.3g}"
    description = {"kind": "photon", "summary": summary, "sigmas": [sigma * unit], **figures}
    return NoiseModel(sigma, description, [line.scaled(factor) for line in lines])


def as_requested(
    noise: NoiseModel, plan: Plan, scaling: Scaling, source: Source
) -> tuple[NoiseModel, Restoration]:
    """Apply the user's `sigma` and `strength` in `plan` to the estimated `noise`.

    Return the noise for the solver, on the 0-255 scale of `scaling`, and a result that reports it
    in the file's units. That result still holds the input pixels of `source`, for the caller to
    replace.
    """
    stated, unit = plan.sigma(source.scaling.span), scaling.unit
    rounding = 0 if source.pixels.dtype.kind == "f" else 12**-0.5 / unit
    sigma = (noise.sigma if stated is None else stated / unit) * plan.request.strength
    sigma = max(sigma, rounding, 0 if noise.photons else _LEAST_SIGMA, noise.sigma / 100)
    name = option("strength" if stated is None else "sigma")
    doubt = f"its noise is about {noise.sigma * unit:.3g}, so this {name} will magnify it"
    is_too_low = noise.sigma > 2 * max(sigma, _PSF_ERROR * scaling.occupied / unit)
    reported = (noise.sigma if stated is None else sigma) * unit
    described = noise.description and noise.description | {"pixel_sigma": noise.sigma * unit}
    result = Restoration(source.pixels, plan.name, {}, reported, stated is None, described)
    photons = [line.scaled(sigma / noise.sigma) for line in noise.photons]
    result = replace(result, advice=[doubt] * is_too_low, has_level=True)
    return NoiseModel(sigma, noise.description, photons), result


def _with_grain(white: float, stopped: float) -> float:
    """Return the level to allow for, given the white noise and that at the stopped frequencies."""
    factor = np.interp(stopped / max(white, 1e-6), _GRAIN_EXCESSES, _GRAIN_FACTORS)
    return max(white, stopped * float(factor))


def _variance_line(planes: Floats, least_sigma: float) -> tuple[VarianceLine, bool]:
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
