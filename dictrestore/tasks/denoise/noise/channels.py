"""Channels that each have their own noise, and those that are one channel three times over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dictrestore.core.arrays import Array, EqualByValue, Floats
from dictrestore.imaging.colour import mixed
from dictrestore.imaging.transforms import dct_basis
from dictrestore.tasks.denoise.noise.base import (
    Description,
    Noise,
    NoNoise,
    Place,
    Whitened,
    WhiteNoise,
    Wrapper,
    joined,
    sigma_summary,
    typical,
)
from dictrestore.tasks.denoise.noise.blocks import Blocks, ChannelStatistics, band
from dictrestore.tasks.denoise.noise.histogram import Histogram, allowing_for_clipping
from dictrestore.tasks.denoise.noise.samples import SampleStatistics

_SAME_LEVEL = 1.2  # levels within this ratio of each other are one
_SHARED_NOISE = 1.4  # planes whose levels differ by more show noise that the channels share
_LEAST_PLANE_LEVEL = 0.25
_WORTH_MIXING = 0.85  # channels are mixed if that leaves this share of the error, or less


@dataclass(frozen=True)
class Grey(Wrapper):
    """Equal channels, which are restored once: their noise is not independent."""

    channel_model = "equal"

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

    @property
    def channel_model(self) -> str:
        return "independent" if self.mixing is None else "colours" if self.together else "bands"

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
        layers = [planes] if self.together else np.split(planes, len(planes))
        unmixing = np.linalg.inv(self.mixing)

        def inverse_transform(results: Sequence[Floats]) -> Floats:
            return apart.inverse_transform(list(mixed(unmixing, np.concatenate(results))[:, None]))

        return Whitened([(layer, self.sigma) for layer in layers], inverse_transform)

    def describe(self, black: float, unit: float) -> Description:
        levels = np.multiply(self.channel_sigmas, unit).tolist()
        summary = sigma_summary(self.kind, levels, self.channel_model)
        sigmas = [noise.sigma * unit for noise in self.noises]
        channels = [noise.describe(black, unit) for noise in self.noises]
        return self._fields(summary, unit, sigmas=sigmas, channels=channels)


def _one_after_another(parts: Sequence[Whitened], sigma: float) -> Whitened:
    """Join the layers of every channel, each scaled so that its noise level is `sigma`."""
    layers, concatenated = joined(parts, np.concatenate)
    # A band's offset may be thousands of its sigmas, and would drown the others in rounding.
    means = [float(np.median(planes[:, ::16, ::16])) for planes, _ in layers]

    def inverse_transform(results: Sequence[Floats]) -> Floats:
        pairs = zip(results, layers, means, strict=True)
        return concatenated([x * (own / sigma) + mean for x, (_, own), mean in pairs])

    scaled = [((x - m) * (sigma / own), sigma) for (x, own), m in zip(layers, means, strict=True)]
    return Whitened(scaled, inverse_transform)


def combined(stats: SampleStatistics, noises: Sequence[Noise]) -> Noise:
    """Join `noises`, one for each channel of the sampled image, into the noise of the whole.

    Colours or spectral bands are decorrelated and denoised together if that lowers the error.
    """
    sigmas = [noise.sigma for noise in noises]
    if len(noises) == 1 or not any(sigmas):
        return noises[0] if any(sigmas) else NoNoise()
    apart = PerChannel(noises)
    if stats.has_independent_channels:
        return apart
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
        rotation = _best_rotation(evened, is_colour)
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


def _best_rotation(samples: Sequence[Floats], is_colour: bool) -> Floats | None:
    """Return the opponent or principal axes of channels with unit noise, if using them pays.

    The judge is the error of a Wiener filter on the low frequencies of blocks.
    """
    blocks = (Blocks.of(planes, 8) for planes in zip(*samples, strict=True))
    spectra = np.stack([each.coefficients[::4, band(8, 1, 5)] for each in blocks])
    if spectra.size == 0:
        return None
    # Each block counts alike, so that a few bright stars do not settle the axes.
    weighted = spectra / np.sqrt(1 + np.square(spectra).mean(axis=(0, 2), keepdims=True))
    flat = weighted.reshape(len(spectra), -1)
    principal = np.linalg.eigh(flat @ flat.T)[1].T[::-1].astype(np.float32)
    axes, worth = (dct_basis(3).T, 1) if is_colour else (principal, _WORTH_MIXING)
    return axes if _wiener_error(mixed(axes, spectra)) < worth * _wiener_error(spectra) else None


def _wiener_error(spectra: Array) -> float:
    """Return a Wiener filter's error on (planes, blocks, frequencies) under unit noise."""
    powers = (np.square(spectra).mean(axis=2) - 1).clip(0)
    return float(np.mean(powers / (powers + 1)))
