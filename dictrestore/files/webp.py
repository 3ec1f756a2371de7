"""WebP. Pillow allocates two canvases before it tells the size, so libwebp is called directly."""

from collections.abc import Iterator
from dataclasses import replace

import imagecodecs

from dictrestore.core.errors import MAX_PIXELS, MAX_WEBP_PIXELS, InputError
from dictrestore.files import exif, pillow
from dictrestore.files.chatter import left_out
from dictrestore.files.picture import Metadata, Page, Picture, PixelLimit, plain_page
from dictrestore.files.refusals import animated

_KNOWN = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"EXIF", b"XMP ")


def decode(content: bytes, limit: PixelLimit) -> Picture:
    """Return the picture in a WebP file, upright, with its metadata. Refuses animations."""
    if limit.pixels == MAX_PIXELS:
        replace(limit, pixels=MAX_WEBP_PIXELS, scale=1).check(*_size(content))
    limit.check(*_size(content))
    chunks = dict(_chunks(content))
    if b"ANMF" in chunks:
        raise animated("WebP")
    block = chunks.get(b"EXIF", b"").removeprefix(exif.PREFIX)
    metadata = Metadata(chunks.get(b"ICCP"), block or None, chunks.get(b"XMP "))
    page = plain_page(imagecodecs.webp_decode(content), metadata, lossy=b"VP8 " in chunks)
    unknown = (f"chunk {kind.decode('latin-1')!r}" for kind in chunks if kind not in _KNOWN)
    return Picture([exif.upright(page)], notes=left_out(unknown))


def encode(page: Page, quality: int | None) -> bytes:
    """Return a page as a WebP file, lossless unless `quality` is given."""
    options = {"lossless": True} if quality is None else {"quality": quality}
    return pillow.encode(page, ".webp", exact=True, **options)


def _size(content: bytes) -> tuple[int, int]:
    """Return the (height, width) in the file's first chunk."""
    kind, body = content[12:16], content[20:30]
    if kind == b"VP8X":
        return _little(body[7:10]) + 1, _little(body[4:7]) + 1
    if kind == b"VP8L":
        return (_little(body[1:5]) >> 14 & 0x3FFF) + 1, (_little(body[1:5]) & 0x3FFF) + 1
    if kind != b"VP8 " or len(body) < 10:
        raise InputError("damaged or truncated WebP header")
    return _little(body[8:10]) & 0x3FFF, _little(body[6:8]) & 0x3FFF


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    position, end = 12, 8 + _little(content[4:8])
    if end > len(content) + 1:  # some writers leave out the last byte of padding
        raise InputError("truncated WebP file")
    while position + 8 <= end:
        start, length = position + 8, _little(content[position + 4 : position + 8])
        yield content[position : position + 4], content[start : start + length]
        position = start + length + length % 2


def _little(field: bytes) -> int:
    return int.from_bytes(field, "little")
