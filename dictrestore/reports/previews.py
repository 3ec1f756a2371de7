"""The pictures of the HTML page: crops at full resolution, and cuts through stacks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.threads import spans
from dictrestore.files.atoms import atom_sheet
from dictrestore.files.conversion import convert
from dictrestore.files.formats import FORMATS
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.nodata import absent_samples
from dictrestore.pipeline.axes import Run, find_runs

Window = tuple[slice, slice]
_SHOWN_PERCENT = 99.8  # of the levels; the rest, such as hot pixels, are clipped
_SIDE = 360  # of a crop, in pixels
_FRAME_SIDE = 1100  # of a whole frame, in pixels
_FEWEST_PAGES = 4  # for a side view
_MOST_STRETCH = 8  # rows for each page of a side view


def file_previews(
    before: Picture, after: Picture, references: Sequence[Page], masks: Sequence[Mask]
) -> dict[str, bytes]:
    """Return the PNGs that show what was done to a file, by caption.

    A stack is shown by its middle page, since the first is often empty, and from the side.
    """
    run = next((family[0] for family in find_runs(before)), None)
    shown = run.numbers[len(run.numbers) // 2] if run else 0
    mask = masks[shown] if masks and not before.given_axes else None
    start, result = _displayable(before.pages[shown]), _displayable(after.pages[shown])
    truth = _displayable(references[shown]) if references else None
    guide = mask if mask is not None and mask.shape == result.shape[:2] else None
    previews = dict(make_previews(start, result, truth, guide, _SIDE))
    if mask is not None:
        frame = start if mask.shape == start.shape[:2] else result
        caption = "the mask, in magenta" if mask.any() else "the mask is empty"
        previews[f"the whole frame: {caption}"] = _overlay(frame, mask)
    if run and len(run.numbers) >= _FEWEST_PAGES and not after.pages[shown].enlarged:
        cuts = _side_view(before.pages, run), _side_view(after.pages, run)
        for caption, png in make_previews(*cuts, None, None, _SIDE).items():
            previews[f"from the side, with {run.axis} downwards: {caption}"] = png
    return previews


def make_previews(
    before: Array, after: Array, reference: Array | None, mask: Mask | None, side: int
) -> Mapping[str, bytes]:
    """Return PNGs of one crop by caption: before, restored, the residual and the reference.

    The crop is the most masked, or else the most detailed, and at most `side` pixels on a side.
    Data of any type but 8-bit are stretched, all alike, over the levels of the restored crop.
    """
    before, after = np.atleast_3d(before), np.atleast_3d(after)
    window = _window(after if reference is None else np.atleast_3d(reference), mask, side)
    rows, columns = (
        (2 * np.arange(part.start, part.stop) + 1) * old // (2 * new)
        for part, old, new in zip(window, before.shape, after.shape, strict=False)
    )
    start, result = _visible(before[np.ix_(rows, columns)]), _visible(after[window])
    black, white, stretch = 0.0, 255.0, ""
    if after.dtype != np.uint8:
        black, white = _levels(result) or _levels(start) or (0.0, 1.0)
        stretch = f" (black {black:.6g}, white {white:.6g})"
    shown = {"before": start, f"restored{stretch}": result}
    previews = {caption: _png(pixels, black, white) for caption, pixels in shown.items()}
    if before.shape[:2] == after.shape[:2]:
        residual = np.nan_to_num(start - result, posinf=0, neginf=0)
        changes = np.abs(residual[residual != 0])
        reach = float(np.percentile(changes, _SHOWN_PERCENT)) if changes.size else 0
        caption = f"residual (grey is 0, white +{reach:.3g})" if reach else "residual (none)"
        previews[caption] = _png(residual, -(reach or 1), reach or 1)
    if reference is not None:
        previews["reference"] = _png(_visible(np.atleast_3d(reference)[window]), black, white)
    return previews


def _overlay(pixels: Array, mask: Mask) -> bytes:
    """Return a small grey PNG of the picture, with every masked pixel marked however small."""
    step = math.ceil(max(mask.shape) / _FRAME_SIDE)
    rows, columns = (np.arange(0, length, step) for length in mask.shape)
    marked = np.logical_or.reduceat(np.logical_or.reduceat(mask, rows), columns, axis=1)
    down, across = rows * len(pixels) // len(mask), columns * pixels.shape[1] // mask.shape[1]
    grey = _visible(pixels[np.ix_(down, across)]).mean(axis=2, keepdims=True)
    black, white = _levels(grey) or (0.0, 1.0)
    return _png(np.where(marked[..., None], (white, black, white), grey), black, white)


def atoms_preview(scales: Sequence[Floats]) -> dict[str, bytes]:
    """Return a PNG of a model's atoms, by its caption."""
    return {"atoms": _png(np.atleast_3d(atom_sheet(scales)), 0, 255)}


def _window(image: Array, mask: Mask | None, side: int) -> Window:
    def interest(window: Window) -> float:
        if mask is not None:
            return float(mask[window].sum())
        return float(np.nansum(np.abs(np.diff(_visible(image[window][::4]), axis=1))))

    def starts(length: int) -> list[slice]:
        size = min(side, length)
        firsts = (min(span.start, length - size) for span in spans(length, max(size // 2, 1)))
        return [slice(first, first + size) for first in firsts]

    windows = [(down, across) for down in starts(len(image)) for across in starts(image.shape[1])]
    return max(windows, key=interest)


def _visible(pixels: Array) -> Floats:
    """Return the first three channels, or the first alone, with NaN for what is not finite."""
    shown = pixels[..., : 3 if pixels.shape[2] >= 3 else 1].astype(np.float64)
    return np.where(np.isfinite(shown), shown, np.nan)


def _levels(pixels: Floats) -> tuple[float, float] | None:
    """Return black and white, unmoved by a few hot pixels, or None for a flat picture."""
    values = pixels[~np.isnan(pixels)]
    for percent in (_SHOWN_PERCENT, 100) if values.size else ():
        black, white = np.percentile(values, [100 - percent, percent])
        if white > black:
            return float(black), float(white)
    return None


def _png(pixels: Floats, black: float, white: float) -> bytes:
    import imageio.v3 as iio

    shares = np.nan_to_num((pixels.clip(black, white) - black) / (white - black))
    levels = (255 * shares).round().astype(np.uint8)
    shown = levels if levels.shape[2] == 3 else levels[..., 0]
    return iio.imwrite("<bytes>", shown, plugin="pillow", extension=".png")


def _side_view(pages: Sequence[Page], run: Run) -> Array:
    """Return the middle row of each of the middle pages, repeated to show their true spacing."""
    stretch = min(max(round(run.spacing or 1), 1), _MOST_STRETCH)
    count = _SIDE // stretch
    first = max(len(run.numbers) - count, 0) // 2
    middle = len(pages[run.numbers[0]].pixels) // 2
    rows = [_displayable(pages[number])[middle].copy() for number in run.numbers[first:][:count]]
    return np.repeat(rows, stretch, axis=0)


def _displayable(page: Page) -> Array:
    """Return the pixels as (H, W, C), with inks as RGB and missing data as the darkest level."""
    pixels = np.atleast_3d(page.pixels)
    if (absent := absent_samples(pixels, page.nodata, None)) is not None:
        pixels = np.where(absent, 0 if absent.all() else pixels[~absent].min(), pixels)
    is_ink = page.colour == "cmyk" and pixels.dtype.name in ("uint8", "uint16")
    return convert(replace(page, pixels=pixels), FORMATS["BMP"]).pixels if is_ink else pixels
