"""What the array formats (.npy, NIfTI, MRC, FITS, TIFF stacks) share: pages, axes and spacing.

An `order` lists an array's axes as they lie in the file, slowest first.
"""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.core.axes import Series
from dictrestore.core.deferred import Spool
from dictrestore.core.errors import InputError
from dictrestore.files.picture import Page, Picture, PixelLimit, Zoom, array_picture

# The units that a `Series` may name, in metres.
_METRES = {"angstrom": 1e-10, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "m": 1.0}
# Other units and spellings, as so many of one of those.
_OTHER_LENGTHS = {
    **dict.fromkeys(("micron", "microns", "micrometer", "µm", "\u03bcm"), (1.0, "um")),
    "å": (1.0, "angstrom"),
    "pm": (1e-3, "nm"),
    "nanometer": (1.0, "nm"),
    "millimeter": (1.0, "mm"),
    "cm": (10.0, "mm"),
    "inch": (25.4, "mm"),
    "meter": (1.0, "m"),
    "km": (1e3, "m"),
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec"), 1e-3),
    **dict.fromkeys(("us", "usec", "µs"), 1e-6),
    "ns": 1e-9,
    "min": 60.0,
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
}


@dataclass(frozen=True)
class FileHeader:
    """What came before the voxels of a NIfTI or MRC file, kept for writing it back."""

    header: Any  # as its own library interprets it
    extensions: bytes
    dtype: np.dtype[Any]  # of the pages as they were read; `--depth` changes it


def check_left(stream: BinaryIO, count: int) -> None:
    """Raise EOFError unless an open file holds `count` more bytes."""
    if not 0 <= count <= os.fstat(stream.fileno()).st_size - stream.tell():
        raise EOFError("it is shorter than its header says")


def read_pages(
    stream: BinaryIO,
    series: Series,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    order: Sequence[int],
    limit: PixelLimit,
    convert: Callable[[Array], Array] = np.asarray,
) -> list[Array]:
    """Return the pages of the array at the stream's position. A large one's stay on disk."""
    height, width, *channels = page = tuple(shape[axis] for axis in _within(series))
    limit.check_all([(len(series), height, width, math.prod(channels))])
    if not len(series):
        raise InputError(f"it has no pixels: its shape is {shape}")
    check_left(stream, math.prod(shape) * dtype.itemsize)

    def next_block(sides: Sequence[int]) -> Array:
        block = np.fromfile(stream, dtype, math.prod(sides)).reshape(sides)
        return convert(block.astype(dtype.newbyteorder("="), copy=False))

    numbers = _page_numbers(series, order)
    if numbers is None:
        whole = next_block([shape[axis] for axis in order])
        return series.split(whole.transpose(np.argsort(order)))
    spool = Spool()
    pages = {number: spool.keep(next_block(page)) for number in numbers}
    return [pages[number] for number in range(len(pages))]


def stored_blocks(series: Series, pages: Sequence[Page], order: Sequence[int]) -> Iterator[Array]:
    """Yield the pixels of `pages` in chunks, in the order in which they are written to a file.

    `series` says how the pages form one array, and `order` is the permutation of its axes on disk.
    """
    numbers = _page_numbers(series, order)
    if numbers is None:
        yield from series.join([page.pixels for page in pages]).transpose(order)
    else:
        yield from (np.asarray(pages[number].pixels) for number in numbers)


def one_series(picture: Picture) -> Series:
    """Return a picture's equal pages as one series. Several series become one axis, Q."""
    (series, _), *others = picture.arrays
    if not others:
        return series
    return Series("QYX" + series.channels, (len(picture.pages),), series.channels)


def rearranged(series: Series, pages: Sequence[Page], letters: str) -> tuple[Series, list[Page]]:
    """Return the series and its pages with the axes sorted into the order of `letters`."""
    own = series.page_axes
    places = sorted(range(len(own)), key=lambda place: letters.index(own[place]))
    numbers = np.arange(len(pages)).reshape(series.counts).transpose(places)
    axes = "".join(sorted(series.axes, key=letters.index))
    return replace(series, axes=axes, counts=numbers.shape), [pages[int(n)] for n in numbers.flat]


def scaled_range(stored: np.dtype[Any], slope: float, offset: float) -> tuple[float, float] | None:
    """Return the physical values of an integer type's two extremes, or None for floats."""
    if stored.kind not in "iu":
        return None
    return np.iinfo(stored).min * slope + offset, np.iinfo(stored).max * slope + offset


def aligned(mask: Picture, picture: Picture) -> Picture:
    """Return a mask with its axes swapped and reversed so that its voxels lie on the picture's.

    It is unchanged unless both state their place in one format. Raises InputError if they do, and
    their grids differ in more than the order and direction of the axes.
    """
    natives = mask.metadata.native, picture.metadata.native
    own, other = (each.affine if each else None for each in natives)
    if own is None or other is None or mask.format != picture.format or np.allclose(own, other):
        return mask
    count = 3 if "Z" in mask.axes and len(mask.pages) > 1 else 2  # one page serves every slice
    places = [mask.axes.index(letter) for letter in "XYZ"[:count]]
    sides, mapping = np.take(mask.shape, places), (np.linalg.pinv(other) @ own)[:count]
    sources = abs(mapping[:, :count]).argmax(axis=1)
    turn = np.eye(count)[sources] * np.sign(mapping[:, :count])
    is_reversed = turn.sum(axis=1) < 0
    # No voxel's centre may be so far from where the turn alone puts it that it lies in another.
    shifts = mapping[:, 3] - is_reversed * (sides[sources] - 1)
    if len(set(sources)) < count or max(abs(mapping[:, :count] - turn) @ sides + abs(shifts)) > 0.5:
        raise InputError(
            "the mask's affine puts it on another grid than the image's; resample it to that grid, "
            "or if their voxels do match, give it the image's affine"
        )
    if (turn == np.eye(count)).all():
        return mask
    turned = np.moveaxis(mask.pixels, np.take(places, sources).tolist(), places)
    return array_picture(np.flip(turned, np.compress(is_reversed, places).tolist()), mask.axes)


def _within(series: Series) -> list[int]:
    return [series.axes.rindex(letter) for letter in "YX" + series.channels]


def _page_numbers(series: Series, order: Sequence[int]) -> list[int] | None:
    """Return the page numbers in the file's order, or None if pages are not contiguous."""
    count = len(series.counts)
    if list(order[count:]) != _within(series):
        return None
    ranks = np.argsort(np.argsort(order[:count]))
    return np.arange(len(series)).reshape(series.counts).transpose(ranks).ravel().tolist()


def with_spacing(series: Series, stated: Mapping[str, tuple[object, object]]) -> Series:
    """Return the series with the spacing in `stated`: a number and a unit for each axis.

    What is no positive number, or cannot be compared with the first length, is passed over.

    >>> found = with_spacing(Series("ZYX", (4,)), {"X": (250, "nm"), "Z": ("2", "micron")})
    >>> round(found.spacing["Z"]), found.unit
    (2000, 'nm')
    """
    spacing: dict[str, float] = {}
    first = None
    for letter, (number, name) in stated.items():
        value, unit = _positive(number), str(name).strip().lower()
        if value is None or letter not in series.axes:
            continue
        if letter == "T":
            spacing |= {"T": value * _SECONDS[unit]} if unit in _SECONDS else {}
            continue
        factor, unit = _OTHER_LENGTHS.get(unit, (1.0, unit))
        first = unit if first is None else first
        if unit == first:
            spacing[letter] = value * factor
        elif unit in _METRES and first in _METRES:
            spacing[letter] = value * factor * _METRES[unit] / _METRES[first]
    return replace(series, spacing=spacing, unit=first if first in _METRES else "")


def current_spacing(series: Series, zoom: Zoom, unit: str | None = None) -> dict[str, float]:
    """Return the spacing after enlarging by `zoom`, in `unit` if the series names its own."""
    factor = _METRES[series.unit] / _METRES[unit] if unit and series.unit else 1.0
    factors = {"X": factor / zoom[1], "Y": factor / zoom[0], "Z": factor, "T": 1.0}
    steps = {name: step * factors[name] for name, step in series.spacing.items()}
    # Twelve digits, so that a change of unit does not turn 0.3 into 0.30000000000000004.
    return {name: float(f"{step:.12g}") for name, step in steps.items()}


def _positive(number: object) -> float | None:
    try:
        value = float(str(number))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None
