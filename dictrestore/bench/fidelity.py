"""Measure on a restored phantom what a scientist would: flux, width, amplitude, timing, cross-talk.

One faint source is lost in the noise, so all the sources of one amplitude are cut out and averaged.
Each quantity compares that mean cut-out with the truth's. docs/bench.md defines them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dictrestore.core.arrays import Array
from dictrestore.simulate.phantoms import SIGMA, Phantom, phantom

AT = " at "  # in a measure's name, between the quantity and the amplitude
_WIDTHS = np.geomspace(0.3, 6, 1500)  # the sigmas, in pixels, that are tried for a filament


class Quantity(NamedTuple):
    """The value for a perfect result, and how much further from it than a baseline one may be."""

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
    """Return the quantity of a measure such as "flux at 2"."""
    return _QUANTITIES[name.partition(AT)[0]]


def measures(name: str, result: Array) -> dict[str, float]:
    """Return each quantity at each amplitude, for a restored phantom in the shape of its image."""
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
