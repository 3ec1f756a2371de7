"""Fill the depths of huge holes from the whole picture at once, at a small size.

No method can do more than shade them. Once they are done, every tile has known pixels within
reach, so tiles stay small and agree with each other however much is missing.
"""

import math
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.threads import spans
from dictrestore.imaging.interpolation import fill_smoothly
from dictrestore.imaging.masks import any_in_cells, around, widened
from dictrestore.imaging.nodata import marker, step_aside
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source
from dictrestore.pipeline.tiles import Tile

DEEPEST = 128  # pixels from any data; beyond that a hole is only shaded
_CELL = 8
_STRIP_VALUES = 1 << 20


def with_deep_holes_shaded(source: Source) -> Source:
    """The source with its masked pixels that lie over `DEEPEST` from any data filled, and known."""
    if source.mask is None or source.unknown is None:
        return source
    far = ~widened(any_in_cells(~source.unknown, _CELL), DEEPEST // _CELL)
    if not far.any():
        return source
    height, width = source.mask.shape
    deep = far.repeat(_CELL, axis=0).repeat(_CELL, axis=1)[:height, :width] & source.mask
    if not deep.any():
        return source
    pixels = source.pixels.copy()
    for channel in range(source.colour.shape[2]):
        unread = source.unknown
        if source.absent is not None:
            unread = unread | source.absent[..., channel]
        _shade(pixels[..., channel], unread, deep, source.scaling, source.nodata)
    if source.has_alpha:
        opaque = float(pixels[..., -1].max(where=~source.mask, initial=0))
        _shade(pixels[..., -1], source.mask, deep, Scaling(0, opaque or 1.0), None)
    return replace(source, pixels=pixels, mask=source.mask & ~deep, unknown=source.unknown & ~deep)


def _shade(band: Array, unread: Mask, deep: Mask, scaling: Scaling, nodata: float | None) -> None:
    """Write into the `deep` of a band the smooth continuation of its cells' means."""
    height, width = band.shape
    strips = [
        slice(_CELL * span.start, min(_CELL * span.stop, height))
        for span in spans(math.ceil(height / _CELL), max(_STRIP_VALUES // (_CELL * width), 1))
    ]
    sums, counts = np.concatenate(
        [_cell_sums(band[rows], unread[rows], scaling) for rows in strips], axis=1
    )
    means, is_empty = sums / counts.clip(1), counts == 0
    if not is_empty.all():
        means = fill_smoothly(means[None], is_empty)[0].clip(
            means[~is_empty].min(), means[~is_empty].max()
        )
    for rows in strips:
        down = _interpolate(means, np.arange(rows.start, rows.stop))
        values = scaling.restore(_interpolate(down.T, np.arange(width)).T, band.dtype)
        if (taken := marker(nodata, band.dtype)) is not None:
            step_aside(values, taken)
        np.copyto(band[rows], values, where=deep[rows])


def _cell_sums(strip: Array, unread: Mask, scaling: Scaling) -> Floats:
    """For each cell the sum of its known levels, and their number."""
    planes = np.stack([scaling.normalise(np.where(unread, scaling.black, strip)), ~unread])
    for axis in (1, 2):
        planes = np.add.reduceat(planes, np.arange(0, planes.shape[axis], _CELL), axis)
    return planes


def _interpolate(cells: Floats, pixels: Array) -> Floats:
    """Linearly along the first axis, at the centres of these pixels."""
    places = ((pixels + 0.5) / _CELL - 0.5).clip(0, len(cells) - 1)
    before = places.astype(int)
    after = np.minimum(before + 1, len(cells) - 1)
    shares = (places - before).astype(np.float32)[:, None]
    return np.asarray(cells[before] + shares * (cells[after] - cells[before]))


def with_known_pixels(tile: Tile, unknown: Mask) -> Tile:
    """The tile, widened by twice the depth of its holes, so that it sees their far sides."""
    nearby = around(tile.core, _CELL + DEEPEST, unknown.shape)
    core = tuple(
        slice(span.start // _CELL, -(-span.stop // _CELL))
        for span in Tile(tile.core, nearby).core_in_window
    )
    reached, depth = any_in_cells(~unknown[nearby], _CELL), 0
    while depth <= DEEPEST and not reached[core].all():
        reached, depth = widened(reached, 1), depth + _CELL
    return Tile(tile.core, around(tile.window, 2 * depth, unknown.shape))
