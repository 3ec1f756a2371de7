"""The geometry of masks: growing them, their holes, and the boxes around them."""

import math
from collections.abc import Sequence

import numpy as np

from dictrestore.core.arrays import Indices, Mask
from dictrestore.imaging.patches import Window, box_sum

_DEPTH = 5  # a hole is wide where a square of 2 x this + 1 pixels fits inside it


def widened(mask: Mask, pixels: int) -> Mask:
    """Return the mask grown by `pixels` in every direction, diagonals included."""
    return box_sum(np.pad(mask, pixels), 2 * pixels + 1)


def around(window: Window, margin: int | Sequence[int], shape: Sequence[int]) -> Window:
    """Return the window grown within `shape`, by one `margin` or by one for each axis."""
    margins = np.broadcast_to(margin, len(window)).tolist()
    return tuple(
        slice(max(span.start - reach, 0), min(span.stop + reach, length))
        for span, reach, length in zip(window, margins, shape, strict=False)
    )


def wide_holes(mask: Mask) -> Mask:
    """Return the parts of a mask that are too wide for a patch to span: its opening by a square."""
    return widened(~widened(~mask, _DEPTH), _DEPTH) & mask


def mask_density(mask: Mask) -> float:
    """Return the share of masked pixels in the 32x32 cells that hold any."""
    rows, columns = (np.arange(0, length, 32) for length in mask.shape)
    counts = np.stack([np.add.reduceat(mask[row : row + 32].sum(axis=0), columns) for row in rows])
    areas = np.outer(np.diff(rows, append=mask.shape[0]), np.diff(columns, append=mask.shape[1]))
    return float(counts.sum() / max(areas[counts > 0].sum(), 1))


def any_in_cells(mask: Mask, side: int) -> Mask:
    """Return for each square of `side` pixels in a grid whether it holds a pixel of the mask."""
    rows = mask[::side].copy()
    for offset in range(1, side):
        below = mask[offset::side]
        rows[: len(below)] |= below
    return np.logical_or.reduceat(rows, np.arange(0, mask.shape[1], side), axis=1)


def grown(mask: Mask, pixels: int) -> Mask:
    """Return the mask with every pixel whose centre is within `pixels` + 1/2 of it.

    >>> int(grown(np.pad([[True]], 3), 1).sum()), int(grown(np.pad([[True]], 3), 2).sum())
    (9, 21)
    """
    pixels = int(pixels)
    if pixels >= sum(mask.shape):
        return np.full_like(mask, mask.any())
    result, row, reached = mask.copy(), mask.copy(), 0
    # The disc's rows, from its top to its middle: each is the last one, made wider.
    for down in range(min(pixels, len(mask) - 1), -1, -1):
        half_width = min(math.isqrt(pixels * (pixels + 1) - down**2), mask.shape[1])
        while reached < half_width:
            step = min(reached + 1, half_width - reached)
            row[:, step:] |= row[:, :-step]
            row[:, :-step] |= row[:, step:]
            reached += step
        result[down:] |= row[: len(mask) - down]
        result[: len(mask) - down] |= row[down:]
    return result


def union(first: Mask | None, second: Mask | None) -> Mask | None:
    """Return the pixels that are in either mask, where None stands for an empty one."""
    return second if first is None else first if second is None else first | second


def bounding_box(mask: Mask) -> Window:
    """Return the smallest window that holds a mask of any number of dimensions; it may be empty."""
    axes = set(range(mask.ndim))
    places = (np.flatnonzero(mask.any(axis=tuple(axes - {axis}))) for axis in range(mask.ndim))
    return tuple(slice(int(at[0]), int(at[-1]) + 1) if at.size else slice(0, 0) for at in places)


def nearest_outside(mask: Mask) -> Indices:
    """Return for each pixel the coordinates (ndim, ...) of the nearest that is not in the mask."""
    from scipy.ndimage import distance_transform_edt

    return distance_transform_edt(mask, return_distances=False, return_indices=True)
