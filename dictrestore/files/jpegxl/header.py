"""Read and rewrite the header of a JPEG XL codestream.

imagecodecs does not show the header, and labels what it writes as sRGB or linear as it likes.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from dictrestore.core.errors import InputError
from dictrestore.files.boxes import Bits
from dictrestore.files.colours import BT709, HLG, LINEAR, PQ, SRGB, UNSPECIFIED, profile_for
from dictrestore.files.refusals import animated

# A number is stored as two bits that choose (offset, further bits).
Choices = tuple[tuple[int, int], ...]
ENUM = ((0, 0), (1, 0), (2, 4), (18, 6))
INTEGER_BITS = ((8, 0), (10, 0), (12, 0), (1, 6))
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
GAMUTS = {BT709: (1, 1), 9: (1, 9), 11: (11, 11), 12: (1, 11)}
TRANSFERS = (BT709, LINEAR, SRGB, PQ, 17, HLG)
PEAK_NITS = {PQ: 10_000, HLG: 1000}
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


def read_header(codestream: bytes) -> Header:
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
        usual = PEAK_NITS.get(header.cicp[1] if header.cicp else SRGB, _USUAL_NITS)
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
        return _number(bits, INTEGER_BITS), False
    depth = _number(bits, _FLOAT_BITS)
    bits.take(4)
    return depth, True


def _alpha(bits: Bits, header: Header) -> None:
    """Read the description of an extra channel, refusing any but one of straight alpha."""
    if not bits.take():
        if kind := _number(bits, ENUM):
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
    header.has_profile, space = bool(bits.take()), _number(bits, ENUM)
    header.grey, header.cicp = space == _GREY, None
    if space not in (_RGB, _GREY):
        raise _refusal("XYB or unknown colours")
    if header.has_profile:
        return
    gamut = _named_points(bits, 1), BT709 if header.grey else _named_points(bits, 3)
    is_gamma = bits.take()
    transfer = bits.take(24) if is_gamma else _number(bits, ENUM)
    _number(bits, ENUM)  # the rendering intent
    primaries = next((code for code, each in GAMUTS.items() if each == gamut), None)
    if primaries and not is_gamma and transfer in TRANSFERS:
        header.cicp = primaries, transfer


def _named_points(bits: Bits, count: int) -> int:
    name = _number(bits, ENUM)
    for _ in range(2 * count * (name == _CUSTOM)):
        _number(bits, _CHROMATICITY)
    return name


def labelled(
    codestream: bytes, cicp: tuple[int, int] | None, icc: bytes | None, depth: int | None
) -> bytes:
    """Return a codestream from imagecodecs with a header that states these colours, or else sRGB.

    `depth` is the bits to hand a lossy picture back with, if not those it was encoded from.
    """
    header = read_header(codestream)
    starts, old = header.starts, Bits(codestream, "little")

    def copied(start: int, end: int) -> Field:
        old.position = start
        return old.take(end - start), end - start

    if copied(starts["rest"], starts["rest"] + 3) != _PLAIN_ENDING or header.has_profile:
        raise ValueError("the encoder wrote a header that cannot be relabelled")
    primaries, transfer = cicp or (BT709, SRGB)
    primaries = BT709 if primaries == UNSPECIFIED or header.grey else primaries
    if cicp and primaries in GAMUTS and transfer in TRANSFERS:
        icc = None
    elif cicp and not (icc := icc or profile_for(cicp, header.grey)):
        raise ValueError(f"it has no name for the colour space {cicp}")
    nits = None if icc else PEAK_NITS.get(transfer)
    fields = [copied(0, starts["metadata"]), _NO, *([_YES, (0, 6)] if nits else [_NO])]
    stated_depth = copied(starts["depth"], starts["channels"])
    fields += [_NO, *_number_fields(depth, INTEGER_BITS)] if depth else [stated_depth]
    fields += [copied(starts["channels"], starts["colours"])]
    fields += [_NO, _YES if icc else _NO, *_number_fields(header.grey, ENUM)]
    if not icc:
        white, corners = GAMUTS[primaries]
        fields += _number_fields(white, ENUM) + (
            [] if header.grey else _number_fields(corners, ENUM)
        )
        fields += [_NO, *_number_fields(transfer, ENUM), *_number_fields(_RELATIVE_INTENT, ENUM)]
    fields += [_NO, (int(np.float16(nits).view(np.uint16)), 16), (0, 33)] if nits else []
    fields += [_PLAIN_ENDING, *(_profile_fields(icc) if icc else ())]
    # The picture begins at the next whole byte, and so does not depend on the header's length.
    return _joined(fields) + codestream[-(-(starts["rest"] + 3) // 8) :]


def _number_fields(value: int, choices: Choices) -> list[Field]:
    return next(
        [(choice, 2), (value - offset, count)]
        for choice, (offset, count) in enumerate(choices)
        if 0 <= value - offset < 1 << count
    )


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
