"""PNG. Pillow cuts 16-bit colour to 8, so libpng handles the pixels and we the other chunks.

Each of those chunks is understood, copied, or named as lost.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import imagecodecs
import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.core.errors import InputError
from dictrestore.files import colours, exif, palettes
from dictrestore.files.chatter import left_out
from dictrestore.files.picture import Metadata, Native, Page, Picture, PixelLimit, plain_page
from dictrestore.files.refusals import animated

_SIGNATURE, _HEADER_END = b"\x89PNG\r\n\x1a\n", 33
_OF_THE_PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_GREY, _PALETTE = 0, 3  # colour types

Chunk = tuple[bytes, bytes]

_INCH = 0.0254
_XMP_KEY = b"XML:com.adobe.xmp"
_MAX_UNPACKED_BYTES = 1 << 26
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
# ImageMagick and exiv2 keep these as hexadecimal text.
_RAW_PROFILES = {b"exif": "exif", b"app1": "exif", b"xmp": "xmp", b"icc": "icc", b"icm": "icc"}
# Still true of the restored pixels, though their names do not mark them as safe to copy.
_COPIED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"tIME", b"pCAL", b"sCAL", b"sTER")
_IN_PIXELS = (b"oFFs", b"vpAg", b"caNv", b"sTER")
_OF_THE_ENCODING = (b"iDOT", b"acTL", b"fcTL", b"hIST")
_UNTRUE = {
    b"sBIT": "its count of significant bits",
    b"cLLI": "its HDR light levels",
    b"fdAT": "its one frame of animation",
}
_FULL_RANGE_RGB = b"\0\1"
_CONTENTS = {
    **dict.fromkeys(_TEXT, "PNG text"),
    **dict.fromkeys((b"gAMA", b"cHRM", b"cICP"), "PNG gamma and colour space"),
    # What another format takes for granted, or has no use for.
    **dict.fromkeys((b"sRGB", b"bKGD", b"tIME", b"pHYs"), ""),
}
_SRGB_PRIMARIES = struct.pack(">8I", 31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
_AS_IN_SRGB = ((45455).to_bytes(4), _SRGB_PRIMARIES)  # the bodies of gAMA and cHRM


@dataclass
class Kept:
    """The chunks and palette of a PNG, which only a PNG can take back."""

    chunks: list[Chunk] = field(default_factory=list)
    table: bytes | None = None  # a palette that tints the values of the page
    applied: palettes.Palette | None = None  # one whose colours the page holds


@dataclass
class Findings:
    """A collector of one file's metadata chunks."""

    bits: int
    palette: bytes = b""
    orientation: int | None = None  # ImageMagick's, outside the EXIF
    lost: list[str] = field(default_factory=list)
    kept: Kept = field(default_factory=Kept)
    _fields: dict[str, Any] = field(default_factory=dict)  # of `Metadata`

    def add(self, kind: bytes, body: bytes, intact: bool) -> None:
        """Take in one chunk, or name it in `lost` if it is damaged or cannot be kept."""
        try:
            if not intact or not kind.isalpha():
                raise ValueError("bad checksum or name")
            self._add(kind, body)
        except (ValueError, IndexError, struct.error, zlib.error):
            name = "ICC profile" if kind == b"iCCP" else _chunk_name(kind)
            self.lost.append(f"its damaged {name}")

    def metadata(self) -> Metadata:
        """Return the metadata that was gathered."""
        kinds = [kind for kind, body in self.kept.chunks if body not in _AS_IN_SRGB]
        names = [_CONTENTS.get(kind, _chunk_name(kind)) for kind in kinds]
        names += [palettes.TABLE] * bool(self.kept.table)
        dropped = [_chunk_name(kind) for kind, _ in self.kept.chunks if kind in _IN_PIXELS]
        if_enlarged = tuple(f"left out, as it counts in the old pixels: {each}" for each in dropped)
        native = Native("PNG", self.kept, tuple(filter(None, names)), if_enlarged)
        return Metadata(**self._fields, native=native)

    def _add(self, kind: bytes, body: bytes) -> None:
        if kind == b"iCCP":
            profile = _inflated(body.partition(b"\0")[2][1:])
            if profile[36:40] != b"acsp":
                raise ValueError("not a profile")
            self._fields["icc"] = profile
        elif kind == b"eXIf":
            self._fields["exif"] = body.removeprefix(exif.PREFIX)
        elif kind == b"cICP" and body[2:] == _FULL_RANGE_RGB and colours.unusual_colours(*body[:2]):
            self._fields["cicp"] = body[0], body[1]
        elif kind == b"orNT":
            self.orientation = body[0]
        elif kind == b"pHYs" and body[8] == 1:
            across, down = struct.unpack(">II", body[:8])
            self._fields["dpi"] = (across * _INCH, down * _INCH) if across and down else None
        elif kind == b"bKGD":
            self.kept.chunks.append((kind, self._background(body)))
        elif kind in _TEXT:
            self._add_text(kind, body)
        elif kind in _COPIED or kind[3:].islower():
            if kind == b"sCAL":
                _finer_scale(body, 1, 1)  # refuses a damaged one
            self.kept.chunks.append((kind, body))
        elif kind not in _OF_THE_ENCODING and not (kind == b"sBIT" and set(body) == {self.bits}):
            self.lost.append(_UNTRUE.get(kind, _chunk_name(kind)))

    def _add_text(self, kind: bytes, body: bytes) -> None:
        key = body.partition(b"\0")[0]
        profile = _RAW_PROFILES.get(key.lower().partition(b"raw profile type ")[2])
        if key == _XMP_KEY:
            self._fields["xmp"] = _text(kind, body)
        elif profile:
            _name_in_text, _length, *digits = _text(kind, body).split()
            block = bytes.fromhex(b"".join(digits).decode())
            if self._fields.setdefault(profile, block.removeprefix(exif.PREFIX)) not in block:
                self.lost.append(f"a second copy of its {profile.upper()}")
        elif key in (b"exif:Orientation", b"tiff:Orientation") and _text(kind, body).isdigit():
            self.orientation = self.orientation or int(_text(kind, body))
            self.kept.chunks.append((b"tEXt", key + b"\0" + b"1"))
        else:
            self.kept.chunks.append((kind, body))

    def _background(self, body: bytes) -> bytes:
        """Return a bKGD chunk as three 16-bit values, which suit any later pixels."""
        if self.palette:
            return struct.pack(">3H", *(257 * each for each in self.palette[3 * body[0] :][:3]))
        levels = struct.unpack(">3H", body * 3 if len(body) == 2 else body)
        return struct.pack(">3H", *(each * 65535 // max(2**self.bits - 1, 1) for each in levels))


def decode(content: bytes, limit: PixelLimit) -> Picture:
    """Return the picture in a PNG file, upright, with its metadata."""
    if content[12:16] == b"CgBI":
        raise InputError("Apple's CgBI variant of PNG is not supported; export it from Preview")
    if len(content) < _HEADER_END or content[12:16] != b"IHDR":
        raise InputError("damaged or truncated PNG header")
    width, height, bits, colour_type = struct.unpack(">IIBB", content[16:26])
    limit.check(height, width)
    # libpng gets only what it needs, so that a fault elsewhere cannot cost the pixels.
    essential, found, length = [], Findings(bits), len(_SIGNATURE)
    for kind, whole in _chunks(memoryview(content)):
        length += len(whole)
        is_intact = zlib.crc32(whole[4:-4]).to_bytes(4) == whole[-4:]
        if kind == b"PLTE" and colour_type != _PALETTE:
            found.lost.append("its suggested palette")
        elif kind in _OF_THE_PIXELS or kind[:1].isupper():
            if not is_intact and kind != b"IEND":
                raise InputError("damaged PNG file: the checksum of its pixels is wrong")
            if kind not in _OF_THE_PIXELS:
                raise InputError(f"PNG with the chunk {kind.decode('latin-1')!r} is not supported")
            essential.append((kind, whole))
            found.palette = bytes(whole[8:-4]) if kind == b"PLTE" else found.palette
        elif kind == b"acTL" and int.from_bytes(whole[8:12]) > 1:
            raise animated("PNG")
        else:
            found.add(kind, bytes(whole[8:-4]), is_intact)
    if content[length:].strip(b"\0\r\n"):
        found.lost.append(f"{len(content) - length:,} bytes after the end of the picture")
    page = _page(essential, colour_type, found)
    page = exif.upright(page, exif.stated_orientation(page.metadata) or found.orientation)
    notes = left_out(found.lost)
    if colour_type == _PALETTE and page.channels > 1:
        notes += (palettes.EXPANDED if page.alpha else palettes.APPLIED,)
    return Picture([page], notes=notes)


def encode(page: Page) -> bytes:
    """Return a page as a PNG file, with its palette and bit depth if they still fit."""
    page, table = _under_palette(page)
    if page.fits_one_bit and not table:
        page = replace(page, pixels=page.pixels >> 7, white=1)
    if page.white or table:
        opening, rest = _indexed(page, _PALETTE if table else _GREY)
    else:
        # Higher levels take several times as long for a few percent.
        encoded = memoryview(imagecodecs.png_encode(np.ascontiguousarray(page.pixels), level=3))
        opening, rest = bytes(encoded[:_HEADER_END]), encoded[_HEADER_END:]
    return b"".join([opening, *map(_packed, _metadata_chunks(page, table)), rest])


def _page(essential: Sequence[tuple[bytes, memoryview]], colour_type: int, found: Findings) -> Page:
    (_, header), *others = essential
    is_indexed = colour_type == _PALETTE or (colour_type == _GREY and found.bits < 8)
    if not is_indexed or any(kind == b"tRNS" for kind, _ in others):
        return plain_page(_decoded(header, others), found.metadata())
    # Called grey, the stored values come through, with their bits repeated to fill a byte.
    as_grey = _packed((b"IHDR", bytes(header[8:17]) + bytes([_GREY]) + bytes(header[18:-4])))
    values = _decoded(as_grey, [each for each in others if each[0] != b"PLTE"]) >> 8 - found.bits
    metadata = found.metadata()
    if colour_type == _GREY and found.bits == 1:
        return replace(plain_page(values * np.uint8(255), metadata), bilevel=True)
    if colour_type == _GREY:
        return plain_page(values, metadata, white=2**found.bits - 1)
    if not found.palette:
        raise InputError("damaged PNG file: its palette is missing")
    palette = np.frombuffer(found.palette, np.uint8).reshape(-1, 3)
    if palettes.is_lookup_table(palette, values) and not metadata.icc:
        found.kept.table = found.palette
        return plain_page(values, found.metadata())
    used = np.flatnonzero(np.bincount(values.ravel())[: len(palette)])
    found.kept.applied = palettes.Palette(palette.T.astype(np.uint16), used, None)
    return palettes.expanded(values, palette, found.metadata())


def _decoded(header: bytes | memoryview, others: Sequence[tuple[bytes, memoryview]]) -> Array:
    return imagecodecs.png_decode(b"".join([_SIGNATURE, header, *(whole for _, whole in others)]))


def _under_palette(page: Page) -> tuple[Page, bytes | None]:
    """Return the page as indices into its own palette, and that; or the page and None."""
    kept = page.metadata.own("PNG") or Kept()
    if page.peak != 255 or page.alpha:
        return page, None
    if not kept.applied:
        return page, kept.table if page.channels == 1 else None
    colours = np.broadcast_to(page.colour_samples, (*page.pixels.shape[:2], 3))
    # A few rows show most new colours, which spares a large picture the whole search.
    may_fit = kept.applied.entries_of(colours[::64], None) is not None
    if not may_fit or (indices := kept.applied.entries_of(colours, None)) is None:
        return page, None
    palette = kept.applied.colours
    white = next((top for top in (1, 3, 15) if top >= len(palette) - 1), None)
    return replace(page, pixels=indices, white=white), palette.tobytes()


def _indexed(page: Page, colour_type: int) -> tuple[bytes, memoryview]:
    """Return the bytes before and after the metadata, for the kinds imagecodecs cannot write."""
    (height, width), bits = page.pixels.shape, int(page.peak).bit_length()
    rows = np.zeros((height, 1 + -(-width * bits // 8)), np.uint8)  # each opens with "no filter"
    for place in range(per_byte := 8 // bits):
        values = np.minimum(page.pixels[:, place::per_byte], int(page.peak))
        rows[:, 1 : 1 + values.shape[1]] |= values << 8 - bits * (place + 1)
    header = struct.pack(">II5B", width, height, bits, colour_type, 0, 0, 0)
    rest = _packed((b"IDAT", zlib.compress(rows.data))) + _packed((b"IEND", b""))
    return _SIGNATURE + _packed((b"IHDR", header)), memoryview(rest)


def _packed(chunk: Chunk) -> bytes:
    kind, body = chunk
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


def _chunks(content: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Yield each chunk's kind, and all of its bytes."""
    position, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        end = position + 12 + int.from_bytes(content[position : position + 4])
        if end > len(content):
            raise InputError("truncated PNG file")
        kind = bytes(content[position + 4 : position + 8])
        yield kind, content[position:end]
        position = end


def _metadata_chunks(page: Page, table: bytes | None) -> Iterator[Chunk]:
    """Yield a page's metadata chunks, in an order that the standard allows."""
    metadata = page.metadata
    icc, copied = metadata.icc, (metadata.own("PNG") or Kept()).chunks
    if metadata.cicp:
        yield b"cICP", bytes(metadata.cicp) + _FULL_RANGE_RGB
        # Many programs do not know that chunk yet.
        icc = icc or colours.profile_for(metadata.cicp, page.colour == "grey" and not table)
    if icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(icc)
    for kind, body in copied:
        if kind == b"sCAL" and page.enlarged:
            yield kind, _finer_scale(body, *page.zoom)
        elif kind != b"bKGD" and not (page.enlarged and kind in _IN_PIXELS):
            yield kind, body
    if table:
        yield b"PLTE", table
    if background := dict(copied).get(b"bKGD"):
        yield b"bKGD", _stored_background(struct.unpack(">3H", background), page, table)
    if metadata.dpi:
        per_metre = (min(round(dots / _INCH), 2**31 - 1) for dots in metadata.dpi)
        yield b"pHYs", struct.pack(">IIB", *per_metre, 1)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP_KEY + bytes(5) + metadata.xmp


def _stored_background(levels: tuple[int, ...], page: Page, table: bytes | None) -> bytes:
    if table:
        entries = np.frombuffer(table, np.uint8).reshape(-1, 3)
        return bytes([np.abs(entries - np.divide(levels, 257)).sum(axis=1).argmin()])
    levels = levels[: page.colour_samples.shape[2]]
    return b"".join((each * int(page.peak) // 65535).to_bytes(2) for each in levels)


def _finer_scale(body: bytes, down: float, across: float) -> bytes:
    width, height = map(float, body[1:].split(b"\0"))
    return body[:1] + f"{width / across:.12g}\0{height / down:.12g}".encode()


def _text(kind: bytes, body: bytes) -> bytes:
    rest = body.partition(b"\0")[2]
    if kind == b"iTXt":
        _language, _key, text = rest[2:].split(b"\0", 2)
        return _inflated(text) if rest[0] else text
    return _inflated(rest[1:]) if kind == b"zTXt" else rest


def _inflated(packed: bytes) -> bytes:
    unpacker = zlib.decompressobj()
    content = unpacker.decompress(packed, _MAX_UNPACKED_BYTES)
    if not unpacker.eof:
        raise ValueError("cut short, or too long")
    return content


def _chunk_name(kind: bytes) -> str:
    return f"PNG chunk {kind.decode() if kind.isalpha() else kind.hex()}"
