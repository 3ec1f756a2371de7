"""The non-local filter as a linear map, which is built once and then applied several times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.matching import Groups, gather_patches, scatter_patches, scatter_values
from dictrestore.imaging.patches import spread_corners
from dictrestore.sparse.inverse import invert_positive

_MAX_CONDITION = 3e4  # of a matrix's trace to its ridge, for float32
_MOST_KEPT_VALUES = 1 << 25  # what does not fit is worked out again at each use
_SPARSE = 0.25  # where less of the patches is masked, only those pixels are added back
# A group's variance grows with this power of its own, and is as stated at this spread.
_SPREAD_POWER, _USUAL_SPREAD = 0.4, 0.05


class Strength(NamedTuple):
    """A filter assumes about `sigma`, and at least `noise`. All are on the 0-255 scale."""

    sigma: float
    noise: float
    contrast: float


class Mixing:
    """For each group D = e (XX' + eI)^-1, as in `coding.group_wiener.mix_patches`.

    X holds the group's patches, with all planes side by side, and e is their area times a variance.
    """

    def __init__(self, groups: Sequence[Groups], size: int, mask: Mask) -> None:
        sizes = [each.corners.size * max(each.corners.shape[1], size**2 // 4) for each in groups]
        work = list(zip(groups, np.cumsum(sizes) <= _MOST_KEPT_VALUES, strict=True))
        self._blocks = list(map_blocks(lambda each: _Block(each[0], size, mask, each[1]), work))

    def renew(self, planes: Floats, strength: Strength) -> Floats:
        """Build the filter from planes (C, H, W), and return what it discards of them."""
        guide = planes.copy()
        total, coverage = np.zeros_like(planes), np.zeros_like(planes[0])
        results = map_blocks(lambda block: block.renew(guide, strength), self._blocks)
        for block, (sums, weights) in zip(self._blocks, results, strict=True):
            total[:, *block.window] += sums
            coverage[block.window] += weights
        self._shares = 1 / coverage.clip(1e-6)
        total *= self._shares
        return total

    def discarded(self, planes: Floats) -> Floats:
        """The weighted mean of D Y over the groups of any planes. It holds only under the mask."""
        total = np.zeros_like(planes)
        results = map_blocks(lambda block: block.discarded(planes), self._blocks)
        for block, sums in zip(self._blocks, results, strict=True):
            total[:, *block.window] += sums
        total *= self._shares
        return total


class _Block:
    """The filter of the groups in one window."""

    def __init__(self, groups: Groups, size: int, mask: Mask, is_kept: bool) -> None:
        self.window, self._corners, self._size = groups.window, groups.corners, size
        self._is_kept, self._shape = is_kept, mask[self.window].shape
        # The masked pixels of all patches: their places among the patches, and in the window.
        self._entries = None
        hits = gather_patches(mask[None, *self.window], self._corners, size)
        if is_kept and np.count_nonzero(hits) < _SPARSE * hits.size:
            places = np.flatnonzero(hits).astype(np.int32)
            patches = places // size**2
            height, width = self._shape
            columns, rows = np.divmod(self._corners.ravel().astype(np.int32), height)
            offsets = np.add.outer(np.arange(size) * width, np.arange(size)).astype(np.int32)
            targets = (rows * width + columns)[patches] + offsets.ravel()[
                places - patches * size**2
            ]
            self._entries = places, targets, np.bincount(patches, minlength=len(rows))

    def renew(self, guide: Floats, strength: Strength) -> tuple[Floats, Floats]:
        """The weighted sums of what is discarded from `guide`, and the sums of the weights."""
        self._guide, self._strength = guide, strength
        patches = self._centred(guide)
        matrices, self._weights = _mixers(patches, self._size, strength)
        self._matrices = matrices if self._is_kept else None
        if self._entries is None:
            at_corners = scatter_values(self._weights, self._corners, self._shape)
            coverage = spread_corners(at_corners, self._size)
        else:
            from scipy.sparse import coo_array

            places, targets, counts = self._entries
            weights = self._weights.ravel().repeat(counts)
            shape = self._shape[0] * self._shape[1], self._corners.size * self._size**2
            self._scatter = coo_array((weights, (targets, places)), shape=shape)
            coverage = np.bincount(targets, weights, shape[0]).astype("f4").reshape(self._shape)
        return self._added_back(matrices @ patches), coverage

    def discarded(self, planes: Floats) -> Floats:
        matrices = self._matrices
        if matrices is None:
            matrices, _ = _mixers(self._centred(self._guide), self._size, self._strength)
        patches = gather_patches(planes[:, *self.window], self._corners, self._size)
        return self._added_back(matrices @ patches)

    def _centred(self, planes: Floats) -> Floats:
        patches = gather_patches(planes[:, *self.window], self._corners, self._size)
        patches -= np.full((1, patches.shape[1]), 1 / patches.shape[1], np.float32) @ patches
        return patches

    def _added_back(self, patches: Floats) -> Floats:
        shape = patches.shape[2] // self._size**2, *self._shape
        if self._entries is None:
            return scatter_patches(patches, self._weights, self._corners, shape, self._size)
        return np.asarray(self._scatter @ patches.reshape(-1, shape[0])).T.reshape(shape)


def _mixers(patches: Floats, size: int, strength: Strength) -> tuple[Floats, Floats]:
    """From centred groups: matrices that pass over a group's mean, and a weight for each patch."""
    members, area = patches.shape[1], size**2
    grams = patches @ patches.mT
    diagonals = np.einsum("gii->gi", grams)
    traces = diagonals.sum(axis=1)
    spreads = traces / (members * area * (_USUAL_SPREAD * strength.contrast) ** 2)
    variances = (strength.sigma**2 * (spreads + 0.01) ** _SPREAD_POWER).clip(strength.noise**2)
    grams *= 1 / np.maximum(area * variances, traces / _MAX_CONDITION)[:, None, None]
    diagonals += 1
    matrices = invert_positive(grams)
    matrices -= matrices @ np.full((members, 1), 1 / members, np.float32)
    # A patch counts for less the more of its error it keeps, and the worse it matched.
    kept = 1 - 2 * np.einsum("gii->gi", matrices) + np.einsum("gij,gij->gi", matrices, matrices)
    nearness = np.geomspace(1, 0.25, members, dtype=np.float32)
    nearness[0] = 2
    return matrices, nearness / np.sqrt(kept.clip(1 / members))
