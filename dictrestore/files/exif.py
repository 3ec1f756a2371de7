"""Read EXIF and XMP, apply their orientation, and keep them true to the pixels.

An EXIF block is changed in place, so that its text and maker notes keep their bytes.
"""

import io
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.core.origin import Origin
from dictrestore.files import ifd
from dictrestore.files.chatter import applying
from dictrestore.files.ifd import Directory, DirectoryReader, Tag
from dictrestore.files.picture import Metadata, Page, Zoom

PREFIX = b"Exif\0\0"
ORIENTATION = 274
_MAKE, _MODEL, _THUMBNAIL_START, _THUMBNAIL_LENGTH = 271, 272, 513, 514
_ISO_TAGS = (34855, 34867, 34866, 34865)  # the first holds only 16 bits
_MAKER_NOTE, _WIDTH, _HEIGHT = 37500, 40962, 40963
# The offsets within these count from the note's own start.
_MOVABLE_NOTES = (b"Nikon\0\2", b"Apple iOS", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"PENTAX ")
_RESOLUTIONS = {282: 1, 283: 0, 41486: 1, 41487: 0}  # the picture's and the sensor's, by axis
_SUBJECT = (37396, 41492)  # its place, and perhaps its width and height
_THUMBNAIL_SIDE = 160
_JPEG_SEGMENT_BYTES = 65527

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))([1-8])""")
# The opening of a value, written as an attribute or as an element.
_XMP_SIDE = re.compile(
    rb"""((?:tiff:Image(?:(Width)|Length)|exif:Pixel(?:(X)|Y)Dimension)(?:=["']|>))\d+"""
)
_XMP_RESOLUTION = re.compile(
    rb"""((?:tiff:|exif:FocalPlane)([XY])Resolution(?:=["']|>))(\d{1,12})/([1-9]\d{0,11})"""
)
_TRANSPOSED, _MIRRORED, _FLIPPED = (5, 6, 7, 8), (2, 3, 6, 7), (3, 4, 7, 8)


# Phones append a video or an HDR gain map, and point to it from the XMP.
_XMP_ATTACHMENT = rb"(?:hdrgm:\w+|\w*Camera:(?:MotionPhoto|MicroVideo)\w*|\w*Container:Directory)"
_XMP_POINTER = re.compile(
    rb"""(?<!\s)\s++%s=(["']).*?\1|<(%s)[\s>].*?</\2>""" % (_XMP_ATTACHMENT, _XMP_ATTACHMENT),
    re.DOTALL,
)


def exif_tags(block: bytes | None) -> tuple[Tag, ...]:
    """Return the tags of an EXIF block; none if it is damaged, as the pixels are still good."""
    found = _directories(block)
    return found[0].tags if found else ()


def exif_block(tags: Sequence[Tag]) -> bytes | None:
    """Return tags packed as an EXIF block, or None if there are none."""
    if not tags:
        return None
    dialect = ifd.Dialect(tags[0].order)
    mark = b"II*\0" if dialect.order == "<" else b"MM\0*"
    return mark + dialect.offset.pack(8) + dialect.pack(tags, 8)


def losses_in_tiff(block: bytes) -> list[str]:
    """Return what a block loses on its way into or out of a TIFF, where its tags are rewritten."""
    found, note = _directories(block), ifd.find(_details(exif_tags(block)), _MAKER_NOTE)
    is_fixed = note and not note.value.startswith(_MOVABLE_NOTES)
    losses = {
        "the damaged part of its EXIF is left out": not found or found[0].damaged,
        "its EXIF thumbnail is left out": len(found) > 1,
        "the camera's maker note is moved, and may no longer be readable": is_fixed,
    }
    return applying(losses)


def with_camera(page: Page) -> Page:
    """Return the page with its EXIF's ISO speed in `origin`, and whether that names a camera."""
    tags = exif_tags(page.metadata.exif)
    speeds = [ifd.whole_number(_details(tags) + tags, code) for code in _ISO_TAGS]
    stated = [speed for speed in speeds if speed]
    iso = next((speed for speed in stated if speed != 65535), stated[0] if stated else None)
    named = any(tag.code in (_MAKE, _MODEL) and tag.text.strip() for tag in tags)
    return replace(page, origin=replace(page.origin, iso=iso, camera=named))


def _resized_exif(block: bytes | None, shape: tuple[int, ...], zoom: Zoom) -> bytes | None:
    """Return the EXIF block for pixels of `shape`, which are finer than before by `zoom`."""
    tags = exif_tags(block)
    sides = {256: shape[1], 257: shape[0], _WIDTH: shape[1], _HEIGHT: shape[0]}
    changes: list[tuple[Tag, Sequence[int]]] = []
    for tag in tags + _details(tags):
        if tag.code in sides:
            changes.append((tag, [sides[tag.code]]))
        elif tag.code in _SUBJECT and tag.type == ifd.SHORT and 2 <= tag.count <= 4:
            places = zip(tag.numbers, 2 * zoom[::-1], strict=False)
            changes.append((tag, [round(place * factor) for place, factor in places]))
        elif tag.code in _RESOLUTIONS and tag.type == ifd.RATIONAL and tag.count == 1:
            factor = Fraction(zoom[_RESOLUTIONS[tag.code]])
            if factor != 1 and tag.numbers[1]:
                dots = Fraction(*tag.numbers) * factor
                dots = dots.limit_denominator(max(int(2**20 / (dots + 1)), 1))
                changes.append((tag, dots.as_integer_ratio()))
    return _patched(block, changes)


def _with_new_thumbnail(block: bytes | None, page: Page) -> bytes | None:
    """Return the block with any thumbnail redrawn, as the old one shows what was filled."""
    found = _directories(block)
    if block is None or len(found) < 2:
        return block
    main, small = found
    longs = [tag for tag in small.tags if (tag.type, tag.count) == (ifd.LONG, 1)]
    start, length = ifd.find(longs, _THUMBNAIL_START), ifd.find(longs, _THUMBNAIL_LENGTH)
    if start and length:
        begin, end = start.numbers[0], start.numbers[0] + length.numbers[0]
        if small.link < begin < end <= len(block):
            is_last = not block[end:].strip(b"\0\xff")
            block = block[:begin] if is_last else block[:begin] + bytes(end - begin) + block[end:]
        image = _thumbnail(page)
        if len(block) + len(image) <= _JPEG_SEGMENT_BYTES:
            changes = [(start, [len(block)]), (length, [len(image)])]
            changes += [(tag, [1]) for tag in small.tags if tag.code == ORIENTATION]
            return _patched(block + image, changes)
    return block[: main.link] + bytes(4) + block[main.link + 4 :]


def _thumbnail(page: Page) -> bytes:
    from PIL import Image

    step = max(max(page.pixels.shape[:2]) // (4 * _THUMBNAIL_SIDE), 1)
    levels = np.nan_to_num(page.colour_samples[::step, ::step] / page.peak).clip(0, 1)
    if page.colour == "cmyk":
        levels = (1 - levels[..., :3]) * (1 - levels[..., 3:])
    channels = [0, 1, 2] if page.colour in ("rgb", "cmyk") else [0, 0, 0]
    image = Image.fromarray(np.rint(255 * levels[..., channels]).astype(np.uint8))
    image.thumbnail((_THUMBNAIL_SIDE, _THUMBNAIL_SIDE))
    image.save(encoded := io.BytesIO(), "JPEG")
    return encoded.getvalue()


def _directories(block: bytes | None) -> list[Directory]:
    """Return the directories of the picture and its thumbnail, as far as they are readable."""
    found = []
    with suppress(ValueError):
        reader = DirectoryReader(io.BytesIO(block or b""))
        found.append(reader.directory(reader.first))
        if found[0].following:
            found.append(reader.directory(found[0].following, pointers=()))
    return found


def _details(tags: Iterable[Tag]) -> tuple[Tag, ...]:
    pointer = ifd.find(tags, ifd.EXIF)
    return (pointer and pointer.children) or ()


def _patched(block: bytes | None, changes: Iterable[tuple[Tag, Sequence[int]]]) -> bytes | None:
    """Return the block with these tags' numbers overwritten, wherever the new ones fit."""
    content = bytearray(block or b"")
    for tag, numbers in changes:
        bits = {ifd.BYTE: 8, ifd.SHORT: 16, ifd.LONG: 32, ifd.RATIONAL: 32}.get(tag.type, 0)
        if max(numbers) < 2**bits and bits and len(tag.numbers) == len(numbers):
            content[tag.position : tag.position + len(tag.value)] = tag.holding(numbers).value
    return block and bytes(content)


def stated_orientation(metadata: Metadata) -> int | None:
    """Return the orientation code, 1 to 8, in the EXIF or else the XMP, or None."""
    in_xmp = _XMP_ORIENTATION.search(metadata.xmp or b"")
    in_exif = ifd.whole_number(exif_tags(metadata.exif), ORIENTATION)
    return in_exif or (int(in_xmp[2]) if in_xmp else None)


def upright(page: Page, orientation: int | None = None) -> Page:
    """Return the page as it is displayed, with its orientation tags reset to match."""
    orientation = orientation or stated_orientation(page.metadata) or 1
    if orientation not in range(2, 9):
        return page
    pixels = _turned(page.pixels, orientation)
    metadata = without_orientation(page.metadata, pixels.shape)
    if metadata.dpi and orientation in _TRANSPOSED:
        metadata = replace(metadata, dpi=metadata.dpi[::-1])
    origin = _turned_blocks(page.origin, orientation, pixels.shape)
    page = page.with_planes(lambda plane: _turned(plane, orientation))
    return replace(page, pixels=pixels, metadata=metadata, origin=origin)


def upright_by_container(page: Page, orientation: int) -> Page:
    """Return `upright(page)` for a format whose own orientation overrules that of EXIF and XMP."""
    if stated_orientation(page.metadata) not in (None, 1):
        page = replace(page, metadata=without_orientation(page.metadata, page.pixels.shape))
    return upright(page, orientation)


def without_orientation(metadata: Metadata, shape: tuple[int, ...]) -> Metadata:
    """Return the metadata for pixels that have been turned upright into `shape`."""
    tags = [tag for tag in exif_tags(metadata.exif) if tag.code == ORIENTATION]
    block = _patched(metadata.exif, [(tag, [1]) for tag in tags])
    xmp = metadata.xmp and _XMP_ORIENTATION.sub(rb"\g<1>1", metadata.xmp)
    return _resized(replace(metadata, exif=block, xmp=xmp, stale_thumbnail=True), shape, (1, 1))


def current_metadata(page: Page) -> Metadata:
    """Return the metadata to write. An enlarged page keeps its physical size."""
    metadata = page.metadata
    if metadata.stale_thumbnail:
        metadata = replace(metadata, exif=_with_new_thumbnail(metadata.exif, page))
    return _resized(metadata, page.pixels.shape, page.zoom) if page.enlarged else metadata


def _resized(metadata: Metadata, shape: tuple[int, ...], zoom: Zoom) -> Metadata:
    """Return the metadata for pixels of `shape`, which are finer than before by `zoom`."""
    block, xmp = _resized_exif(metadata.exif, shape, zoom), _resized_xmp(metadata.xmp, shape, zoom)
    dpi = metadata.dpi and (metadata.dpi[0] * zoom[1], metadata.dpi[1] * zoom[0])
    return replace(metadata, exif=block, xmp=xmp, dpi=dpi)


def _resized_xmp(xmp: bytes | None, shape: tuple[int, ...], zoom: Zoom) -> bytes | None:
    """Return the XMP with the sides and resolutions of pixels that are finer by `zoom`."""

    def side(found: re.Match[bytes]) -> bytes:
        return b"%s%d" % (found[1], shape[1 if found[2] or found[3] else 0])

    def resolution(found: re.Match[bytes]) -> bytes:
        factor = Fraction(zoom[1 if found[2] == b"X" else 0]).limit_denominator(10_000)
        dots = Fraction(int(found[3]), int(found[4])) * factor
        return found[0] if factor == 1 else b"%s%d/%d" % (found[1], *dots.as_integer_ratio())

    return xmp and _XMP_RESOLUTION.sub(resolution, _XMP_SIDE.sub(side, xmp))


def _turned(array: Array, orientation: int) -> Array:
    array = array.swapaxes(0, 1) if orientation in _TRANSPOSED else array
    return array[:: -1 if orientation in _FLIPPED else 1, :: -1 if orientation in _MIRRORED else 1]


def _turned_blocks(origin: Origin, orientation: int, shape: tuple[int, ...]) -> Origin:
    """Return `origin` with its JPEG block grid and tables turned as the pixels were."""
    if not origin.quantisation:
        return origin
    tables, (down, across) = origin.quantisation, origin.subsampling
    if orientation in _TRANSPOSED:
        tables = tuple(tuple(zip(*table, strict=True)) for table in tables)
        down, across = across, down
    top = shape[0] % (8 * down) if orientation in _FLIPPED else 0
    left = shape[1] % (8 * across) if orientation in _MIRRORED else 0
    return replace(origin, quantisation=tables, subsampling=(down, across), grid_offset=(top, left))


def without_attachments(xmp: bytes | None) -> bytes | None:
    """Return the XMP without its pointers to an appended video or gain map."""
    return xmp and _XMP_POINTER.sub(b"", xmp)
