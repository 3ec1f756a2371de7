"""Cover a mask with tiles that hold little else, so that a few marks cost little time."""

from collections.abc import Iterator

import numpy as np

from dictrestore.core.arrays import Mask
from dictrestore.imaging.masks import around
from dictrestore.imaging.patches import Window
from dictrestore.pipeline.tiles import Tile


def mask_tiles(mask: Mask, side: int, margin: int) -> list[Tile]:
    """Tiles that cover a mask and little else."""
    whole = (slice(0, mask.shape[0]), slice(0, mask.shape[1]))
    cores = _cover(mask, whole, side, margin)
    return [Tile(core, around(core, margin, mask.shape)) for core in cores]


def _cover(mask: Mask, box: Window, side: int, margin: int) -> Iterator[Window]:
    """Boxes around the masked pixels of `box`, split wherever that saves work."""
    rows, columns = (
        np.flatnonzero(mask[box].any(axis=1 - axis)) + box[axis].start for axis in (0, 1)
    )
    if len(rows) == 0:
        return
    box = (slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1))
    lengths = [span.stop - span.start for span in box]
    gaps = [np.diff(lines, prepend=lines[0]) for lines in (rows, columns)]
    axis = int(gaps[1].max() > gaps[0].max())
    if gaps[axis].max() > 2 * margin:
        cut, optional = int((rows, columns)[axis][gaps[axis].argmax()]), False
    elif max(lengths) > 8 * margin or max(lengths) > side:
        axis = int(lengths[1] > lengths[0])
        cut, optional = box[axis].start + lengths[axis] // 2, max(lengths) <= side
    else:
        yield box
        return
    parts = [
        part
        for span in (slice(box[axis].start, cut), slice(cut, box[axis].stop))
        for part in _cover(mask, (box[0], span) if axis else (span, box[1]), side, margin)
    ]
    if optional and sum(_cost(part, margin) for part in parts) > 0.7 * _cost(box, margin):
        yield box
    else:
        yield from parts


def _cost(box: Window, margin: int) -> int:
    height, width = (span.stop - span.start + 2 * margin for span in box)
    return height * width
