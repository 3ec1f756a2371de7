"""ImageJ's description, and the block that holds its labels, tables and regions of interest."""

import math
import re
import struct
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dictrestore.files import ifd
from dictrestore.files.ifd import Tag
from dictrestore.files.picture import Zoom

_DESCRIPTION, _LENGTHS, _BLOCK = 270, 50838, 50839
METADATA = (_LENGTHS, _BLOCK)
AXES = {"T": "frames", "Z": "slices", "C": "channels"}
_REGIONS = (b"roi ", b"over")
# Kinds of region. Areas are measured from the corners of pixels, and the rest from their centres.
_BOXES, _POLYGONS, _LINE, _PATHS = (1, 2), (0, 7, 8), 3, (4, 5, 9, 10)
_ARROW, _SUBPIXEL, _POINTS_START = 2, 128, 64


def is_description(tag: Tag) -> bool:
    """Return whether a tag is a description in ImageJ's form."""
    is_text = (tag.code, tag.type) == (_DESCRIPTION, ifd.TEXT)
    return is_text and tag.value.startswith((b"ImageJ=", b"SCIFIO="))


def page_counts(tags: Sequence[Tag], pages: int) -> dict[str, int]:
    """Return the number of pages along each axis, slowest first; along Q if they do not fit."""
    order = fields(tags).get("order", "").upper()
    order = order if sorted(order) == [*"CTZ"] else "CZT"
    counts = {axis: stated_count(tags, AXES[axis]) for axis in reversed(order)}
    if math.prod(counts.values()) != pages:  # the channels may be the samples of each page
        counts.pop("C", None)
    return counts if math.prod(counts.values()) == pages else {"Q": pages}


def stated_count(tags: Sequence[Tag], name: str) -> int:
    """Return the count in the description's field `name`, or 1 if there is none."""
    found = re.match("[0-9]+", fields(tags).get(name, ""))
    return max(int(found[0]), 1) if found else 1


def fields(tags: Sequence[Tag]) -> dict[str, str]:
    """Return the keys and values of ImageJ's description; none if the tags hold no such thing."""
    text = next((tag.text for tag in tags if is_description(tag)), b"").decode("latin-1")
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), text)
    return dict(re.findall(r"(?m)^(\w+)=(.*)$", text))


def info(tags: Sequence[Tag]) -> list[str]:
    """Return ImageJ's free texts, in which Bio-Formats leaves an instrument's own settings."""
    encoding = "utf-16-le" if tags and tags[0].order == "<" else "utf-16-be"
    return [body.decode(encoding, "replace") for kind, body in _items(tags) if kind == b"info"]


def description(fields: Mapping[str, Any], order: ifd.ByteOrder) -> Tag:
    """Return a tag that holds these fields as ImageJ's description."""
    lines = "".join(f"{key}={value}\n" for key, value in {"ImageJ": "1.11a", **fields}.items())
    return Tag(_DESCRIPTION, ifd.TEXT, _escaped(lines) + b"\0", order)


def in_ascii(tag: Tag) -> Tag:
    """Return the description with letters beyond ASCII escaped, as ImageJ reads them."""
    try:
        text = tag.value.decode()
    except UnicodeDecodeError:
        text = tag.value.decode("latin-1")
    return replace(tag, value=_escaped(text))


def enlargement_warnings(tags: Sequence[Tag]) -> list[str]:
    """Return a warning if some regions of interest cannot be enlarged."""
    regions = [body for kind, body in _items(tags) if kind in _REGIONS]
    count = sum(_enlarged_region(body, (2, 2)) is None for body in regions)
    return [f"left out, as they cannot be enlarged: {count} of its ImageJ ROIs"] * bool(count)


def enlarged(tags: Sequence[Tag], zoom: Zoom) -> Iterator[Tag]:
    """Yield the tags with ImageJ's origin and regions of interest scaled by `zoom`."""
    items = [
        (kind, _enlarged_region(body, zoom) if kind in _REGIONS else body)
        for kind, body in _items(tags)
    ]
    kept = [(kind, body) for kind, body in items if body is not None]

    def origin(match: re.Match[bytes]) -> bytes:
        return b"%s=%r" % (match[1], float(match[3]) * zoom[match[2] == b"x"])

    for tag in tags:
        if is_description(tag):
            pattern = rb"(?m)^(([xy])origin)=(-?\d+\.?\d*(?:[eE][-+]?\d+)?)"
            yield replace(tag, value=re.sub(pattern, origin, tag.value))
        elif tag.code not in METADATA or not items:
            yield tag
        elif kept:
            parts = _parts(kept, tag.order)
            lengths, block = [*map(len, parts)], b"".join(parts)
            yield replace(tag, value=block) if tag.code == _BLOCK else tag.holding(lengths)


def _escaped(text: str) -> bytes:
    return "".join(each if each.isascii() else f"\\u{ord(each):04X}" for each in text).encode()


def _items(tags: Sequence[Tag]) -> list[tuple[bytes, bytes]]:
    """Return the kind and bytes of each item in ImageJ's block; none if it is not understood."""
    lengths, block = ifd.find(tags, _LENGTHS), ifd.find(tags, _BLOCK)
    if lengths and block and lengths.type == ifd.LONG:
        with suppress(struct.error, ValueError):
            ends = np.cumsum(lengths.numbers).tolist()
            header, *bodies = (block.value[a:b] for a, b in zip([0, *ends], ends, strict=False))
            counts = list(struct.iter_unpack(block.order + "II", header[4:]))
            if sum(count for _, count in counts) == len(bodies):
                kinds = [kind.to_bytes(4) for kind, count in counts for _ in range(count)]
                return list(zip(kinds, bodies, strict=True))
    return []


def _parts(items: Sequence[tuple[bytes, bytes]], order: ifd.ByteOrder) -> list[bytes]:
    """Return the header of ImageJ's block, and then its items, grouped by kind."""
    counts = Counter(kind for kind, _ in items)
    table = (struct.pack(order + "II", int.from_bytes(kind), counts[kind]) for kind in counts)
    header = struct.pack(order + "I", int.from_bytes(b"IJIJ")) + b"".join(table)
    return [header, *(body for each in counts for kind, body in items if kind == each)]


def _enlarged_region(region: bytes, zoom: Zoom) -> bytes | None:
    """Return an ROI scaled by `zoom`, or None for text, images, composites or overflow."""
    if len(region) < _POINTS_START or not region.startswith(b"Iout"):
        return None
    kind, top, left, bottom, right, count = struct.unpack_from(">Bx4hH", region, 6)
    shape_size, subtype, options = struct.unpack_from(">I8xHH", region, 36)
    subpixel = bool(options & _SUBPIXEL)
    is_plain = not subtype or (kind == _LINE and subtype == _ARROW)
    if shape_size or not is_plain or kind not in (*_BOXES, *_POLYGONS, _LINE, *_PATHS):
        return None
    factor, result = np.array(zoom[::-1]), bytearray(region)
    shift = np.zeros(2) if kind in _BOXES + _POLYGONS else (factor - 1) / 2
    corners = np.rint(np.array([[left, top], [right, bottom]]) * factor + shift)
    if np.abs(corners).max() >= 2**15:
        return None
    if kind == _LINE or (kind in _BOXES and subpixel):
        pairs = np.frombuffer(result, ">f4", 4, 18).reshape(2, 2)
        pairs[:] = pairs * factor + shift
    elif kind not in _BOXES:
        if not count or len(region) < _POINTS_START + count * (12 if subpixel else 4):
            return None
        whole = np.frombuffer(result, ">i2", 2 * count, _POINTS_START).reshape(2, -1).T
        whole[:] = np.rint((whole + np.array([left, top])) * factor + shift) - corners[0]
        if subpixel:
            exact = np.frombuffer(result, ">f4", 2 * count, _POINTS_START + 4 * count)
            exact.reshape(2, -1).T[:] = exact.reshape(2, -1).T * factor + shift
    result[8:16] = corners[:, ::-1].astype(">i2").tobytes()
    return bytes(result)
