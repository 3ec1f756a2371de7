"""Decode and encode a page's strips or tiles where tifffile cannot, or differs from libtiff."""

import io
from collections.abc import Callable

import imagecodecs
import numpy as np
from PIL import Image, TiffImagePlugin
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile, TiffPage

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.errors import InputError

FAX_CODINGS = {
    COMPRESSION.CCITTRLE: "tiff_ccitt",
    COMPRESSION.CCITTFAX3: "group3",
    COMPRESSION.CCITTFAX4: "group4",
}
GROUP_3_OPTIONS = 292


def unsupported(what: str) -> InputError:
    """Return the error for a TIFF with a feature that is not supported."""
    return InputError(f"TIFF with {what} is not supported; save it as a plain grey or RGB TIFF")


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
    spaces = dict.fromkeys(("colorspace", "outcolorspace"), "GRAYSCALE" if samples == 1 else "RGB")
    return np.atleast_3d(imagecodecs.jpeg_decode(data, tables=page.jpegtables, **spaces))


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
