"""AVIF and HEIC, and the HEIF container that they share. HEIC is read but not written.

For AVIF, Pillow knows the metadata but only 8 bits, and imagecodecs has the depth but no metadata.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin, Image

from dictrestore.core.errors import InputError
from dictrestore.files import boxes, exif, pillow
from dictrestore.files.boxes import Bits, Box
from dictrestore.files.chatter import NOT_SQUARE, left_out
from dictrestore.files.colours import BT709, SRGB, UNSPECIFIED, unusual_colours
from dictrestore.files.picture import Native, Page, Picture, PixelLimit, plain_page
from dictrestore.files.refusals import animated

# Properties that the decoders honour, or that only concern the coding.
_UNDERSTOOD = (
    *(b"ispe", b"pixi", b"colr", b"irot", b"imir", b"clap", b"free"),
    *(b"av1C", b"hvcC", b"a1op", b"a1lx", b"lsel", b"ccst"),
)
_PROPERTIES = dict.fromkeys((b"clli", b"mdcv", b"cclv", b"amve"), "its HDR light levels")
_PROPERTIES[b"pasp"] = NOT_SQUARE
_ITEMS = {b"tmap": "its HDR gain map", b"sato": "its lowest bits", b"rgan": "its regions"}
_LINKS = {b"thmb": "its thumbnails", b"auxl": "its depth map, gain map or mattes"}
_PICTURES = (b"av01", b"hvc1", b"grid", b"iden", b"iovl", b"jpeg")
_ALPHA = (b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")

_HEIC_UNSTATED = (
    "its colour space is stated only within its HEVC data, if at all, so it is taken for sRGB; "
    "if it is HDR, it will look flat"
)

_DEFAULT_QUALITY = 95
_THREADS = 2  # the bytes depend on it
_TWELVE_BITS, _IDENTITY_MATRIX = 0x20, 0
# The ways from luma and chroma to RGB that libavif knows. It lacks the non-linear ones, as ICtCp.
_MATRICES = (_IDENTITY_MATRIX, 1, 2, 4, 5, 6, 7, 8, 9, 12, 16, 17)
_AVIF_UNSTATED = "its container states no colour space, so it is taken for sRGB"

_SEQUENCE_HEADER = 1


class _Fields(Bits):
    """A reader of the integers in a box that begins with a version and flags."""

    def __init__(self, body: bytes) -> None:
        super().__init__(body, "big")
        self.version, self.flags = self.take(8), self.take(24)

    def item(self, wide_from: int = 1) -> int:
        """Return the next item number or count, which is 32 bits from version `wide_from` on."""
        return self.take(32 if self.version >= wide_from else 16)


def decode_avif(content: bytes, limit: PixelLimit) -> Picture:
    """Return the picture in an AVIF file, upright, with its metadata."""
    properties, coded, lost = _read_container(content, "AVIF")
    first = dict(reversed(properties))
    limit.check(*struct.unpack_from(">II", first.get(b"ispe", b""), 4)[::-1])
    stated = next((body[4:] for kind, body in properties if kind + body[:4] == b"colrnclx"), None)
    codes = struct.unpack_from(">3H", stated) if stated else colour_codes(coded)
    primaries, transfer, matrix = codes or (UNSPECIFIED,) * 3
    if matrix not in _MATRICES:
        raise InputError(f"AVIF with colour matrix {matrix} is not supported; convert it to PNG")
    with AvifImagePlugin.AvifImageFile(io.BytesIO(content)) as image:
        if image.is_animated:
            raise animated("AVIF")
        # `image.info` holds the EXIF as Pillow has rewritten it, with its text in ASCII.
        icc, block, orientation, xmp = image._decoder.get_info()[3:]
    info = {"icc_profile": icc, "exif": block, "xmp": exif.without_attachments(xmp)}
    metadata = pillow.metadata_of(info)
    if not icc:  # even the codes that other formats take for sRGB go back as they were
        native = Native("AVIF", (primaries, transfer))
        metadata = replace(metadata, native=native, cicp=unusual_colours(primaries, transfer))
    pixels = imagecodecs.avif_decode(content, index=0)
    is_twelve = (first.get(b"av1C") or bytes(3))[2] & _TWELVE_BITS
    white = None if pixels.dtype == np.uint8 else 4095 if is_twelve else 1023
    page = plain_page(pixels, metadata, white, lossy=matrix != _IDENTITY_MATRIX)
    lost += ["its crop, so the whole picture is used"] * bool(first.get(b"clap"))
    notes = left_out(lost) + (_AVIF_UNSTATED,) * (not (codes or icc))
    return Picture([exif.upright_by_container(page, orientation)], notes=notes)


def encode_avif(page: Page, quality: int | None) -> bytes:
    """Return a page as an AVIF file. It is lossless at quality 100 if it has no metadata."""
    has_blocks = page.metadata.icc or page.metadata.exif or page.metadata.xmp
    # Pillow always goes through YUV, so only imagecodecs can be lossless.
    needs_pillow = page.pixels.dtype == np.uint8 and (quality != 100 or has_blocks)
    encode = _encode_with_metadata if needs_pillow else _encode_bare
    return encode(page, quality or _DEFAULT_QUALITY)


def decode_heic(content: bytes, limit: PixelLimit) -> Picture:
    """Return the main picture of a HEIC file. Deep ones are stretched to 16 bits."""
    import pillow_heif  # an extra, which AVIF does not need

    *_, lost = _read_container(content, "HEIC")
    file = pillow_heif.open_heif(content, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    limit.check(*file.size[::-1])
    if file.premultiplied_alpha:
        raise InputError("HEIC with premultiplied alpha is not supported; convert it to PNG")
    pixels, info = np.array(file), file.info  # libheif has turned and cropped it
    is_deep = pixels.dtype == np.uint16
    if is_deep:  # a shift would leave white, and opaque, short of the top
        stretched = np.rint(np.linspace(0, 65535, 2 ** info["bit_depth"])).astype(np.uint16)
        pixels = stretched.take(pixels, mode="clip")
    metadata = exif.without_orientation(pillow.metadata_of(info), pixels.shape)
    metadata = replace(metadata, xmp=exif.without_attachments(metadata.xmp))
    if (codes := info.get("nclx_profile")) and not metadata.icc:
        cicp = unusual_colours(codes["color_primaries"], codes["transfer_characteristics"])
        metadata = replace(metadata, cicp=cicp)
    lost += ["its metadata other than EXIF and XMP"] * bool(info.get("metadata"))
    doubts = (_HEIC_UNSTATED,) * (is_deep and not (codes or metadata.icc))
    return Picture([plain_page(pixels, metadata, lossy=True)], notes=left_out(lost) + doubts)


def _read_container(content: bytes, name: str) -> tuple[list[Box], bytes, list[str]]:
    """Return the main picture's properties, the start of its data, and the names of all else.

    If it has tiles, the first one's properties follow its own, and the data is that tile's. An
    animation is refused as one of the format `name`.
    """
    top: dict[bytes, bytes] = {}
    has_tail = False
    try:
        top.update(boxes.unpack(content))
    except EOFError:  # some phones append data of their own
        if b"mdat" not in top or b"meta" not in top:
            raise
        has_tail = True
    if b"meta" not in top and b"moov" in top:
        raise animated(name)
    meta = dict(boxes.unpack(top[b"meta"][4:]))
    main, kinds = _Fields(meta[b"pitm"]).item(), dict(_kinds(meta[b"iinf"]))
    properties, links = _properties(meta[b"iprp"]), list(_links(meta.get(b"iref", bytes(4))))
    coded = next((to for link, item, to in links if (link, item) == (b"dimg", main)), main)
    own = properties.get(main, []) + (properties.get(coded, []) if coded != main else [])

    lost = [
        _PROPERTIES.get(kind, f"its property {kind.decode('latin-1')!r}")
        for kind, body in own
        if kind not in _UNDERSTOOD and not (kind == b"pasp" and body[:4] == body[4:8])
    ]
    lost += [_ITEMS[kind] for kind in kinds.values() if kind in _ITEMS]
    for link, item, _ in links:
        is_alpha = dict(properties.get(item, [])).get(b"auxC", b"").startswith(_ALPHA, 4)
        lost += [_LINKS[link]] if link in _LINKS and not is_alpha else []
    parts = {main, *(to if link == b"dimg" else item for link, item, to in links)}
    if any(kind in _PICTURES and item not in parts for item, kind in kinds.items()):
        lost.append("all but the main one of its pictures")
    lost += ["its video"] * (b"moov" in top or b"mpvd" in top)
    lost += ["what follows the end of the picture"] * (has_tail or b"sefd" in top)
    start = dict(_starts(meta[b"iloc"])).get(coded, len(content))
    return own, content[start : start + 256], lost


def _kinds(body: bytes) -> Iterator[tuple[int, bytes]]:
    listed = _Fields(body)
    listed.item()
    for _, entry in boxes.unpack(body[listed.position // 8 :]):
        fields = _Fields(entry)
        yield fields.item(wide_from=3), fields.take(48).to_bytes(6)[2:]


def _properties(body: bytes) -> dict[int, list[Box]]:
    parts, found = list(boxes.unpack(body)), {}
    listed = list(boxes.unpack(dict(parts)[b"ipco"]))
    for fields in (_Fields(each) for kind, each in parts if kind == b"ipma"):
        length = 8 + 8 * (fields.flags % 2)
        for _ in range(fields.take(32)):
            item = fields.item()
            # The top bit only says whether a reader must understand it.
            places = [fields.take(length) % (1 << length - 1) for _ in range(fields.take(8))]
            found[item] = [listed[place - 1] for place in places if place]
    return found


def _links(body: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Yield each reference as its kind, the item it is from, and the item it is to."""
    for kind, entry in boxes.unpack(body[4:]):
        fields = _Fields(body[:4] + entry)
        item = fields.item()
        yield from ((kind, item, fields.item()) for _ in range(fields.take(16)))


def _starts(body: bytes) -> Iterator[tuple[int, int]]:
    """Yield the number and file offset of each item that is stored in the file itself."""
    fields = _Fields(body)
    offset, length, base, index = (8 * fields.take(4) for _ in range(4))
    index = index if fields.version else 0
    for _ in range(fields.item(wide_from=2)):
        item, method = fields.item(wide_from=2), fields.take(16) if fields.version else 0
        is_elsewhere, start, extents = fields.take(16) or method, fields.take(base), fields.take(16)
        fields.take(index)
        start += fields.take(offset)
        fields.take(length + max(extents - 1, 0) * (index + offset + length))
        if not is_elsewhere:
            yield item, start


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
