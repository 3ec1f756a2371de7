"""Choose the windows of a picture that estimates are made from."""

import math
from itertools import product

import numpy as np

from dictrestore.core.arrays import Mask
from dictrestore.core.threads import spans
from dictrestore.imaging.masks import any_in_cells
from dictrestore.imaging.patches import Window
from dictrestore.pipeline.tiles import grid_tiles

_SIDE, _ACROSS = 128, 8  # a large picture is sampled by up to 8x8 windows of 128x128 pixels
_MOST_PIXELS = (_SIDE * _ACROSS) ** 2
_ENOUGH_WINDOWS = 16  # of that size, to estimate noise from
_SMALLEST_SIDE = 24  # of a window that is worth having


def sample_windows(extent: Window, invalid: Mask | None) -> list[Window]:
    """Return windows that stand for the `extent` of a picture: all of it, if it is small.

    They avoid `invalid` pixels, unless those are scattered everywhere.
    """
    is_small = math.prod(span.stop - span.start for span in extent) <= _MOST_PIXELS
    spread = [extent] if is_small else list(product(*map(_spread, extent)))
    if invalid is None or not invalid[extent].any() or invalid[extent].all():
        return spread
    grid = [core for core, _ in grid_tiles(invalid.shape, _SIDE, 0) if not invalid[core].any()]
    if len(grid) >= _ENOUGH_WINDOWS:
        return grid[:: len(grid) // _ACROSS**2 + 1]
    squares = _largest_squares(invalid)
    wanted = min(np.count_nonzero(~invalid) / 4, _ENOUGH_WINDOWS * _SIDE**2 / 4)
    if sum(invalid[square].size for square in squares) >= wanted:
        return squares
    return [window for window in spread if not invalid[window].all()] or [extent]


def _largest_squares(invalid: Mask) -> list[Window]:
    """Return the largest valid square, then the largest that is left, and so on."""
    from scipy.ndimage import distance_transform_cdt

    cell = max(round(invalid.size**0.5 / 256), 1)
    free = np.pad(~any_in_cells(invalid, cell), 1)
    squares: list[Window] = []
    least = _SMALLEST_SIDE
    while len(squares) < _ENOUGH_WINDOWS:
        depths = distance_transform_cdt(free)
        centre, reach = np.unravel_index(depths.argmax(), depths.shape), int(depths.max())
        if (2 * reach - 1) * cell < least:
            break
        least = max(least, reach * cell)  # far smaller ones would count for too much
        free[*(slice(at - reach + 1, at + reach) for at in centre)] = False
        starts = [(int(at) - reach) * cell for at in centre]
        squares.append(tuple(slice(start, start + (2 * reach - 1) * cell) for start in starts))
    return squares


def _spread(span: slice) -> list[slice]:
    """Return up to `_ACROSS` spans that lie evenly along one side."""
    length = span.stop - span.start
    count = min(_ACROSS, max(length // _SIDE, 1))
    # Multiples of 16 keep each window on the block grid of a JPEG.
    starts = [span.start + each.start // 16 * 16 for each in spans(length, -(-length // count))]
    return [slice(start, min(start + _SIDE, span.stop)) for start in starts]
