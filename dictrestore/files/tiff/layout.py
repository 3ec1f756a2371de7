"""How a TIFF page was stored, and tifffile's note of the array that a run of pages forms."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from dictrestore.core.arrays import Array
from dictrestore.core.limits import MAX_CHANNELS
from dictrestore.files.ifd import Dialect, Tag
from dictrestore.files.palettes import Palette
from dictrestore.files.picture import Page

UNITS_PER_INCH = {
    RESUNIT.INCH: 1.0,
    RESUNIT.CENTIMETER: 2.54,
    RESUNIT.MILLIMETER: 25.4,
    RESUNIT.MICROMETER: 25400.0,
}
_PHOTOMETRICS = {"rgb": (PHOTOMETRIC.RGB, 3), "cmyk": (PHOTOMETRIC.SEPARATED, 4)}


@dataclass(frozen=True)
class ShapeNote:
    """tifffile's JSON description of an array, and how that array lies in the pages."""

    fields: Mapping[str, Any]
    shape: tuple[int, ...]
    plane: tuple[int, int]  # the axes that are the picture's rows and columns
    folded: bool  # those are not the rows and columns of the file's pages, as with axes YXC
    samples: int  # of each picture, as stored
    sample_axis: int | None = None  # the axis that the samples of the file's pages lie along

    @property
    def size(self) -> tuple[int, int]:
        return self.shape[self.plane[0]], self.shape[self.plane[1]]

    @property
    def pictures(self) -> int:
        return math.prod(self.shape) // math.prod(self.size, start=self.samples)

    @property
    def other_fields(self) -> list[str]:
        """Return as JSON the fields that enlarging may make untrue."""
        single = (key for key, value in self.fields.items() if not isinstance(value, list | dict))
        known = {"shape", "axes"} | {"unit", "spacing", "finterval"}.intersection(single)
        return [json.dumps({key: value}) for key, value in self.fields.items() if key not in known]

    def resized(self, height: int, width: int) -> list[int]:
        shape = list(self.shape)
        shape[self.plane[0]], shape[self.plane[1]] = height, width
        return shape

    def text(self, height: int, width: int, channels: int) -> bytes:
        """Return the note to write for pages of this size."""
        fields = {**self.fields, "shape": self.resized(height, width)}
        if channels != self.samples:  # a palette has become RGB
            fields["shape"].append(channels)
            fields |= {"axes": fields["axes"] + "S"} if "axes" in fields else {}
        return json.dumps(fields).encode()


def parse_note(text: str, page: tifffile.TiffPage) -> ShapeNote | None:
    """Return the note in `text`, or None if it does not fit the page, as after cropping."""
    try:
        fields = tifffile.tifffile.shaped_description_metadata(text)
        shape = tuple(fields["shape"])
    except (ValueError, KeyError, TypeError):
        return None
    if not all(type(side) is int and side > 0 for side in shape) or math.prod(shape) % page.size:
        return None
    axes = fields.get("axes")
    fields = {key: value for key, value in fields.items() if key != "truncated"}
    if not isinstance(axes, str) or len(axes) != len(shape):
        fields.pop("axes", None)
        axes = ""
    *_, height, width, interleaved = page.shaped
    stored = [
        (row, column)
        for row in range(len(shape))
        for column in range(row + 1, len(shape))
        if (shape[row], shape[column]) == (height, width)
        and math.prod(shape[row + 1 :]) == width * interleaved
        and math.prod(shape[column + 1 :]) == interleaved
    ]
    rows, columns = map(axes.upper().find, "YX")
    # Stored pages are taken as every viewer shows them, even if their axes are called XY.
    first, second = sorted((rows, columns))
    if first >= 0 and (first, second) not in stored:
        return ShapeNote(fields, shape, (rows, columns), True, 1)
    if not stored:
        return None
    plane = (first, second) if first >= 0 else stored[0]
    if page.samplesperpixel == 1:
        return ShapeNote(fields, shape, plane, False, 1)
    # Planes lie just before the rows, and interleaved samples after the columns.
    around = range(plane[1] + 1, len(shape)) if interleaved > 1 else reversed(range(plane[0]))
    axis = next((each for each in around if shape[each] > 1), None)
    if axis is None or shape[axis] != page.samplesperpixel:
        return ShapeNote(fields, shape, plane, True, 1)
    # tifffile stores any three or four planes as colours, even along depth or time.
    are_pages = page.samplesperpixel > MAX_CHANNELS or axes.upper()[axis : axis + 1] in ("Z", "T")
    return ShapeNote(fields, shape, plane, False, 1 if are_pages else page.samplesperpixel, axis)


@dataclass(frozen=True)
class Layout:
    """What a TIFF directory held that `Page` does not, kept for writing it back."""

    photometric: PHOTOMETRIC
    extrasamples: tuple[EXTRASAMPLE, ...]
    planar: bool = False
    dtype: np.dtype[Any] | None = None  # as it was read
    colormap: Array | None = None  # a table that only tints the values
    palette: Palette | None = None  # a table that has been applied
    inverted_from: float | None = None  # white, where min-is-white values were turned round
    alpha_at: int = -1  # its place among the stored samples, counted from the end
    bands: int = 1  # so many pages are the samples of one directory, as in a spectral cube
    dialect: Dialect | None = None
    tile: tuple[int, int] | None = None
    # How a page of one bit is compressed. All others get Deflate.
    bilevel_compression: COMPRESSION = COMPRESSION.CCITTFAX4
    group_3_options: int = 0
    unit: RESUNIT = RESUNIT.INCH
    # Pixels for each unit where that is no length: ImageJ names the unit in its description.
    unitless_resolution: tuple[float, float] | None = None
    tags: tuple[Tag, ...] = ()  # carried
    # On the first page of those that it describes:
    shape_note: ShapeNote | None = None
    ome: str | None = None

    @property
    def premultiplied(self) -> bool:
        return self.extrasamples[self.alpha_at :][:1] == (EXTRASAMPLE.ASSOCALPHA,)

    def per_unit(self, dpi: tuple[float, float]) -> tuple[float, float]:
        return dpi[0] / UNITS_PER_INCH[self.unit], dpi[1] / UNITS_PER_INCH[self.unit]


def layout_of(page: Page) -> Layout:
    """Return the layout that a page was read with, or else the plainest that holds it."""
    if own := page.metadata.own("TIFF"):
        return own
    photometric, count = _PHOTOMETRICS.get(page.colour, (PHOTOMETRIC.MINISBLACK, 1))
    extras = [EXTRASAMPLE.UNSPECIFIED] * (page.channels - count - page.alpha)
    return Layout(photometric, (*extras, *[EXTRASAMPLE.UNASSALPHA] * page.alpha))
