"""Pieces of the work on a picture, and how each puts its result together from tiles.

A task cuts them from the picture and the plan alone, so they can be done in any order and in any
process, and the result does not depend on who does them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks, spans, using_cores
from dictrestore.files.picture import Page
from dictrestore.imaging.nodata import fill_smoothly, marker, step_aside
from dictrestore.pipeline import tiles
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.scaling import spanning
from dictrestore.pipeline.source import Source


@dataclass(frozen=True)
class Restoration:
    """A restored image, and how it was made."""

    image: Array
    method: str
    params: Mapping[str, Any]
    sigma: float | None  # as used, in the image's units
    sigma_estimated: bool = False
    noise: Mapping[str, Any] | None = None  # unless it was only told, or is a paper's
    timings: Mapping[str, float] = field(default_factory=dict)  # seconds per learning iteration
    objective: Sequence[float] = ()  # at each learning iteration
    advice: Sequence[str] = ()  # for the user, with `core.errors.option` marks
    method_ran: bool = True  # false if there was nothing to do, or the noise's own model did it
    has_level: bool = False  # noise was removed, of a kind that can be stronger or weaker
    psf: Floats | None = None  # as it was used
    # What was taken to be true of the input, by name: its tone curve, its padding, its channels.
    assumed: Mapping[str, Any] = field(default_factory=dict)
    used: str | None = None  # what did the work, where the name of the method does not say it all


@dataclass(frozen=True)
class Piece:
    """Some pages, and the function that restores them. It can be pickled."""

    numbers: Sequence[int]  # of the pages that it gives
    values: int  # how many samples it holds
    restore: Callable[[Plan], Iterable[Restoration]]  # one (H, W, C) result for each of `numbers`

    def results(self, plan: Plan) -> Iterator[Restoration]:
        """Restore the pages, on the cores that the plan allows."""
        with using_cores(plan.request.jobs):
            yield from self.restore(plan)


# Restores each piece, and yields its position with its results, in any order.
Spread = Callable[[Plan, Sequence[Piece]], Iterable[tuple[int, Iterable[Restoration]]]]


def one_by_one(plan: Plan, pieces: Sequence[Piece]) -> Iterable[tuple[int, Iterable[Restoration]]]:
    """Restore the pieces in this process, each on all of its cores: the plain `Spread`."""
    for position, piece in enumerate(tracked(pieces, "parts")):
        yield position, piece.results(plan)


def page_piece(
    number: int, page: Page, restore: Callable[..., Restoration], *arguments: object
) -> Piece:
    """Return the piece that calls `restore(plan, page, *arguments)`."""
    return Piece([number], page.pixels.size, partial(_one_page, restore, (page, *arguments)))


def _one_page(restore: Callable[..., Restoration], given: Any, plan: Plan) -> list[Restoration]:
    return [restore(plan, *given)]


def result_type(plan: Plan, source: Source) -> np.dtype[Any]:
    """Return the type to restore into: the source's, or floats if the depth is to be changed."""
    return np.result_type(source.pixels, np.float32) if plan.request.depth else source.pixels.dtype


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
