"""Cut an array of any number of dimensions into overlapping tiles, and run work over them.

Tiles keep memory from growing with the size of a picture.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeVar

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.masks import around
from dictrestore.imaging.patches import Window

Result = TypeVar("Result")

TILE_SIDE = 1024
MARGIN = 32  # the pixels around a tile that a method must see to restore it
_SAMPLE_SIDE = 128
_SAMPLE_GRID = 8


@dataclass(frozen=True)
class Tile:
    """The samples to produce (`core`), and the wider `window` that they are produced from."""

    core: Window
    window: Window

    @property
    def core_in_window(self) -> Window:
        """The core, counted from the window's corner."""
        return tuple(
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(self.core, self.window, strict=True)
        )

    def blend_weights(self) -> Floats:
        """Return weights over the window that sum to 1 over all the tiles of a grid.

        They fall through the inner half of each margin, as its outer half is the least accurate.
        """
        weights = np.ones((), np.float32)
        for core, window in zip(self.core, self.window, strict=True):
            places = np.arange(window.start, window.stop, dtype=np.float32) + 0.5
            before, after = core.start - window.start, window.stop - core.stop
            rise = (0.5 + (places - core.start) / before).clip(0, 1) if before else places > 0
            fall = (0.5 + (places - core.stop) / after).clip(0, 1) if after else np.float32(0)
            weights = np.multiply.outer(weights, rise - fall)
        return weights


def grid_tiles(
    shape: Sequence[int], side: int | Sequence[int], margin: int | Sequence[int]
) -> list[Tile]:
    """Return tiles that cover `shape`. `side` and `margin` are for all axes, or one for each."""
    sides = np.broadcast_to(side, len(shape)).tolist()
    return [Tile(core, around(core, margin, shape)) for core in product(*map(spans, shape, sides))]


def map_tiles(
    work: Callable[[Tile], Result], tiles: Sequence[Tile], label: str = "tiles", at_once: int = 1
) -> Iterator[tuple[Tile, Result]]:
    """Yield each tile with `work(tile)`, in order, while showing progress under `label`.

    `at_once` tiles are worked on together, which bounds the memory.
    """
    return zip(tracked(tiles, label), map_blocks(work, tiles, at_once), strict=True)


def sample_windows(shape: tuple[int, ...]) -> list[Window]:
    """Windows to measure and learn from: the whole image, or crops spread over a large one."""
    if shape[0] * shape[1] <= TILE_SIDE**2:
        return [(slice(0, shape[0]), slice(0, shape[1]))]

    def spread(length: int) -> list[slice]:
        count = min(_SAMPLE_GRID, max(length // _SAMPLE_SIDE, 1))
        # Multiples of 16 keep each crop on the block grid of a JPEG.
        starts = [span.start // 16 * 16 for span in spans(length, -(-length // count))]
        return [slice(start, min(start + _SAMPLE_SIDE, length)) for start in starts]

    return [(down, across) for down in spread(shape[0]) for across in spread(shape[1])]


def visible_windows(hidden: Mask) -> list[Window]:
    """Crops spread over an image that hold no hidden pixel: interpolation would pass for clean."""
    for side in (_SAMPLE_SIDE, _SAMPLE_SIDE // 2, _SAMPLE_SIDE // 4):
        windows = [
            tile.core for tile in grid_tiles(hidden.shape, side, 0) if not hidden[tile.core].any()
        ]
        if sum(hidden[window].size for window in windows) > (hidden.size - hidden.sum()) / 2:
            break
    return windows[:: len(windows) * side**2 // TILE_SIDE**2 + 1]


def fullest_windows(hidden: Mask) -> list[Window]:
    """Crops spread over an image with gaps everywhere, from those that have the fewest."""
    windows = [tile.core for tile in grid_tiles(hidden.shape, _SAMPLE_SIDE // 2, 0)]
    shares = np.array([hidden[window].mean() for window in windows])
    most = min(np.median(shares[shares < 1]) + 0.05, shares[shares < 1].max())
    windows = [window for window, share in zip(windows, shares, strict=True) if share <= most]
    return windows[:: len(windows) * (_SAMPLE_SIDE // 2) ** 2 // TILE_SIDE**2 + 1]
