"""Compare a result with the truth. Both are (H, W, C) or (pages, H, W, C), on the 0-255 scale."""

import math
from typing import Any

import numpy as np
from scipy import ndimage, signal

from dictrestore.bench import fidelity
from dictrestore.bench.cells import Cell
from dictrestore.bench.degradations import Problem
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError
from dictrestore.imaging.colour import luma
from dictrestore.imaging.metrics import psnr, ssim
from dictrestore.reports.report import mean_of_all
from dictrestore.simulate.phantoms import PHANTOMS

_IN_PAGE = -3, -2
_ONLY_PHOTONS = {"photons", "read_noise", "as_float"}
# Flat means for this far around, so that no blur of the widest, 4, spills into what is measured.
_FLAT_REACH = 14
_FEWEST_FLAT = 1000  # samples
_FINEST_FEATURE = 1.0  # pixels; anything finer is grain, which no one takes for a feature


def scores(cell: Cell, problem: Problem, result: Floats) -> dict[str, Any]:
    """Return the scores of a result, by their fields in a report."""
    scoring, truth = cell.case.scoring, _scored_part(cell, problem.clean)

    def scored(image: Floats) -> tuple[Floats, float]:
        image = aligned(image, problem.clean, cell.border) if scoring.align else image
        part = _scored_part(cell, image)
        return part, min(psnr(part, truth, 255), scoring.ceiling or math.inf)

    image, score = scored(result)
    pages = zip(*(each.reshape(-1, *each.shape[-3:]) for each in (image, truth)), strict=True)
    # Photons are held to those that arrived: in a faint picture, chance moves their total.
    of_input = scoring.signal_of_input or cell.degradation.given <= _ONLY_PHOTONS
    flux = float((problem.degraded if of_input else problem.clean).mean(dtype=float))
    found: dict[str, Any] = {
        "psnr": score,
        "psnr_before": None if cell.degradation.reduce else scored(problem.degraded)[1],
        "ssim": mean_of_all(ssim(page, clean, 255) for page, clean in pages),
        "signal_change": float(result.mean(dtype=float)) / flux - 1 if flux > 0 else None,
    }
    # Flat parts take time to find, so that is done only in a case that limits what they hold.
    limits = [each for row in cell.case.methods for each in row.targets]
    if any((each.structure, each.bias) != (None, None) for each in limits):
        found["structure"], found["bias"] = left_in_flat_parts(result, problem.clean)
    if cell.drawing in PHANTOMS:
        found["measures"] = _of_phantom(str(cell.drawing), problem, result)
    return found


def _of_phantom(name: str, problem: Problem, result: Floats) -> dict[str, float]:
    """Measure a phantom's sources or, if it has none, the share of the noise's structure left."""
    if np.ptp(problem.clean):
        return fidelity.measures(name, result[..., 0])
    after, before = (left_in_flat_parts(x, problem.clean)[0] for x in (result, problem.degraded))
    return {"invented": after / before} if before else {}


def _scored_part(cell: Cell, image: Array) -> Array:
    """Clip a picture, take its luma and cut off its border, as far as the case asks for each."""
    scoring, border = cell.case.scoring, cell.border
    image = image.clip(0, 255) if scoring.clip else image
    if scoring.luma:
        image = luma(image.reshape(-1, *image.shape[-2:])).reshape(*image.shape[:-1], 1)
    height, width, _ = image.shape[-3:]
    if 2 * border >= min(height, width):
        raise InputError(f"a border of {border} leaves nothing to score")
    return image[..., border : height - border, border : width - border, :]


def aligned(image: Floats, truth: Floats, border: int) -> Floats:
    """Shift a picture by up to `border` pixels, to where it fits the truth best inside them.

    A real blurred shot and its sharp twin never line up exactly, and an estimated PSF has no
    known centre.
    """
    from scipy.optimize import minimize

    inner = (slice(border, len(truth) - border), slice(border, truth.shape[1] - border))
    target, planes = truth[inner].astype(float), image.clip(0, 255).astype(float)
    errors = signal.fftconvolve(planes**2, np.ones_like(target), "valid")
    errors -= 2 * signal.correlate(planes, target, "valid", "fft")
    whole = border - np.array(np.unravel_index(errors.argmin(), errors.shape[:2]), float)

    def moved(by: Array) -> Floats:
        return np.dstack([ndimage.shift(each, by, mode="mirror") for each in planes.T.mT])

    best = minimize(
        lambda by: np.log(np.mean((moved(by)[inner] - target) ** 2) + 1e-12),
        whole,
        method="Nelder-Mead",
        options={"initial_simplex": whole + 0.3 * np.eye(3, 2), "xatol": 0.06, "fatol": 0.005},
    )
    return moved(best.x)


def left_in_flat_parts(image: Floats, truth: Floats) -> tuple[float, float]:
    """Return the structure of the error, and its mean, where the truth is flat, in grey levels.

    Whatever is seen there was not in the scene. The structure is the contrast of the error once
    its finest grain is smoothed, as the fourth root of the mean fourth power: unlike a standard
    deviation, that counts a few distinct fibres for more than a faint, even mottle.
    """
    side = 2 * _FLAT_REACH + 1
    lowest = ndimage.minimum_filter(truth, side, axes=_IN_PAGE)
    flat = lowest == ndimage.maximum_filter(truth, side, axes=_IN_PAGE)
    if flat.sum() < _FEWEST_FLAT:
        raise InputError("it has no flat part, in which to measure structure and bias")
    error = ndimage.gaussian_filter(image - truth.astype(float), _FINEST_FEATURE, axes=_IN_PAGE)
    error, regions = error[flat], np.unique(truth[flat], return_inverse=True)[1]
    # An offset is not a feature, and each grey level may have its own.
    offsets = np.bincount(regions, error) / np.bincount(regions)
    return float(np.mean((error - offsets[regions]) ** 4) ** 0.25), float(error.mean())
