"""JPEG 2000. OpenJPEG handles the codestream, and we the boxes for channels and metadata."""

import math
import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import imagecodecs
import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.core.errors import InputError
from dictrestore.files import boxes, colours, exif, palettes, refusals
from dictrestore.files.boxes import Box
from dictrestore.files.chatter import left_out
from dictrestore.files.picture import Metadata, Native, Page, Picture, PixelLimit, named_page

_INCH = 0.0254
_FEWEST_LOSSY_PIXELS = 256
_BLOCKS = {"xmp": bytes.fromhex("be7acfcb97a942e89c71999491e3afac"), "exif": b"JpgTiffExif->JP2"}
_MAP = "georeferencing"
# GeoJP2, and the world file that came before it.
_MAP_UUIDS = ("b14bf8bd083d4b43a5ae8cd7d5a6ce03", "96a9f1f1dc98402da7aed68e34451809")
_ND2_ENDING = b"LABORATORY IMAGING ND BOX MAP 00"
_STATISTIC = re.compile(rb'<MDI key="STATISTICS_\w+">[^<]*</MDI>')
_REBUILT = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"free")
_OF_THE_HEADER = (b"ihdr", b"bpcc", b"colr", b"pclr", b"cmap", b"cdef", b"res ")
# These say where JPX's layers lie, or where its pieces are in the old file.
_OF_THE_OLD_FILE = (b"jpch", b"jplh", b"comp", b"cref", b"dtbl", b"cidx", b"fidx", b"iptr")

_UNSTATED, _LAB, _SRGB, _GREY, _SYCC, _ROMM, _ESYCC = 0, 14, 16, 17, 18, 21, 24
_YCC = (_SYCC, _ESYCC)
_CLIPPED = {_LAB: "CIELab", _ESYCC: "e-sYCC"}  # these hold colours that sRGB does not
_D50 = int.from_bytes(b"D50")
_REFUSED = {
    **dict.fromkeys((1, 3, 4, 22, 23), "YCbCr"),
    **{9: "PhotoYCC", 11: "CMY", 12: "CMYK", 13: "YCCK", 19: "CIEJab", 20: "e-sRGB"},
}
_BILEVEL = 15  # 1 is white; with the code 0, which is also written for "unstated", it is black
_NUMBERED, _PROFILES = 1, (2, 3)  # the methods of a colour box
_COLOUR, _OPACITY, _PREMULTIPLIED, _UNSPECIFIED = 0, 1, 2, 65535
Role = tuple[int, int, int]  # a component, its kind, and which colour it is or belongs to


@dataclass(frozen=True)
class Layout:
    """The order and roles of a file's components, kept so that each band keeps its number."""

    order: tuple[int, ...]  # the component for each channel of the page
    roles: tuple[Role, ...]
    is_rgb: bool  # its first three channels are, whatever follows them


def decode(content: bytes, limit: PixelLimit) -> Picture:
    """Return the picture in a JP2 or JPX file, or in a bare codestream."""
    if _ND2_ENDING in content[-48:]:
        raise InputError(refusals.ND2.message)
    found = [(b"jp2c", content)] if content.startswith(b"\xff") else list(boxes.unpack(content))
    codestreams = [body for kind, body in found if kind == b"jp2c"]
    if len(codestreams) > 1 or b"moov" in dict(found):
        raise InputError("it holds several pictures; export them as separate images")
    if b"ftbl" in dict(found):
        raise InputError("JPX in fragments is not supported; convert it to JP2 or TIFF")
    if not codestreams:
        raise EOFError("it has no codestream")
    right, bottom, left, top, count = struct.unpack_from(">4I16xH", codestreams[0], 8)
    limit.check(bottom - top, right - left, count)
    header = list(boxes.unpack(dict(found).get(b"jp2h", b"")))
    is_map = any(map(_is_georeferencing, found))
    page, layout, notes = _decode_channels(codestreams[0], header, is_map)
    metadata = replace(_metadata(found, header, layout), icc=page.metadata.icc)
    origin = replace(page.origin, lossy=_is_irreversible(codestreams[0]))
    page = replace(page, metadata=metadata, origin=origin)
    lost = [boxes.name(kind) for kind, _ in header if kind not in _OF_THE_HEADER]
    lost += [boxes.name(kind) for kind, body in found if kind in _OF_THE_OLD_FILE and body]
    lost += ["its offset on the reference grid"] * bool(left or top)
    lost += ["GDAL's statistics"] * any(k == b"xml " and _STATISTIC.search(b) for k, b in found)
    return Picture([page if is_map else exif.upright(page)], notes=notes + left_out(lost))


def encode(page: Page, quality: int | None) -> bytes:
    """Return a page as a JP2 file, lossless unless `quality` is below 100."""
    copied, layout = page.metadata.own("JPEG 2000") or ((), None)
    layout = layout if layout and len(layout.order) == page.channels else None
    blocks = ((identity, getattr(page.metadata, name)) for name, identity in _BLOCKS.items())
    found = [(b"uuid", identity + block) for identity, block in blocks if block]
    found += [box for box in copied if not (page.enlarged and _is_georeferencing(box))]
    header = list(_header_boxes(page, layout))
    if layout and list(layout.order) != sorted(layout.order):
        page = replace(page, pixels=page.pixels[..., np.argsort(layout.order)], colour="other")
    return _wrapped(header, [*found, (b"jp2c", encode_j2k(page, quality))])


def encode_j2k(page: Page, quality: int | None) -> bytes:
    """Return a page as a bare codestream, lossless unless `quality` is below 100."""
    # Lossy coding garbles a few bits, or a few pixels, and saves next to nothing on them.
    is_slight = _bits(page) < 8 or math.prod(page.pixels.shape[:2]) < _FEWEST_LOSSY_PIXELS
    lossless = quality in (None, 100) or is_slight
    encoded = imagecodecs.jpeg2k_encode(
        np.ascontiguousarray(page.pixels),
        level=None if lossless else round(20 + 0.3 * (quality or 0)),  # PSNR in dB
        codecformat="j2k",
        bitspersample=_bits(page),
        reversible=lossless,
        planar=False,
        mct=page.colour == "rgb",
    )
    return bytes(encoded)


def _bits(page: Page) -> int:
    return page.white.bit_length() if page.white else 8 * page.pixels.itemsize


def _header_boxes(page: Page, layout: Layout | None) -> Iterator[Box]:
    """Yield the boxes that state a page's size, colour space, channels and resolution."""
    depth = _bits(page) - 1 + 128 * (page.pixels.dtype.kind == "i")
    yield b"ihdr", struct.pack(">IIHB3B", *page.pixels.shape[:2], page.channels, depth, 7, 0, 0)

    roles = layout.roles if layout else ()
    is_rgb = page.colour == "rgb" or bool(layout and layout.is_rgb and page.colour == "other")
    count, icc = 3 if is_rgb else 1, page.metadata.icc
    yield b"colr", b"\2\0\0" + icc if icc else _numbered(_SRGB if is_rgb else _GREY)
    if not roles and page.channels > count:
        kinds = [(_COLOUR, index + 1) for index in range(count)]
        kinds += [(_UNSPECIFIED, _UNSPECIFIED)] * (page.channels - count - page.alpha)
        roles = tuple((at, *each) for at, each in enumerate(kinds + [(_OPACITY, 0)] * page.alpha))
    if roles:
        yield b"cdef", len(roles).to_bytes(2) + b"".join(struct.pack(">3H", *r) for r in roles)

    if dpi := page.metadata.dpi:
        (*down, down_power), (*across, across_power) = (_per_metre(dots) for dots in dpi[::-1])
        body = struct.pack(">4H2b", *down, *across, down_power, across_power)
        yield b"res ", boxes.pack([(b"resc", body)])


def _per_metre(dpi: float) -> tuple[int, int, int]:
    """Return dots per metre as a 16-bit fraction and a power of ten, never negative for Pillow."""
    power = max(math.ceil(math.log10(dpi / _INCH / 65535)), 0)
    dots = dpi / _INCH / 10**power
    denominator = min(max(int(65535 / dots), 1), 65535)
    return min(round(dots * denominator), 65535), denominator, power


def _metadata(found: Sequence[Box], header: Sequence[Box], layout: Layout | None) -> Metadata:
    names = {identity: name for name, identity in _BLOCKS.items()}
    blocks, copied, dpi = {}, [], None
    for kind, body in found:
        if kind == b"uuid" and body[:16] in names:
            blocks[names[body[:16]]] = body[16:].removeprefix(exif.PREFIX)
        elif kind not in _REBUILT + _OF_THE_OLD_FILE:
            copied.append((kind, _STATISTIC.sub(b"", body) if kind == b"xml " else body))
    for _, body in boxes.unpack(dict(header).get(b"res ", b"")):
        *terms, down_power, across_power = struct.unpack(">4H2b", body)
        if dpi is None and min(terms) > 0:
            down, across = terms[0] / terms[1], terms[2] / terms[3]
            dpi = across * 10**across_power * _INCH, down * 10**down_power * _INCH
    contents = tuple(_MAP if _is_georeferencing(box) else boxes.name(box[0]) for box in copied)
    warning = f"its {_MAP} is left out; to enlarge that too, convert it to GeoTIFF first"
    native = Native("JPEG 2000", (copied, layout), contents, (warning,) * (_MAP in contents))
    return Metadata(exif=blocks.get("exif"), xmp=blocks.get("xmp"), dpi=dpi, native=native)


def _is_georeferencing(box: Box) -> bool:
    kind, body = box
    is_gml = kind == b"asoc" and b"gml.data" in body[:32]
    return is_gml or (kind == b"uuid" and body[:16].hex() in _MAP_UUIDS)


def _is_irreversible(codestream: bytes) -> bool:
    position = 2
    while codestream[position : position + 2] not in (b"\xff\x52", b""):  # the coding style
        position += 2 + int.from_bytes(codestream[position + 2 : position + 4])
    return codestream[position + 13 : position + 14] == b"\0"


def _decode_channels(
    codestream: bytes, header: Sequence[Box], is_map: bool
) -> tuple[Page, Layout | None, tuple[str, ...]]:
    """Return the decoded page, its layout unless its colours were converted, and notes."""
    parts = dict(reversed(header))
    space, icc, statement = _space([body for kind, body in header if kind == b"colr"])
    roles = tuple(struct.iter_unpack(">3H", parts.get(b"cdef", b"")[2:]))
    if unknown := {kind for _, kind, _ in roles} - {_COLOUR, _OPACITY, _UNSPECIFIED}:
        raise _refusal("premultiplied alpha" if _PREMULTIPLIED in unknown else "unknown channels")
    if sum(kind == _OPACITY for _, kind, _ in roles) > 1:
        raise _refusal("several alpha channels")
    bits = _common_depth(codestream, may_subsample=space in _YCC or not header)
    icc = colours.romm_profile() if space == _ROMM else icc

    if b"pclr" in parts or space in _YCC:
        # Given the boxes, OpenJPEG converts the colours and puts them in order. It knows only
        # the plainer of the two YCCs, whose matrix is the same, and is not to apply a profile.
        stated = _numbered(_SYCC if space in _YCC else _SRGB)
        others = [box for box in header if box[0] != b"colr"]
        whole = _wrapped([*others, (b"colr", stated)], [(b"jp2c", codestream)])
        pixels = imagecodecs.jpeg2k_decode(whole, planar=False)
        bits = parts[b"pclr"][3] % 128 + 1 if b"pclr" in parts else bits
        layout, notes = None, [palettes.EXPANDED] * (b"pclr" in parts)
    else:
        pixels = imagecodecs.jpeg2k_decode(codestream, planar=False)
        order = _order(roles, np.atleast_3d(pixels).shape[2])
        layout, notes = Layout(order, roles, space == _SRGB and len(order) >= 3), []
        if list(layout.order) != sorted(layout.order):
            pixels = pixels[..., layout.order]
        if header and space == _UNSTATED and not icc and bits == 1 and pixels.ndim == 2:
            pixels = 1 - pixels
    if space == _LAB:
        pixels[..., :3] = _lab_to_srgb(pixels, bits, statement[7:])
    notes += [f"{_CLIPPED[space]} is converted to sRGB"] if space in _CLIPPED else []

    white = 2**bits - 1 if pixels.dtype.kind == "u" and bits < 8 * pixels.itemsize else None
    count = np.atleast_3d(pixels).shape[2]
    alpha = any(role[1] == _OPACITY for role in roles) if roles else count in (2, 4) and not is_map
    if count == alpha:
        raise _refusal("alpha and no colour")
    page = named_page(pixels, "C" if space == _GREY else "S", alpha)
    return replace(page, white=white, metadata=Metadata(icc)), layout, tuple(notes)


def _wrapped(header: Sequence[Box], rest: Sequence[Box]) -> bytes:
    """Return a JP2 file made of these header boxes and the boxes that follow them."""
    opening = [(b"jP  ", b"\r\n\x87\n"), (b"ftyp", b"jp2 \0\0\0\0jp2 ")]
    return boxes.pack([*opening, (b"jp2h", boxes.pack(header)), *rest])


def _refusal(what: str) -> InputError:
    remedy = "convert it to TIFF with opj_decompress or GDAL"
    return InputError(f"JPEG 2000 with {what} is not supported; {remedy}")


def _numbered(space: int) -> bytes:
    return bytes([_NUMBERED, 0, 0]) + space.to_bytes(4)


def _space(statements: Sequence[bytes]) -> tuple[int, bytes | None, bytes]:
    """Return the number, any profile, and the body of the first colour box that is understood."""
    names = []
    for body in statements or [_numbered(_UNSTATED)]:
        space = int.from_bytes(body[3:7])
        if body[0] in _PROFILES:
            if body[19:23] in (b"RGB ", b"GRAY"):
                return _UNSTATED, body[3:], body
            names.append(f"an ICC profile for {body[19:23].decode('latin-1').strip()!r}")
        elif body[0] != _NUMBERED:
            names.append("colours stated in a vendor's way, or by video codes")
        elif space in (_UNSTATED, _BILEVEL, _SRGB, _GREY, _ROMM, _LAB, *_YCC):
            return space, None, body
        else:
            names.append(f"{_REFUSED[space]} colour" if space in _REFUSED else f"colours {space}")
    raise _refusal(names[0])


def _common_depth(codestream: bytes, may_subsample: bool) -> int:
    count = int.from_bytes(codestream[40:42])
    depths, across, down = zip(*struct.iter_unpack("3B", codestream[42:][: 3 * count]), strict=True)
    if len(set(depths)) > 1:
        raise _refusal("channels of different depths")
    if {*across, *down} != {1} and not (may_subsample and count == 3):
        raise _refusal("channels of different sizes")
    return depths[0] % 128 + 1


def _lab_to_srgb(pixels: Array, bits: int, parameters: bytes) -> Array:
    usual = (100, 0, 170, 2**bits / 2, 200, 2**bits * 3 / 8, _D50)
    *scaling, illuminant = struct.unpack(">7I", parameters) if parameters else usual
    if illuminant != _D50 or pixels.dtype.kind != "u" or np.atleast_3d(pixels).shape[2] < 3:
        raise _refusal("this kind of CIELab")
    ranges, zeros = np.array(scaling, np.float32).reshape(3, 2).T
    lab, srgb = imagecodecs.cms_profile("lab4"), imagecodecs.cms_profile("srgb")
    levels = colours.to_rgb((pixels[..., :3] - zeros) * ranges / (2**bits - 1), "lab", lab, srgb)
    return np.rint(levels.clip(0, 1) * (2**bits - 1))


def _order(roles: Sequence[Role], count: int) -> tuple[int, ...]:
    """Return the component numbers sorted as colours, then other bands, then alpha."""
    places = {
        at: (kind == _OPACITY, to if kind == _COLOUR else _UNSPECIFIED) for at, kind, to in roles
    }
    if any(at >= count for at in places):
        raise InputError("damaged JPEG 2000 file: it describes a channel that it does not have")
    return tuple(sorted(range(count), key=lambda at: places.get(at, (False, _UNSPECIFIED))))
