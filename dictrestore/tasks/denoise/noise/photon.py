"""Photon noise: y = offset + gain Poisson(x) + read noise, so variance is a line in brightness.

The generalised Anscombe transform makes it nearly white. Its algebraic inverse loses flux, and so
does a denoiser, so the result is given the local means of the noisy picture.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dictrestore.cascade.weights import shipped_cascade
from dictrestore.cascade.white import removed_noise
from dictrestore.core.arrays import Array, Floats
from dictrestore.imaging.resample import smooth
from dictrestore.tasks.denoise.noise.base import (
    Description,
    Noise,
    NoNoise,
    Place,
    Whitened,
    rounded,
)
from dictrestore.tasks.denoise.noise.blocks import ChannelStatistics, band

# At these typical counts, about how strong the transform leaves the noise. Above them it is 1.
_FEW_COUNTS, _SPARSE_LEVELS = (0.3, 1.5), (0.8, 1.0)
_LEAST_RISE = 0.2  # of the variance, from the darkest areas to the brightest
_KEPT = 0.3  # the share of the noise that is left for the method to remove
_FEWEST_BLOCKS, _COUNT_TOLERANCE = 50, 0.2


@dataclass(frozen=True)
class PhotonNoise(Noise):
    """Noise in one channel whose variance at the grey level y is gain (y - offset) + read^2."""

    gain: float
    offset: float
    read: float
    brightness: float  # the picture's typical one
    kind = "photon"

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.variance(np.array(self.brightness))))

    @property
    def median_flux(self) -> float:
        return self.sigma**2 / self.gain

    def variance(self, levels: Array) -> Array:
        """Return the variance at each grey level, and at least that of a twentieth of a count."""
        return np.maximum(self.gain * (levels - self.offset) + self.read**2, self.gain**2 / 20)

    def scaled(self, factor: float) -> Noise:
        if factor == 0:
            return NoNoise()
        return replace(self, gain=self.gain * factor**2, read=self.read * factor)

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        """Apply the Anscombe transform, after removing most of the noise if the counts are few.

        At a count or so, no transform makes the noise Gaussian. The remedy is one round of Azzari
        and Foi's iteration, begun by the shipped network.
        """
        sigma = self.sigma
        layer, inverse = self._stabilised(channels, sigma)
        if (usual := (sigma / self.gain) ** 2) < _FEW_COUNTS[-1]:
            level = sigma * float(np.interp(usual, _FEW_COUNTS, _SPARSE_LEVELS))
            cascade = shipped_cascade("cascade")
            pilot = inverse(layer - removed_noise(cascade, layer, level))
            seen = _KEPT * channels + (1 - _KEPT) * pilot
            weaker = replace(self, gain=self.gain * _KEPT**2, read=self.read * _KEPT)
            layer, inverse = weaker._stabilised(seen, sigma)

        def inverse_transform(results: Sequence[Floats]) -> Floats:
            denoised = inverse(results[0])
            return denoised + smooth(channels - denoised)

        return Whitened([(layer, sigma)], inverse_transform)

    def _stabilised(
        self, channels: Floats, sigma: float
    ) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Return 2 sigma sqrt(n + 3/8) less its typical value, for n counts, and the inverse."""
        gain = self.gain
        root = ((self.brightness - self.offset) / gain + (self.read / gain) ** 2 + 3 / 8) ** 0.5
        excess = ((channels - self.brightness) / gain).clip(-(root**2))

        def inverse(layer: Floats) -> Floats:
            rises = (layer / (2 * sigma)).clip(-root)
            counts = rises * (rises + 2 * root) + _shortfall(rises + root)
            return counts * gain + self.brightness

        # As a quotient, the difference of two roots keeps its precision when the gain is slight.
        return 2 * sigma * excess / (np.sqrt(excess + root**2) + root), inverse

    def describe(self, black: float, unit: float) -> Description:
        gain, offset, read = self.gain * unit, black + self.offset * unit, self.read * unit
        offset = 0.0 if abs(offset) < 1e-3 * gain else offset
        figures = f"gain {rounded(gain)}, offset {rounded(offset)}, read noise {rounded(read)}"
        return self._fields(f"photon, {figures}", unit, gain=gain, offset=offset, read_noise=read)


def _shortfall(roots: Floats) -> Floats:
    """Return what the square of each mean of roots lacks of the mean: the roots' variance.

    That is 1/4 from a few counts up, and falls to nothing in the dark. This curve stands in for
    Makitalo and Foi's exact unbiased inverse.
    """
    counts = (np.square(roots) - 3 / 8).clip(0)
    return 0.25 - 0.25 * np.exp(-1.45 * counts)


def fit_line(measured: ChannelStatistics, brightness: Floats, sigmas: Floats) -> PhotonNoise | None:
    """Fit Poisson-Gaussian noise to one channel's `sigmas` at levels of rising `brightness`.

    Return None unless the variance rises too. A line has two parameters and the model three, so the
    offset is taken to be the darkest level in `measured`, and the variance there to be read noise.
    """
    if not (np.ptp(brightness) > 0 and sigmas.all()):
        return None
    gain, at_zero = np.polyfit(brightness, sigmas**2, 1, w=1 / sigmas**2).tolist()
    lowest = float(brightness[0])
    variance = max(at_zero + gain * lowest, 0)
    if gain * np.ptp(brightness) <= _LEAST_RISE * variance:
        return None
    darkest = np.quantile([lowest, *measured.blocks[0].means], 0.002)
    offset = float(np.clip(darkest, lowest - variance / gain, lowest))
    read = max(variance - gain * (lowest - offset), 0) ** 0.5
    return PhotonNoise(gain, offset, read, float(np.median(brightness)))


def exact_counts(measured: ChannelStatistics) -> PhotonNoise | None:
    """Return pure Poisson noise if a channel's values are whole photon counts, and else None.

    Fitting variance against brightness cannot find it on a flat field, and is biased where most
    pixels hold nothing.
    """
    levels, blocks = measured.histogram, measured.blocks[0]
    expected = levels.step * (blocks.means - levels.lowest)
    if levels.count < 3 or len(blocks) < _FEWEST_BLOCKS or not expected.min() > 0:
        return None
    finest, middle = (blocks.energies(each) / expected for each in (blocks.fine, band(8, 5, 8)))
    # The variance must match the count in the darker half and the brighter. Texture seldom would.
    halves = np.array_split(np.argsort(expected), 2)
    ratios = np.array([np.median(each[half]) for each in (finest, middle) for half in halves])
    if np.abs(np.log(ratios + 1e-9)).max() > _COUNT_TOLERANCE:
        return None
    return PhotonNoise(levels.step, levels.lowest, 0.0, float(np.median(blocks.means)))
