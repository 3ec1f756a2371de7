"""What a picture's spectrum and edges say of a blur.

The power of a sharp photograph falls smoothly with frequency. A blur multiplies it by the kernel's
own, and noise adds a floor. Whittle's likelihood says how well such a model fits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.blurring import canvas_padding, filtered, on_canvas, spectrum

_LOWEST, _HIGHEST = 0.015, 0.5  # cycles a pixel
_SPARED = 0.03  # the least share of its power that a frequency keeps, to speak for the scene
_SCENE_SLOPE, _FLATTEST_SLOPE = -2.2, -1.3  # of a photograph's power, against frequency
_STOPPED = 1 / 300  # about the share at which deblurring magnifies noise most
_BRIGHTNESSES = (0, 0.3, 0.6, 0.9, 0.98, 1)  # quantiles
_FEWEST_PIXELS = 1000
_SMOOTHING = 0.8  # pixels, against noise in the slopes of edges
_STEPS = 30
_MOST_TERMS = 20_000
_ROUNDING_POWER = 1 / 12  # on the 0-255 scale; no picture is believed to be cleaner


class _Fitted(NamedTuple):
    misfit: float  # in nats for each frequency
    coefficients: Array


class Spectrum:
    """The periodogram of one plane on the 0-255 scale."""

    def __init__(self, plane: Floats) -> None:
        from scipy import fft

        self._shape = height, width = plane.shape
        down, across = np.meshgrid(fft.fftfreq(height), fft.rfftfreq(width), indexing="ij")
        radii = np.hypot(down, across)
        # Each octave counts, so the many high frequencies are thinned out.
        usable = (radii > _LOWEST) & (radii < _HIGHEST)
        chances = usable / radii.clip(_LOWEST)
        chances = (chances * _MOST_TERMS / chances.sum()).clip(max=1)
        self._used = used = np.random.default_rng(0).random(radii.shape) < chances
        # Differences have a flatter spectrum, so less of it leaks through the window.
        window = np.outer(_taper(height), _taper(width))
        slopes = np.stack([np.diff(plane, axis=a, append=plane.take([-1], a)) for a in (0, 1)])
        power = np.square(np.abs(fft.rfft2(slopes * window))).sum(axis=0)[used]
        gains = 4 * (np.sin(np.pi * down[used]) ** 2 + np.sin(np.pi * across[used]) ** 2)
        self._power = power / (gains * np.square(window).sum()) + _ROUNDING_POWER
        self._radii, angles = radii[used], np.arctan2(down[used], across[used])
        self._weights = 1 / (self._radii * chances[used])
        self._weights /= self._weights.sum()
        waves = [wave(turns * angles) for wave in (np.cos, np.sin) for turns in (2, 4)]
        self._power_law = [np.ones_like(angles), np.log(self._radii), *waves]

    def evidence(self, kernels: Sequence[Floats]) -> list[float]:
        """How much better each kernel explains it than any smooth spectrum, in nats a frequency.

        A real shake leaves dark stripes in the spectrum, and a false one predicts stripes that are
        not there. Softness, grain and a fabric's weave are broader, so they count for nothing.
        """
        logs = np.log(self._radii)
        phases = np.pi * (logs - logs.min()) / np.ptp(logs)
        rings = [np.cos(turns * phases) for turns in range(1, 6)]
        lobes = [wave * ring for wave in self._power_law[2:] for ring in rings[:2]]
        terms = [*self._power_law, 5 * self._radii, *rings, *lobes]
        plain = self._fit(terms, np.ones_like(logs)).misfit
        return [plain - self._fit(terms, self._passed(each) + 1e-4).misfit for each in kernels]

    def softness(self) -> float:
        """The sigma of the Gaussian that best explains how it falls below a power law.

        It is 0 if that law is no photograph's, as in a regular pattern.
        """
        terms = [*self._power_law, -10 * self._radii**2]
        _, slope, *_, fall = self._fit(terms, np.ones_like(self._radii)).coefficients
        return float(np.sqrt(max(10 * fall, 0)) / (2 * np.pi)) if slope < _FLATTEST_SLOPE else 0.0

    def noise_to_allow_for(self, kernel: Floats) -> float:
        """The white noise that is as harmful as the power which `kernel` cannot have let through.

        A camera's grain is faint at the highest frequencies, where white noise is measured, and
        strong at those which deblurring magnifies. So each level is tried in a Wiener filter, for a
        scene with the power law of the frequencies that the blur has spared.
        """
        passed = self._passed(kernel)
        is_spared = passed >= min(_SPARED, np.quantile(passed, 0.99))
        scene = self._radii**_SCENE_SLOPE
        votes = self._weights * is_spared
        scene *= (votes @ (self._power / scene)) / (votes @ passed)
        variances = np.geomspace(0.2, 60, 80)[:, None] ** 2
        signal, noise = passed * scene, self._power - passed * scene
        errors = scene * (variances**2 + noise * signal) / np.square(signal + variances)
        rises = np.diff(errors @ (self._weights * self._radii)) > 0
        # With no minimum, the scene has more detail than that law, and nothing can be said.
        return float(np.sqrt(variances[rises.argmax(), 0]))

    def _passed(self, kernel: Floats) -> Array:
        return np.square(np.abs(spectrum(kernel, self._shape)[self._used]))

    def _fit(self, terms: list[Array], passed: Array) -> _Fitted:
        """Fit passed exp(terms . c) + noise to the power, by Fisher's scoring."""
        basis, power, weights = np.stack(terms, axis=1), self._power, self._weights
        low = self._radii <= np.quantile(self._radii, 0.1)
        noise = np.median(power[self._radii >= np.quantile(self._radii, 0.8)])
        coefficients = np.zeros(len(terms))
        coefficients[:2] = np.log((power * self._radii**2)[low].mean() / passed[low].mean()), -2
        fits = []
        for _ in range(_STEPS):
            scene = passed * np.exp((basis @ coefficients).clip(max=60))
            expected = scene + noise
            fits.append(
                _Fitted(float(weights @ (np.log(expected) + power / expected)), coefficients)
            )
            slopes = np.column_stack([basis * (scene / expected)[:, None], noise / expected])
            information = slopes.T @ (slopes * weights[:, None]) + 1e-4 * np.eye(len(terms) + 1)
            step = np.linalg.solve(information, slopes.T @ (weights * (power / expected - 1)))
            step /= max(np.abs(slopes @ step).max() / 1.5, abs(step[-1]), 1)
            coefficients, noise = coefficients + step[:-1], noise * np.exp(step[-1])
        return min(fits, key=lambda each: each.misfit)


def stopped_noise(plane: Floats, kernel: Floats, ignored: Mask) -> float:
    """The noise at frequencies that `kernel` all but stops, at the brightness where it is worst.

    The `ignored` pixels do not follow the blur, as they were clipped or filled in.
    """
    from scipy import fft, ndimage

    padding = canvas_padding(plane.shape, [16, 16])
    canvas = on_canvas(plane, padding)
    passed = np.square(np.abs(spectrum(kernel, canvas.shape)))
    band = np.sqrt(passed) / np.square(passed + np.float32(_STOPPED))
    if passed.min() > 10 * _STOPPED:
        return 0.0
    band /= np.linalg.norm(fft.irfft2(band, canvas.shape))
    # Those pixels and the borders leak into the band. So do edges, which the medians pass over.
    spoiled = ndimage.maximum_filter(np.pad(ignored, padding), 2 * max(kernel.shape) + 9)
    margin = np.pad(np.zeros_like(ignored), padding, constant_values=True)
    usable = ~(spoiled | ndimage.maximum_filter(margin, max(kernel.shape) + 4))
    if usable.sum() < _FEWEST_PIXELS:
        return 0.0
    energies = ndimage.uniform_filter(np.square(filtered(canvas, band)), 9)[usable]
    order = np.argsort(ndimage.uniform_filter(canvas, 9)[usable], kind="stable")
    ends = np.multiply(_BRIGHTNESSES[1:-1], len(order)).astype(int)
    return float(max(np.median(part) for part in np.split(energies[order], ends)).clip(0) ** 0.5)


def steepest_edge(plane: Floats) -> float:
    """The widest Gaussian that could have left so steep an edge (after Delbracio et al., 2021).

    A step from the darkest level to the brightest is the steepest that a scene can hold.
    """
    from scipy import ndimage

    slope = np.quantile(ndimage.gaussian_gradient_magnitude(plane, _SMOOTHING), 0.9999)
    width = np.ptp(ndimage.gaussian_filter(plane, _SMOOTHING)) / (slope * (2 * np.pi) ** 0.5 + 1e-9)
    return float(np.sqrt(max(width**2 - _SMOOTHING**2, 0)))


def steepness(plane: Floats, kernel: Floats) -> float:
    """Its steepest edges over the steepest that `kernel` can leave, in the worst direction."""
    from scipy.ndimage import gaussian_filter

    def slopes(values: Floats) -> Floats:
        return np.stack([gaussian_filter(values, _SMOOTHING, order) for order in ((1, 0), (0, 1))])

    side = 2 * max(kernel.shape) + 16
    places, gains = np.indices((side, side)) - side // 2, spectrum(kernel, (side, side))
    found, middle, ratios = slopes(plane), slice(side // 4, -side // 4), []
    for angle in np.arange(8) * np.pi / 8:
        normal = np.array([np.cos(angle), np.sin(angle)])
        step = np.ptp(plane) * (np.tensordot(normal, places, 1) + 0.5).clip(0, 1)
        most = np.tensordot(normal, slopes(filtered(step, gains)), 1)[middle, middle].max()
        ratios.append(np.quantile(np.abs(np.tensordot(normal, found, 1)), 0.999) / most)
    return float(max(ratios))


def smear(plane: Floats) -> float:
    """The mean slope over its root mean square. A blur raises it, by spreading edges out."""
    slopes = np.hypot(*np.gradient(plane))
    return float(slopes.mean() / (np.sqrt(np.square(slopes).mean()) + 1e-9))


def _taper(length: int) -> Array:
    """Tukey's window: flat over its middle half."""
    inwards = np.minimum(np.arange(length), np.arange(length)[::-1]) / (length / 4)
    return np.sin(np.pi / 2 * inwards.clip(max=1)) ** 2
