"""A camera's noise, and the change of variables that makes it about white.

Demosaicing and the camera's own processing leave noise that is coarse, coloured and dependent on
brightness. A tone curve evens out its level, and at half the size its blotches are fine grain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dictrestore.cascade.weights import shipped_cascade
from dictrestore.cascade.white import removed_noise
from dictrestore.core.arrays import Array, Floats
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.resample import binomial, resize, smooth
from dictrestore.tasks.denoise.noise.base import Description, Noise, Place, Whitened, sigma_summary
from dictrestore.tasks.denoise.noise.blind import Residual

_BLOTCH_RATIO = 2.1  # the least colour ratio that is assumed of correlated noise
_HALF_SIZE_SIGMA = 0.38  # the noise assumed at half the size, as a share of that at full size
_COLOUR_EDGE = 4.0  # fine colour is kept from this many times the deviation of its noise
_FINE_MODELS = {"fast": "cascade-tiny", "default": "cascade-short"}  # by preset
_LEAST_CORRELATION = 1.08
_UNSMOOTHED_SIGMA, _BOOSTS = 55.0, (1.55, 4.0)  # chosen on the real pairs of the field suite
_KNOTS = 512
_LOWEST, _HIGHEST = 0.5, 3.0  # times the typical sigma; the bounds keep the curve invertible


@dataclass(frozen=True)
class CameraNoise(Noise):
    """Noise on the 0-255 scale, as the white noise that matches its strongest frequencies."""

    brightness: Sequence[float]  # rising
    sigmas: Sequence[float]  # of the brightness plane, at each of those
    channel_sigmas: Sequence[float] = ()  # the true standard deviation of a pixel, in each channel
    colour_ratio: float = 1.0  # of the colour planes' sigma to that
    correlation: float = 1.0  # low frequencies over middle ones; 1 if white
    fine_model: str | None = None  # stands in for the method at full size, if there is a half size
    colour_spread: float = 0.0  # the standard deviation of a pixel's colour, as a share of sigma
    kind = "camera"

    @property
    def sigma(self) -> float:
        return float(np.median(self.sigmas))

    @property
    def is_mixed(self) -> bool:
        return self.fine_model is not None

    def scaled(self, factor: float) -> "CameraNoise":
        sigmas = [sigma * factor for sigma in self.sigmas]
        deviations = [sigma * factor for sigma in self.channel_sigmas]
        return replace(self, sigmas=sigmas, channel_sigmas=deviations)

    def describe(self, black: float, unit: float) -> Description:
        summary = sigma_summary(self.kind, [sigma * unit for sigma in self.channel_sigmas])
        if self.correlation > 1:
            summary += f", correlated ({self.correlation:.1f}x at low frequencies)"
        brightness = [black + level * unit for level in self.brightness]
        return {
            "kind": self.kind,
            "summary": summary,
            "brightness": brightness if len(brightness) > 1 else None,
            "sigmas": [sigma * unit for sigma in self.sigmas],
            "colour_ratio": self.colour_ratio,
            "correlation": self.correlation,
        }

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        """Even out the level; correlated noise is then removed at half the size.

        Blotches wider than a patch pass for picture at full size, but are grain at half. That
        leaves the finest octave, where such noise is weak and a quick denoiser is as good as any.
        """
        even, restore_levels = self._equalise(to_planes(channels))
        _, height, width = channels.shape
        half = height // 2, width // 2
        is_split = self.correlation > 1 and min(half) >= place.smallest
        model = self.fine_model if is_split and not place.in_stack else None
        layers = [] if model else [(even, self.sigma)]
        if is_split:
            layers.append((resize(even, *half), _HALF_SIZE_SIGMA * self.sigma))

        def inverse_transform(results: Sequence[Floats]) -> Floats:
            if model:
                fine = self._from_half_size(even, results[0], model)
            else:
                fine = _with_coarse(*results) if is_split else results[0]
            # A curved scale moves the mean of strong noise, so wide areas get their light back.
            result = to_channels(restore_levels(fine))
            return result + smooth(channels - result, 6)

        return Whitened(layers, inverse_transform)

    def _from_half_size(self, even: Floats, coarse: Floats, model: str) -> Floats:
        """Return clean planes, from the noisy ones and the `coarse` result at half their size.

        The finest octave of brightness comes from a shipped network. Colour has little so fine,
        and keeps only the edges that stand above the noise.
        """
        noise = removed_noise(shipped_cascade(model), even[:1], self.sigma)
        brightness = _with_coarse(even[:1] - noise, coarse[:1])
        if len(even) == 1:
            return brightness
        colour = resize(coarse[1:], *even.shape[1:])
        detail = even[1:] - colour
        power = binomial(np.square(detail).mean(axis=0, keepdims=True), 2)
        least = (_COLOUR_EDGE * self.colour_spread * self.sigma / self._colour_unit) ** 2 + 1e-20
        colour += detail * (1 - np.square(least / power.clip(least)))
        return np.concatenate([brightness, colour])

    @property
    def _colour_unit(self) -> float:
        # Where colour noise has been smoothed, its blotches lie below the band that is measured.
        return max(self.colour_ratio, _BLOTCH_RATIO) if self.correlation > 1 else self.colour_ratio

    def _equalise(self, planes: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Return planes whose noise is `sigma` at every brightness and colour, and the inverse.

        The variance-stabilising curve for brightness is the integral of sigma / sigma(brightness).
        """
        sigma, levels = self.sigma, [len(planes) ** 0.5 * each for each in self.brightness]
        knots = np.linspace(levels[0] - sigma, levels[-1] + sigma, _KNOTS)
        local = np.interp(knots, levels, self.sigmas).clip(_LOWEST * sigma, _HIGHEST * sigma)
        gains, unit = sigma / local, self._colour_unit
        curve = np.append(0, np.cumsum(np.diff(knots) * (gains[1:] + gains[:-1]) / 2))

        def restore(even: Floats) -> Floats:
            return np.concatenate([_look_up(even[:1], curve, knots), even[1:] * unit])

        return np.concatenate([_look_up(planes[:1], knots, curve), planes[1:] / unit]), restore


def _with_coarse(fine: Floats, coarse: Floats) -> Floats:
    """Return `fine` with the low frequencies of `coarse`, which has half its size."""
    lacking = coarse - resize(fine, *coarse.shape[1:])
    return fine + resize(lacking, *fine.shape[1:])


def camera_noise(residual: Residual) -> CameraNoise:
    """Fit a model of camera noise to the `residual` that the blind network removes from samples.

    The model has a level at each brightness, a level for colour, and a spatial correlation.
    """
    (brightness, sigmas), coarseness = residual.by_brightness, residual.coarseness
    levels = residual.sigmas * coarseness
    colour_ratio = float(np.clip(levels[1:].mean() / levels[0], 0.1, 2)) if len(levels) > 1 else 1.0
    deviations = [float(np.sqrt(np.mean(each**2))) for _, each in residual.by_channel]
    noise = CameraNoise(brightness.tolist(), sigmas.tolist(), deviations, colour_ratio)
    if coarseness[0] < _LEAST_CORRELATION:
        return noise
    # Faint grain is what a camera's own smoothing has left, and there is more of it beside edges.
    sigmas *= coarseness[0] * np.clip((_UNSMOOTHED_SIGMA / levels[0]) ** 0.4, *_BOOSTS)
    return replace(
        noise,
        sigmas=sigmas.tolist(),
        correlation=float(coarseness[0]),
        fine_model=_FINE_MODELS.get(residual.stats.preset) if residual.stats.trained else None,
        colour_spread=float(residual.sigmas[1:].max(initial=0) / np.median(sigmas)),
    )


def _look_up(values: Floats, inputs: Array, outputs: Array) -> Floats:
    """Interpolate linearly, and extrapolate. Even knots need no search, unlike `np.interp`."""
    even = np.linspace(inputs[0], inputs[-1], _KNOTS)
    table = np.interp(even, inputs, outputs).astype(np.float32)
    places = (values - np.float32(inputs[0])) * np.float32((_KNOTS - 1) / (inputs[-1] - inputs[0]))
    knots = np.floor(places).clip(0, _KNOTS - 2)
    indices = knots.astype(np.intp)
    return table.take(indices) + (places - knots) * np.diff(table).take(indices)
