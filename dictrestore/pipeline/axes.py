"""The axes of a picture: those that the user gives, and the runs of neighbouring pages along them.

Giving axes mostly renames them. But if what the file calls colours is really depth, say, the pixels
are cut into other pages to be restored, and are then put back into the file's own.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dictrestore.core.axes import Series, series_of
from dictrestore.core.errors import InputError, option
from dictrestore.files.picture import Page, Picture, array_picture, named_page, unnamed_picture
from dictrestore.pipeline.source import check_image


def with_axes(picture: Picture, axes: str | None) -> Picture:
    """Return the picture with its axes renamed to `axes`. The pixels stay in the same pages."""
    if axes is None or axes.upper() == picture.axes:
        return picture
    own = picture.whole
    asked = series_of(picture.shape, axes)
    same_pages = all(asked.axes[own.axes.rindex(name)] == name for name in "YX" + own.channels)
    if not same_pages or len(picture.arrays) != 1 or (asked.channels and not own.channels):
        return replace(picture, given_axes=asked.axes)
    spacing, notes = dict(own.spacing), list(picture.notes)
    for name in own.spacing:
        if name in own.axes and name not in asked.axes:
            step = f"{spacing.pop(name):g} {'s' if name == 'T' else own.unit or 'units'}"
            fault = f"{option('axes', asked.axes)} leaves it no {name} axis"
            notes.append(f"{fault}, so its step of {step} along {name} is not kept")
    renamed = replace(own, axes=asked.axes, spacing=spacing)
    pages = [replace(each, origin=replace(each.origin, channel=0)) for each in picture.pages]
    return replace(picture, pages=pages, series=(renamed,), given_axes=None, notes=tuple(notes))


def as_given(picture: Picture) -> Picture:
    """Return the picture cut into the pages that its axes call for."""
    if picture.given_axes is None:
        return picture
    if any(page.missing is not None for page in picture.pages):
        raise InputError(f"it has a mask of missing pixels, which {option('axes')} cannot follow")
    first, cut = picture.pages[0], array_picture(picture.pixels, picture.given_axes)
    pages = [replace(page, white=first.white, nodata=first.nodata) for page in cut.pages]
    return replace(cut, pages=pages)


def check_can_enlarge(picture: Picture) -> None:
    """Raise InputError unless the file's own pages could hold an enlargement."""
    axes = picture.given_axes
    if axes and {axes[picture.whole.axes.index(name)] for name in "YX"} != {"Y", "X"}:
        raise InputError(
            f"its pages do not lie along the Y and X of {option('axes', axes)}, so they cannot "
            "hold an enlargement; save it as .npy first"
        )


def put_back(pages: Sequence[Page], picture: Picture) -> Picture:
    """Return the picture with restored `pages`, as `as_given` cut them, in place of its own."""
    if picture.given_axes is None:
        return replace(picture, pages=list(pages))
    array = series_of(picture.shape, picture.given_axes).join([page.pixels for page in pages])
    first, whole = pages[0], picture.with_pixels(array)
    own = [replace(page, white=first.white, nodata=first.nodata) for page in whole.pages]
    return replace(whole, pages=own)


_ENOUGH_PAGES = 4  # along one axis, for it to be preferred to a later and longer one


@dataclass(frozen=True)
class Run:
    """Pages that differ only in their place along one axis."""

    numbers: Sequence[int]
    axis: str
    spacing: float | None = None  # from page to page, in pixels; known only along Z


def find_runs(picture: Picture, axes: str = "ZTQC") -> list[list[Run]]:
    """Return runs of two pages or more along the first of `axes` that suits, listed by channel.

    A z-stack of two stains over ten times gives two lists of ten runs.
    """
    channels = channel_keys(picture)
    families: dict[Hashable, list[Run]] = defaultdict(list)
    for place, (series, numbers) in enumerate(picture.arrays):
        if (along := _choose_axis(series, axes)) is None:
            continue
        axis, grid = series.page_axes[along], np.reshape(numbers, series.counts)
        spacing = _in_pixels(series) if axis == "Z" else None
        for line in np.moveaxis(grid, along, -1).reshape(-1, series.counts[along]).tolist():
            families[place, channels[line[0]]].append(Run(line, axis, spacing))
    return list(families.values())


def _choose_axis(series: Series, axes: str) -> int | None:
    """Return the place, among the axes that number the pages, of the one to take runs along."""
    usable = [
        place
        for letter in axes
        for place, own in reversed(list(enumerate(series.page_axes)))
        if own == letter and series.counts[place] > 1
    ]
    return max(usable, key=lambda place: min(series.counts[place], _ENOUGH_PAGES), default=None)


def _in_pixels(series: Series) -> float | None:
    depth, across = series.spacing.get("Z"), series.spacing.get("X") or series.spacing.get("Y")
    return abs(depth / across) if depth and across else None


def as_picture(image: ArrayLike | Picture, axes: str | None, alpha: bool | None) -> Picture:
    """Return an image as a `Picture`. Unless told, the last of two or four channels is alpha."""
    if isinstance(image, Picture):
        if alpha is None:
            return image
        return replace(image, pages=[_with_alpha(page, alpha) for page in image.pages])
    array = np.asarray(image)
    if axes is not None:
        if not array.size:
            raise InputError(f"the image has no pixels: its shape is {array.shape}")
        check_image(array.flat[:1].reshape(1, 1))  # for its type
        return array_picture(array, axes, bool(alpha))
    check_image(array)
    picture = unnamed_picture(array)
    return picture if alpha is None else Picture([_with_alpha(picture.pages[0], alpha)])


def _with_alpha(page: Page, alpha: bool) -> Page:
    if bool(alpha) == page.alpha:
        return page
    named = named_page(page.pixels, "S", bool(alpha))
    return replace(page, colour=named.colour, alpha=named.alpha)


def channel_keys(picture: Picture) -> list[Hashable]:
    """Return for each page a key that only the pages of its series and channel share."""
    along_c = [
        index[series.page_axes.find("C")] if "C" in series.page_axes else 0
        for series, _ in picture.arrays
        for index in np.ndindex(*series.counts)
    ]
    return [(page.origin.channel, c) for page, c in zip(picture.pages, along_c, strict=True)]
