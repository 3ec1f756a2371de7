"""The blind network's two parts in denoising.

What it removes from a few crops, the `Residual`, measures noise of any shape. On the whole picture,
a `Blend` mixes its result with those of the method.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from dictrestore.cascade.blind import Profile, blind_noise
from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.resample import binomial, cell_means, padded_to, resize, smooth
from dictrestore.tasks.denoise.noise.base import (
    Description,
    Grid,
    Noise,
    Place,
    Whitened,
    WhiteNoise,
    joined,
)
from dictrestore.tasks.denoise.noise.samples import SampleStatistics

_CELL = 8  # pixels
_BRIGHTNESSES = 7
_NEGLIGIBLE_SHARE = 0.1  # of the noisiest plane's level
# The variance of white noise in a cell of 16x16 pixels is this many times its mean once in 200.
_WIDE_CELL, _BY_CHANCE = 16, 1.25
_ERROR_SHARE = 0.1  # of the local contrast; beside a sharp star, the network errs by so much
_PASSES = 4  # of the self-ensemble


@dataclass(frozen=True)
class Residual:
    """What the blind network removes from crops of one channel, or of a photograph's colours."""

    stats: SampleStatistics

    @cached_property
    def profile(self) -> Profile:
        return self.profile_of(self.stats.channel_count)

    def profile_of(self, planes: int) -> Profile:
        """Return the noise profile of the first `planes` decorrelated colour planes."""
        samples = [to_planes(each)[:planes] for each in self.stats.samples]
        return Profile.of(samples, self.stats.per_channel[0].histogram.step)

    def _removed(self, is_noisy: bool) -> list[Floats]:
        find = partial(blind_noise, profile=self.profile, is_noisy=is_noisy)
        return list(map_blocks(find, [*map(to_planes, self.stats.crops)]))

    @cached_property
    def removed(self) -> list[Floats]:
        """Return the noise in each crop's colour planes, with the network told to expect some."""
        return self._removed(is_noisy=True)

    @cached_property
    def unprompted(self) -> list[Floats]:
        """Return the noise in each crop's colour planes, where the network may find none."""
        return self._removed(is_noisy=False)

    @cached_property
    def sigmas(self) -> Floats:
        """Return the standard deviation of what is removed from each decorrelated plane."""
        return np.sqrt(_powers(self.removed).mean(axis=1))

    @property
    def sigma(self) -> float:
        """Return the standard deviation of what is removed, over all planes."""
        return float(np.sqrt(np.square(self.sigmas).mean()))

    @property
    def confidence(self) -> float:
        """Return the RMS of `unprompted` over that of `removed`: near 1 if noisy, 0 if clean."""
        return float(np.sqrt(_powers(self.unprompted).mean())) / (self.sigma + 1e-30)

    @property
    def spread(self) -> float:
        """Return how far what is removed, by its energy, spreads to neighbours along both axes.

        It is 0 for independent noise, however spiky, and more if the network takes away stars.
        """
        return max(min(_lag_one(crop[0], axis) for axis in (0, 1)) for crop in self.unprompted)

    def excess(self, variances: Sequence[Callable[[Floats], Floats]]) -> float:
        """Return the mean share by which the variance removed exceeds a model's, beyond chance.

        The model gives each channel's variance at any grey levels. The network removes less than
        all the noise from texture, so only an excess counts against a model.
        """
        means = _cell_means(self.stats.crops, _WIDE_CELL)
        expected = np.mean([model(x) for model, x in zip(variances, means, strict=False)], axis=0)
        contrast = (_powers(self.stats.crops, _WIDE_CELL) - means**2).mean(axis=0).clip(0)
        removed = _powers(self.unprompted, _WIDE_CELL).mean(axis=0) - _ERROR_SHARE**2 * contrast
        return float(np.mean((removed / expected - _BY_CHANCE).clip(0)))

    @cached_property
    def detail(self) -> float:
        """Return the size of the finest detail that the network keeps, over that of the noise."""
        kept = map(np.subtract, map(to_planes, self.stats.crops), self.removed)
        finest = _powers([each - smooth(each, 1) for each in kept])
        return float(np.sqrt(finest.mean())) / (self.sigma + 1e-30)

    @property
    def coarseness(self) -> Floats:
        """Return each plane's low frequencies, over those of white noise of the same variance."""
        evened = [*map(_evened, self.removed)]
        coarse = [4 * cell_means(padded_to(each, 4), 4) for each in evened]
        ratios = _powers(coarse).mean(axis=1) / (_powers(evened).mean(axis=1) + 1e-30)
        return np.sqrt(ratios).clip(1)

    @property
    def by_brightness(self) -> tuple[Floats, Floats]:
        """Return rising brightnesses, and the standard deviation of the first plane at each."""
        return _binned(_cell_means(self.stats.crops).mean(axis=0), _powers(self.removed)[0])

    @property
    def by_channel(self) -> list[tuple[Floats, Floats]]:
        """Return each channel's rising grey levels, and its standard deviation at each."""
        powers = _powers([*map(to_channels, self.removed)])
        return [*map(_binned, _cell_means(self.stats.crops), powers)]


def _binned(means: Floats, powers: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the root of the power of cells, in equal bins by their means."""
    order = np.argsort(means, kind="stable")
    order = order[powers[order] >= 1e-3 * powers.mean()]  # burnt-out areas hold no noise
    bins = np.array_split(order, min(_BRIGHTNESSES, len(order)))
    brightness, variances = np.array([(means[i].mean(), powers[i].mean()) for i in bins]).T
    return brightness, np.sqrt(variances)


def _evened(removed: Floats) -> Floats:
    """Return the planes, divided by their standard deviation around each pixel."""
    power = binomial(np.square(removed), 2)
    floor = 1e-3 * power.mean(axis=(1, 2), keepdims=True) + 1e-24
    return removed / np.sqrt(smooth(power, 2) + floor)


def correlation(removed: Sequence[Floats]) -> float:
    """Return the highest correlation between adjacent pixels in crops (C, H, W) of noise.

    It is the median over the crops, in the plane and direction where that is greatest. Planes with
    next to no noise are skipped.
    """
    powers, evened = _powers(removed).mean(axis=1), [*map(_evened, removed)]
    return max(
        float(np.median([_lag_one(crop[plane], axis) for crop in evened]))
        for plane in np.flatnonzero(powers >= _NEGLIGIBLE_SHARE**2 * powers.max())
        for axis in (0, 1)
    )


def _lag_one(plane: Floats, axis: int) -> float:
    return float(np.sum(plane * np.roll(plane, 1, axis)) / (np.sum(plane * plane) + 1e-30))


def _cell_means(crops: Sequence[Floats], side: int = _CELL) -> Floats:
    """Return the mean of each square cell of all the crops, as (planes, cells)."""
    return np.hstack([cell_means(padded_to(x, side), side).reshape(len(x), -1) for x in crops])


def _powers(crops: Sequence[Floats], side: int = _CELL) -> Floats:
    return _cell_means([*map(np.square, crops)], side)


class Expert(NamedTuple):
    """A model of the noise, under which the method removes it."""

    noise: Noise
    weight: float  # how far the model applies, from 0 to 1
    share: float  # of that weight, that the method gets; the blind network gets the rest


@dataclass(frozen=True)
class Blend(Noise):
    """A weighted mean of what the experts remove, and what the blind network does.

    The first expert is the one that the report describes.
    """

    experts: Sequence[Expert]
    profile: Profile  # of the planes that the network cleans; the experts share any others
    strength: float  # under 1, part of the input comes back: a level set too low leaves worms
    half_profile: Profile | None  # at half the size, if there is time for a self-ensemble
    across: Grid | None = None
    # The network, unless the first expert makes the noise white enough for a stack.
    alone: Callable[[Floats], Floats] | None = None

    @staticmethod
    def of(experts: list[Expert], residual: Residual, strength: float, can_whiten: bool) -> "Blend":
        """Return a blend of the `experts` (noise models) with the blind denoising network.

        `residual` is what that network removed from samples, and `strength` the share of the noise
        to remove. `can_whiten` says whether the first expert makes the noise white enough for a
        stack. If no shipped model may be used, the first expert gets all the weight.
        """
        stats, (lead, *others) = residual.stats, experts
        experts = [lead, *(each for each in others if each.weight)]
        if not stats.trained:
            experts, can_whiten = [Expert(lead.noise, 1, 1)], True
        weight = sum(each.weight for each in experts)
        # Colour doubles the network's time, and the method alone cleans it as well.
        leaves_colour = stats.channel_count > 1 and weight > 0.99 and stats.preset != "best"
        profile = residual.profile_of(1) if leaves_colour else residual.profile
        levels = stats.across([float(each.std()) for each in residual.removed])
        is_quick = stats.hurried or stats.channel_count > 1
        half = None if is_quick else Profile.of([*map(_halved, stats.samples)], 0)
        alone = None if can_whiten else _cleaned_by_itself
        return Blend(experts, profile, strength, half, levels, alone)

    @property
    def parts(self) -> Sequence[Noise]:
        return (self.experts[0].noise.scaled(self.strength),)

    @property
    def is_mixed(self) -> bool:
        return super().is_mixed or all(each.weight * each.share < 0.7 for each in self.experts)

    def scaled(self, factor: float) -> "Blend":
        return replace(self, strength=self.strength * factor)

    def describe(self, black: float, unit: float) -> Description:
        return self.parts[0].describe(black, unit)

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        noises, weights = self._weights(len(channels), place.in_stack)
        if place.in_stack and self.alone:
            parts = [WhiteNoise(self.sigma).whiten(channels, place)]
        else:
            parts = [each.scaled(max(self.strength, 1)).whiten(channels, place) for each in noises]
        seen, left = slice(self.profile.planes), 1 - weights.sum(axis=0)

        def blended(results: Sequence[Floats]) -> Floats:
            planes = to_planes(channels)
            removed = np.zeros_like(planes)
            for weight, result in zip(weights, results, strict=True):
                removed += weight * to_planes(channels - result)
            if left[0] > 1e-6:
                half = self.half_profile
                find = partial(ensemble_noise, half_profile=half) if half else blind_noise
                removed[seen] += left[0] * find(planes[seen], self.profile)
            return channels - np.float32(min(self.strength, 1)) * to_channels(removed)

        return joined(parts, blended)

    def _weights(self, planes: int, in_stack: bool) -> tuple[list[Noise], Floats]:
        """Return the experts that take part, and their weights in each plane, as (E, C, 1, 1).

        The network has no level to raise, so over a strength of 1 the first expert gains on it.
        """
        weights = np.array([[each.weight] * planes for each in self.experts], np.float32)
        weights[:, : self.profile.planes] *= [[each.share] for each in self.experts]
        gained = 1 if in_stack else np.clip(2 * (self.strength - 1), 0, 1)
        weights *= 1 - gained
        weights[0] += gained
        used = np.flatnonzero(weights[:, 0])
        return [self.experts[index].noise for index in used.tolist()], weights[used, :, None, None]


def ensemble_noise(
    planes: Floats, profile: Profile | None = None, half_profile: Profile | None = None
) -> Floats:
    """Return the blind network's estimate of the noise in planes (C, H, W), by a self-ensemble.

    It averages over flips, and with a run at half the size, which sees coarser noise. The profiles
    describe the noise at full and at half size; by default they are measured on `planes`.
    """
    noise = blind_noise(planes, profile, passes=_PASSES)
    coarse = blind_noise(_halved(planes), half_profile, passes=_PASSES)
    return noise + resize(binomial(coarse - _halved(noise), 2) / 2, *planes.shape[1:])


def _halved(planes: Floats) -> Floats:
    return cell_means(padded_to(planes, 2), 2)


def _cleaned_by_itself(planes: Floats) -> Floats:
    """Denoise a mixture of a stack's pages, which the profile of a page does not describe."""
    return planes - blind_noise(planes)
