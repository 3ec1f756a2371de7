"""A TIFF's samples: how they are stored, and the way between stored and displayed values.

`ShapeNote` is tifffile's note of the array that a run of pages forms, and `Layout` what one page's
samples mean. `interpret` makes a `Page` of them, and `as_stored` goes back. Last come the codings
that tifffile lacks, or in which it differs from libtiff.
"""

import io
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image, TiffImagePlugin
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT, TIFF, TiffFile, TiffPage
from tifffile.tifffile import shaped_description_metadata

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.errors import MAX_CHANNELS, InputError
from dictrestore.core.origin import Origin
from dictrestore.files.ifd import Dialect, Tag
from dictrestore.files.palettes import Palette
from dictrestore.files.picture import Colour, Page

UNITS_PER_INCH = {
    RESUNIT.INCH: 1.0,
    RESUNIT.CENTIMETER: 2.54,
    RESUNIT.MILLIMETER: 25.4,
    RESUNIT.MICROMETER: 25400.0,
}
_PHOTOMETRICS = {"rgb": (PHOTOMETRIC.RGB, 3), "cmyk": (PHOTOMETRIC.SEPARATED, 4)}

# The photometrics that are understood, and the samples that each takes. Others are refused.
_COLOURS: dict[int, tuple[Colour, int]] = {
    PHOTOMETRIC.MINISWHITE: ("grey", 1),
    PHOTOMETRIC.MINISBLACK: ("grey", 1),
    PHOTOMETRIC.PALETTE: ("grey", 1),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
}
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_BLACK_AND_WHITE = [[[0, 0, 0], [white] * 3] for white in (255, 65280, 65535)]
_FAX_OPTIONS, _UNCOMPRESSED_MODE = (292, 293), 2
_INK_SET, _CMYK, _INDEXED = 332, 1, 346

FAX_CODINGS = {
    COMPRESSION.CCITTRLE: "tiff_ccitt",
    COMPRESSION.CCITTFAX3: "group3",
    COMPRESSION.CCITTFAX4: "group4",
}
GROUP_3_OPTIONS = 292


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


def parse_note(text: str, page: TiffPage) -> ShapeNote | None:
    """Return the note in `text`, or None if it does not fit the page, as after cropping."""
    try:
        fields = shaped_description_metadata(text)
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


def interpret(
    pixels: Array, stored: TiffPage, note: ShapeNote | None, nodata: float | None, is_of_gdal: bool
) -> tuple[Page, Layout]:
    """Return the page as it is displayed, and its layout, from `stored`'s samples or one band."""
    channels, bits = np.atleast_3d(pixels).shape[2], stored.bitspersample
    photometric = _photometric(stored, channels, note)
    white, colormap, palette, gaps, bilevel = None, None, None, None, False
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    if photometric == PHOTOMETRIC.PALETTE and _holds_measurements(stored) and bits in (8, 16):
        colormap = stored.colormap
    elif photometric == PHOTOMETRIC.PALETTE:
        assert stored.colormap is not None
        used = np.unique(pixels)
        palette = Palette(stored.colormap, used[used != nodata], nodata)
        gaps = None if nodata is None else pixels == nodata
        photometric, pixels, channels, nodata = PHOTOMETRIC.RGB, palette.colours[pixels], 3, None
    elif bits == channels == 1 and not is_of_gdal:  # to GDAL, one bit is a number like any other
        pixels, bilevel = pixels * np.uint8(255), True
    elif pixels.dtype.kind == "u" and bits < 8 * pixels.itemsize:
        white = 2**bits - 1

    colour, colour_samples = _COLOURS[photometric]
    extras = channels - colour_samples
    kinds = [EXTRASAMPLE(each if each in _ALPHAS else 0) for each in stored.extrasamples]
    kinds = (kinds + [EXTRASAMPLE.UNSPECIFIED] * extras)[:extras]
    planar = stored.shaped[0] > 1
    layout = Layout(photometric, tuple(kinds), planar, pixels.dtype, colormap, palette)
    bands = stored.parent.is_lsm or _colour_is_a_default(stored, layout, note)
    alphas = [place - extras for place, kind in enumerate(kinds) if kind in _ALPHAS and not bands]
    has_other_inks = colour == "cmyk" and stored.tags.valueof(_INK_SET, _CMYK) != _CMYK
    if extras > bool(alphas) or has_other_inks:
        colour = "other"
    origin = Origin(lossy=stored.compression in _JPEG, true_colour=colour == "rgb" and not bands)
    page = Page(pixels, colour, bool(alphas), white, origin=origin, missing=gaps, bilevel=bilevel)
    is_inverted = photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u"
    inverted_from = page.peak if is_inverted else None
    layout = replace(layout, alpha_at=max(alphas, default=-1), inverted_from=inverted_from)
    nodata = None if nodata is None else other_side(nodata, page, layout)
    return _as_displayed(replace(page, nodata=nodata), layout), layout


def as_stored(page: Page, layout: Layout) -> Array:
    """Return a page's samples as (H, W, C), in the form in which `layout` stores them."""
    if layout.inverted_from:
        samples = np.atleast_3d(np.array(page.pixels))
        samples[..., 0] = other_side(samples[..., 0], page, layout)
        page = replace(page, pixels=samples)
    samples = np.atleast_3d(np.asarray(page.with_stored_colours().pixels))
    if layout.alpha_at != -1:
        samples = samples[..., np.argsort(_alpha_last(page, layout))]
    return samples


def other_side(values: Any, page: Page, layout: Layout) -> Any:
    """Return stored values as displayed, or the reverse. They differ only if min is white."""
    if not layout.inverted_from:
        return values
    return (layout.inverted_from if page.pixels.dtype.kind == "f" else page.peak) - values


def _as_displayed(page: Page, layout: Layout) -> Page:
    if layout.alpha_at == -1 and not (layout.premultiplied or layout.inverted_from):
        return page
    samples = np.atleast_3d(page.pixels).take(_alpha_last(page, layout), axis=2)
    if premultiplied := page.alpha and layout.premultiplied and not _is_mislabelled(samples, page):
        opacity = samples[..., -1:] / page.peak
        straight = samples[..., :-1] / np.where(opacity > 0, opacity, 1)
        is_float = samples.dtype.kind == "f"
        samples[..., :-1] = straight if is_float else np.rint(straight).clip(None, page.peak)
    if layout.inverted_from:
        samples[..., 0] = other_side(samples[..., 0], page, layout)
    return replace(page, pixels=samples.reshape(page.pixels.shape), premultiplied=premultiplied)


def _is_mislabelled(samples: Array, page: Page) -> bool:
    """Return whether the last channel cannot be associated alpha, as when it is really infrared.

    A few colours of a true cut-out may exceed its alpha too, but it is mostly opaque or clear.
    """
    alpha = samples[..., -1:]
    is_partial = np.mean((alpha > 0) & (alpha < page.peak)) > 0.5
    return bool(is_partial and (samples[..., :-1] > alpha).any())


def _alpha_last(page: Page, layout: Layout) -> list[int]:
    order = list(range(page.channels))
    order.append(order.pop(layout.alpha_at))
    return order


def _photometric(stored: TiffPage, channels: int, note: ShapeNote | None) -> PHOTOMETRIC:
    """Return the meaning of the decoded samples, as a key of `_COLOURS`."""
    found = stored.photometric
    if (note and note.folded) or channels < stored.samplesperpixel:
        return PHOTOMETRIC.MINISBLACK
    if stored.parent.is_lsm and channels != 3:
        return PHOTOMETRIC.MINISBLACK  # two channels are called RGB there
    if found == PHOTOMETRIC.YCBCR and stored.compression in _JPEG and stored.shaped[4] == 3:
        return PHOTOMETRIC.RGB  # the JPEG decoder has converted it
    if found == PHOTOMETRIC.PALETTE:
        table = stored.colormap
        if table is None or channels > 1 or stored.sampleformat != 1:
            raise unsupported("this kind of palette")
        if table.shape == (3, 2) and sorted(table.T.tolist()) in _BLACK_AND_WHITE:
            return PHOTOMETRIC.MINISWHITE if table[0, 0] else PHOTOMETRIC.MINISBLACK
    elif stored.tags.valueof(_INDEXED):
        raise unsupported("a palette that is not RGB")
    if found == PHOTOMETRIC.SEPARATED and channels < 4:
        raise unsupported("fewer than four inks")
    if channels < _COLOURS[found][1]:
        raise InputError(f"damaged TIFF file: RGB with {channels} samples")
    return PHOTOMETRIC(found)


def _holds_measurements(stored: TiffPage) -> bool:
    """Return whether a microscope wrote the file, so that a palette only tints values."""
    file = stored.parent
    return bool(file.is_imagej or file.is_ome or file.is_stk or file.is_lsm or file.is_nih)


def _colour_is_a_default(stored: TiffPage, layout: Layout, note: ShapeNote | None) -> bool:
    """Return whether RGB is only tifffile's default label for three or four planes."""
    if not note or layout.photometric != PHOTOMETRIC.RGB or layout.premultiplied:
        return False
    axes = note.fields.get("axes", "").upper()
    if stored.iccprofile or "S" in axes:
        return False
    if axes and (layout.planar or stored.samplesperpixel == 4):
        return True
    return layout.planar and stored.bitspersample != 8


def _name_of(value: object) -> str:
    """Return the name of one of tifffile's constants, or its number if it has none."""
    return str(getattr(value, "name", value))


def unsupported(what: str, remedy: str = "save it as a plain grey or RGB TIFF") -> InputError:
    """Return the error for a TIFF with a feature that is not supported."""
    return InputError(f"TIFF with {what} is not supported; {remedy}")


def check_supported(page: TiffPage) -> None:
    """Refuse by name, before decoding, a page's unsupported colours or coding."""
    is_jpeg = page.compression in _JPEG and page.shaped[4] == 3
    if page.photometric not in (*_COLOURS, *[PHOTOMETRIC.YCBCR] * is_jpeg):
        raise unsupported(f"{_name_of(page.photometric)} colour")
    if page.compression not in TIFF.DECOMPRESSORS:
        raise unsupported(f"{_name_of(page.compression)} compression")
    if page.predictor not in TIFF.UNPREDICTORS:
        raise unsupported(f"predictor {_name_of(page.predictor)}")
    if page.dtype is None or page.dtype.kind not in "buif" or type(page.bitspersample) is not int:
        raise unsupported(f"{page.bitspersample}-bit {_name_of(page.sampleformat)} samples")
    fax_options = (page.tags.valueof(code, 0) for code in _FAX_OPTIONS)
    is_fax = page.compression in (COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)
    if is_fax and any(each & _UNCOMPRESSED_MODE for each in fax_options):
        raise unsupported("the uncompressed mode of fax coding")


def decoded(page: TiffPage) -> Array:
    """Return a page's samples in `page.shaped`: (planes, depth, height, width, interleaved)."""
    if page.compression == COMPRESSION.LERC:
        return _assembled(page, _lerc)
    if page.compression == COMPRESSION.JPEG and _is_jpeg_of_bands(page):
        return _assembled(page, _jpeg_bands)
    try:
        return page.asarray(maxworkers=1).reshape(page.shaped)
    except Exception as error:
        # Its variants were never standardised, so a failure says nothing against the file.
        if page.compression == COMPRESSION.OJPEG:
            raise unsupported("this kind of old-style JPEG compression") from error
        raise


def _assembled(page: TiffPage, decode: Callable[[TiffPage, bytes, int], Array]) -> Array:
    """Return a page's samples. `decode` takes the page, one segment, and its number of samples."""
    result, handle = np.full(page.shaped, page.nodata, page.dtype), page.parent.filehandle
    for index, (offset, size) in enumerate(zip(page.dataoffsets, page.databytecounts, strict=True)):
        if offset and size:  # GDAL does not store a tile that holds no data
            _, (plane, depth, top, left, _), (_, rows, columns, samples) = page.decode(None, index)
            place = result[plane, depth, top : top + rows, left : left + columns]
            handle.seek(offset)
            place[:] = decode(page, handle.read(size), samples)[: len(place), : place.shape[1]]
    return result


def _lerc(page: TiffPage, data: bytes, samples: int) -> Array:
    """Decode LERC with its own mask, in which GDAL keeps NaN, and alpha that is all or nothing."""
    values, valid = imagecodecs.lerc_decode(data, masks=True)
    if page.parent.byteorder == ">":  # libtiff turns the bytes round before it compresses them
        values = values.byteswap()
    if valid is None:
        valid = np.ones(values.shape[:2], bool)
    elif valid.ndim == 3:  # where the bands' gaps differ, each is stored by itself
        values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
    values, valid = np.atleast_3d(values), np.atleast_3d(valid)
    if values.shape[2] == samples - 1:
        return np.dstack([values * valid, valid * np.uint8(255)])
    return np.where(valid, values, np.nan if values.dtype.kind == "f" else page.nodata)


def _is_jpeg_of_bands(page: TiffPage) -> bool:
    grey = page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
    return page.shaped[0] > 1 or (grey and page.samplesperpixel == 3)


def _jpeg_bands(page: TiffPage, data: bytes, samples: int) -> Array:
    """Decode JPEG without the conversion from YCbCr that any three bands would get."""
    space = "GRAYSCALE" if samples == 1 else "RGB"
    options: dict[str, Any] = {"colorspace": space, "outcolorspace": space}
    return np.atleast_3d(imagecodecs.jpeg_decode(data, tables=page.jpegtables, **options))


def encode_fax(bits: Mask, compression: COMPRESSION, group_3_options: int) -> bytes:
    """Return a 1-bit page as one fax-coded strip, by Pillow's libtiff."""
    wanted = {TiffImagePlugin.ROWSPERSTRIP: len(bits)}
    if compression == COMPRESSION.CCITTFAX3:
        wanted[GROUP_3_OPTIONS] = group_3_options
    image, stream = Image.fromarray(bits), io.BytesIO()
    image.save(stream, "TIFF", compression=FAX_CODINGS[compression], tiffinfo=wanted)
    stream.seek(0)
    written = TiffFile(stream).pages.first
    return stream.getvalue()[written.dataoffsets[0] :][: written.databytecounts[0]]
