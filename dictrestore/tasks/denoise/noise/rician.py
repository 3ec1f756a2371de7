"""Magnitude MRI. Noise in a complex signal raises the mean of its magnitude, most in the dark."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.tasks.denoise.noise import white
from dictrestore.tasks.denoise.noise.base import Noise, NoNoise, Place, Whitened, Wrapper
from dictrestore.tasks.denoise.noise.blind import Residual
from dictrestore.tasks.denoise.noise.channels import PerChannel
from dictrestore.tasks.denoise.noise.choice import ordinary_noise
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics

_FLOOR = (np.pi / 2) ** 0.5  # the mean magnitude of noise alone, in sigmas
_BACKGROUND = 1.2  # darkest areas within this factor of that floor hold no signal


@cache
def _rice() -> tuple[Array, Array, Array]:
    """Tabulate signals with the mean and standard deviation of their magnitudes, in sigmas."""
    from scipy.special import i0e, i1e

    signals = np.linspace(0, 8, 401) ** 2
    half = signals**2 / 4
    means = _FLOOR * ((1 + 2 * half) * i0e(half) + 2 * half * i1e(half))
    return signals, means, np.sqrt(2 + signals**2 - means**2)


@dataclass(frozen=True)
class Rician(Wrapper):
    """Rician noise. Removing the `inner` noise leaves the mean magnitude, and so the signal."""

    sigma: float = 0.0  # in each part of the complex signal
    zero: float = 0.0  # no signal, on the 0-255 scale
    kind = "rician"
    describe = Noise.describe  # by its own sigma, not as the inner noise

    def scaled(self, factor: float) -> "Rician":
        return replace(super().scaled(factor), sigma=self.sigma * factor)

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        def signal(denoised: Floats) -> Floats:
            signals, means, _ = _rice()
            rises = np.interp((denoised - self.zero) / self.sigma, means, means - signals)
            bias = self.sigma * rises.astype(np.float32)
            return np.maximum(denoised - bias, np.float32(self.zero))

        return self.inner.whiten(channels, place).then(signal)


def find(stats: SampleStatistics) -> Estimate:
    """Estimate Rician noise in a magnitude image, unless the user gave its sigma.

    Sigma comes from an empty background if there is one, and else from the noise's spread.
    """
    if stats.channel_count > 1 and stats.sigma is None:
        channels = map(stats.of_channel, range(stats.channel_count))
        noises, advices = zip(*map(find, channels), strict=True)
        return Estimate(PerChannel(noises), next(filter(None, advices), None))
    inner = ordinary_noise(replace(stats, sigma=None), "photon")
    if stats.lowest < stats.zero - 3 * inner.sigma - 1e-3:
        advice = "it has negative values, so it is not a magnitude, and no bias was removed"
        return Estimate(stats.at_stated_level(inner), advice)
    if stats.sigma:
        inner = inner if inner.sigma else white.stated(stats)
        return Estimate(Rician(inner, stats.sigma, stats.zero))
    if inner.sigma == 0 or stats.sigma == 0:
        return Estimate(NoNoise())
    brightness, spreads = Residual(stats).by_brightness
    brightness, sigma = brightness - stats.zero, float(np.median(spreads))
    for _ in range(20):
        sigma = float(np.median(spreads / np.interp(brightness / sigma, *_rice()[1:])))
    means = stats.per_channel[0].blocks[0].means - stats.zero
    if len(empty := means[means < _BACKGROUND * _FLOOR * sigma]) > 0.05 * len(means):
        sigma = float(np.median(empty)) / _FLOOR
    return Estimate(Rician(inner, sigma, stats.zero))
