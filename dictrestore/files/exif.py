"""Apply a page's orientation, and keep its metadata true to its pixels."""

import re
import struct
from dataclasses import replace

from PIL import ExifTags, Image

from dictrestore.files.picture import Metadata, Page

_TAG = ExifTags.Base
_XMP_ORIENTATION = re.compile(rb'(tiff:Orientation(?:="|>))([1-8])')


def parse_exif(block: bytes | None) -> Image.Exif:
    """The tags of an EXIF block; none if it is damaged, since the pixels are still good."""
    exif = Image.Exif()
    try:
        exif.load(block or b"")
        dict(exif)
    except (SyntaxError, ValueError, OSError, struct.error):
        return Image.Exif()
    return exif


def exif_bytes(exif: Image.Exif) -> bytes | None:
    """The block for some tags; None if there are none, or they are too malformed to write."""
    try:
        return exif.tobytes().removeprefix(b"Exif\0\0") if len(exif) else None
    except (TypeError, ValueError, AttributeError, struct.error):
        return None


def upright(page: Page, orientation: int | None = None) -> Page:
    """The page as it is displayed, with its orientation tags reset so that it is turned once."""
    metadata = page.metadata
    exif = parse_exif(metadata.exif)
    in_xmp = _XMP_ORIENTATION.search(metadata.xmp or b"")
    orientation = orientation or exif.get(_TAG.Orientation) or (int(in_xmp[2]) if in_xmp else 1)
    if orientation not in range(2, 9):
        return page
    pixels, dpi = page.pixels, metadata.dpi
    if orientation >= 5:
        pixels, dpi = pixels.swapaxes(0, 1), dpi and (dpi[1], dpi[0])
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    if _TAG.Orientation in exif:
        exif[_TAG.Orientation] = 1
    xmp = metadata.xmp and _XMP_ORIENTATION.sub(rb"\g<1>1", metadata.xmp)
    metadata = replace(metadata, exif=_sized(exif, pixels.shape), xmp=xmp, dpi=dpi)
    return replace(page, pixels=pixels, metadata=metadata)


def enlarged_metadata(page: Page, scale: int) -> Metadata:
    """The metadata of a page that has been enlarged: it keeps its physical size."""
    metadata = page.metadata
    if scale == 1:
        return metadata
    exif = parse_exif(metadata.exif)
    for tag in (_TAG.XResolution, _TAG.YResolution):
        if hasattr(exif.get(tag), "denominator"):
            exif[tag] = exif[tag] * scale
    dpi = metadata.dpi and (metadata.dpi[0] * scale, metadata.dpi[1] * scale)
    return replace(metadata, exif=_sized(exif, page.pixels.shape), dpi=dpi)


def _sized(exif: Image.Exif, shape: tuple[int, ...]) -> bytes | None:
    details = exif.get_ifd(ExifTags.IFD.Exif) if ExifTags.IFD.Exif in exif else {}
    if _TAG.ExifImageWidth in details:
        details[_TAG.ExifImageHeight], details[_TAG.ExifImageWidth] = shape[:2]
    return exif_bytes(exif)
