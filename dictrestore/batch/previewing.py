"""Choose what the HTML report shows of a file: one page and, for a stack, a cut through it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Array, Mask
from dictrestore.files.conversion import convert
from dictrestore.files.formats import FORMATS
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.nodata import absent_samples
from dictrestore.pipeline.axes import Run, find_runs
from dictrestore.reports.previews import make_previews

_SIDE = 360
_FEWEST_PAGES = 4  # for a side view
_MOST_STRETCH = 8


def file_previews(
    before: Picture, after: Picture, references: Sequence[Page | None], masks: Sequence[Mask] | None
) -> dict[str, bytes]:
    """PNGs by caption. Of a stack, the middle page is shown, since the first is often empty."""
    run = next((family[0] for family in find_runs(before)), None)
    shown = run.numbers[len(run.numbers) // 2] if run else 0
    clean, mask = references[shown], masks[shown] if masks and not before.given_axes else None
    start, result = _displayable(before.pages[shown]), _displayable(after.pages[shown])
    truth = _displayable(clean) if clean else None
    previews = dict(make_previews(start, result, truth, mask, _SIDE))
    if run and len(run.numbers) >= _FEWEST_PAGES and not after.pages[shown].enlarged:
        cuts = _side_view(before.pages, run), _side_view(after.pages, run)
        for caption, png in make_previews(*cuts, None, None, _SIDE).items():
            previews[f"from the side, with {run.axis} downwards: {caption}"] = png
    return previews


def _side_view(pages: Sequence[Page], run: Run) -> Array:
    """The middle row of each of the middle pages, repeated to show their true spacing."""
    stretch = min(max(round(run.spacing or 1), 1), _MOST_STRETCH)
    count = _SIDE // stretch
    first = max(len(run.numbers) - count, 0) // 2
    middle = len(pages[run.numbers[0]].pixels) // 2
    rows = [_displayable(pages[number])[middle].copy() for number in run.numbers[first:][:count]]
    return np.repeat(rows, stretch, axis=0)


def _displayable(page: Page) -> Array:
    page = replace(page, pixels=np.asarray(page.pixels))
    if (absent := absent_samples(np.atleast_3d(page.pixels), page.nodata, None)) is not None:
        data = np.atleast_3d(page.pixels)[~absent]
        darkest = data.min() if data.size else 0
        page = replace(
            page, pixels=np.where(absent.reshape(page.pixels.shape), darkest, page.pixels)
        )
    is_ink = page.colour == "cmyk" and page.pixels.dtype.name in ("uint8", "uint16")
    return (convert(page, FORMATS["BMP"]) if is_ink else page).pixels
