"""BMP and still GIF, whose pixels Pillow handles; and what other formats share in using Pillow.

Plugins are called directly, since `Image.open` applies a process-wide pixel limit and not ours.
"""

import io
import struct
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, GifImagePlugin, Image

from dictrestore.core.arrays import Array
from dictrestore.files import exif, palettes
from dictrestore.files.chatter import NOT_SQUARE, left_out
from dictrestore.files.picture import Metadata, Native, Page, Picture, PixelLimit, plain_page
from dictrestore.files.refusals import animated

_BMP_HEADER, _BMP_SPACE, _BMP_END_POINTS, _BMP_PROFILE = 14, slice(70, 74), slice(74, 122), 126
_BMP_WITH_COLOURS = 108  # the shortest header that states them
_EMBEDDED, _LINKED, _CALIBRATED = b"DEBM", b"KNIL", bytes(4)

# Pillow passes over these extension blocks, so they are looked for by how they open.
_GIF_EXTENSIONS = {b"!\xff\x0bICCRGBG1012": "its ICC profile", b"!\xff\x0bXMP DataXMP": "its XMP"}
_GIF_ASPECT = 12


def palette_of(image: Image.Image) -> Array | None:
    """Return an image's (N, 3) palette, or None if its values are not indices."""
    return np.array(image.getpalette(), np.uint8).reshape(-1, 3) if image.mode == "P" else None


def metadata_of(info: dict[Any, Any]) -> Metadata:
    """Return the profile, EXIF, XMP and resolution in Pillow's `info`."""
    across, down = map(float, info.get("dpi", (0, 0)))
    dpi = (across, down) if across > 0 and down > 0 else None
    block = (info.get("exif") or b"").removeprefix(exif.PREFIX)
    return Metadata(info.get("icc_profile") or None, block or None, info.get("xmp") or None, dpi)


def encode(page: Page, extension: str, **options: Any) -> bytes:
    """Return a page and its metadata as a file of the format with this extension."""
    import imageio.v3 as iio

    metadata = page.metadata
    carried = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif and exif.PREFIX + metadata.exif,
        "xmp": metadata.xmp,
        "dpi": metadata.dpi if metadata.dpi and max(metadata.dpi) < 2**16 else None,
    }
    options |= {name: value for name, value in carried.items() if value}
    mode = "CMYK" if page.colour == "cmyk" else None
    options |= {"plugin": "pillow", "extension": extension, "mode": mode, "is_batch": False}
    return iio.imwrite("<bytes>", page.pixels, **options)


def decode_bmp(content: bytes, limit: PixelLimit) -> Picture:
    """Return the picture in a BMP file, with the profile that Pillow passes over."""
    space = content[_BMP_SPACE] if content[_BMP_HEADER] >= _BMP_WITH_COLOURS else b""
    lost = ["its link to an ICC profile"] * (space == _LINKED)
    lost += ["its primaries and gamma"] * (space == _CALIBRATED and any(content[_BMP_END_POINTS]))
    with BmpImagePlugin.BmpImageFile(io.BytesIO(content)) as image:
        limit.check(image.height, image.width)
        metadata, pixels = metadata_of(image.info), np.asarray(image)
        palette = palette_of(image)
    if space == _EMBEDDED:
        start, length = struct.unpack_from("<II", content, _BMP_PROFILE)
        icc = content[_BMP_HEADER + start :][:length]
        metadata = replace(metadata, icc=icc if icc[36:40] == b"acsp" else None)
        lost += ["its damaged ICC profile"] * (metadata.icc is None)
    notes = left_out(lost)
    if pixels.dtype == bool:
        page = replace(plain_page(pixels * np.uint8(255), metadata), bilevel=True)
    elif palette is None:
        page = plain_page(pixels, metadata)
    elif palettes.is_lookup_table(palette, pixels) and not metadata.icc:
        native = Native("BMP", palette.tobytes(), (palettes.TABLE,))
        page = plain_page(pixels, replace(metadata, native=native))
    else:
        page = palettes.expanded(pixels, palette, metadata)
        notes += (palettes.EXPANDED,) * (page.channels > 1)
    return Picture([page], notes=notes)


def encode_bmp(page: Page) -> bytes:
    """Return a page as a BMP file."""
    image = Image.fromarray(page.pixels > 0 if page.fits_one_bit else page.pixels)
    if (table := page.metadata.own("BMP")) and page.channels == 1:
        image.putpalette(table)
    dpi = page.metadata.dpi
    image.save(file := io.BytesIO(), "BMP", **({"dpi": dpi} if dpi and max(dpi) < 2**25 else {}))
    return file.getvalue()


def decode_gif(content: bytes, limit: PixelLimit) -> Picture:
    """Return the picture in a GIF file. Refuses animations."""
    width, height = (int.from_bytes(content[at : at + 2], "little") for at in (6, 8))
    limit.check(height or 1, width or 1)
    with GifImagePlugin.GifImageFile(io.BytesIO(content)) as image:
        limit.check(image.height, image.width)  # a frame may reach beyond the screen
        if image.is_animated:
            raise animated("GIF")
        lost = ["its comment"] * ("comment" in image.info)
        if image.has_transparency_data:
            page = plain_page(np.asarray(image.convert("RGBA")))
        elif (palette := palette_of(image)) is not None:
            page = palettes.expanded(np.asarray(image), palette, Metadata())
        else:
            page = plain_page(np.asarray(image))
    lost += [name for opening, name in _GIF_EXTENSIONS.items() if opening in content]
    lost += [NOT_SQUARE] * (content[_GIF_ASPECT] not in (0, 49))
    return Picture([page], notes=left_out(lost) + (palettes.EXPANDED,) * (page.channels > 1))
