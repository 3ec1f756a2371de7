"""The level of white noise that a channel may hold, from a sample of small blocks.

White Gaussian noise gives each DCT coefficient of a block the same variance, independently. So
`Blocks` can be chosen for their flatness by the low frequencies, and measured without bias in the
high ones (Ponomarenko et al. 2007). A picture only ever adds to that, so each estimate is an upper
bound. `estimate_sigma` is the estimate from the literature that the papers' methods use.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.patches import sample_patches
from dictrestore.imaging.statistics import chi_square_quantile
from dictrestore.imaging.transforms import patch_dct_basis
from dictrestore.tasks.denoise.noise import histogram
from dictrestore.tasks.denoise.noise.histogram import Histogram

_COUNT = 16_000
_FEWEST = 24
_FLATTEST_SHARE, _FEWEST_FLAT = 0.02, 150
_TIED_STEPS = 6.5  # values that span no more steps than this are often equal by chance


@cache
def band(side: int, lowest: int, highest: int = 99) -> Mask:
    """Return a flat mask of the DCT coefficients (u, v) of a `side` x `side` block in a band.

    The band is `lowest` <= u + v <= `highest`.
    """
    sums = np.add.outer(np.arange(side), np.arange(side)).ravel()
    return (lowest <= sums) & (sums <= highest)


@dataclass(frozen=True)
class Blocks:
    """Square blocks of one channel."""

    side: int
    coefficients: Floats  # (blocks, side^2)
    means: Floats
    spans: Floats  # from each block's lowest value to its highest
    quietest: Floats  # the least such span along one of its four edges

    @staticmethod
    def of(planes: Sequence[Floats], side: int, count: int = _COUNT) -> "Blocks":
        """Sample up to `count` blocks of (H, W) planes, at places that depend on shape alone."""
        fitting = [plane[None] for plane in planes if min(plane.shape) >= side]
        pixels = np.zeros((side**2, 0), np.float32)
        if fitting:
            sample = sample_patches(fitting, side, count, np.random.default_rng(0))
            pixels = np.ascontiguousarray(sample)
        means, grid = pixels.mean(axis=0), pixels.reshape(side, side, -1)
        edges = [np.ptp(edge, axis=0) for edge in (grid[0], grid[-1], grid[:, 0], grid[:, -1])]
        coefficients = (pixels - means).T @ patch_dct_basis(side)
        return Blocks(side, coefficients, means, np.ptp(pixels, axis=0), np.min(edges, axis=0))

    def __len__(self) -> int:
        return len(self.means)

    def __getitem__(self, chosen: Array) -> "Blocks":
        parts = self.coefficients, self.means, self.spans, self.quietest
        return Blocks(self.side, *(part[chosen] for part in parts))

    def may_hold_noise(self, step: float) -> Mask:
        """Return a mask that is false for blocks reaching into a constant area, such as paper.

        `step` is the quantisation step of the pixel values.
        """
        return (self.spans > 0) & ((self.quietest > 0) | (self.spans < _TIED_STEPS * step))

    def energies(self, chosen: Mask) -> Floats:
        """Return each block's mean square over the DCT coefficients that the mask selects."""
        return self._squares @ (chosen / np.float32(chosen.sum()))

    @cached_property
    def _squares(self) -> Floats:
        return np.square(self.coefficients)

    @property
    def fine(self) -> Mask:
        """Return the band in which noise is measured: the highest third of the frequencies."""
        return band(self.side, self.side + self.side // 8)

    def flat(self, measured: Mask, variance: float) -> Mask:
        """Return a mask of the blocks without texture, or of the flattest if those are too few.

        A block has none if noise of `variance` explains its energy outside the `measured` DCT
        coefficients.
        """
        others = band(self.side, 1) & ~measured
        energies = self.energies(others)
        share = min(max(_FLATTEST_SHARE, _FEWEST_FLAT / len(self)), 0.5)
        explained = variance * chi_square_quantile(0.9, int(others.sum()))
        return energies <= max(explained, float(np.quantile(energies, share)))

    def variance(self) -> float:
        """Return an upper bound on the variance of white noise; infinite if blocks are too few."""
        if len(self) < _FEWEST:
            return np.inf
        squares, variance = self._squares[:, self.fine], 0.0
        for _ in range(3):
            # The median over frequencies passes over the peaks of a halftone screen or a weave.
            variance = float(np.median(squares[self.flat(self.fine, variance)].mean(axis=0)))
        return variance

    def floor(self, chosen: Mask, share: float) -> float:
        """Return the variance of white noise, judged from the quietest `share` of the blocks.

        Only the DCT coefficients in the mask `chosen` count.
        """
        quantile = np.quantile(self.energies(chosen), share)
        return float(quantile) / chi_square_quantile(share, int(chosen.sum()))


_PATCH_SIZE = 7
_PATCHES = 40_000
# Pure noise keeps its variance under this multiple of sigma^2 in 99.8% of 7x7 patches.
_FLAT_LIMIT = 1.7


def estimate_sigma(images: Sequence[Floats]) -> float:
    """Return the standard deviation of white noise in (C, H, W) images.

    Pictures fill few directions of patch space and noise fills all, so the small eigenvalues of
    the patch covariance are the noise's (Chen, Zhu and Heng 2015). Texture lifts them, so the
    estimate is repeated on the patches that noise alone could explain (Liu, Tanaka and
    Okutomi 2013).
    """
    shortest = max(min(image.shape[1:]) for image in images)
    size = min(_PATCH_SIZE, max(shortest // 4, 2))
    if shortest < size:
        return 0.0
    patches = sample_patches(images, size, _PATCHES, np.random.default_rng(0)).T
    patches -= patches.mean(axis=1, keepdims=True)
    variances = np.einsum("ij,ij->i", patches, patches) / (size**2 - 1)
    # Saturated and padded areas carry no noise; unless they are most of the picture, skip them.
    varying = variances > 1e-8
    if varying.mean() < 0.1:
        return 0.0
    variance = _noise_variance(patches[varying])
    for _ in range(2):
        flat = varying & (variances < _FLAT_LIMIT * variance)
        if flat.sum() < 50 * size**2:
            break
        variance = _noise_variance(patches[flat])
    return float(np.sqrt(variance))


def _noise_variance(patches: Floats) -> float:
    """Return the mean of the longest run of small covariance eigenvalues that is not skewed."""
    covariance = (patches.T @ patches).astype(np.float64) / len(patches)
    eigenvalues = np.linalg.eigvalsh(covariance)[1:]  # the first belongs to the removed mean
    while len(eigenvalues) > 2 and eigenvalues.mean() > np.median(eigenvalues):
        eigenvalues = eigenvalues[:-1]
    return max(float(eigenvalues.mean()), 0.0)


# Large blocks reach higher frequencies; small ones fit between lines of print.
_SIDES = (8, 4)
# Upper middle frequencies over the highest, in the flat blocks. It is 1 for white noise, and over
# this for nearly every picture, whose spectrum goes on falling.
_WHITE_TILT = 1.3
_LEAST_VARIANCE_LEFT = 0.3
_LEAST_NOISY_SHARE = 0.5
_FEWEST_BLOCKS, _GAP_SHARE = 48, 0.08  # of the blocks, that lie between lines of print


class NoiseLevel(NamedTuple):
    """The white noise that some blocks may hold, and the tilt of their spectrum: 1 if flat."""

    sigma: float
    tilt: float

    @property
    def is_white(self) -> bool:
        return 1 / _WHITE_TILT < self.tilt < _WHITE_TILT


def _white_level(large: Blocks, small: Blocks) -> NoiseLevel:
    """Return the estimate from 8x8 blocks, unless 4x4 ones give less by more than chance."""
    # The bands meet at the diagonal of 4x4 blocks, and lie on either side of it in larger ones.
    variance, blocks, lower, upper = large.variance(), large, (6, 8), 11
    if (of_small := small.variance()) < 0.85 * variance:
        variance, blocks, lower, upper = of_small, small, (3, 3), 5
    if not 0 < variance < np.inf:
        return NoiseLevel(0.0, np.inf)
    flat = blocks[blocks.flat(band(blocks.side, lower[0]), variance)]
    bands = band(blocks.side, *lower), band(blocks.side, upper)
    middle, finest = (float(flat.energies(each).mean()) for each in bands)
    return NoiseLevel(variance**0.5, (middle / finest) ** 0.5 if finest else np.inf)


class ChannelStatistics:
    """The measurements of one channel, each made when it is first asked for."""

    def __init__(self, planes: Sequence[Floats]) -> None:
        self.planes = planes
        self.histogram = Histogram.of(planes)

    @cached_property
    def _all(self) -> list[Blocks]:
        return [Blocks.of(self.planes, side) for side in _SIDES]

    @cached_property
    def blocks(self) -> list[Blocks]:
        """Return blocks of each size, without those of constant areas."""
        return [each[each.may_hold_noise(self.histogram.step)] for each in self._all]

    @cached_property
    def level(self) -> NoiseLevel:
        """Return the level of white noise, as it was before any clipping."""
        if self.histogram.count < 3:
            return NoiseLevel(0.0, np.inf)
        level = _white_level(*self.blocks)
        for _ in range(3 if np.isfinite(self.histogram.limits(level.sigma)).any() else 0):
            unclipped = [self._unclipped(each, level.sigma) for each in self.blocks]
            before, level = level, _white_level(*unclipped)
            if level.sigma == 0 or abs(level.sigma / before.sigma - 1) < 0.02:
                return level if level.sigma else before
        return level

    @property
    def bright_level(self) -> NoiseLevel:
        """Return the level of white noise in the brightest tenth of the blocks."""
        return _white_level(*(x[x.means >= np.quantile(x.means, 0.9)] for x in self.blocks))

    def _unclipped(self, blocks: Blocks, sigma: float) -> Blocks:
        """Return the blocks, with what clipping took from noise of `sigma` given back."""
        low, high = self.histogram.limits(sigma)
        above, below = (blocks.means - low) / sigma, (high - blocks.means) / sigma
        left = histogram.variance_left(above) * histogram.variance_left(below)
        usable = left > _LEAST_VARIANCE_LEFT
        raised = np.divide(blocks.coefficients[usable], np.sqrt(left[usable, None]), dtype="f4")
        return replace(blocks[usable], coefficients=raised)

    @cached_property
    def gaps(self) -> tuple[float, float]:
        """Return the sigma of the quietest small blocks, and that of the quietest large ones."""
        if len(self._all[0]) < _FEWEST_BLOCKS:
            return 0.0, 0.0
        large, small = (each.floor(band(each.side, 1), _GAP_SHARE) ** 0.5 for each in self._all)
        return small, large

    @property
    def gap_ratio(self) -> float:
        """Return the ratio of `gaps`: near 1 under noise, and low in dense print."""
        small, large = self.gaps
        return small / large if large else 1.0

    @cached_property
    def is_drawn(self) -> bool:
        """Return whether most detail stands on a perfectly flat ground, as in line art."""
        blocks = self._all[0]
        # Beside a limit, flat ground may be a burnt-out area, but then little detail touches it.
        noisy = np.count_nonzero(blocks.may_hold_noise(self.histogram.step))
        varying = np.count_nonzero(blocks.spans)
        return self.histogram.count < 3 or bool(noisy <= _LEAST_NOISY_SHARE * varying)
