"""What a picture's spectrum and edges say of a blur.

The power of a sharp photograph falls smoothly with frequency. A blur multiplies it by the kernel's
own, and noise adds a floor. Whittle's likelihood says how well such a model fits.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.blurring import canvas_padding, filtered, on_canvas, spectrum
from dictrestore.imaging.psf import disc

_LOWEST, _HIGHEST = 0.015, 0.5  # cycles a pixel
_SLOPES = -1.3, -2.6  # the range of a sharp photograph's log power against log frequency
_RADII = np.geomspace(2, 12, 24).round(1).tolist()  # of the discs that are tried, in pixels
_LEAST_LEAD = 0.03  # nats a frequency, for a disc over a Gaussian
_STOPPED = 1 / 300  # about the share of the power passed at which deblurring magnifies noise most
_BRIGHTNESSES = (0, 0.3, 0.6, 0.9, 0.98, 1)  # quantiles
_FEWEST_PIXELS = 1000  # to measure noise in
_SMOOTHING = 0.8  # pixels, against noise in the slopes of edges
_STEPS = 30  # of a fit, at most
_MOST_TERMS = 20_000  # frequencies in a fit
_ROUNDING_POWER = 1 / 12  # on the 0-255 scale; no picture is believed to be cleaner


class _Fitted(NamedTuple):
    misfit: float  # in nats for each frequency
    coefficients: Array


class Spectrum:
    """The periodogram of one plane on the 0-255 scale."""

    def __init__(self, plane: Floats) -> None:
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
        """Return how much better each kernel fits than any smooth spectrum, in nats a frequency.

        A real shake leaves dark stripes in the spectrum, and a false one predicts stripes that are
        not there. Softness, grain and a fabric's weave are broader, so they count for nothing.
        """
        logs = np.log(self._radii)
        phases = np.pi * (logs - logs.min()) / np.ptp(logs)
        rings = [np.cos(turns * phases) for turns in range(1, 6)]
        lobes = [wave * ring for wave in self._power_law[2:] for ring in rings[:2]]
        terms = [*self._power_law, 5 * self._radii, *rings, *lobes]
        plain = self._fit(terms, 1).misfit
        return [plain - self._fit(terms, self._passed(each) + 1e-4).misfit for each in kernels]

    def softness(self) -> float:
        """Return the sigma of the Gaussian that best explains the fall below a power law.

        It is 0 if that law is too flat for a photograph, as in a regular pattern.
        """
        fall = self._soft_fit(1).coefficients[-1] * (self._slope < _SLOPES[0])
        return float(np.sqrt(max(10 * fall, 0)) / (2 * np.pi))

    def defocus(self, largest: float) -> float:
        """Return the radius of a disc, up to `largest`, that clearly beats any Gaussian; or 0."""
        radii = [radius for radius in _RADII if radius <= largest]
        misfits = {radius: self._soft_fit(self._passed(disc(radius))).misfit for radius in radii}
        misfits[0] = self._soft_fit(1).misfit - _LEAST_LEAD
        return float(min(misfits, key=misfits.__getitem__))

    @cached_property
    def _slope(self) -> float:
        """The exponent of the scene's power law, beside a Gaussian blur."""
        return float(self._fit([*self._power_law, -10 * self._radii**2], 1).coefficients[1] - 2)

    def _soft_fit(self, passed: Array | float) -> _Fitted:
        """Fit a Gaussian blur on top of `passed`. A steep power law may not stand in for it."""
        level, _, *waves = self._power_law
        scene = self._radii ** (max(self._slope, _SLOPES[1]) + 2)
        return self._fit([level, *waves, -10 * self._radii**2], scene * passed)

    def _passed(self, kernel: Floats) -> Array:
        return np.square(np.abs(spectrum(kernel, self._shape)[self._used]))

    def _fit(self, terms: list[Array], passed: Array | float) -> _Fitted:
        """Fit passed exp(terms . c) / f^2 + noise to the power at frequency f, by Fisher's scoring.

        The first term must be constant.
        """
        basis, power, weights = np.stack(terms, axis=1), self._power, self._weights
        low = self._radii <= np.quantile(self._radii, 0.1)
        noise = np.median(power[self._radii >= np.quantile(self._radii, 0.8)])
        coefficients, squares = np.zeros(len(terms)), self._radii**2
        law = passed / squares
        coefficients[0] = np.log(np.mean((power * squares)[low]) / np.mean((law * squares)[low]))
        fits = []
        for _ in range(_STEPS):
            scene = law * np.exp((basis @ coefficients).clip(max=60))
            expected = scene + noise
            misfit = float(weights @ (np.log(expected) + power / expected))
            fits.append(_Fitted(misfit, coefficients))
            slopes = np.column_stack([basis * (scene / expected)[:, None], noise / expected])
            information = slopes.T @ (slopes * weights[:, None]) + 1e-4 * np.eye(len(terms) + 1)
            step = np.linalg.solve(information, slopes.T @ (weights * (power / expected - 1)))
            if np.abs(step).max() < 1e-3:
                break
            step /= max(np.abs(slopes @ step).max() / 1.5, abs(step[-1]), 1)
            coefficients, noise = coefficients + step[:-1], noise * np.exp(step[-1])
        return min(fits, key=lambda each: each.misfit)


def stopped_noise(plane: Floats, kernel: Floats, ignored: Mask) -> tuple[float, float]:
    """Return two estimates of the noise's sigma, from the frequencies that the PSF nearly removes.

    `plane` (H, W) was blurred by `kernel`. The first estimate is for its quietest parts, and the
    second for the brightness at which the noise is worst. The `ignored` pixels do not follow the
    blur, as they were clipped or filled in. Both are 0 if the kernel removes no frequencies, or if
    too few pixels are left.
    """
    padding = canvas_padding(plane.shape, [16, 16])
    canvas = on_canvas(plane, padding)
    passed = np.square(np.abs(spectrum(kernel, canvas.shape)))
    band = np.sqrt(passed) / np.square(passed + np.float32(_STOPPED))
    if passed.min() > 10 * _STOPPED:
        return 0.0, 0.0
    band /= np.linalg.norm(fft.irfft2(band, canvas.shape))
    # Those pixels and the borders leak into the band. So do edges, which the medians pass over.
    spoiled = ndimage.maximum_filter(np.pad(ignored, padding), 2 * max(kernel.shape) + 9)
    margin = np.pad(np.zeros_like(ignored), padding, constant_values=True)
    usable = ~(spoiled | ndimage.maximum_filter(margin, max(kernel.shape) + 4))
    if usable.sum() < _FEWEST_PIXELS:
        return 0.0, 0.0
    energies = ndimage.uniform_filter(np.square(filtered(canvas, band)), 9)[usable]
    order = np.argsort(ndimage.uniform_filter(canvas, 9)[usable], kind="stable")
    ends = np.multiply(_BRIGHTNESSES[1:-1], len(order)).astype(int)
    worst = max(np.median(part) for part in np.split(energies[order], ends))
    return float(abs(np.quantile(energies, 0.1)) ** 0.5), float(abs(worst) ** 0.5)


def steepest_edge(plane: Floats) -> float:
    """Return the sigma of the widest Gaussian that could have left the plane's steepest edges.

    A scene holds none steeper than a step from its darkest to its brightest grey level (after
    Delbracio et al., 2021).
    """
    slope = np.quantile(ndimage.gaussian_gradient_magnitude(plane, _SMOOTHING), 0.9999)
    width = np.ptp(ndimage.gaussian_filter(plane, _SMOOTHING)) / (slope * (2 * np.pi) ** 0.5 + 1e-9)
    return float(np.sqrt(max(width**2 - _SMOOTHING**2, 0)))


def steepness(plane: Floats, kernel: Floats) -> float:
    """Return the slope of the steepest edges in `plane`, over the most that the PSF could leave.

    It is the largest ratio of eight directions. Well above 1, the image is too sharp to have been
    blurred by `kernel`.
    """

    def slopes(values: Floats) -> Floats:
        return np.stack([ndimage.gaussian_filter(values, _SMOOTHING, n) for n in ((1, 0), (0, 1))])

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
    """Return a measure of blur, 0 to 1: the mean gradient magnitude over its root mean square."""
    slopes = np.hypot(*np.gradient(plane))
    return float(slopes.mean() / (np.sqrt(np.square(slopes).mean()) + 1e-9))


def _taper(length: int) -> Array:
    """Return Tukey's window that is flat over its middle half."""
    inwards = np.minimum(np.arange(length), np.arange(length)[::-1]) / (length / 4)
    return np.sin(np.pi / 2 * inwards.clip(max=1)) ** 2
