"""Read or draw a cell's pictures, and make its problem of them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dictrestore.bench.cells import Cell
from dictrestore.bench.degradations import Problem, degrade
from dictrestore.bench.stored import Counts, Stored
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError
from dictrestore.core.origin import Origin
from dictrestore.files.images import read_picture
from dictrestore.simulate.drawings import drawing
from dictrestore.tasks.deblur.psfs import open_psf


def make_problem(cell: Cell) -> Problem:
    is_ready_made = cell.degradation.is_ready_made
    clean, start = (_picture(cell, index, not is_ready_made) for index in (0, -1))
    if clean.shape != start.shape:
        raise InputError(f"{cell.files[0]} and {cell.files[-1]} differ in size")
    psf = open_psf(cell.psf).kernel if cell.psf else None
    if is_ready_made:
        # A camera seldom fills a deep file's range, so white is the brightest value in the pair.
        white = 255 if start.dtype == np.uint8 else float(max(clean.max(), start.max()))
        counts, path = Counts(unit=white / 255 if white > 0 else 1), cell.files[-1]
        stored = Stored(path.suffix, path.read_bytes(), counts, tuple(range(start.shape[2])))
        return Problem(counts.levels(clean), counts.levels(start), 0, stored=stored, psf=psf)
    problem = degrade(clean, start, cell.degradation, cell.seed, cell.as_file, psf)
    return replace(problem, origin=_origin(cell, start))


def _origin(cell: Cell, start: Floats) -> Origin | None:
    """The EXIF and JPEG tables of a pair's file, unless the cell changes its pixels."""
    if not (cell.degradation.pair and cell.degradation.holds_only("pair")):
        return None
    page = read_picture(cell.files[-1]).pages[0]
    return page.origin if page.colour_samples.shape == start.shape else None


def _picture(cell: Cell, index: int, rescale: bool) -> Array:
    """On the 0-255 scale, or else as its file holds it."""
    if cell.drawing:
        return _cropped(drawing(cell.drawing), cell.case.crop)
    pixels, peak = _read(cell.files[index], bool(cell.case.axes))
    pixels = _cropped(pixels, cell.case.crop)
    if not rescale:
        return pixels
    if pixels.shape[-1] == 3 and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., :1]  # many copies of the classic grey pictures are stored as RGB
    is_unit_range = pixels.dtype.kind != "f" or pixels.max() <= 2
    return (pixels * (255 / peak if is_unit_range else 1)).astype(np.float32)


def _read(path: Path, is_stack: bool) -> tuple[Array, float]:
    """The first page or all of them, and their value of white."""
    pages = read_picture(path).pages
    if not is_stack:
        return np.asarray(pages[0].colour_samples), pages[0].peak
    if len(pages) == 1 or len({page.pixels.shape for page in pages}) > 1:
        raise InputError("the case has axes, but this is not a stack of like pages")
    return np.stack([page.colour_samples for page in pages]), pages[0].peak


def _cropped(pixels: Array, side: int | None) -> Array:
    if not side:
        return pixels
    top, left = (max(length - side, 0) // 2 for length in pixels.shape[-3:-1])
    return pixels[..., top : top + side, left : left + side, :]
