"""Two estimates of white noise from a sample of small blocks.

White Gaussian noise gives each DCT coefficient of a block the same variance, independently. So
`Blocks` can be chosen for their flatness by the low frequencies, and measured without bias in the
high ones (Ponomarenko et al. 2007). A picture only ever adds to that, so each estimate is an upper
bound. `estimate_sigma` is the estimate from the literature that the papers' methods use.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.patches import sample_patches
from dictrestore.imaging.statistics import chi_square_quantile
from dictrestore.imaging.transforms import patch_dct_basis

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
