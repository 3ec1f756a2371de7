"""Wiener shrinkage of groups of patches, in the orthogonal basis that each group's guide spans.

With the centred guide patches as the rows of X, shrinking each singular direction by
s^2 / (s^2 + e) is the product with I - e (XX' + eI)^-1, so it takes one small inverse and no SVD.
Both functions take (groups, k, n) arrays, which they spoil, and the variance of the noise.
They return the estimates with a weight for each: the inverse of the share of noise that it keeps.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.matching import Groups, gather_patches, scatter_patches, scatter_values
from dictrestore.imaging.patches import spread_corners
from dictrestore.sparse.inverse import invert_positive

# float32 inverts no worse than this ratio of a matrix's trace to its ridge.
_MAX_CONDITION = 3e4


def mix_patches(noisy: Floats, guides: Floats, variance: float) -> tuple[Floats, Floats]:
    """Return Y - e (XX' + eI)^-1 (Y - mean), e = n sigma^2: Herbreteau and Kervrann's NL-Ridge.

    Each noisy patch, a row of Y, becomes a mixture of the patches of its group.
    """
    _, members, pixels = guides.shape
    guides -= _mean(guides)
    discarded = _discarded_part(guides @ guides.swapaxes(1, 2), pixels * variance)
    noisy -= discarded @ np.subtract(noisy, _mean(noisy), out=guides)
    # The squared norm of each row of the whole mixing matrix, I - discarded + 1 / members.
    kept = 1 - 2 * np.einsum("gii->gi", discarded) + np.einsum("gij,gij->gi", discarded, discarded)
    return noisy, 1 / np.maximum(kept + 1 / members, 1 / members)


def mix_pixels(noisy: Floats, guides: Floats, variance: float) -> tuple[Floats, Floats]:
    """Return Y - (Y - mean) e (X'X + eI)^-1, e = k sigma^2: Lebrun, Buades and Morel's NL-Bayes.

    Each pixel becomes a mixture of the pixels of its patch.
    """
    _, members, pixels = guides.shape
    guides -= _mean(guides)
    discarded = _discarded_part(guides.swapaxes(1, 2) @ guides, members * variance)
    noisy -= np.subtract(noisy, _mean(noisy), out=guides) @ discarded
    kept = pixels - np.einsum("gii->g", discarded) + 1
    return noisy, np.repeat(pixels / kept[:, None], members, axis=1)


def _mean(groups: Floats) -> Floats:
    return np.full((1, groups.shape[1]), 1 / groups.shape[1], groups.dtype) @ groups


def _discarded_part(grams: Floats, ridge: float) -> Floats:
    """Return e (G + eI)^-1 for each Gram matrix G; less where float32 cannot invert it."""
    diagonals = np.einsum("gii->gi", grams)
    safe = np.maximum(ridge, diagonals.sum(axis=1) / _MAX_CONDITION)
    diagonals += safe[:, None]
    grams *= 1 / ridge
    return invert_positive(grams)


# (noisy groups, their guides, the variance) to (estimates, weights): as above.
Shrink = Callable[[Floats, Floats, float], tuple[Floats, Floats]]


def filter_groups(
    noisy: Floats,
    guide: Floats,
    blocks: Sequence[Groups],
    size: int,
    shrink: Shrink,
    sigma: float,
) -> Floats:
    """Denoise planes (C, H, W) by filtering groups of similar patches, and averaging them.

    `blocks` holds the groups of `size` x `size` patches in each part of the image. `shrink` filters
    them, with statistics from `guide`, an earlier estimate of the clean planes. Pixels in no group
    come back as in `guide`.
    """

    def process(block: Groups) -> tuple[Floats, Floats]:
        pixels, corners = noisy[:, *block.window], block.corners
        guides = gather_patches(guide[:, *block.window], corners, size)
        patches = gather_patches(pixels, corners, size)
        estimates, weights = shrink(patches, guides, sigma**2)
        # The farther a member is from its reference, the worse the group describes it.
        weights = np.sqrt(weights) * np.geomspace(1, 0.4, corners.shape[1], dtype=np.float32)
        return (
            scatter_patches(estimates, weights, corners, pixels.shape, size),
            scatter_values(weights, corners, pixels.shape[1:]),
        )

    total, at_corners = np.zeros_like(noisy), np.zeros_like(noisy[0])
    for block, (sums, weights) in zip(blocks, map_blocks(process, blocks), strict=True):
        total[:, *block.window] += sums
        at_corners[block.window] += weights
    coverage = spread_corners(at_corners, size)
    return np.divide(total, coverage, out=guide.copy(), where=coverage > 0)
