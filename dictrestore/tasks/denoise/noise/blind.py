"""Noise of any level and shape, which a cascade that is told nothing removes.

Measure noise of any shape by what a blind cascade removes from a few crops.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dictrestore.cascade.blind import blind_noise
from dictrestore.cascade.profile import Profile
from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.pyramid import binomial, cell_means, padded_to, smooth
from dictrestore.tasks.denoise.noise.base import Description, Grid, Noise, Place, Whitened
from dictrestore.tasks.denoise.noise.samples import SampleStatistics

_NEARLY_WHITE = 0.3  # if the method has this share or more, a stack's noise counts as white
_MINOR_SHARE = 0.7


@dataclass(frozen=True)
class BlindNoise(Noise):
    """The blind cascade's result, mixed with the method's.

    The method works on the noise as `partner` recasts it. The two err differently, so a mixture
    beats both. `partner` is also what the report describes.
    """

    profile: Profile  # of the planes that the cascade cleans; any others are left to the method
    partner: Noise
    share: float  # of the method's result in the mixture
    strength: float = 1.0
    levels: Grid | None = None
    ensemble: int = 1  # flips of the picture, over which the cascade's errors are evened out

    @property
    def kind(self) -> str:
        return self.partner.kind

    @property
    def sigma(self) -> float:
        return self.partner.sigma * self.strength

    @property
    def median_flux(self) -> float:
        return self.partner.median_flux

    @property
    def alone(self) -> Callable[[Floats], Floats] | None:
        return None if self.share >= _NEARLY_WHITE else _cleaned_by_itself

    @property
    def across(self) -> Grid | None:
        return self.levels

    @property
    def is_mixed(self) -> bool:
        return self.share < _MINOR_SHARE or self.partner.is_mixed

    def scaled(self, factor: float) -> "BlindNoise":
        return replace(self, strength=self.strength * factor)

    def describe(self, black: float, unit: float) -> Description:
        return self.partner.scaled(self.strength).describe(black, unit)

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        """Under a strength of 1, part of the input comes back: a level set too low leaves worms.

        The cascade has no level to raise, so over 1 the method's share grows instead.
        """
        excess = max(self.strength, 1)
        share = 1.0 if place.in_stack else min(self.share + 2 * (excess - 1), 1)
        if place.in_stack and self.alone:
            whitened = Whitened([(to_planes(channels), self.sigma)], lambda x: to_channels(x[0]))
        elif share > 0:
            whitened = self.partner.scaled(excess).whiten(channels, place)
        else:
            whitened = Whitened([], lambda _: channels)

        def inverse_transform(results: Sequence[Floats]) -> Floats:
            removed: Floats = channels - whitened.inverse_transform(results)
            if share < 1:
                mixed, seen = to_planes(removed), slice(self.profile.planes)
                noise = blind_noise(to_planes(channels)[seen], self.profile, True, self.ensemble)
                mixed[seen] += (1 - share) * (noise - mixed[seen])
                removed = to_channels(mixed)
            return channels - min(self.strength, 1) * removed

        return Whitened(whitened.layers, inverse_transform)


def _cleaned_by_itself(planes: Floats) -> Floats:
    """For mixtures of a stack's pages, which the profile of a page does not describe."""
    return planes - blind_noise(planes)


_CELL = 8  # pixels
_BRIGHTNESSES = 7
_NEGLIGIBLE_SHARE = 0.1  # of the noisiest plane's level


@dataclass(frozen=True)
class Residual:
    """The noise of one channel, or of the three colours of a photograph.

    Levels are those of the decorrelated planes, and of the first where only one is given.
    """

    stats: SampleStatistics

    @cached_property
    def profile(self) -> Profile:
        return self.profile_of(self.stats.channel_count)

    def profile_of(self, planes: int) -> Profile:
        """That of so many of the first planes."""
        samples = [to_planes(each)[:planes] for each in self.stats.samples]
        return Profile.of(samples, self.stats.per_channel[0].histogram.step)

    def _removed(self, is_noisy: bool) -> list[Floats]:
        find = partial(blind_noise, profile=self.profile, is_noisy=is_noisy)
        return list(map_blocks(find, [*map(to_planes, self.stats.crops)]))

    @cached_property
    def removed(self) -> list[Floats]:
        """From each crop, by a cascade that is told that there is noise."""
        return self._removed(is_noisy=True)

    @cached_property
    def belief(self) -> float:
        """How much of that the cascade still removes if the picture may be clean: about 0 to 1."""
        told, untold = (_cells(each).sum(axis=0) for each in (self.removed, self._removed(False)))
        return float(np.sqrt(untold.sum() / (told.sum() + 1e-30)))

    @cached_property
    def _powers(self) -> Floats:
        return _cells(self.removed)

    @property
    def sigmas(self) -> Floats:
        """The standard deviation of a pixel, in each plane."""
        return np.sqrt(self._powers.mean(axis=1))

    @property
    def across(self) -> Grid | None:
        """The standard deviation in each part of the frame."""
        return self.stats.across([float(each.std()) for each in self.removed])

    def is_visible(self, share: float) -> bool:
        """Whether this share of it is more than rounding; in 8 bits, more than a whole level."""
        sigma = share * float(np.sqrt(np.square(self.sigmas).mean()))
        return sigma > (self.stats.step or 0) and self.stats.per_channel[0].exceeds_rounding(sigma)

    @cached_property
    def _evened(self) -> list[Floats]:
        return [each / _level_map(each) for each in self.removed]

    @cached_property
    def correlation(self) -> float:
        """The highest between a pixel and its neighbour, down or across, in any noisy plane."""
        noisy = np.flatnonzero(self.sigmas >= _NEGLIGIBLE_SHARE * self.sigmas.max())
        return max(
            float(np.median([_lag_one(crop[plane], axis) for crop in self._evened]))
            for plane in noisy
            for axis in (0, 1)
        )

    @property
    def coarseness(self) -> Floats:
        """For each plane, its low frequencies over those of white noise of the same variance."""
        coarse = [4 * cell_means(padded_to(each, 4), 4) for each in self._evened]
        ratios = _cells(coarse).mean(axis=1) / (_cells(self._evened).mean(axis=1) + 1e-30)
        return np.sqrt(ratios).clip(1)

    @cached_property
    def by_brightness(self) -> tuple[Floats, Floats]:
        """Rising brightnesses, and the standard deviation of a pixel at each."""
        greys = [crop.mean(axis=0, keepdims=True) for crop in self.stats.crops]
        means = np.concatenate(
            [cell_means(padded_to(each, _CELL), _CELL).ravel() for each in greys]
        )
        order = np.argsort(means, kind="stable")
        order = order[self._powers[0, order] > 1e-3 * self._powers[0].mean()]  # not the borders
        bins = np.array_split(order, min(_BRIGHTNESSES, len(order))) if len(order) else [[0]]
        brightness, powers = np.array(
            [(means[i].mean(), self._powers[0, i].mean()) for i in bins]
        ).T
        return brightness, np.sqrt(powers)


def _level_map(removed: Floats) -> Floats:
    """The standard deviation around each pixel of the planes that a cascade removed."""
    power = binomial(np.square(removed), 2)
    return np.sqrt(smooth(power, 2) + 1e-3 * power.mean(axis=(1, 2), keepdims=True) + 1e-24)


def _lag_one(plane: Floats, axis: int) -> float:
    return float(np.sum(plane * np.roll(plane, 1, axis)) / (np.sum(plane * plane) + 1e-30))


def _cells(crops: Sequence[Floats]) -> Floats:
    """(planes, cells): the mean square in each cell of the crops."""
    powers = [cell_means(padded_to(np.square(each), _CELL), _CELL) for each in crops]
    return np.concatenate([each.reshape(len(each), -1) for each in powers], axis=1)
