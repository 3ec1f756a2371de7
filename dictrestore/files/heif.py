"""The HEIF container, which AVIF and HEIC share; and HEIC, which is read but not written."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dictrestore.core.errors import InputError
from dictrestore.files import boxes, pillow
from dictrestore.files.boxes import Box
from dictrestore.files.chatter import NOT_SQUARE, left_out
from dictrestore.files.colours import unusual_colours
from dictrestore.files.exif import without_attachments, without_orientation
from dictrestore.files.picture import Picture, PixelLimit, plain_page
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

_UNSTATED = (
    "its colour space is stated only within its HEVC data, if at all, so it is taken for sRGB; "
    "if it is HDR, it will look flat"
)


class _Fields(boxes.Bits):
    """A reader of the integers in a box that begins with a version and flags."""

    def __init__(self, body: bytes) -> None:
        super().__init__(body, "big")
        self.version, self.flags = self.take(8), self.take(24)

    def item(self, wide_from: int = 1) -> int:
        """Return the next item number or count, which is 32 bits from version `wide_from` on."""
        return self.take(32 if self.version >= wide_from else 16)


@dataclass(frozen=True)
class Container:
    """The properties of a file's main picture, and the names of what else the file holds."""

    properties: list[Box]  # of the main picture, and then of its first tile if it has tiles
    coded: bytes  # the start of its coded data, or that tile's, if that is found
    lost: list[str]

    def find(self, kind: bytes, opening: bytes = b"") -> bytes | None:
        """Return what follows `opening` in the first property of this kind, or None."""
        found = (body for each, body in self.properties if each == kind)
        return next((body[len(opening) :] for body in found if body.startswith(opening)), None)


def read_container(content: bytes, name: str) -> Container:
    """Return the container of a file whose format is called `name`. Refuses animations."""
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
    return Container(own, content[start : start + 256], lost)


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


def decode_heic(content: bytes, limit: PixelLimit) -> Picture:
    """Return the main picture of a HEIC file. Deep ones are stretched to 16 bits."""
    import pillow_heif  # an extra, which AVIF does not need

    container = read_container(content, "HEIC")
    file = pillow_heif.open_heif(content, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    limit.check(*file.size[::-1])
    if file.premultiplied_alpha:
        raise InputError("HEIC with premultiplied alpha is not supported; convert it to PNG")
    pixels, info = np.array(file), file.info  # libheif has turned and cropped it
    is_deep = pixels.dtype == np.uint16
    if is_deep:  # a shift would leave white, and opaque, short of the top
        stretched = np.rint(np.linspace(0, 65535, 2 ** info["bit_depth"])).astype(np.uint16)
        pixels = stretched.take(pixels, mode="clip")
    metadata = without_orientation(pillow.metadata_of(info), pixels.shape)
    metadata = replace(metadata, xmp=without_attachments(metadata.xmp))
    if (codes := info.get("nclx_profile")) and not metadata.icc:
        cicp = unusual_colours(codes["color_primaries"], codes["transfer_characteristics"])
        metadata = replace(metadata, cicp=cicp)
    lost = container.lost + ["its metadata other than EXIF and XMP"] * bool(info.get("metadata"))
    doubts = (_UNSTATED,) * (is_deep and not (codes or metadata.icc))
    return Picture([plain_page(pixels, metadata, lossy=True)], notes=left_out(lost) + doubts)
