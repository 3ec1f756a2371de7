"""Named axes: how the pages of a picture form one array."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.core.errors import MAX_CHANNELS, InputError, UsageError, option

_MEANINGS = "Y and X, with any of Z (depth), T (time), C (channels), S (colours) and Q (unknown)"


@dataclass(frozen=True)
class Series:
    """A run of pages of one shape and type that form one array. Letters are tifffile's.

    Attributes
    ----------
    axes : One letter for each axis of the array, in the order in which the file's own library
        gives them, such as "TZCYX", "ZYXS" or "XYZ". Only Q may be repeated.
    counts : The lengths of the axes that number the pages: all but Y, X and `channels`, in the
        order of `axes`. The last of them changes fastest from page to page.
    channels : The letter of the axis that lies within each page; "" if pages are (H, W).
    spacing : The distance between neighbours, as read, for each of X, Y and Z that the file
        states, all in one unit; and for T in seconds.
    unit : That of X, Y and Z: "nm", "um", "mm", "m" or "angstrom"; "" if the file names none.
    """

    axes: str
    counts: tuple[int, ...] = ()
    channels: str = ""
    spacing: Mapping[str, float] = field(default_factory=dict)
    unit: str = ""

    def __len__(self) -> int:
        return math.prod(self.counts)

    @property
    def page_axes(self) -> str:
        """The letters that go with `counts`."""
        return "".join(self.axes[place] for place in self._order[: len(self.counts)])

    @property
    def _order(self) -> list[int]:
        """The array's axes in the order: those of the pages, Y, X, channels."""
        within = [self.axes.rindex(letter) for letter in "YX" + self.channels]
        return [place for place in range(len(self.axes)) if place not in within] + within

    def split(self, array: Array) -> list[Array]:
        """Return the pages of the array, as views of it."""
        ordered = array.transpose(self._order)
        return [ordered[index] for index in np.ndindex(*self.counts)]

    def shape(self, page: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of the array whose pages have the shape `page`."""
        lengths = (*self.counts, *page, 1)
        return tuple(lengths[place] for place in np.argsort(self._order))

    def join(self, pages: Sequence[Array]) -> Array:
        """Return the array that pages of any one size and type form: the inverse of `split`."""
        array = np.empty(self.shape(pages[0].shape), pages[0].dtype)
        for view, page in zip(self.split(array), pages, strict=True):
            view[...] = np.reshape(page, view.shape)
        return array


def check_axes(axes: object) -> None:
    """Raise UsageError unless this could name the axes of some array."""
    letters = axes.upper().replace("Q", "") if isinstance(axes, str) else ""
    if not {"Y", "X"} <= set(letters) <= set("YXZTCS") or len(set(letters)) < len(letters):
        raise UsageError(
            f"{option('axes')} takes one letter for each axis, such as ZYX: {_MEANINGS}; "
            f"not {reprlib.repr(axes)}"
        )


def series_of(shape: tuple[int, ...], axes: str) -> Series:
    """Return how to cut an array into pages. Colours, or a few last channels, lie within a page.

    >>> series_of((200, 300, 96), "YXC").counts, series_of((5, 200, 300, 3), "TYXS").counts
    ((96,), (5,))
    """
    check_axes(axes)
    axes = axes.upper()
    if len(axes) != len(shape):
        raise InputError(f"its shape is {shape}, so {option('axes', axes)} does not fit it")
    if "S" in axes and shape[axes.index("S")] > MAX_CHANNELS:
        raise InputError(
            f"{option('axes', axes)} gives it {shape[axes.index('S')]} colours; name bands C"
        )
    has_few_channels = axes.endswith("C") and shape[-1] <= MAX_CHANNELS
    channels = "S" if "S" in axes else "C" * has_few_channels
    counts = (n for letter, n in zip(axes, shape, strict=True) if letter not in "YX" + channels)
    return Series(axes, tuple(counts), channels)
