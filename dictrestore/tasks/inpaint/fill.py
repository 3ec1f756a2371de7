"""Fill a mask by iterating the non-local filter, helped by the cascade where much is missing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dictrestore.cascade.white import cascade_denoise
from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks
from dictrestore.imaging import matching
from dictrestore.imaging.masks import wide_holes
from dictrestore.imaging.patches import box_mean, spread_corners
from dictrestore.imaging.resample import resize
from dictrestore.sparse.inverse import invert_positive
from dictrestore.tasks.denoise.methods import NonlocalParams

_FIRST_SIGMA = 0.06  # of the picture's contrast
# A short run has less far to go, and is better without the cascade than with fewer rounds.
_SHORT_ROUNDS = 3
_STEPS = 3  # with each filter
_RELAXATION, _MOMENTUM = 2.6, 0.7
_CASCADE_GAIN = 1.7
_USUAL_PULL, _MOST_PULL, _PULL_WINDOW = 0.4, 0.5, 15
# The cascade works on every pixel, so it pays only where this share of them is missing.
_DENSE = 0.25

_MAX_CONDITION = 3e4  # of a matrix's trace to its ridge, for float32
_MOST_KEPT_VALUES = 1 << 25  # what does not fit is worked out again at each use
_SPARSE = 0.25  # where less of the patches is masked, only those pixels are added back
# A group's variance grows with this power of its own, and is as stated at this spread.
_SPREAD_POWER, _USUAL_SPREAD = 0.4, 0.05


def is_dense_mask(mask: Mask) -> bool:
    """Return whether over a quarter of the pixels are masked outside wide holes."""
    least = _DENSE * mask.size
    is_much = np.count_nonzero(mask) > least
    return bool(is_much and np.count_nonzero(mask & ~wide_holes(mask)) > least)


def fill_by_groups(
    planes: Floats, mask: Mask, params: NonlocalParams, contrast: float, noise: float
) -> Floats:
    """Fill the (H, W) `mask` of planes (C, H, W), starting from the values that they hold there.

    Each step moves the masked pixels toward the filtered picture F(x), with momentum:

        v = momentum v + relaxation mask (F(x) - x),    x = x + v

    F's sigma falls geometrically from filter to filter, but not under `noise`, so coarse structure
    settles before detail. Under a dense mask, each filter's first step also moves toward the
    cascade's result. Each round matches patches, and builds two filters. `contrast` and `noise` are
    on the 0-255 scale.
    """
    is_short = params.iterations <= _SHORT_ROUNDS
    # Patches start this much larger, and shrink; sigma ends at this share of the contrast.
    extra_side, last_sigma = (4, 0.01) if is_short else (6, 0.005)
    can_halve = min(mask.shape) >= 4 * (params.patch_size + extra_side)
    planes = _bridge_holes(planes, mask, params, contrast, noise) if can_halve else planes.copy()
    contrast, filters = max(contrast, 1e-2), 2 * (params.iterations or _SHORT_ROUNDS)
    is_dense = is_dense_mask(mask)
    sigmas = contrast * np.geomspace(_FIRST_SIGMA, last_sigma, filters)
    velocity, pull = np.zeros_like(planes), np.float32(_RELAXATION) * mask
    # Beside a stroke, colour is smooth and settles in one step for each filter.
    moving = 1 if len(planes) == 3 and not is_dense else len(planes)

    def move(excess: Floats) -> None:
        part = slice(len(excess))
        excess *= pull
        velocity[part] *= _MOMENTUM
        velocity[part] -= excess
        planes[part] += velocity[part]

    for index, sigma in enumerate(tracked(sigmas.tolist(), "inpainting")):
        # Under a dense mask, a few grids of patches would leave their trace.
        if index % 2 == 0 or (is_dense and is_short):
            side = params.patch_size + round(extra_side * (1 - index / filters))
            side = min(side, *mask.shape)
            groups = matching.find_groups(
                planes if is_dense else planes[:1],
                size=side,
                count=params.group_size,
                stride=round(params.stride * side / params.patch_size),
                radius=params.search_radius,
                offset=index,
                where=mask,
            )
            mixing = Mixing(groups, side, mask)
        excess = mixing.renew(planes, Strength(sigma, noise, contrast))
        if is_dense and not is_short:
            level = max(_CASCADE_GAIN * sigma, noise)
            excess += _weighed(_cascade_excess(planes, level, index), excess)
        move(excess)
        for _ in range(_STEPS - 1):
            move(mixing.discarded(planes[:moving]))
    return planes


def _cascade_excess(planes: Floats, sigma: float, turn: int) -> Floats:
    """Return what the cascade removes, seen under a flip that changes with `turn`."""
    flips = np.s_[:, :: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]
    return planes - cascade_denoise(planes[flips], sigma)[flips]


def _weighed(cascade_excess: Floats, group_excess: Floats) -> Floats:
    """Return the cascade's step, weakened where it removes much that the groups keep (fabric)."""
    energies = [np.square(each).sum(axis=0) for each in (group_excess, cascade_excess)]
    of_groups, of_cascade = box_mean(np.stack(energies), _PULL_WINDOW) + 1e-6
    ratio = of_groups / of_cascade
    pull = np.minimum(_USUAL_PULL * (ratio / np.median(ratio)) ** 1.5, _MOST_PULL)
    return pull * cascade_excess


def _bridge_holes(
    planes: Floats, mask: Mask, params: NonlocalParams, contrast: float, noise: float
) -> Floats:
    """Return a copy with wide holes filled at half the size, where a patch spans them."""
    if not (holes := wide_holes(mask)).any():
        return planes.copy()
    half = mask.shape[0] // 2, mask.shape[1] // 2
    unknown = resize(holes[None], *half)[0] > 0.5
    coarse = fill_by_groups(resize(planes, *half), unknown, params, contrast, noise / 2)
    return np.where(holes, resize(coarse, *mask.shape), planes)


class Strength(NamedTuple):
    """A filter's sigma, its floor `noise`, and the picture's contrast, all on the 0-255 scale."""

    sigma: float
    noise: float
    contrast: float


class Mixing:
    """The non-local filter as a linear map, which is built once and applied several times.

    For each group D = e (XX' + eI)^-1.
    X holds the group's patches, with all planes side by side, and e is their area times a variance.
    """

    def __init__(self, groups: Sequence[matching.Groups], size: int, mask: Mask) -> None:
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
        """Return the weighted mean of D Y over the groups of planes. Valid only under the mask."""
        total = np.zeros_like(planes)
        results = map_blocks(lambda block: block.discarded(planes), self._blocks)
        for block, sums in zip(self._blocks, results, strict=True):
            total[:, *block.window] += sums
        total *= self._shares
        return total


class _Block:
    """The filter of the groups in one window."""

    def __init__(self, groups: matching.Groups, size: int, mask: Mask, is_kept: bool) -> None:
        self.window, self._corners, self._size = groups.window, groups.corners, size
        self._is_kept, self._shape = is_kept, mask[self.window].shape
        # The masked pixels of all patches: their places among the patches, and in the window.
        self._entries = None
        hits = matching.gather_patches(mask[None, *self.window], self._corners, size)
        if is_kept and np.count_nonzero(hits) < _SPARSE * hits.size:
            places = np.flatnonzero(hits).astype(np.int32)
            patches = places // size**2
            height, width = self._shape
            columns, rows = np.divmod(self._corners.ravel().astype(np.int32), height)
            offsets = np.add.outer(np.arange(size) * width, np.arange(size)).astype(np.int32)
            targets = (rows * width + columns)[patches] + offsets.ravel()[places % size**2]
            self._entries = places, targets, np.bincount(patches, minlength=len(rows))

    def renew(self, guide: Floats, strength: Strength) -> tuple[Floats, Floats]:
        """Build the filter. Return the weighted sums of what it discards, and the weights' sums."""
        self._guide, self._strength = guide, strength
        patches = self._centred(guide)
        matrices, self._weights = _mixers(patches, self._size, strength)
        self._matrices = matrices if self._is_kept else None
        if self._entries is None:
            at_corners = matching.scatter_values(self._weights, self._corners, self._shape)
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
        patches = matching.gather_patches(planes[:, *self.window], self._corners, self._size)
        return self._added_back(matrices @ patches)

    def _centred(self, planes: Floats) -> Floats:
        patches = matching.gather_patches(planes[:, *self.window], self._corners, self._size)
        patches -= np.full((1, patches.shape[1]), 1 / patches.shape[1], np.float32) @ patches
        return patches

    def _added_back(self, patches: Floats) -> Floats:
        shape = patches.shape[2] // self._size**2, *self._shape
        if self._entries is None:
            return matching.scatter_patches(
                patches, self._weights, self._corners, shape, self._size
            )
        return np.asarray(self._scatter @ patches.reshape(-1, shape[0])).T.reshape(shape)


def _mixers(patches: Floats, size: int, strength: Strength) -> tuple[Floats, Floats]:
    """Return each centred group's matrix D, which ignores the group's mean, and patch weights."""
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
