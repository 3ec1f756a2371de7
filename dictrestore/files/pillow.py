"""JPEG, WebP and BMP, which Pillow reads without loss."""

from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import BmpImagePlugin, ImageFile, JpegImagePlugin, WebPImagePlugin

from dictrestore.core.errors import InputError
from dictrestore.files.attachments import without_attachments
from dictrestore.files.exif import upright
from dictrestore.files.picture import Metadata, Page, Picture, PixelLimit, plain_page

_EXIF_PREFIX = b"Exif\0\0"
_JPEG_SEGMENT_BYTES = 65500


# The plugins are called directly: `Image.open` applies a process-wide pixel limit, not ours.
def read_jpeg(path: Path, limit: PixelLimit) -> Picture:
    return _read(JpegImagePlugin.JpegImageFile, path, limit)


def read_webp(path: Path, limit: PixelLimit) -> Picture:
    return _read(WebPImagePlugin.WebPImageFile, path, limit)


def read_bmp(path: Path, limit: PixelLimit) -> Picture:
    return _read(BmpImagePlugin.BmpImageFile, path, limit)


def write_jpeg(stream: BinaryIO, picture: Picture) -> None:
    options = _metadata_options(picture.pages[0].metadata)
    for name in ("exif", "xmp"):
        if len(options.get(name, b"")) > _JPEG_SEGMENT_BYTES:
            del options[name]
    _write(stream, picture.pages[0], ".jpg", {"quality": 95, "subsampling": 0, **options})


def write_webp(stream: BinaryIO, picture: Picture) -> None:
    options = _metadata_options(picture.pages[0].metadata)
    _write(stream, picture.pages[0], ".webp", {"lossless": True, "exact": True, **options})


def write_bmp(stream: BinaryIO, picture: Picture) -> None:
    _write(stream, picture.pages[0], ".bmp", _metadata_options(picture.pages[0].metadata))


def _read(plugin: type[ImageFile.ImageFile], path: Path, limit: PixelLimit) -> Picture:
    with plugin(path) as image:
        limit.check(image.width * image.height)
        if getattr(image, "is_animated", False):
            raise InputError(
                f"it is an animated {image.format}; export its frames as separate images"
            )
        mode = {"1": "L", "P": "RGBA" if image.has_transparency_data else "RGB"}.get(image.mode)
        pixels = np.asarray(image.convert(mode) if mode else image)
        info = image.info
        dpi = tuple(float(dots) for dots in info.get("dpi", (0, 0)))
        metadata = Metadata(
            info.get("icc_profile"),
            info.get("exif", b"").removeprefix(_EXIF_PREFIX) or None,
            without_attachments(info.get("xmp")),
            (dpi[0], dpi[1]) if all(dots > 0 for dots in dpi) else None,
            {"JPEG": info["comment"]} if "comment" in info else {},
        )
        page = plain_page(pixels, metadata)
        if image.mode == "CMYK":
            page = replace(page, colour="cmyk", alpha=False)
        attached = "mp" in info or metadata.xmp != info.get("xmp")
        note = "only the main picture is kept, not the video, gain map or pictures attached to it"
        return Picture([upright(page)], notes=(note,) * attached)


def _metadata_options(metadata: Metadata) -> dict[str, Any]:
    options = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif and _EXIF_PREFIX + metadata.exif,
        "xmp": metadata.xmp,
        "dpi": metadata.dpi if metadata.dpi and max(metadata.dpi) < 2**16 else None,
        "comment": metadata.native.get("JPEG"),
    }
    return {name: value for name, value in options.items() if value}


def _write(stream: BinaryIO, page: Page, extension: str, options: dict[str, Any]) -> None:
    import imageio.v3 as iio

    mode = "CMYK" if page.colour == "cmyk" else None
    options |= {"plugin": "pillow", "extension": extension, "mode": mode, "is_batch": False}
    stream.write(iio.imwrite("<bytes>", page.pixels, **options))
