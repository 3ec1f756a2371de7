"""PBM, PGM, PPM and PFM. Pillow rescales these, and cuts 16-bit colour to 8."""

import math
import re
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.core.errors import InputError
from dictrestore.files.chatter import left_out
from dictrestore.files.picture import Metadata, Native, Page, Picture, PixelLimit, plain_page

_FIELD = rb"(?:\s|#[^\r\n]*+)++([-+.\deE]+)"
_HEADER = re.compile(rb"P([14])%s\s|P([2356fF])%s\s" % (_FIELD * 2, _FIELD * 3))
_MAX_HEADER_BYTES = 1 << 16


def decode(content: bytes, limit: PixelLimit) -> Picture:
    """Return the picture in a PBM, PGM, PPM or PFM file, with its values unscaled."""
    if (header := _HEADER.match(content[:_MAX_HEADER_BYTES])) is None:
        raise InputError("damaged PNM header")
    kind, *fields = (field.decode() for field in header.groups() if field)
    width, height, body = int(fields[0]), int(fields[1]), content[header.end() :]
    limit.check(height, width)
    comments = b"".join(line + b"\n" for line in re.findall(rb"#[^\r\n]*", header[0]))
    metadata = Metadata(native=Native("PNM", comments, ("PNM comments",) * bool(comments)))
    shape = (height, width, 3) if kind in "36F" else (height, width)
    count, white = math.prod(shape), None
    if kind in "14":
        bits, rest = _bits(body, kind, height, width)
        pixels = (1 - bits) * np.uint8(255)
    elif kind in "fF":
        rows, rest = _binary(body, "<f4" if float(fields[2]) < 0 else ">f4", count)
        pixels, unit = rows.reshape(shape)[::-1].astype(np.float32), abs(float(fields[2]))
        metadata = Metadata(native=Native("PFM", unit, ("PFM scale factor",) * (unit != 1)))
    else:
        pixels, rest = _levels(body, kind, count, white := int(fields[2]))
    if re.match(rb"\s*P[1-7fF][\s\d]", rest):
        raise InputError("it holds several PNM images; split them into separate files")
    lost = ["what follows the end of the picture"] * bool(rest.strip(b"\0\t\r\n "))
    if white and pixels.max() > white:  # results are clipped to white, which would cut them off
        lost, white = [*lost, f"its white of {white}, which its values exceed"], None
    page = plain_page(pixels.reshape(shape), metadata, None if white in (255, 65535) else white)
    return Picture([replace(page, bilevel=kind in "14")], notes=left_out(lost))


def encode(page: Page) -> bytes:
    """Return a page as a binary PBM, PGM, PPM or PFM file, whichever suits it."""
    pixels, rgb = page.pixels, page.colour == "rgb"
    size, comments = b"%d %d\n" % pixels.shape[1::-1], page.metadata.own("PNM") or b""
    if pixels.dtype.kind == "f":
        header = b"P%s\n%s%r\n" % (b"F" if rgb else b"f", size, -(page.metadata.own("PFM") or 1.0))
        return header + pixels[::-1].astype("<f4").tobytes()
    if page.fits_one_bit:
        return b"P4\n" + comments + size + np.packbits(pixels == 0, axis=1).tobytes()
    header = b"P%d\n%s%d\n" % (6 if rgb else 5, comments + size, page.peak)
    return header + pixels.astype("u1" if page.peak < 256 else ">u2").tobytes()


def _binary(body: bytes, stored: str, count: int) -> tuple[Array, bytes]:
    """Return the first `count` values of type `stored`, and the bytes after them."""
    if len(body) < count * np.dtype(stored).itemsize:
        raise EOFError("it has too few pixels")
    values = np.frombuffer(body, stored, count)
    return values, body[values.nbytes :]


def _levels(body: bytes, kind: str, count: int, white: int) -> tuple[Array, bytes]:
    if not 0 < white < 65536:
        raise InputError("damaged PNM header: white must be 1 to 65535")
    stored = "u1" if white < 256 else ">u2"
    if kind in "23":
        words = re.sub(rb"#.*", b"", body).split(maxsplit=count)
        body = np.array(words[:count], stored).tobytes() + b"".join(words[count:])
    values, rest = _binary(body, stored, count)
    return values.astype(stored.lstrip(">")), rest


def _bits(body: bytes, kind: str, height: int, width: int) -> tuple[Array, bytes]:
    if kind == "4":
        packed, rest = _binary(body, "u1", height * -(-width // 8))
        return np.unpackbits(packed.reshape(height, -1), axis=1, count=width), rest
    digits, rest = _binary(re.sub(rb"#.*|\s", b"", body), "u1", height * width)
    return digits & 1, rest
