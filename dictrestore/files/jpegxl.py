"""JPEG XL. libjxl handles the pixels, and we the header's colours and the boxes for EXIF and XMP.

imagecodecs does not show the header, and labels what it writes as sRGB or linear as it likes. The
`_libjxl` functions call the library within it for what it does not offer. They raise
NotImplementedError where that is linked in with its names hidden.
"""

import ctypes
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import imagecodecs
import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.core.errors import InputError
from dictrestore.files import boxes, colours
from dictrestore.files.boxes import Bits, Box
from dictrestore.files.chatter import left_out
from dictrestore.files.colours import BT709, HLG, LINEAR, PQ, SRGB, UNSPECIFIED, profile_for
from dictrestore.files.exif import upright_by_container
from dictrestore.files.picture import Metadata, Page, Picture, PixelLimit, plain_page
from dictrestore.files.refusals import animated

_OPENING = (b"JXL ", b"ftyp", b"jxll")
_KNOWN = (*_OPENING, b"jxlc", b"jxlp", b"jxli", b"jbrd", b"Exif", b"xml ", b"free")
_NAMES = {b"jhgm": "its HDR gain map", b"jumb": "its content credentials"}
_EFFORT = 5  # the default of 7 takes several times as long for a few percent
# Lossy coding overshoots a little, so a few pixels a little beyond sRGB do not need a wider space.
_OVERSHOOT, _FEW = 0.02, 0.001

_NEEDS_BUFFER, _COLOURS_READ, _PICTURE_READ = 5, 0x100, 0x1000
_ORIGINAL = 0  # the profile that the file holds or describes

# A number is stored as two bits that choose (offset, further bits).
Choices = tuple[tuple[int, int], ...]
_ENUM = ((0, 0), (1, 0), (2, 4), (18, 6))
_INTEGER_BITS = ((8, 0), (10, 0), (12, 0), (1, 6))
_SIDE = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_SIDE = ((1, 6), (65, 8), (321, 10), (1345, 12))
_PREVIEW_EIGHTHS = ((16, 0), (32, 0), (1, 5), (33, 9))
_FLOAT_BITS = ((32, 0), (16, 0), (24, 0), (1, 6))
_EXTRA_CHANNELS = ((0, 0), (1, 0), (2, 4), (1, 12))
_SHIFT = ((0, 0), (3, 0), (4, 0), (1, 3))
_NAME_LENGTH = ((0, 0), (0, 4), (16, 5), (48, 10))
_CHROMATICITY = ((0, 19), (0, 19), (0, 20), (0, 21))
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_RGB, _GREY, _CUSTOM = 0, 1, 2
_CHANNELS = {1: "a depth map", 2: "spot colours", 3: "a selection mask", 4: "CMYK", 5: "raw data"}

# H.273's primaries, as JPEG XL's numbers for the white and the primaries.
_GAMUTS = {BT709: (1, 1), 9: (1, 9), 11: (11, 11), 12: (1, 11)}
_TRANSFERS = (BT709, LINEAR, SRGB, PQ, 17, HLG)
_PEAK_NITS = {PQ: 10_000, HLG: 1000}
_USUAL_NITS = 255

Field = tuple[int, int]  # a value, and its length in bits
_NO, _YES = (0, 1), (1, 1)
_PLAIN_ENDING = (0b100, 3)  # no extensions, and the usual transforms
_RELATIVE_INTENT = 1
_PROFILE_HEADER = 128
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass
class Header:
    """What a codestream says of its size, depth, channels and colours."""

    height: int
    width: int
    bits: int = 8
    is_float: bool = False
    orientation: int = 1
    grey: bool = False
    alpha: bool = False
    lossy: bool = True  # it stores light itself, and its colours only say how to hand that back
    has_profile: bool = False
    cicp: tuple[int, int] | None = (BT709, SRGB)  # None if no pair of numbers describes it
    lost: list[str] = field(default_factory=list)
    # Where its parts begin, in bits, for rewriting it.
    starts: dict[str, int] = field(default_factory=dict)


def decode(content: bytes, limit: PixelLimit) -> Picture:
    """Return the picture in a JPEG XL file, upright, with its metadata."""
    found = [(b"jxlc", content)] if content.startswith(b"\xff") else list(boxes.unpack(content))
    header = _read_header(_codestream(found))
    limit.check(header.height, header.width)
    blocks = dict(map(_unpacked, found))
    lost = header.lost + [_NAMES.get(box, boxes.name(box)) for box in blocks if box not in _KNOWN]
    if header.lossy and header.has_profile:
        pixels, icc = _from_light(content, header)
        lost += ["its ICC profile, as sRGB holds the same colours"] * (icc is None)
    else:
        pixels = imagecodecs.jpegxl_decode(content, keeporientation=True)
        try:
            icc = None if header.cicp else _libjxl_profile(content)
        except NotImplementedError:
            icc, lost = None, [*lost, "its colour profile, so colours may shift"]
    block = blocks.get(b"Exif", b"")
    exif = block[4 + int.from_bytes(block[:4]) :] or None
    cicp = None if header.cicp == (BT709, SRGB) else header.cicp
    metadata = Metadata(icc, exif, blocks.get(b"xml "), cicp=cicp)
    below_type = pixels.dtype.kind == "u" and header.bits < 8 * pixels.itemsize
    white = 2**header.bits - 1 if below_type else None
    page = plain_page(pixels, metadata, white, lossy=header.lossy or b"jbrd" in blocks)
    return Picture([upright_by_container(page, header.orientation)], notes=left_out(lost))


def encode(page: Page, quality: int | None) -> bytes:
    """Return a page as a JPEG XL file, lossless unless `quality` is below 100."""
    metadata, lossless = page.metadata, quality in (None, 100)
    bits, is_deep = page.white.bit_length() if page.white else None, page.pixels.itemsize > 1
    is_widened = is_deep and not lossless  # light needs all 16 bits, or the shadows band
    pixels = page.pixels if lossless else _as_the_encoder_assumes(page)
    encoded = imagecodecs.jpegxl_encode(
        # With an axis for frames, no other axis can be mistaken for one.
        np.ascontiguousarray(np.atleast_3d(pixels)[None]),
        level=None if lossless else quality,
        lossless=lossless,
        effort=_EFFORT,
        bitspersample=None if is_widened else bits,
        planar=False,
        usecontainer=True,
    )
    found = list(boxes.unpack(bytes(encoded)))
    codestream = _codestream(found)
    if lossless:
        codestream = labelled(codestream, metadata.cicp, metadata.icc, None)
    elif is_deep:
        cicp = metadata.cicp if colours.is_linear_srgb(metadata.cicp) else None
        codestream = labelled(codestream, cicp, None, bits)
    found = [box for box in found if box[0] in _OPENING]
    found += [(b"Exif", bytes(4) + metadata.exif)] if metadata.exif else []
    found += [(b"xml ", metadata.xmp)] if metadata.xmp else []
    return boxes.pack([*found, (b"jxlc", codestream)])


def _codestream(found: Iterable[Box]) -> bytes:
    start = {b"jxlc": 0, b"jxlp": 4}  # each part begins with its number
    return b"".join(body[start[kind] :] for kind, body in found if kind in start)


def _unpacked(box: Box) -> Box:
    kind, body = box
    if kind != b"brob":
        return box
    return body[:4], bytes(imagecodecs.brotli_decode(body[4:])) if body[:4] in _KNOWN else b""


def _from_light(content: bytes, header: Header) -> tuple[Array, bytes | None]:
    """Return the pixels and profile of a lossy file, which libjxl decodes to linear sRGB.

    They become sRGB, as djxl makes them, unless they need the profile's own wider space.
    """
    count, icc = 1 if header.grey else 3, None
    pixels = _libjxl_floats(content, header.height, header.width, count + header.alpha)
    light = pixels[..., :count]
    is_beyond = ((light < -_OVERSHOOT) | (light > 1 + _OVERSHOOT)).any(axis=2)
    if is_beyond.mean() > _FEW and not (header.grey or header.is_float):
        icc = _libjxl_profile(content)
        linear = profile_for((BT709, LINEAR), grey=False)
        light[...] = colours.to_rgb(light, "rgb", linear, icc, _RELATIVE_INTENT)
    else:
        light[...] = colours.light_to_srgb(light)
    if not header.is_float:
        pixels = np.rint(pixels.clip(0, 1) * (2**header.bits - 1))
        pixels = pixels.astype(np.uint8 if header.bits <= 8 else np.uint16)
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels, icc


def _as_the_encoder_assumes(page: Page) -> Array:
    """Return pixels as imagecodecs takes them for lossy coding: 8-bit sRGB, or linear."""
    is_linear, dtype = colours.is_linear_srgb(page.metadata.cicp), page.pixels.dtype
    curve: Callable[[Array], Array] = np.positive
    if is_linear == (dtype == np.uint8):
        curve = colours.light_to_srgb if is_linear else colours.srgb_to_light
    if dtype.kind == "f":
        pixels = curve(page.pixels)
        if page.alpha:
            pixels[..., -1] = page.pixels[..., -1]
        return pixels
    # A table spares a large picture several copies in floats.
    levels = np.arange(np.iinfo(dtype).max + 1).clip(0, page.peak) / page.peak
    top = page.peak if dtype == np.uint8 else 65535
    pixels = np.rint(curve(levels) * top).astype(dtype)[page.pixels]
    if page.alpha:
        pixels[..., -1] = np.rint(levels * top).astype(dtype)[page.pixels[..., -1]]
    return pixels


def _libjxl_profile(content: bytes) -> bytes:
    """Return the file's ICC profile, or one that libjxl makes from its colour description."""
    with _decoder(content, _COLOURS_READ) as call:
        call("ProcessInput", expect=_COLOURS_READ)
        call("GetICCProfileSize", _ORIGINAL, ctypes.byref(size := ctypes.c_size_t()))
        icc = ctypes.create_string_buffer(size.value)
        call("GetColorAsICCProfile", _ORIGINAL, icc, size)
    return icc.raw


def _libjxl_floats(content: bytes, height: int, width: int, channels: int) -> Array:
    """Return the pixels as (H, W, C) floats, neither rounded nor clipped."""
    pixels = np.empty((height, width, channels), np.float32)
    place, size = ctypes.c_void_p(pixels.ctypes.data), ctypes.c_size_t(pixels.nbytes)
    form = struct.pack("3IN", channels, 0, 0, 0)  # a JxlPixelFormat; zeros ask for native floats
    with _decoder(content, _PICTURE_READ) as call:
        call("ProcessInput", expect=_NEEDS_BUFFER)
        call("SetImageOutBuffer", form, place, size)
        call("ProcessInput", expect=_PICTURE_READ)
    return pixels


@contextmanager
def _decoder(content: bytes, event: int) -> Iterator[Callable[..., None]]:
    try:
        library = ctypes.CDLL(import_module("imagecodecs._jpegxl").__file__)
        library.JxlDecoderCreate.restype = ctypes.c_void_p
    except (ImportError, OSError, AttributeError) as error:
        raise NotImplementedError("its ICC profile cannot be read on this system") from error
    if not (decoder := ctypes.c_void_p(library.JxlDecoderCreate(None))):
        raise MemoryError

    def call(name: str, *arguments: Any, expect: int = 0) -> None:
        if (status := getattr(library, f"JxlDecoder{name}")(decoder, *arguments)) != expect:
            raise ValueError(f"JxlDecoder{name} returned {status}")

    try:
        call("SubscribeEvents", event)
        call("SetKeepOrientation", 1)
        call("SetInput", content, ctypes.c_size_t(len(content)))
        yield call
    finally:
        library.JxlDecoderDestroy(decoder)


def _read_header(codestream: bytes) -> Header:
    """Return a codestream's header. Raises InputError for kinds that are not supported."""
    bits = Bits(codestream, "little")
    if bits.take(16) != 0x0AFF:
        raise ValueError("no codestream")
    header = Header(*_size(bits))
    header.starts["metadata"] = bits.position
    if bits.take():  # all is as by default
        return header
    if has_extras := bits.take():
        _extras(bits, header)
    header.starts["depth"] = bits.position
    header.bits, header.is_float = _depth(bits)
    if header.bits not in ((16, 32) if header.is_float else range(1, 17)):
        raise _refusal(f"{header.bits}-bit {'floats' if header.is_float else 'integers'}")
    header.starts["channels"] = bits.position
    bits.take()
    for _ in range(_number(bits, _EXTRA_CHANNELS)):
        _alpha(bits, header)
    header.lossy = bool(bits.take())
    header.starts["colours"] = bits.position
    _colours(bits, header)
    if has_extras and not bits.take():
        nits = np.uint16(bits.take(16)).view(np.float16)
        usual = _PEAK_NITS.get(header.cicp[1] if header.cicp else SRGB, _USUAL_NITS)
        header.lost += ["its peak brightness"] * bool(nits != usual)
        bits.take(33)
    header.starts["rest"] = bits.position
    return header


def _refusal(what: str) -> InputError:
    return InputError(f"JPEG XL with {what} is not supported; convert it to PNG with djxl")


def _number(bits: Bits, choices: Choices) -> int:
    offset, count = choices[bits.take(2)]
    return offset + bits.take(count)


def _size(bits: Bits) -> tuple[int, int]:
    is_small = bits.take()

    def side() -> int:
        return 8 * (bits.take(5) + 1) if is_small else _number(bits, _SIDE)

    height, ratio = side(), bits.take(3)
    return height, height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()


def _extras(bits: Bits, header: Header) -> None:
    header.orientation = bits.take(3) + 1
    if bits.take() and _size(bits) != (header.height, header.width):
        header.lost.append("the size to display it at")
    if bits.take():
        header.lost.append("its preview")
        side = _PREVIEW_EIGHTHS if bits.take() else _PREVIEW_SIDE
        _number(bits, side)
        if not bits.take(3):
            _number(bits, side)
    if bits.take():
        raise animated("JPEG XL")


def _depth(bits: Bits) -> tuple[int, bool]:
    if not bits.take():
        return _number(bits, _INTEGER_BITS), False
    depth = _number(bits, _FLOAT_BITS)
    bits.take(4)
    return depth, True


def _alpha(bits: Bits, header: Header) -> None:
    """Read the description of an extra channel, refusing any but one of straight alpha."""
    if not bits.take():
        if kind := _number(bits, _ENUM):
            raise _refusal(_CHANNELS.get(kind, "extra channels"))
        _depth(bits)
        _number(bits, _SHIFT)
        bits.take(8 * _number(bits, _NAME_LENGTH))
        if bits.take():
            raise _refusal("premultiplied alpha")
    if header.alpha:
        raise _refusal("several alpha channels")
    header.alpha = True


def _colours(bits: Bits, header: Header) -> None:
    if bits.take():  # sRGB
        return
    header.has_profile, space = bool(bits.take()), _number(bits, _ENUM)
    header.grey, header.cicp = space == _GREY, None
    if space not in (_RGB, _GREY):
        raise _refusal("XYB or unknown colours")
    if header.has_profile:
        return
    gamut = _named_points(bits, 1), BT709 if header.grey else _named_points(bits, 3)
    is_gamma = bits.take()
    transfer = bits.take(24) if is_gamma else _number(bits, _ENUM)
    _number(bits, _ENUM)  # the rendering intent
    primaries = next((code for code, each in _GAMUTS.items() if each == gamut), None)
    if primaries and not is_gamma and transfer in _TRANSFERS:
        header.cicp = primaries, transfer


def _named_points(bits: Bits, count: int) -> int:
    name = _number(bits, _ENUM)
    for _ in range(2 * count * (name == _CUSTOM)):
        _number(bits, _CHROMATICITY)
    return name


def labelled(
    codestream: bytes, cicp: tuple[int, int] | None, icc: bytes | None, depth: int | None
) -> bytes:
    """Return a codestream from imagecodecs with a header that states these colours, or else sRGB.

    `depth` is the bits to hand a lossy picture back with, if not those it was encoded from.
    """
    header = _read_header(codestream)
    starts, old = header.starts, Bits(codestream, "little")

    def copied(start: int, end: int) -> Field:
        old.position = start
        return old.take(end - start), end - start

    if copied(starts["rest"], starts["rest"] + 3) != _PLAIN_ENDING or header.has_profile:
        raise ValueError("the encoder wrote a header that cannot be relabelled")
    primaries, transfer = cicp or (BT709, SRGB)
    primaries = BT709 if primaries == UNSPECIFIED or header.grey else primaries
    if cicp and primaries in _GAMUTS and transfer in _TRANSFERS:
        icc = None
    elif cicp and not (icc := icc or profile_for(cicp, header.grey)):
        raise ValueError(f"it has no name for the colour space {cicp}")
    nits = None if icc else _PEAK_NITS.get(transfer)
    fields = [copied(0, starts["metadata"]), _NO, *([_YES, (0, 6)] if nits else [_NO])]
    stated_depth = copied(starts["depth"], starts["channels"])
    fields += [_NO, *_number_fields(depth, _INTEGER_BITS)] if depth else [stated_depth]
    fields += [copied(starts["channels"], starts["colours"])]
    fields += [_NO, _YES if icc else _NO, *_number_fields(header.grey, _ENUM)]
    if not icc:
        white, corners = _GAMUTS[primaries]
        fields += _number_fields(white, _ENUM)
        fields += [] if header.grey else _number_fields(corners, _ENUM)
        fields += [_NO, *_number_fields(transfer, _ENUM), *_number_fields(_RELATIVE_INTENT, _ENUM)]
    fields += [_NO, (int(np.float16(nits).view(np.uint16)), 16), (0, 33)] if nits else []
    fields += [_PLAIN_ENDING, *(_profile_fields(icc) if icc else ())]
    # The picture begins at the next whole byte, and so does not depend on the header's length.
    return _joined(fields) + codestream[-(-(starts["rest"] + 3) // 8) :]


def _number_fields(value: int, choices: Choices) -> list[Field]:
    choice = [0 <= value - offset < 1 << count for offset, count in choices].index(True)
    offset, count = choices[choice]
    return [(choice, 2), (value - offset, count)]


def _joined(fields: Iterable[Field]) -> bytes:
    whole = length = 0
    for value, count in fields:
        whole, length = whole | value << length, length + count
    return whole.to_bytes(-(-length // 8), "little")


def _profile_fields(icc: bytes) -> Iterator[Field]:
    """Yield an ICC profile in the standard's plainest coding, eight bits for each byte."""
    start, rest = icc[:_PROFILE_HEADER], icc[_PROFILE_HEADER:]
    commands = b"\0\1" + _varint(len(rest))  # no tags are singled out; the rest is inserted
    changes = bytes((a - b) % 256 for a, b in zip(start, _expected_start(icc), strict=True))
    content = _varint(len(icc)) + _varint(len(commands)) + commands + changes + rest
    size = len(content)
    yield from ((3, 2), (size & 0xFFF, 12))  # the length, in parts that each say if more follow
    yield from (_YES, (size >> 12 & 0xFF, 8), _YES, (size >> 20, 8), _NO)
    yield from (_NO, _YES, (0, 2))  # no back references, and one code for all contexts
    yield from (_YES, (15, 4), _YES, (7, 4), (127, 7))  # a prefix code of 256 symbols
    # Of the 18 possible lengths only the eleventh, which is 8, is used. So none need be listed.
    yield from ((0, 2), (0, 2 * 10), (0b01, 2), (0, 2 * 7))
    yield int.from_bytes(content.translate(_MIRRORED), "little"), 8 * size


def _expected_start(icc: bytes) -> bytes:
    """Return the profile header that the decoder predicts, partly from its earlier bytes."""
    expected = bytearray(_PROFILE_HEADER)
    known = {0: len(icc).to_bytes(4), 8: b"\4", 12: b"mntrRGB XYZ ", 36: b"acsp", 80: icc[4:8]}
    known[70] = b"\xf6\xd6\0\1\0\0\0\0\xd3\x2d"  # D50
    for opening, ending in (b"A", b"PPL"), (b"M", b"SFT"), (b"SG", b"I "), (b"SU", b"NW"):
        if icc.startswith(opening, 40):
            known[40 + len(opening)] = ending
    for place, value in known.items():
        expected[place : place + len(value)] = value
    return bytes(expected)


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
