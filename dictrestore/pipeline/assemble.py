"""Put a result together from tiles, keeping every pixel that must not change."""

from collections.abc import Callable, Sequence

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.interpolation import fill_smoothly
from dictrestore.imaging.nodata import marker, step_aside
from dictrestore.pipeline import tiles
from dictrestore.pipeline.scaling import spanning
from dictrestore.pipeline.source import Source

_STRIP_VALUES = 1 << 17
_TILES_AT_ONCE = 2  # while one is in a step that takes one core, the other can use the rest

Limits = tuple[Floats, Floats]  # the least and the most for each sample


def assemble(
    source: Source,
    chosen: Sequence[tiles.Tile],
    run: Callable[[tiles.Tile], Floats],
    dtype: np.dtype[np.generic],
    only_masked: bool = False,
) -> Array:
    """Return the source's (H, W, C) pixels with the `chosen` tiles replaced by their results.

    `run` gives a tile's window as channels (C, h, w) on the 0-255 scale. It is never given
    what lies outside the box around the valid pixels, so a border has no effect.
    """
    result = Assembly(source, dtype)
    inside = tiles.cut_to(chosen, source.extent)
    for tile, channels in tiles.map_tiles(run, inside, at_once=_TILES_AT_ONCE):
        result.put(tile, channels, only_masked)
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
            alpha, mask = source.pixels[..., -1][tile.window], source.mask[tile.window]
            values = _filled_alpha(alpha, mask, self._pixels.dtype)[tile.core_in_window]
            np.copyto(self._pixels[..., -1][tile.core], values, where=source.mask[tile.core])

    def finished(self) -> Array:
        """Return the (H, W, C) result, with the samples that had no data as they were."""
        if self._source.absent is not None:
            np.copyto(self._colour, self._source.colour, where=self._source.absent)
        return self._pixels


def store(
    source: Source, planes: Floats, pixels: Array, where: Mask | bool, limits: Limits | None = None
) -> None:
    """Write `planes` into `pixels` at the places `where`, in strips that fit the cache."""

    def convert(rows: slice) -> None:
        values = source.to_pixels(planes[:, rows], pixels.dtype)
        if limits:
            held = values.clip(*(limit[rows] for limit in limits))
            values = (held if values.dtype.kind == "f" else held.round()).astype(values.dtype)
        if (taken := marker(source.nodata, pixels.dtype)) is not None:
            step_aside(values, taken)
        np.copyto(pixels[rows], values, where=where if isinstance(where, bool) else where[rows])

    list(map_blocks(convert, spans(len(pixels), max(_STRIP_VALUES // pixels[0].size, 1))))


def _filled_alpha(alpha: Array, mask: Mask, dtype: np.dtype[np.generic]) -> Array:
    """Return a plane of alpha, filled under the mask.

    It is a matte, not a photograph, so it is only interpolated, and never leaves its own range.
    """
    scaling = spanning(alpha[~mask])
    (plane,) = fill_smoothly(scaling.normalise(np.where(mask, scaling.black, alpha))[None], mask)
    return scaling.restore(plane.clip(0, 255 if scaling.occupied else 0), dtype)
