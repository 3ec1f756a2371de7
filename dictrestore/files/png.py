"""PNG. Pillow cuts 16-bit colour to 8, so libpng handles the pixels and we the chunks."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from dictrestore.core.errors import InputError
from dictrestore.files.exif import upright
from dictrestore.files.picture import Metadata, Picture, PixelLimit, plain_page

_HEADER_END = 33
_INCH = 0.0254
_XMP_PREFIX = b"XML:com.adobe.xmp\0\0\0\0\0"
_MAX_PROFILE_BYTES = 1 << 26
# Still true of the restored pixels, so copied as they are.
_COPIED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt")


def read(path: Path, limit: PixelLimit) -> Picture:
    with path.open("rb") as stream:
        header = stream.read(_HEADER_END)
        width, height = struct.unpack(">II", header[16:24])
        limit.check(width * height)
        content = header + stream.read()
    chunks = list(_chunks(content))
    found = dict(chunks)
    if b"acTL" in found and int.from_bytes(found[b"acTL"][:4]) > 1:
        raise InputError("it is an animated PNG; export its frames as separate images")
    icc = dpi = xmp = None
    if b"iCCP" in found:
        packed = found[b"iCCP"].partition(b"\0")[2][1:]
        icc = zlib.decompressobj().decompress(packed, _MAX_PROFILE_BYTES)
    copied = []
    for kind, body in chunks:
        if kind == b"pHYs" and body[8] == 1:
            across, down = struct.unpack(">II", body[:8])
            dpi = (across * _INCH, down * _INCH)
        elif kind == b"iTXt" and body.startswith(_XMP_PREFIX):
            xmp = body.removeprefix(_XMP_PREFIX)
        elif kind in _COPIED or kind == b"pHYs":
            copied.append((kind, body))
    metadata = Metadata(icc, found.get(b"eXIf"), xmp, dpi, {"PNG": copied})
    return Picture([upright(plain_page(imagecodecs.png_decode(content), metadata))])


def write(stream: BinaryIO, picture: Picture) -> None:
    (page,) = picture.pages
    metadata = page.metadata
    chunks = list(metadata.native.get("PNG", ()))
    if metadata.icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.dpi:
        per_metre = (min(round(dots / _INCH), 2**31 - 1) for dots in metadata.dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", *per_metre, 1)))
    if metadata.exif:
        chunks.append((b"eXIf", metadata.exif))
    if metadata.xmp:
        chunks.append((b"iTXt", _XMP_PREFIX + metadata.xmp))
    # Higher levels take several times as long for a few percent.
    encoded = memoryview(imagecodecs.png_encode(np.ascontiguousarray(page.pixels), level=3))
    stream.write(encoded[:_HEADER_END])
    for kind, body in chunks:
        stream.write(len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4))
    stream.write(encoded[_HEADER_END:])


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Every chunk but the pixel data."""
    position, kind = 8, b""
    while kind != b"IEND":
        start = position + 8
        kind, end = (
            content[position + 4 : start],
            start + int.from_bytes(content[position : position + 4]),
        )
        if end + 4 > len(content):
            raise InputError("truncated PNG file")
        if kind != b"IDAT":
            yield kind, content[start:end]
        position = end + 4
