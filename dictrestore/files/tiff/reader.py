"""Read every page of a TIFF as it is displayed."""

import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from dictrestore.core.arrays import Array
from dictrestore.core.errors import InputError
from dictrestore.files.exif import upright
from dictrestore.files.picture import Colour, Metadata, Page, Picture, PixelLimit, Stack
from dictrestore.files.tiff.calibration import stack_metadata
from dictrestore.files.tiff.exif_tags import read_exif
from dictrestore.files.tiff.layout import UNITS_PER_INCH, Layout

_COLOURS: dict[int, tuple[Colour, int]] = {
    PHOTOMETRIC.MINISWHITE: ("grey", 1),
    PHOTOMETRIC.MINISBLACK: ("grey", 1),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
}
_DESCRIPTION_TAG = 270
_STACK_KINDS = ("imagej", "ome", "shaped")


def read(path: Path, limit: PixelLimit) -> Picture:
    with tifffile.TiffFile(path) as file:
        stacked = bool(file.series) and all(each.kind in _STACK_KINDS for each in file.series)
        # Other files go page by page: tifffile's series would regroup them by size.
        parts: list[Any] = list(file.series) if stacked else [each.aspage() for each in file.pages]
        full_size = [part for part in parts if not part.keyframe.is_reduced] or parts
        if not full_size:
            raise InputError("damaged or truncated TIFF file: it has no page")
        limit.check(sum(part.size // part.keyframe.samplesperpixel for part in full_size))
        _check_complete(file)
        pages, stacks = [], []
        for part in full_size:
            array, axes = _samples_last(part.asarray(), part.axes)
            leading = axes.index("Y")
            images = array.reshape(-1, *array.shape[leading:])
            pages += [_page(image, part.keyframe, file.is_imagej) for image in images]
            if stacked:
                metadata = stack_metadata(file, part.kind, parts.index(part))
                stacks.append(Stack(part.kind, axes[:leading], array.shape[:leading], metadata))
    pages[0] = replace(pages[0], metadata=replace(pages[0].metadata, exif=read_exif(path)))
    notes = ("its reduced-resolution previews are left out",) * (len(full_size) < len(parts))
    return Picture(pages, stacks=tuple(stacks), notes=notes)


def _check_complete(file: tifffile.TiffFile) -> None:
    """tifffile reads what it can of a cut file, which would lose pages or axes in silence."""
    handle, layout, first, last = file.filehandle, file.tiff, file.pages.first, file.pages[-1]

    def number(position: int, form: str) -> int:
        handle.seek(position)
        return struct.unpack(form, handle.read(struct.calcsize(form)))[0]

    following = number(file.pages.next_page_offset or 0, layout.offsetformat)
    ends = map(sum, zip(last.dataoffsets, last.databytecounts, strict=False))
    promised = (file.imagej_metadata or {}).get("images", 1)
    held = sum(each.size // each.keyframe.size for each in file.series)
    # OME puts its description at the end of the file.
    entries = range(number(first.offset, layout.tagnoformat))
    codes = (
        number(first.offset + layout.tagnosize + i * layout.tagsize, file.byteorder + "H")
        for i in entries
    )
    lost_description = _DESCRIPTION_TAG in codes and _DESCRIPTION_TAG not in first.tags
    if max([following + 1, *ends]) > handle.size or held < promised or lost_description:
        raise InputError("truncated TIFF file")


def _samples_last(array: Array, axes: str) -> tuple[Array, str]:
    if "S" in axes:
        array, axes = np.moveaxis(array, axes.index("S"), -1), axes.replace("S", "") + "S"
    if not axes.removesuffix("S").endswith("YX"):
        raise InputError(f"TIFF with axes {axes} is not supported; they must end in YX")
    return array, axes


def _page(pixels: Array, tags: tifffile.TiffPage, imagej: bool) -> Page:
    photometric, bits = tags.photometric, tags.bitspersample
    if pixels.dtype.kind not in "buif" or not isinstance(bits, int):
        raise InputError(f"TIFF with {bits}-bit {pixels.dtype} samples is not supported")
    white = None
    if photometric == PHOTOMETRIC.PALETTE and tags.colormap is not None and pixels.ndim == 2:
        # In ImageJ a palette only tints measured values.
        photometric = PHOTOMETRIC.MINISBLACK if imagej else PHOTOMETRIC.RGB
        pixels = pixels if imagej else _palette(tags.colormap)[pixels.astype(np.uint16)]
    elif photometric == PHOTOMETRIC.YCBCR and tags.compression == COMPRESSION.JPEG:
        photometric = PHOTOMETRIC.RGB  # the JPEG decoder has converted it
    elif bits < 8:
        pixels = np.rint(pixels * np.float32(255 / (2**bits - 1))).astype(np.uint8)
    elif pixels.dtype.kind == "u" and bits < 8 * pixels.itemsize:
        white = 2**bits - 1
    if photometric not in _COLOURS:
        name = getattr(photometric, "name", photometric)
        raise InputError(f"TIFF with {name} colour is not supported; convert it to RGB")

    colour, colour_samples = _COLOURS[photometric]
    extras = np.atleast_3d(pixels).shape[2] - colour_samples
    kinds = (*map(EXTRASAMPLE, tags.extrasamples), *[EXTRASAMPLE.UNSPECIFIED] * extras)[:extras]
    alpha = extras > 0 and kinds[-1] != EXTRASAMPLE.UNSPECIFIED
    layout = Layout(
        PHOTOMETRIC(photometric), kinds, extras + colour_samples > 1 and tags.planarconfig == 2
    )
    page = Page(
        pixels, colour if extras == alpha else "other", alpha, white, _metadata(tags, layout)
    )
    return upright(_as_displayed(page, layout), tags.tags.valueof("Orientation"))


def _palette(colormap: Array) -> Array:
    """Palettes are stored with 16 bits, but nearly all were 8-bit colours to begin with."""
    low, high = colormap & 255, colormap >> 8
    if not high.any():
        return low.T.astype(np.uint8)
    return high.T.astype(np.uint8) if ((low == 0) | (low == high)).all() else colormap.T


def _as_displayed(page: Page, layout: Layout) -> Page:
    samples = np.atleast_3d(page.pixels)
    if layout.premultiplied:
        opacity = samples[..., -1:] / page.peak
        straight = samples[..., :-1] / np.where(opacity > 0, opacity, 1)
        is_float = samples.dtype.kind == "f"
        samples[..., :-1] = straight if is_float else np.rint(straight).clip(None, page.peak)
    if layout.photometric == PHOTOMETRIC.MINISWHITE and samples.dtype.kind == "u":
        samples[..., 0] = page.peak - samples[..., 0]
    return page


def _metadata(tags: tifffile.TiffPage, layout: Layout) -> Metadata:
    dpi = None
    if "XResolution" in tags.tags and all(0 < each < math.inf for each in tags.resolution):
        across, down = tags.resolution
        if tags.resolutionunit in UNITS_PER_INCH:
            layout = replace(layout, unit=RESUNIT(tags.resolutionunit))
            dpi = (across * UNITS_PER_INCH[layout.unit], down * UNITS_PER_INCH[layout.unit])
        else:
            layout = replace(layout, unitless_resolution=(across, down))
    if not (tags.is_imagej or tags.is_ome or tags.is_shaped):
        layout = replace(layout, description=tags.description or None)
    xmp = tags.tags.valueof("XMP")
    return Metadata(
        icc=tags.iccprofile,
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        dpi=dpi,
        native={"TIFF": layout},
    )
