"""AVIF. Pillow knows its metadata but only 8 bits; imagecodecs has the depth but no metadata."""

import io
import struct

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin, Image

from dictrestore.core.errors import InputError
from dictrestore.files import exif
from dictrestore.files.boxes import Bits
from dictrestore.files.chatter import left_out
from dictrestore.files.colours import BT709, SRGB, UNSPECIFIED, unusual_colours
from dictrestore.files.heif import read_container
from dictrestore.files.picture import Metadata, Native, Page, Picture, PixelLimit, plain_page
from dictrestore.files.refusals import animated

_DEFAULT_QUALITY = 95
_THREADS = 2  # the bytes depend on it
_TWELVE_BITS, _IDENTITY_MATRIX = 0x20, 0
# The ways from luma and chroma to RGB that libavif knows. It lacks the non-linear ones, as ICtCp.
_MATRICES = (_IDENTITY_MATRIX, 1, 2, 4, 5, 6, 7, 8, 9, 12, 16, 17)
_UNSTATED = "its container states no colour space, so it is taken for sRGB"

_SEQUENCE_HEADER = 1


def decode(content: bytes, limit: PixelLimit) -> Picture:
    """Return the picture in an AVIF file, upright, with its metadata."""
    container = read_container(content, "AVIF")
    limit.check(*struct.unpack_from(">II", container.find(b"ispe") or b"", 4)[::-1])
    stated = container.find(b"colr", b"nclx")
    codes = struct.unpack_from(">3H", stated) if stated else colour_codes(container.coded)
    primaries, transfer, matrix = codes or (UNSPECIFIED,) * 3
    if matrix not in _MATRICES:
        raise InputError(f"AVIF with colour matrix {matrix} is not supported; convert it to PNG")
    with AvifImagePlugin.AvifImageFile(io.BytesIO(content)) as image:
        if image.is_animated:
            raise animated("AVIF")
        # `image.info` holds the EXIF as Pillow has rewritten it, with its text in ASCII.
        icc, block, orientation, xmp = image._decoder.get_info()[3:]
    metadata = Metadata(
        icc or None,
        (block or b"").removeprefix(exif.PREFIX) or None,
        exif.without_attachments(xmp) or None,
        # Even the codes that other formats take for sRGB go back as they were.
        native=None if icc else Native("AVIF", (primaries, transfer)),
        cicp=None if icc else unusual_colours(primaries, transfer),
    )
    pixels = imagecodecs.avif_decode(content, index=0)
    is_twelve = (container.find(b"av1C") or bytes(3))[2] & _TWELVE_BITS
    white = None if pixels.dtype == np.uint8 else 4095 if is_twelve else 1023
    page = plain_page(pixels, metadata, white, lossy=matrix != _IDENTITY_MATRIX)
    crop = ["its crop, so the whole picture is used"] if container.find(b"clap") else []
    notes = left_out(container.lost + crop) + (_UNSTATED,) * (not (codes or icc))
    return Picture([exif.upright_by_container(page, orientation)], notes=notes)


def encode(page: Page, quality: int | None) -> bytes:
    """Return a page as an AVIF file. It is lossless at quality 100 if it has no metadata."""
    has_blocks = page.metadata.icc or page.metadata.exif or page.metadata.xmp
    # Pillow always goes through YUV, so only imagecodecs can be lossless.
    needs_pillow = page.pixels.dtype == np.uint8 and (quality != 100 or has_blocks)
    return (_encode_with_metadata if needs_pillow else _encode_bare)(
        page, quality or _DEFAULT_QUALITY
    )


class _Verbatim(Image.Exif):
    """An EXIF block that shows Pillow no tags, so that Pillow writes its bytes unchanged."""

    block = b""

    def __bool__(self) -> bool:
        return bool(self.block)

    def tobytes(self, offset: int = 8) -> bytes:
        return self.block


def _encode_with_metadata(page: Page, quality: int) -> bytes:
    metadata, tags = page.metadata, _Verbatim()
    tags.block = metadata.exif if exif.exif_tags(metadata.exif) and metadata.exif else b""
    Image.fromarray(page.pixels).save(
        encoded := io.BytesIO(),
        "AVIF",
        quality=quality,
        subsampling="4:4:4" if page.colour == "rgb" else "4:0:0",
        max_threads=_THREADS,
        advanced={"alpha:lossless": "1"},
        icc_profile=metadata.icc,
        exif=tags or None,
        xmp=metadata.xmp,
    )
    before, mark, after = encoded.getvalue().partition(b"colrnclx")
    if mark and (codes := metadata.cicp or metadata.own("AVIF")):
        after = struct.pack(">HH", *codes) + after[4:]
    return before + mark + after


def _encode_bare(page: Page, quality: int) -> bytes:
    primaries, transfer = page.metadata.cicp or page.metadata.own("AVIF") or (BT709, SRGB)
    encoded = imagecodecs.avif_encode(
        np.ascontiguousarray(page.pixels),
        level=quality,
        speed=6,
        bitspersample=int(page.peak).bit_length(),
        pixelformat="yuv444" if page.colour == "rgb" else None,
        primaries=primaries,
        transfer=transfer,
        numthreads=_THREADS,
    )
    return bytes(encoded)


def colour_codes(coded: bytes) -> tuple[int, int, int] | None:
    """Return the primaries, transfer and matrix in AV1 data, or None if it is no still."""
    bits = Bits(coded, "big")
    try:
        while True:
            kind, has_extension, has_size = bits.take(5), bits.take(), bits.take(2) >> 1
            bits.take(8 * has_extension)
            size = _leb128(bits) if has_size else 0
            if kind == _SEQUENCE_HEADER:
                return _sequence_colours(bits)
            bits.take(8 * size)
    except EOFError:
        return None


def _leb128(bits: Bits) -> int:
    more, low = bits.take(), bits.take(7)
    return low | _leb128(bits) << 7 if more else low


def _sequence_colours(bits: Bits) -> tuple[int, int, int] | None:
    """Return the colour codes of a sequence header, by section 5.5 of AV1's standard."""
    profile, _, is_reduced = bits.take(3), bits.take(), bits.take()
    if is_reduced:
        bits.take(5)
    elif bits.take():  # timing, as video has
        return None
    else:
        has_delays = bits.take()
        for _ in range(bits.take(5) + 1):  # operating points
            bits.take(12)
            bits.take(bits.take(5) > 7)  # high levels have tiers
            bits.take(4 * bits.take(has_delays))
    bits.take(bits.take(4) + bits.take(4) + 2)  # the width and height
    if not is_reduced:
        bits.take(7 * bits.take())  # frame numbers
    bits.take(3)
    if not is_reduced:
        bits.take(4)
        has_order = bits.take()
        bits.take(2 * has_order)
        if (bits.take() or bits.take()) and not bits.take():  # tools for screen content
            bits.take()
        bits.take(3 * has_order)
    bits.take(3)
    is_deep = bits.take()
    bits.take((is_deep and profile == 2) + (profile != 1))  # 12 bits, and grey
    if not bits.take():
        return UNSPECIFIED, UNSPECIFIED, UNSPECIFIED
    return bits.take(8), bits.take(8), bits.take(8)
