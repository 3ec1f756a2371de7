"""Radar and ultrasound, whose noise multiplies the signal and has a long tail."""

from dataclasses import dataclass, replace

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.imaging.resample import binomial, smooth
from dictrestore.tasks.denoise.noise import white
from dictrestore.tasks.denoise.noise.base import Description, Place, Whitened, Wrapper, rounded
from dictrestore.tasks.denoise.noise.blind import ensemble_noise
from dictrestore.tasks.denoise.noise.choice import ordinary_noise
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics

# Speckle is about Gaussian in the cube root of the intensity. A lower power evens out its level
# too, without the long dark tail that the logarithm gives it.
_POWER = 0.25
_ROOTS_SHARE = 0.45  # of the finest detail, where they are blended
_TARGET = 25.0  # a pixel this many times brighter than its surroundings is a reflector


@dataclass(frozen=True)
class Speckle(Wrapper):
    """Speckle, whose `inner` noise is that of a root of the signal, where it is even."""

    zero: float  # no signal, on the 0-255 scale
    brightness: float  # the usual one, above that
    is_blended: bool = False  # with what the blind network makes of the signal itself
    share: float = 1.0  # how much of the change is applied
    kind = "speckle"

    @property
    def median_flux(self) -> float:
        return self.brightness

    @property
    def sigma(self) -> float:
        return self.inner.sigma * self.share

    def scaled(self, factor: float) -> "Speckle":
        """Under a factor of 1, part of the input comes back, as it is and not as roots."""
        strength = self.share * factor
        return replace(self, inner=self.inner.scaled(max(strength, 1)), share=min(strength, 1))

    def rooted(self, channels: Floats) -> Floats:
        """Return the fourth root of the signal, scaled to a slope of 1 at its usual brightness."""
        relative = (channels - self.zero).clip(0) / self.brightness
        return self.brightness / _POWER * relative**_POWER

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        from scipy.ndimage import maximum_filter, percentile_filter

        def squared(roots: Floats) -> Floats:
            result = self.brightness * (roots.clip(0) * (_POWER / self.brightness)) ** (1 / _POWER)
            signal, least = (channels - self.zero).clip(0), 1e-3 * self.brightness
            around = np.minimum(result, percentile_filter(signal, 80, (1, 7, 7)))
            is_target = signal > _TARGET * (around + least)
            result = np.where(is_target, around, result)
            counted = ~is_target if place.unknown is None else ~is_target & ~place.unknown
            # The mean of roots is under the root of the mean, so each area gets its flux back.
            # Dark areas count alike with bright ones, whose noise would otherwise swamp them.
            weights = counted / (binomial(result, 3) + least)
            gains = (smooth(signal * weights, 5) + 1e-3) / (smooth(result * weights, 5) + 1e-3)
            result = np.minimum(result * gains, maximum_filter(signal, (1, 7, 7)))
            if self.is_blended and not place.in_stack:  # roots draw borders into the bright side
                planes = np.split(np.where(is_target, around, signal), len(signal))
                direct = np.concatenate([each - ensemble_noise(each) for each in planes])
                change = _ROOTS_SHARE * (result - direct)
                result = (direct + change - smooth(change, 1)).clip(0)
            return channels + np.where(is_target, 0, np.float32(self.share) * (result - signal))

        return self.inner.whiten(self.rooted(channels), place).then(squared)

    def describe(self, black: float, unit: float) -> Description:
        summary = f"speckle, {rounded(100 * self.sigma / self.brightness)}% of the signal"
        return self._fields(summary, unit)


def find(stats: SampleStatistics) -> Estimate:
    """Estimate speckle. Values under zero, as in decibels, are counted from the lowest."""
    zero = min(stats.zero, stats.lowest)
    brightness = float(np.mean([sample.mean() for sample in stats.samples])) - zero
    speckle = Speckle(white.stated(stats), zero, max(brightness, 1e-9), stats.trained)
    roots = replace(stats, samples=[*map(speckle.rooted, stats.samples)], step=None, whole=0)
    inner = ordinary_noise(roots, "photon")
    return white.stated_or(stats, replace(speckle, inner=inner) if inner.sigma else inner)
