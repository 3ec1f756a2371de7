"""Write pages as a lossless TIFF, laid out as the one they came from."""

import hashlib
import math
import uuid
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from dictrestore.core.arrays import Array
from dictrestore.files.picture import Page, Picture, Stack
from dictrestore.files.tiff import calibration, exif_tags
from dictrestore.files.tiff.layout import UNITS_PER_INCH, Layout

_CLASSIC_BYTES = 2**32 - 2**26
_XMP_TAG = 700


def write(stream: BinaryIO, picture: Picture) -> None:
    kind = picture.stacks[0].kind if picture.stacks else None
    big = sum(page.pixels.nbytes for page in picture.pages) > _CLASSIC_BYTES
    exif = None if big else picture.pages[0].metadata.exif
    tags = exif_tags.extra_tags(exif)
    with tifffile.TiffWriter(
        tifffile.FileHandle(stream, mode="wb", name="output"),
        bigtiff=big and kind != "imagej",
        byteorder="<",
        imagej=kind == "imagej",
        ome=kind == "ome",
    ) as file:
        start = 0
        for stack in picture.stacks or [Stack("", "", (), {})] * len(picture.pages):
            pages = picture.pages[start : start + math.prod(stack.shape)]
            _write_stack(file, pages, stack, picture.scale, [] if start else tags)
            start += len(pages)
    exif_tags.append_directories(stream, exif)


def _write_stack(
    file: tifffile.TiffWriter, pages: list[Page], stack: Stack, scale: int, tags: list[Any]
) -> None:
    first, layout = pages[0], _layout(pages[0])
    array = np.stack([_as_stored(page, layout) for page in pages])
    array = array.reshape(*stack.shape, *array.shape[1:])
    axes = stack.axes + ("YX" if first.channels == 1 else "SYX" if layout.planar else "YXS")
    if xmp := first.metadata.xmp:
        tags = [*tags, (_XMP_TAG, "B", len(xmp), xmp, True)]
    # ImageJ maps uncompressed stacks into memory, and packed bits cannot be compressed.
    compressed = stack.kind != "imagej" and not first.white
    metadata = {**calibration.enlarged(stack.metadata, scale), "axes": axes}
    if stack.kind == "ome":  # tifffile's own would hold the time, and this machine's address
        digest = hashlib.sha256(np.ascontiguousarray(array).data).digest()
        metadata["UUID"] = str(uuid.UUID(bytes=digest[:16], version=4))
    file.write(
        array,
        photometric=layout.photometric,
        planarconfig=None if first.channels == 1 else "separate" if layout.planar else "contig",
        extrasamples=layout.extrasamples or None,
        bitspersample=first.white.bit_length() if first.white else None,
        compression="zlib" if compressed else None,
        predictor=compressed and array.dtype.kind in "iu" and array.itemsize < 8,
        iccprofile=first.metadata.icc,
        description=layout.description and layout.description.encode(),
        metadata=metadata if stack.kind else None,
        extratags=tags,
        software="dictrestore",
        maxworkers=1,
        **_resolution(first, layout, scale),
    )


def _layout(page: Page) -> Layout:
    if "TIFF" in page.metadata.native:
        return page.metadata.native["TIFF"]
    photometric, samples = {"rgb": (PHOTOMETRIC.RGB, 3), "cmyk": (PHOTOMETRIC.SEPARATED, 4)}.get(
        page.colour, (PHOTOMETRIC.MINISBLACK, 1)
    )
    extra = EXTRASAMPLE.UNASSALPHA if page.alpha else EXTRASAMPLE.UNSPECIFIED
    return Layout(photometric, (extra,) * (page.channels - samples))


def _as_stored(page: Page, layout: Layout) -> Array:
    samples = np.atleast_3d(page.pixels)
    if layout.photometric == PHOTOMETRIC.MINISWHITE and samples.dtype.kind == "u":
        samples = samples.copy()
        samples[..., 0] = page.peak - samples[..., 0]
    if layout.premultiplied:
        samples = samples.copy()
        weighted = samples[..., :-1] * (samples[..., -1:] / page.peak)
        samples[..., :-1] = weighted if samples.dtype.kind == "f" else np.rint(weighted)
    if page.channels == 1:
        return samples[..., 0]
    return np.moveaxis(samples, -1, 0) if layout.planar else samples


def _resolution(page: Page, layout: Layout, scale: int) -> dict[str, Any]:
    if page.metadata.dpi:
        per_unit = [dots / UNITS_PER_INCH[layout.unit] for dots in page.metadata.dpi]
        return {"resolution": tuple(per_unit), "resolutionunit": layout.unit}
    if layout.unitless_resolution:
        per_unit = [dots * scale for dots in layout.unitless_resolution]
        return {"resolution": tuple(per_unit), "resolutionunit": RESUNIT.NONE}
    return {}
