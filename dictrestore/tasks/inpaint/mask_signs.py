"""Signs that a mask is not the one that was meant."""

import math

import numpy as np

from dictrestore.core.arrays import Array, Indices, Mask

_FAINT = 1 / 8  # of white
_CLEAR_RUN = 8  # pixels from a mask's edge to where the picture is taken to be undamaged
_MOST_CROSSINGS = 20_000
_DIRECTIONS = ((0, 1), (0, -1), (1, 0), (-1, 0))


def looks_inverted(mask: Mask) -> bool:
    """Return whether a mask covers most of the picture, and spares shapes, not stray pixels."""
    spared = ~mask
    share = np.count_nonzero(spared) / mask.size
    if not 0 < share < 0.5:
        return False
    if share < 0.3 and _clumping(spared) > 0.4:
        return True
    # Pixels spared at random would put 16 in each cell.
    side = max(min(math.ceil(4 / math.sqrt(share)), min(mask.shape) // 2), 1)
    rows, columns = (length // side for length in mask.shape)
    cells = spared[: rows * side, : columns * side].reshape(rows, side, columns, side)
    return bool(np.mean(cells.any(axis=(1, 3))) < 0.7)


def is_faint(levels: Array, white: float) -> bool:
    """Return whether a mask's grey levels are all near black, and form no two clear groups."""
    top = float(levels.max())
    if not 0 < top <= _FAINT * white or top == 255:  # 8 bits, stored in a wider type
        return False
    between = np.count_nonzero((levels > top / 4) & (levels < 3 * top / 4))
    return bool(between > np.count_nonzero(levels >= 3 * top / 4) / 2)


def is_scattered(mask: Mask) -> bool:
    """Return whether a mask's pixels lie much as they would by chance."""
    return _clumping(mask) < 0.3


def has_soft_edge(levels: Array, mask: Mask, least: float) -> bool:
    """Return whether the brush shows just outside `mask`, at `least` of its highest level."""
    beyond = _crossings(mask)
    if not len(beyond):
        return False
    profile = _at(levels, beyond).astype(np.float64).mean(axis=0)
    return bool(profile[0] - profile[-1] > least * float(levels.max()))


def damage_spills(pixels: Array, mask: Mask, invalid: Mask) -> bool:
    """Return whether an (H, W, C) picture looks, just outside `mask`, like what it covers.

    On each line out of the mask, a pixel at distance a from the damage's colour is compared with
    one farther out, at distance b. In an undamaged picture (b - a) / max(a, b) averages zero.
    """
    beyond = _crossings(mask)
    if len(beyond) < 16:
        return False
    inside = np.flatnonzero(mask)
    covered = _at(pixels, inside[:: len(inside) // _MOST_CROSSINGS + 1]).astype(np.float64)
    lines = _at(pixels, beyond).astype(np.float64)
    usable = (np.abs(lines) < 1e30).all(axis=(1, 2)) & ~_at(invalid, beyond).any(axis=1)
    if usable.sum() < 16 or not (np.abs(covered) < 1e30).all():
        return False
    damage = np.median(covered, axis=0)
    distances = np.linalg.norm(lines[usable] - damage, axis=2)
    near, far = distances[:, 0], distances[:, -1]
    # Where the picture itself has the damage's colour, nothing can be told.
    floor = max(np.percentile(distances, 90) / 4, 1e-30)
    likeness = (far - near) / np.maximum(np.maximum(near, far), floor)
    # Neighbouring lines are much alike, so only one in eight counts as evidence.
    chance = 3 * likeness.std() / math.sqrt(len(likeness) / 8)
    is_one_colour = np.median(np.linalg.norm(covered - damage, axis=1)) < np.median(far) / 3
    return bool(is_one_colour and likeness.mean() > max(0.12, chance))


def _clumping(mask: Mask) -> float:
    """Return the correlation between neighbouring pixels, down or across, whichever is less."""
    share = np.count_nonzero(mask) / mask.size
    if min(mask.shape) < 2 or not 0 < share < 1:
        return 0.0
    pairs = mask[1:] & mask[:-1], mask[:, 1:] & mask[:, :-1]
    both = min(np.count_nonzero(each) / each.size for each in pairs)
    return float((both / share - share) / (1 - share))


def _crossings(mask: Mask) -> Indices:
    """Return unmasked runs that lead straight out of the mask, as (n, run) flat indices."""
    height, width = mask.shape
    runs = []
    for down, across in _DIRECTIONS:
        outside = np.roll(mask, (-down, -across), axis=(0, 1))
        found = np.flatnonzero(np.greater(mask, outside, out=outside))
        found = found[:: len(found) // _MOST_CROSSINGS + 1]
        rows, columns = found // width + _CLEAR_RUN * down, found % width + _CLEAR_RUN * across
        found = found[(rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)]
        run = found[:, None] + (down * width + across) * np.arange(1, _CLEAR_RUN + 1)
        runs.append(run[~_at(mask, run).any(axis=1)])
    return np.concatenate(runs)


def _at(array: Array, positions: Indices) -> Array:
    return np.asarray(array[np.divmod(positions, array.shape[1])])
