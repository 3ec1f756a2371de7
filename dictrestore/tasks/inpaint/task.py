"""What happens to a picture that is inpainted.

Each page comes with its mask, which `masks` read or `mask_rules` found. Only the tiles that hold
masked pixels are restored, unless noise is to be removed too.

No method can do more than shade the depths of a huge hole. They are filled first, from the whole
picture at a small size, so that tiles stay small and agree however much is missing.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.masks import any_in_cells, around, widened
from dictrestore.imaging.nodata import absent_samples, fill_smoothly, marker, step_aside
from dictrestore.imaging.patches import Window
from dictrestore.pipeline import tiles
from dictrestore.pipeline.pieces import Piece, Restoration, assemble, page_piece, result_type
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source, page_source
from dictrestore.pipeline.tiles import Tile
from dictrestore.tasks.denoise.task import PageSolver, stated_noise
from dictrestore.tasks.inpaint.mask_rules import ends_in_infrared

LARGE_HOLE = 40  # pixels across; in a wider one, irregular detail comes out as a smooth patch
DEEPEST = 128  # pixels from any data; beyond that a hole is only shaded
_CELL = 8
_STRIP_VALUES = 1 << 20


def mask_tiles(mask: Mask, side: int, margin: int) -> list[Tile]:
    """Return tiles of at most `side` pixels, plus `margin`, that cover a mask and little else."""
    cores = _cover(mask, (slice(0, mask.shape[0]), slice(0, mask.shape[1])), side, margin)
    return [Tile(core, around(core, margin, mask.shape)) for core in cores]


def _cover(mask: Mask, box: Window, side: int, margin: int) -> Iterator[Window]:
    """Yield boxes around the masked pixels of `box`, split wherever that saves work."""
    rows, columns = (np.flatnonzero(mask[box].any(1 - axis)) + box[axis].start for axis in (0, 1))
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
    halves = slice(box[axis].start, cut), slice(cut, box[axis].stop)
    boxes = ((box[0], span) if axis else (span, box[1]) for span in halves)
    parts = [part for half in boxes for part in _cover(mask, half, side, margin)]
    saves_little = sum(_cost(part, margin) for part in parts) > 0.7 * _cost(box, margin)
    yield from [box] if optional and saves_little else parts


def _cost(box: Window, margin: int) -> int:
    return math.prod(span.stop - span.start + 2 * margin for span in box)


def has_large_hole(mask: Mask) -> bool:
    """Return whether a square of `LARGE_HOLE` pixels, on a grid of 8, fits inside the mask."""
    return not widened(any_in_cells(~mask, _CELL), LARGE_HOLE // _CELL // 2).all()


def with_deep_holes_shaded(source: Source) -> Source:
    """Return the source with masked pixels over `DEEPEST` from data filled, and known."""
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
    """Fill the `deep` pixels of a band in place, by interpolating the means of its 8x8 cells."""
    height, width = band.shape
    step = _CELL * max(_STRIP_VALUES // (_CELL * width), 1)
    strips = [slice(top, min(top + step, height)) for top in range(0, height, step)]
    sums, counts = np.hstack([_cell_sums(band[rows], unread[rows], scaling) for rows in strips])
    means, is_empty = sums / counts.clip(1), counts == 0
    if not is_empty.all():
        known = means[~is_empty]
        means = fill_smoothly(means[None], is_empty)[0].clip(known.min(), known.max())
    for rows in strips:
        down = _interpolate(means, np.arange(rows.start, rows.stop))
        values = scaling.restore(_interpolate(down.T, np.arange(width)).T, band.dtype)
        if (taken := marker(nodata, band.dtype)) is not None:
            step_aside(values, taken)
        np.copyto(band[rows], values, where=deep[rows])


def _cell_sums(strip: Array, unread: Mask, scaling: Scaling) -> Floats:
    """Return the sum and the count of each cell's known values, as two planes."""
    planes = np.stack([scaling.normalise(np.where(unread, scaling.black, strip)), ~unread])
    for axis in (1, 2):
        planes = np.add.reduceat(planes, np.arange(0, planes.shape[axis], _CELL), axis)
    return planes


def _interpolate(cells: Floats, pixels: Array) -> Floats:
    """Return cells interpolated linearly along the first axis, at the centres of `pixels`."""
    places = ((pixels + 0.5) / _CELL - 0.5).clip(0, len(cells) - 1)
    before = places.astype(int)
    after = np.minimum(before + 1, len(cells) - 1)
    shares = (places - before).astype(np.float32)[:, None]
    return np.asarray(cells[before] + shares * (cells[after] - cells[before]))


def with_known_pixels(tile: Tile, unknown: Mask) -> Tile:
    """Return the tile widened by twice its holes' depth, so that it sees their far sides."""
    nearby = around(tile.core, _CELL + DEEPEST, unknown.shape)
    inner = Tile(tile.core, nearby).core_in_window
    core = tuple(slice(span.start // _CELL, -(-span.stop // _CELL)) for span in inner)
    reached, depth = any_in_cells(~unknown[nearby], _CELL), 0
    while depth <= DEEPEST and not reached[core].all():
        reached, depth = widened(reached, 1), depth + _CELL
    return Tile(tile.core, around(tile.window, 2 * depth, unknown.shape))


_TOO_LARGE = (
    f"a hole is over {LARGE_HOLE} pixels wide, too large to fill believably unless it lay "
    "on plain ground or a regular pattern; look at the result, and mask only what is damaged"
)


def cut_into_pieces(plan: Plan, picture: Picture, masks: Sequence[Mask]) -> list[Piece]:
    """Return one piece of work for each page."""
    return [page_piece(n, page, inpaint_page, masks[n]) for n, page in enumerate(picture.pages)]


def inpaint_page(plan: Plan, page: Page, mask: Mask) -> Restoration:
    """Fill the (H, W) `mask` of a page, and keep what the mask's rule says must not change."""
    request = plan.request
    if request.mask_rule == "infrared" and ends_in_infrared(page):  # neither colour nor alpha
        restored = _filled(plan, replace(page, pixels=page.pixels[..., :-1], alpha=False), mask)
        return replace(restored, image=np.dstack([restored.image, page.pixels[..., -1]]))
    restored = _filled(plan, page, mask)
    if request.mask_rule == "nodata" and request.sigma is None:
        _keep_measured_bands(restored.image, page)
    return restored


def _filled(plan: Plan, page: Page, mask: Mask) -> Restoration:
    source = page_source(plan.request, page, mask)
    found = stated_noise(plan, source, page.origin)
    assert source.mask is not None
    is_large = has_large_hole(source.mask)
    source = with_deep_holes_shaded(source)
    assert source.mask is not None and source.unknown is not None
    if only_masked := not found.noise.sigma:
        chosen = mask_tiles(source.mask, tiles.TILE_SIDE, tiles.MARGIN)
    else:
        chosen = tiles.grid_tiles(source.shape, tiles.TILE_SIDE, tiles.MARGIN)
    chosen = [with_known_pixels(tile, source.unknown) for tile in chosen]
    solver, dtype = PageSolver(plan, source, found), result_type(plan, source)
    restored = solver.described(assemble(source, chosen, solver, dtype, only_masked))
    return replace(restored, advice=[*restored.advice, *[_TOO_LARGE] * is_large])


def _keep_measured_bands(image: Array, page: Page) -> None:
    """Put back, in place, the valid bands of pixels that lacked only some bands."""
    samples = page.colour_samples
    if (absent := absent_samples(samples, page.nodata, page.missing)) is not None:
        kept = ~absent & absent.any(axis=2, keepdims=True)
        np.copyto(image[..., : samples.shape[2]], samples, where=kept)
