"""A JPEG's blocks and ringing, removed component by component on the grid of its blocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dictrestore.cascade.weights import shipped_cascade
from dictrestore.cascade.white import removed_noise
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import option
from dictrestore.imaging.resample import binomial, cell_means, resize
from dictrestore.imaging.transforms import BLOCK, block_dct, inverse_block_dct
from dictrestore.tasks.denoise.noise.base import (
    Description,
    Noise,
    NoNoise,
    Place,
    Whitened,
    WhiteNoise,
    Wrapper,
    rounded,
)
from dictrestore.tasks.denoise.noise.blocks import ChannelStatistics
from dictrestore.tasks.denoise.noise.compression import (
    Compression,
    Pair,
    from_file,
    from_pixels,
    grain_sigma,
    grid_coefficients,
    stored_chroma,
)
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics

# The true coefficient lies within half a step of the stored one, and is seldom near the edge.
_TRAINED_REACH, _UNTRAINED_REACH = 0.5, 0.3
_COLOUR_REACH = 0.3
_RIDGE = 20.0  # a variance of luma, under which it predicts little of colour
_GUIDED_SHARE, _DETAIL_SHARE = 0.4, 0.5  # of the predictions that are believed


@dataclass(frozen=True)
class JpegArtefacts(Noise):
    """The artefacts of one compression.

    A network that was trained on JPEGs removes them, and leaves the method no layer. Unless
    `trained`, the method denoises each component, as if they were white noise.
    """

    compression: Compression
    trained: bool = True
    strength: float = 1.0
    kind = "jpeg"

    @property
    def sigma(self) -> float:
        return self.strength * self._sigma_of(0)

    def _sigma_of(self, component: int) -> float:
        """Return the sigma to assume in a component. Coarse steps zero more than they round."""
        level, step = self.compression.level(component), self.compression.step
        return 1.55 * step * (level / step) ** 0.72 if not self.trained else level

    def scaled(self, factor: float) -> "JpegArtefacts":
        return replace(self, strength=self.strength * factor)

    def describe(self, black: float, unit: float) -> Description:
        quality = self.compression.quality
        summary = f"jpeg, quality about {quality}, level {rounded(self.sigma * unit)}"
        return self._fields(summary, unit, quality=quality)

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        compression, cell = self.compression, self.compression.subsampling
        padding = _onto_grid(channels.shape[1:], place, compression)
        full = compression.components(np.pad(channels, [(0, 0), *padding], "symmetric"))
        stored = [full[0], *(stored_chroma(plane, cell) for plane in full[1:])]
        indices = [index if len(compression.tables) == 3 else 0 for index in range(len(full))]
        sigmas = [self.strength * self._sigma_of(index) for index in indices]
        reach = (_TRAINED_REACH if self.trained else _UNTRAINED_REACH) * max(self.strength, 1)
        bounds = [reach * compression.tables[index] for index in indices]

        colour_bounds = [_COLOUR_REACH / reach * max(self.strength, 1) * each for each in bounds]

        def inverse_transform(results: Sequence[Floats]) -> Floats:
            if self.trained:
                removed = [_artefacts(*each) for each in zip(stored, sigmas, strict=True)]
            else:
                removed = [
                    plane - done[0] * (sigma / self.sigma)
                    for plane, done, sigma in zip(stored, results, sigmas, strict=True)
                ]
            cleaned = [
                plane - _within(change, bound)
                for plane, change, bound in zip(stored, removed, bounds, strict=True)
            ]
            if len(compression.tables) == 3:
                cleaned[1:] = _colours(cleaned, stored, colour_bounds, cell, min(self.strength, 1))
            (top, _), (left, _), (_, height, width) = *padding, channels.shape
            restored = compression.channels(np.stack(cleaned))
            return restored[:, top : top + height, left : left + width]

        unsolved = () if self.trained else zip(stored, sigmas, strict=True)
        layers = [(plane[None] * (self.sigma / sigma), self.sigma) for plane, sigma in unsolved]
        return Whitened(layers, inverse_transform)


def _onto_grid(shape: Sequence[int], place: Place, compression: Compression) -> list[Pair]:
    """Return the padding that makes whole blocks, and chroma planes of `place.smallest` a side."""
    padding = []
    for length, start, offset, cell in zip(
        shape, place.corner, compression.offset, compression.subsampling, strict=True
    ):
        before = (start - offset) % (BLOCK * cell)
        wanted = max(before + length, place.smallest * cell)
        padding.append((before, wanted + -wanted % (BLOCK * cell) - before - length))
    return padding


def _artefacts(plane: Floats, level: float) -> Floats:
    return removed_noise(shipped_cascade("cascade-jpeg"), plane[None], level)[0]


def _within(change: Floats, bounds: Floats) -> Floats:
    """Return the change nearest to `change` that moves no DCT coefficient beyond its bound."""
    return inverse_block_dct(block_dct(change).clip(-bounds[:, None], bounds[:, None]))


def _colours(
    cleaned: Sequence[Floats],
    stored: Sequence[Floats],
    bounds: Sequence[Floats],
    cell: Pair,
    share: float,
) -> list[Floats]:
    """Return Cb and Cr at full size, with a `share` of the edges that only luma has kept.

    Within a few pixels, colour is nearly a linear function of luma (He, Sun and Tang's guided
    filter). That line says what the zeroed frequencies held, and those that subsampling dropped.
    """
    luma, colours = cleaned[0], np.stack(cleaned[1:])
    small = cell_means(luma, cell)[None]
    # Moments about the mean level keep their precision in float32.
    small_mean, colour_means = small.mean(), colours.mean(axis=(1, 2), keepdims=True)
    light, hues = small - small_mean, colours - colour_means
    near_light, near_hues = binomial(light, 2), binomial(hues, 2)
    variance = (binomial(light * light, 2) - near_light**2).clip(0)
    slopes = (binomial(light * hues, 2) - near_light * near_hues) / (variance + _RIDGE)
    intercepts = binomial(near_hues - slopes * near_light, 1)
    slopes = binomial(slopes, 1)
    guided = colours + _GUIDED_SHARE * share * (slopes * light + intercepts - hues)
    for index in (0, 1):
        plane = stored[index + 1]
        guided[index] = plane + _within(guided[index] - plane, bounds[index + 1])
    if cell == (1, 1):
        return list(guided)
    small, guided, slopes = (resize(each, *luma.shape) for each in (small, guided, slopes))
    return list(guided + (_DETAIL_SHARE * share) * slopes * (luma - small[0]))


_STRONG_GAPS = 2.5  # times the level of the compression's own damage
_FAINTEST_GRAIN, _FAINTEST_GAPS = 3.0, 5.0  # levels of 8 bits; less may be the picture's own
_GAP_RATIO = 0.42  # a picture whose `gap_ratio` is lower is dense print
_GRAIN_GAIN = 1.1


@dataclass(frozen=True)
class Compressed(Wrapper):
    """Noise in a JPEG that is stronger than its blocks and ringing, which go with it."""

    quality: int

    def describe(self, black: float, unit: float) -> Description:
        inner = self.inner.describe(black, unit)
        summary = f"{inner['summary']}, in a JPEG of quality about {self.quality}"
        return inner | {"summary": summary, "quality": self.quality}


@dataclass(frozen=True)
class CleanedFirst(Wrapper):
    """A JPEG's artefacts, and the `inner` noise that the user says is left without them."""

    artefacts: JpegArtefacts
    changes_pixels = True

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        cleaned = self.artefacts.whiten(channels, place).inverse_transform([])
        return self.inner.whiten(cleaned, place)


def stronger_of(stats: SampleStatistics, compression: Compression, noise: Noise) -> Noise:
    """Choose what to remove from a JPEG: its sensor `noise`, or the `compression` artefacts.

    The stronger is returned, as removing it takes the weaker away too. White noise that the DCT
    coefficients or the gaps in print reveal may replace `noise`.
    """
    planes = stats.channel_count**0.5  # brightness is the sum of the channels, over this
    stored = grain_sigma(grid_coefficients(stats, compression), compression.tables[0])
    # Under the compression's own level, so little of it is stored that fur passes for noise.
    if stored >= max(_FAINTEST_GRAIN * compression.step, compression.level()):
        # Noise that survived compression was rounded up to a whole step, so the level is raised.
        grain = WhiteNoise(_GRAIN_GAIN * planes * math.hypot(stored, compression.level()))
        noise = noise if noise.sigma > 0.85 * grain.sigma else grain
    # The gaps in dense print are blank, so all that they hold is noise or ringing.
    grey = ChannelStatistics([sample.mean(axis=0) for sample in stats.samples])
    least = max(_STRONG_GAPS * compression.level(), _FAINTEST_GAPS * compression.step)
    if not noise.sigma and grey.gap_ratio < _GAP_RATIO and grey.gaps[0] > least:
        noise = WhiteNoise(planes * grey.gaps[0])
    if noise.sigma > planes * compression.level():
        return Compressed(noise, compression.quality)
    return JpegArtefacts(compression, stats.trained)


def find(stats: SampleStatistics) -> Estimate:
    """Estimate a JPEG's artefacts from the file's tables, or else from the pixels."""
    compression = from_file(stats) or from_pixels(stats)
    if compression is not None and stats.sigma is not None:
        return Estimate(stats.at_stated_level(JpegArtefacts(compression, stats.trained)))
    if compression is not None:
        return Estimate(stronger_of(stats, compression, NoNoise()))
    if stats.sigma:
        return Estimate(WhiteNoise(stats.sigma))
    advice = (
        "it is not a JPEG and shows no JPEG's blocks, so nothing was removed; "
        f"if it was resized since, give {option('sigma')}"
    )
    return Estimate(NoNoise(), advice)
