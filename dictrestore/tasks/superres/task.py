"""What happens to a picture that is enlarged, from top to bottom.

A JPEG's artefacts and any stated noise are removed. The method enlarges each tile by a whole
scale, and resampling takes it the rest of the way to the size that was asked for.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.masks import union
from dictrestore.imaging.nodata import enlarge_nearest
from dictrestore.imaging.patches import Window
from dictrestore.imaging.resample import Box, resize
from dictrestore.pipeline import tiles
from dictrestore.pipeline.pieces import Limits, Piece, Restoration, page_piece, result_type, store
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.scaling import spanning
from dictrestore.pipeline.source import Source, pad_to_fit, page_source
from dictrestore.tasks.denoise.task import PageSolver, stated_noise, with_jpeg_artefacts
from dictrestore.tasks.superres.guards import darkness, label_warnings, ringing_limits

_MARGIN = 16  # pixels; enlarging looks less far than other tasks
_FAINT_EDGE = 1 / 12  # of the greatest opacity beside a pixel


def cut_into_pieces(plan: Plan, picture: Picture, masks: object = None) -> list[Piece]:
    """Return one piece of work for each page."""
    pages = picture.pages
    advice = [*plan.enlargement.warnings(*pages[0].pixels.shape[:2]), *label_warnings(plan, pages)]
    return [page_piece(number, page, enlarge_page, advice) for number, page in enumerate(pages)]


def enlarge_page(plan: Plan, page: Page, advice: Sequence[str]) -> Restoration:
    """Enlarge a page, with pixel centres aligned as in Pillow. `advice` is passed on."""
    source = page_source(plan.request, page)
    size, dtype = plan.enlargement(*source.shape), result_type(plan, source)
    if plan.solver.copies_pixels:
        copied = enlarge_nearest(source.pixels, *size).astype(dtype, copy=False)
        return Restoration(copied, plan.name, {}, None, advice=advice)
    found = stated_noise(plan, source, page.origin)
    if plan.solver.noise != "white":
        found = with_jpeg_artefacts(found, source, page.origin)
    source = _without_faint_edges(source)
    solver = PageSolver(plan, source, found)
    restored = solver.described(_assemble(plan, source, solver, size))
    return replace(restored, advice=(*advice, *restored.advice))


def _assemble(plan: Plan, source: Source, solver: PageSolver, size: tuple[int, int]) -> Array:
    """Return the (*size, C) result, from tiles that `solver` enlarges by a whole scale."""
    result = np.empty((*size, source.pixels.shape[2]), result_type(plan, source))
    if source.hidden is not None:
        result[:] = enlarge_nearest(source.pixels, *size)
    colour, scale = result[..., : source.colour.shape[2]], solver.context.scale
    # Eight bits have no room for a source that is far brighter than the rest.
    may_ring = plan.solver.may_ring and source.pixels.itemsize > 1
    dark = darkness(source.valid_values()) if may_ring else None
    opacity = spanning(source.pixels[..., -1]) if source.has_alpha else None  # it stays in range
    noiseless = replace(solver.context, sigma=0.0)
    side = int(2 * tiles.TILE_SIDE / max(scale, *np.divide(size, source.shape)))
    grid = tiles.grid_tiles(source.shape, side, _MARGIN)
    grid = grid if source.has_alpha else tiles.cut_to(grid, source.extent)
    for tile, enlarged in tiles.map_tiles(solver, grid):
        target, box = _target(tile, source.shape, size)
        shape = colour[target].shape[:2]
        limits = None if dark is None else _limits(source, tile.window, box, shape, dark)
        planes = _resampled(enlarged, tile.window, scale, shape, box)
        store(source, planes, colour[target], True, limits)
        if opacity:
            small = opacity.normalise(source.pixels[..., -1][tile.window])[None]
            large = resize(small, shape[0], shape[1], "bilinear", box)
            if np.ptp(small):
                # Where alpha is flat it stays so: ripples would be a haze around the outline.
                is_edge = resize(_varies(small), shape[0], shape[1], "bilinear", box) > 0.5
                sharp = plan.solver.run(pad_to_fit(small, solver.params), solver.params, noiseless)
                sharp = _resampled(sharp, tile.window, scale, shape, box)
                np.copyto(large, sharp.clip(0, 255), where=is_edge)
            result[..., -1][target] = opacity.restore(large[0], result.dtype)
    if source.absent is not None:
        kept = enlarge_nearest(source.absent, *size)
        np.copyto(colour, enlarge_nearest(source.colour, *size), where=kept)
    return result


def _without_faint_edges(source: Source) -> Source:
    """Return the source, with the colour of all but transparent pixels at an outline left unread.

    Editors round such colours coarsely, or leave them black. Enlarged, they would make a fringe.
    """
    if not source.has_alpha or np.ptp(alpha := source.pixels[..., -1].astype(np.float32)) == 0:
        return source
    from scipy.ndimage import maximum_filter

    faint = alpha < _FAINT_EDGE * maximum_filter(alpha, 3)
    return replace(source, unknown=union(source.unknown, faint))


def _varies(plane: Floats) -> Floats:
    """Return 1 where a pixel of (1, h, w) differs from any that it touches, and 0 elsewhere."""
    from scipy.ndimage import morphological_gradient

    return np.asarray(morphological_gradient(plane, (1, 3, 3)) > 0, np.float32)


def _target(tile: tiles.Tile, shape: tuple[int, ...], size: tuple[int, int]) -> tuple[Window, Box]:
    """Return the tile's share of the result, and where that lies in the tile's window."""
    spans, edges = [], []
    for core, window, old, new in zip(tile.core, tile.window, shape, size, strict=False):
        spans.append(slice(core.start * new // old, core.stop * new // old))
        edges.append([end * old / new - window.start for end in (spans[-1].start, spans[-1].stop)])
    (top, bottom), (left, right) = edges
    return (spans[0], spans[1]), (left, top, right, bottom)


def _resampled(
    planes: Floats, window: Window, scale: int, shape: tuple[int, ...], box: Box
) -> Floats:
    """Return the `box` of a window at its new `shape`, from planes `scale` times as large."""
    planes = planes[:, *(slice(scale * (span.stop - span.start)) for span in window)]
    left, top, right, bottom = box = [scale * edge for edge in box]
    if (bottom - top, right - left) == shape and left % 1 == top % 1 == 0:
        return planes[:, int(top) : int(bottom), int(left) : int(right)]
    return resize(planes, shape[0], shape[1], "lanczos", box)


def _limits(
    source: Source, window: Window, box: Box, shape: tuple[int, ...], dark: float
) -> Limits:
    """Return the least and the most for each pixel of a window's `box` at its new `shape`."""
    left, top, right, bottom = box
    down = (top + (np.arange(shape[0]) + 0.5) * (bottom - top) / shape[0]).astype(int)
    across = (left + (np.arange(shape[1]) + 0.5) * (right - left) / shape[1]).astype(int)
    planes, dtype = source.planes(window), np.result_type(source.pixels, np.float32)
    small = source.to_pixels(planes, dtype)
    lowest, highest, trust = (each[:, across][down] for each in ringing_limits(small, dark))
    plain = source.to_pixels(resize(planes, shape[0], shape[1], "bilinear", box), dtype)
    plain = plain.clip(lowest, highest)
    return plain + trust * (lowest - plain), plain + trust * (highest - plain)
