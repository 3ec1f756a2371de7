"""Compare a result with the truth: PSNR, what is left in flat parts, and a phantom's measures.

Pictures are (H, W, C) or (pages, H, W, C), on the 0-255 scale. docs/bench.md defines each score.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, signal

from dictrestore.bench.cells import Cell
from dictrestore.bench.degradations import Problem
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError
from dictrestore.imaging.colour import luma
from dictrestore.imaging.metrics import psnr, ssim
from dictrestore.reports.report import mean_of_all
from dictrestore.simulate.drawings import PHANTOMS, SIGMA, Phantom, phantom

_IN_PAGE = -3, -2
_ONLY_PHOTONS = {"photons", "read_noise", "as_float"}
# Flat means for this far around, so that no blur of the widest, 4, spills into what is measured.
_FLAT_REACH = 14
_FEWEST_FLAT = 1000  # samples
_FINEST_FEATURE = 1.0  # pixels; anything finer is grain, which no one takes for a feature
AT = " at "  # in a measure's name, between the quantity and the amplitude
_WIDTHS = np.geomspace(0.3, 6, 1500)  # the sigmas, in pixels, that are tried for a filament


def scores(cell: Cell, problem: Problem, result: Floats) -> dict[str, Any]:
    """Return PSNR, SSIM and the other scores of `result` against `problem.clean`, by name.

    `cell` is the trial, whose suite says how to score: clipping, luma, border and alignment.
    """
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
        return measures(name, result[..., 0])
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
    """Return `image` registered to `truth` by a sub-pixel shift of up to `border` pixels.

    The shift minimises the squared error without a margin of that width. A real blurred shot and
    its sharp twin never line up exactly, and an estimated PSF has no known centre.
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


class Quantity(NamedTuple):
    """A measurement's `ideal` value, and the `slack` by which it may be worse than a baseline."""

    ideal: float
    slack: float = 0.02

    def error(self, value: float) -> float:
        """Return how far a value is from the ideal."""
        return abs(value - self.ideal)


_QUANTITIES = {
    **dict.fromkeys(("flux", "peak", "width", "amplitude"), Quantity(1)),  # shares of the truth
    "delay": Quantity(0, slack=0.05),  # frames
    "cross-talk": Quantity(0, slack=0.01),
    "rings": Quantity(0, slack=0.25),  # sigmas
    "invented": Quantity(0),
}


def quantity(name: str) -> Quantity:
    """Return the ideal value and tolerance of a phantom's measurement, such as "flux at 2"."""
    return _QUANTITIES[name.partition(AT)[0]]


def measures(name: str, result: Array) -> dict[str, float]:
    """Measure how well `result`, a restoration of the phantom `name`, keeps its sources.

    `result` has the shape of the phantom's image. Keys such as "flux at 2" give a quantity and the
    sources' amplitude. One faint source is lost in the noise, so all those of one amplitude are cut
    out and averaged, and that mean is compared with the ground truth's.
    """
    scene, found = phantom(name), {}
    ours, true = (_cut_outs(scene, image) for image in (result, scene.image))
    for amplitude in np.unique(scene.amplitudes):
        means = (each[scene.amplitudes == amplitude].mean(axis=0) for each in (ours, true))
        for key, value in _MEASURED[name](*means).items():
            found[f"{key}{AT}{amplitude:g}"] = float(value)
    return found


def _cut_outs(scene: Phantom, image: Array) -> Array:
    """Return (N, ...) cut-outs, each centred on its source and turned back by its angle."""
    offsets = np.mgrid[[slice(-reach, reach + 1) for reach in scene.reach]][..., None]
    turned = (offsets[-1] + 1j * offsets[-2]) * np.exp(1j * scene.angles)
    steps = (*offsets[:-2], turned.imag, turned.real)
    places = np.broadcast_arrays(*map(np.add, steps, scene.centres.T))
    return np.moveaxis(ndimage.map_coordinates(image, places, float, mode="grid-wrap"), -1, 0)


def _radii(cut_out: Array) -> Array:
    """Return each sample's distance from the centre of a square or cubic cut-out."""
    return np.linalg.norm(np.indices(cut_out.shape) - len(cut_out) // 2, axis=0)


def _above_sky(cut_out: Array) -> Array:
    """Subtract the background, which is the mean of the ring from 3/4 of the reach to all of it."""
    radii = _radii(cut_out) / (len(cut_out) // 2)
    return cut_out - cut_out[(radii > 0.75) & (radii <= 1)].mean()


def _aperture_flux(cut_out: Array) -> float:
    """Return the sum above the background within half of the reach."""
    return float(_above_sky(cut_out)[_radii(cut_out) <= len(cut_out) // 4].sum())


def _photometry(ours: Array, true: Array) -> dict[str, float]:
    peak, true_peak = (_above_sky(each).flat[each.size // 2] for each in (ours, true))
    return {"flux": _aperture_flux(ours) / _aperture_flux(true), "peak": peak / true_peak}


def _photometry_and_rings(ours: Array, true: Array) -> dict[str, float]:
    rings = _radii(ours).round()
    darkest = min(ndimage.mean(ours, rings, np.arange(len(ours) // 2 + 1)))
    return _photometry(ours, true) | {"rings": max(np.median(true) - darkest, 0) / SIGMA}


def _filament(ours: Array, true: Array) -> dict[str, float]:
    def fitted(cut_out: Array) -> Array:
        """Fit a Gaussian on a constant to the section, and return its sigma and its height."""
        section, offsets = cut_out.mean(axis=1), np.arange(len(cut_out)) - len(cut_out) // 2
        shapes = np.exp(-0.5 * (offsets / _WIDTHS[:, None]) ** 2)
        shapes -= shapes.mean(axis=1, keepdims=True)
        heights = shapes @ section / np.square(shapes).sum(axis=1)
        best = np.argmax(heights * (shapes @ section))
        return np.array([_WIDTHS[best], heights[best]])

    return dict(zip(("width", "peak"), fitted(ours) / fitted(true), strict=True))


def _transient(ours: Array, true: Array) -> dict[str, float]:
    def rise(cut_out: Array) -> tuple[float, float]:
        """Return the cell's rise by the frame of the true onset, and when it reached half of it."""
        trace = cut_out[: len(cut_out) // 2 + 1, _radii(cut_out[0]) <= 3.5].mean(axis=1)
        trace -= trace[:3].mean()
        return trace[-1], np.interp(trace[-1] / 2, np.maximum.accumulate(trace), range(len(trace)))

    (height, time), (true_height, true_time) = rise(ours), rise(true)
    return {"amplitude": height / true_height, "delay": time - true_time}


def _cross_talk(ours: Array, true: Array) -> dict[str, float]:
    """Compare the spot's flux in its own channel, the middle one, and in the other two."""
    shared = true[0]
    fluxes = np.array([*map(_aperture_flux, ours - shared)]) / _aperture_flux(true[1] - shared)
    return {"cross-talk": fluxes[::2].mean(), "flux": fluxes[1]}


_MEASURED: dict[str, Callable[[Array, Array], dict[str, float]]] = {
    "star-grid": _photometry,
    "filaments": _filament,
    "transients": _transient,
    "stains": _cross_talk,
    "points": _photometry_and_rings,
    "beads": _photometry,
}
