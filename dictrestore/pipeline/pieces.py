"""Pieces of the work on a picture, which can be done in any order and in any process.

A task cuts them from the picture and the plan alone, so the result does not depend on who does
them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.core.progress import tracked
from dictrestore.core.threads import using_cores
from dictrestore.files.picture import Page
from dictrestore.pipeline.request import Plan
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
