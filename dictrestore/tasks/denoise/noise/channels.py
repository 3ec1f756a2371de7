"""Channels that each have their own noise, and those that are one channel three times over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dictrestore.core.arrays import Array, EqualByValue, Floats
from dictrestore.imaging.bases import dct_basis
from dictrestore.imaging.colour import mixed
from dictrestore.tasks.denoise.noise.base import (
    Description,
    Noise,
    NoNoise,
    Place,
    Whitened,
    WhiteNoise,
    Wrapper,
    rounded,
    typical,
)
from dictrestore.tasks.denoise.noise.blocks import Blocks, band
from dictrestore.tasks.denoise.noise.histogram import Histogram, allowing_for_clipping
from dictrestore.tasks.denoise.noise.samples import SampleStatistics
from dictrestore.tasks.denoise.noise.statistics import ChannelStatistics

_SAME_LEVEL = 1.2  # levels within this ratio of each other are one
_SHARED_NOISE = 1.4  # planes whose levels differ by more show noise that the channels share
_LEAST_PLANE_LEVEL = 0.25
_WORTH_MIXING = 0.85  # channels are mixed if that leaves this share of the error, or less
_MOST_LISTED = 8


@dataclass(frozen=True)
class Grey(Wrapper):
    """Equal channels, which are restored once: their noise is not independent."""

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        whitened = self.inner.whiten(channels[:1], place)
        return whitened.then(lambda done: np.broadcast_to(done, (len(channels), *done.shape[1:])))


@dataclass(frozen=True, eq=False)
class PerChannel(EqualByValue, Noise):
    """A noise for each channel. Only noises that give one layer or none can be mixed."""

    noises: Sequence[Noise]
    mixing: Floats | None = None  # from the noisy channels' layers to planes
    together: bool = False  # the planes are brightness and colour, and make one layer

    @property
    def parts(self) -> Sequence[Noise]:
        return self.noises

    def scaled(self, factor: float) -> "PerChannel":
        return replace(self, noises=[noise.scaled(factor) for noise in self.noises])

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        parts = [
            noise.whiten(channel[None], place)
            for noise, channel in zip(self.noises, channels, strict=True)
        ]
        apart = _one_after_another(parts, self.sigma)
        if self.mixing is None:
            return apart
        planes = mixed(self.mixing, np.concatenate([plane for plane, _ in apart.layers]))
        layers, unmixing = (
            [planes] if self.together else np.split(planes, len(planes)),
            np.linalg.inv(self.mixing),
        )
        return Whitened(
            [(layer, self.sigma) for layer in layers],
            lambda results: apart.inverse_transform(
                list(mixed(unmixing, np.concatenate(results))[:, None])
            ),
        )

    def describe(self, black: float, unit: float) -> Description:
        channels = [noise.describe(black, unit) for noise in self.noises]
        sigmas = [noise.sigma * unit for noise in self.noises]
        if len(sigmas) > _MOST_LISTED:
            levels = f"{rounded(min(sigmas))} to {rounded(max(sigmas))}"
        else:
            levels = ", ".join(map(rounded, sigmas))
        how = "apart" if self.mixing is None else "together"
        summary = f"{self.kind}, sigma {levels} by channel, restored {how}"
        return {"kind": self.kind, "summary": summary, "sigmas": sigmas, "channels": channels}


def _one_after_another(parts: Sequence[Whitened], sigma: float) -> Whitened:
    """Join the layers of every channel, each scaled so that its noise level is `sigma`."""
    layers = [layer for part in parts for layer in part.layers]
    # A band's offset may be thousands of its sigmas, and would drown the others in rounding.
    means = [float(np.median(planes[:, ::16, ::16])) for planes, _ in layers]

    def inverse_transform(results: Sequence[Floats]) -> Floats:
        each = (
            x * (own / sigma) + m for x, (_, own), m in zip(results, layers, means, strict=True)
        )
        return np.concatenate(
            [part.inverse_transform([next(each) for _ in part.layers]) for part in parts]
        )

    scaled = [((x - m) * (sigma / own), sigma) for (x, own), m in zip(layers, means, strict=True)]
    return Whitened(scaled, inverse_transform)


def combined(stats: SampleStatistics, noises: Sequence[Noise]) -> Noise:
    """The noise of a picture from that of each channel. Channels are mixed only if that helps."""
    sigmas = [noise.sigma for noise in noises]
    if len(noises) == 1 or not any(sigmas):
        return noises[0] if any(sigmas) else NoNoise()
    apart = PerChannel(noises)
    evened = [
        np.concatenate([plane for plane, _ in apart.whiten(sample, place).layers]) / apart.sigma
        for sample, place in zip(stats.samples, stats.places, strict=True)
    ]
    if len(evened[0]) == 1:
        return apart
    is_white = all(noise.kind == "white" for noise in noises)
    is_even = is_white and max(sigmas) < _SAME_LEVEL * min(sigmas)
    is_colour = stats.may_be_colour and all(sigmas)
    rotation: Floats | None = dct_basis(3).T
    if not (is_colour and is_even):
        rotation, is_colour = _best_rotation(evened, is_colour)
    if rotation is None:
        return apart
    levels = _plane_levels([mixed(rotation, each) for each in evened])
    if max(levels) > _SHARED_NOISE * min(levels):
        return PerChannel(noises, rotation / np.array(levels, np.float32)[:, None], is_colour)
    if is_colour and is_even:
        # Texture lifts each channel's reading, and seldom those of the colour planes.
        histogram = Histogram.of(stats.samples)
        is_clipped = np.isfinite(histogram.limits(apart.sigma)).any()
        sigma = apart.sigma * (1 if is_clipped and max(levels) < 1.03 else min(typical(levels), 1))
        return allowing_for_clipping(WhiteNoise(sigma), histogram)
    return PerChannel(noises, rotation, is_colour)


def _plane_levels(samples: Sequence[Floats]) -> list[float]:
    """Return the noise level of each plane. One that shows only texture is held to the others."""
    levels = [ChannelStatistics(planes).level for planes in zip(*samples, strict=True)]
    highest = max((level.sigma for level in levels if level.is_white), default=np.inf)
    return [max(min(level.sigma, highest), _LEAST_PLANE_LEVEL) for level in levels]


def _best_rotation(samples: Sequence[Floats], is_colour: bool) -> tuple[Floats | None, bool]:
    """For channels with unit noise: the rotation that pays, if any, and whether it is colour's.

    The judge is the error of a Wiener filter on the low frequencies of blocks.
    """
    spectra = np.stack(
        [
            Blocks.of(planes, 8).coefficients[::4, band(8, 1, 5)]
            for planes in zip(*samples, strict=True)
        ]
    )
    if spectra.size == 0:
        return None, False
    # Each block counts alike, so that a few bright stars do not settle the axes.
    weighted = spectra / np.sqrt(1 + np.square(spectra).mean(axis=(0, 2), keepdims=True))
    flat = weighted.reshape(len(spectra), -1)
    principal = np.linalg.eigh(flat @ flat.T)[1].T[::-1].astype(np.float32)
    unmixed, best = _wiener_error(spectra), _wiener_error(mixed(principal, spectra))
    if is_colour:
        opponent = _wiener_error(mixed(dct_basis(3).T, spectra))
        if opponent < min(unmixed, best / _WORTH_MIXING):
            return dct_basis(3).T, True
    return (principal if best < _WORTH_MIXING * unmixed else None), False


def _wiener_error(spectra: Array) -> float:
    """Return a Wiener filter's error on (planes, blocks, frequencies) under unit noise."""
    powers = (np.square(spectra).mean(axis=2) - 1).clip(0)
    return float(np.mean(powers / (powers + 1)))
