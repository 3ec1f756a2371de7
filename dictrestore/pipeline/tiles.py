"""Cut an array of any number of dimensions into overlapping tiles, and run work over them.

Tiles keep memory from growing with the size of a picture.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.masks import around
from dictrestore.imaging.patches import Window

Result = TypeVar("Result")

TILE_SIDE = 1024
MARGIN = 32  # the pixels around a tile that a method must see to restore it


class Tile(NamedTuple):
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


def cut_to(tiles: Sequence[Tile], region: Window) -> list[Tile]:
    """Return the tiles as they would be if the array ended with `region`."""

    def clipped(window: Window) -> Window:
        pairs = zip(window, region, strict=True)
        return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)

    cut = [Tile(clipped(tile.core), clipped(tile.window)) for tile in tiles]
    return [tile for tile in cut if all(span.start < span.stop for span in tile.core)]


def map_tiles(
    work: Callable[[Tile], Result], tiles: Sequence[Tile], label: str = "tiles", at_once: int = 1
) -> Iterator[tuple[Tile, Result]]:
    """Yield each tile with `work(tile)`, in order, while showing progress under `label`.

    `at_once` tiles are worked on together, which bounds the memory.
    """
    return zip(tracked(tiles, label), map_blocks(work, tiles, at_once), strict=True)
