"""Put a result together from tiles, keeping every pixel that must not change."""

from collections.abc import Callable

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.interpolation import fill_smoothly
from dictrestore.imaging.nodata import marker, step_aside
from dictrestore.imaging.patches import Window
from dictrestore.methods.base import Context
from dictrestore.pipeline import tiles
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source
from dictrestore.pipeline.tasks import Task

_STRIP_VALUES = 1 << 17
_TILES_AT_ONCE = 2  # while one is in a step that takes one core, the other can use the rest

Limits = tuple[Floats, Floats]  # the least and the most for each sample


def assemble(
    source: Source,
    task: Task,
    context: Context,
    run: Callable[[tiles.Tile], Floats],
    dtype: np.dtype[np.generic],
) -> Array:
    """The (H, W, C) result in the source's units, where `run` gives a tile's window as planes."""
    result = Assembly(source, dtype)
    only_masked = context.sigma == 0 and not task.every_pixel
    chosen = _choose_tiles(source, task, context)
    done = map_blocks(run, chosen, _TILES_AT_ONCE)
    for tile, planes in zip(tracked(chosen, "tiles"), done, strict=True):
        result.put(tile, planes, only_masked)
    return result.finished()


class Assembly:
    """A copy of a source's pixels, into which restored tiles are written."""

    def __init__(self, source: Source, dtype: np.dtype[np.generic]) -> None:
        self._source, self._pixels = source, source.pixels.astype(dtype, order="C")
        self._colour = self._pixels[..., : source.colour.shape[2]]

    def put(self, tile: tiles.Tile, planes: Floats, only_masked: bool = False) -> None:
        """Write the core of a tile, from the planes of its window. Hidden pixels stay."""
        source = self._source
        changed: Mask | bool = source.hidden is None or ~source.hidden[tile.core][..., None]
        if only_masked and source.mask is not None:
            changed = source.mask[tile.core][..., None]
        store(source, planes[:, *tile.core_in_window], self._colour[tile.core], changed)
        if source.has_alpha and source.mask is not None:
            alpha, scaling = matte(source, tile.window)
            values = scaling.restore(alpha[0][tile.core_in_window], self._pixels.dtype)
            np.copyto(self._pixels[..., -1][tile.core], values, where=source.mask[tile.core])

    def finished(self) -> Array:
        """The (H, W, C) result, with the samples that had no data as they were."""
        if self._source.absent is not None:
            np.copyto(self._colour, self._source.colour, where=self._source.absent)
        return self._pixels


def store(
    source: Source,
    planes: Floats,
    pixels: Array,
    changed: Mask | bool,
    limits: Limits | None = None,
) -> None:
    """Write `planes` into `pixels` where `changed`, in strips that fit the cache."""

    def convert(rows: slice) -> None:
        where = changed if isinstance(changed, bool) else changed[rows]
        values = source.to_pixels(planes[:, rows], pixels.dtype)
        if limits:
            held = values.clip(*(limit[rows] for limit in limits))
            values = (held if values.dtype.kind == "f" else held.round()).astype(values.dtype)
        if (taken := marker(source.nodata, pixels.dtype)) is not None:
            step_aside(values, taken)
        np.copyto(pixels[rows], values, where=where)

    list(map_blocks(convert, spans(len(pixels), max(_STRIP_VALUES // pixels[0].size, 1))))


def matte(source: Source, window: Window) -> tuple[Floats, Scaling]:
    """A window of alpha as one plane, filled under the mask, and the way back to its units.

    It is a matte, not a photograph, so it is only interpolated, and never leaves its own range.
    """
    alpha = source.pixels[..., -1][window]
    mask = np.zeros(alpha.shape, bool) if source.mask is None else source.mask[window]
    known = alpha[~mask]
    low, high = float(known.min()), float(known.max())
    scaling = Scaling(low, high - low or 1.0)
    plane = fill_smoothly(scaling.normalise(np.where(mask, low, alpha))[None], mask)
    return plane.clip(0, 255 if high > low else 0), scaling


def _choose_tiles(source: Source, task: Task, context: Context) -> list[tiles.Tile]:
    """Tiles that cover the pixels which will change, and as few others as may be."""
    if task.every_pixel or context.sigma > 0:
        chosen = tiles.grid_tiles(source.pixels.shape, tiles.TILE_SIDE, task.margin)
    elif source.mask is not None:
        chosen = tiles.mask_tiles(source.mask, tiles.TILE_SIDE, task.margin)
    else:
        return []
    if source.mask is None or source.unknown is None:
        return chosen
    return [tiles.with_known_pixels(tile, source.unknown) for tile in chosen]
