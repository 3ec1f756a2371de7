"""JPEG, with the segments that Pillow passes over, and how it was compressed."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from PIL import JpegImagePlugin

from dictrestore.core.errors import InputError
from dictrestore.core.origin import Origin
from dictrestore.files import pillow
from dictrestore.files.chatter import NOT_SQUARE, applying, left_out
from dictrestore.files.exif import upright, without_attachments
from dictrestore.files.picture import Native, Page, Picture, PixelLimit, plain_page

_DEFAULT_QUALITY = 95
_ATTACHED = "only the main picture is kept, not the video, gain map or pictures attached to it"
_PADDING_BYTES = 1024
# Segments, by how they begin.
_REBUILT = (b"JFIF\0", b"Exif\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0", b"Adobe")
_OF_ATTACHMENTS = (b"MPF\0", b"urn:iso:std:iso:ts:21496")
# These describe the old pixels.
_UNTRUE = {
    "APP0": {b"JFXX": "its JFIF thumbnail"},
    "APP11": {b"JP": "its content credentials or JPEG XT data"},
}
# Within compressed data, 0xFF is followed by zero or a restart marker.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_END, _FRAMES = 0xD9, (0xC0, 0xC1, 0xC2, 0xC3, 0xC9, 0xCA)
_OTHER_FRAMES = {
    **dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE), "hierarchical JPEG"),
    0xCB: "lossless JPEG with arithmetic coding",
    0xF7: "JPEG-LS",
}


def decode(content: bytes, limit: PixelLimit) -> Picture:
    """Return the main picture of a JPEG file, upright, with its quantisation tables."""
    _check_frame(content)
    # The plugin is called directly: `Image.open` applies a process-wide pixel limit, not ours.
    with JpegImagePlugin.JpegImageFile(io.BytesIO(content)) as image:
        limit.check(image.height, image.width)
        image.decodermaxblock = len(content)  # arithmetic coding cannot wait for more bytes
        metadata = pillow.metadata_of(image.info)
        across, down = image.info.get("jfif_density", (1, 1))
        is_oblong = across != down and image.info["jfif_unit"] == 0
        page = replace(plain_page(np.asarray(image)), origin=_origin(image))
        if image.mode == "CMYK":
            page = replace(page, colour="cmyk", alpha=False)
    native, lost = _other_segments(image.applist)
    lost += [NOT_SQUARE] * is_oblong
    if not metadata.icc and any(body.startswith(b"ICC_PROFILE\0") for _, body in image.applist):
        lost.append("its damaged ICC profile")
    xmp = without_attachments(metadata.xmp)
    end = next((at for code, at in _markers(content) if code == _END), len(content))
    has_index = any(body.startswith(_OF_ATTACHMENTS) for _, body in image.applist)
    has_tail = len(content[end:].strip(b"\0\xff")) > _PADDING_BYTES
    attached = has_index or has_tail or xmp != metadata.xmp
    page = replace(page, metadata=replace(metadata, xmp=xmp, native=native))
    return Picture([upright(page)], notes=(_ATTACHED,) * attached + left_out(lost))


def encode(page: Page, quality: int | None) -> bytes:
    """Return a page as a JPEG file, with no chroma subsampling."""
    options = {"quality": quality or _DEFAULT_QUALITY, "extra": page.metadata.own("JPEG") or b""}
    return pillow.encode(page, ".jpg", subsampling=0, **options)


def _origin(image: JpegImagePlugin.JpegImageFile) -> Origin:
    origin = Origin(lossy=True, true_colour=image.mode == "RGB")
    if not all(table in image.quantization for *_, table in image.layer):
        return origin
    steps = [tuple(image.quantization[table]) for *_, table in image.layer]
    tables = tuple(tuple(each[row : row + 8] for row in range(0, 64, 8)) for each in steps)
    _, across, down, _ = zip(*image.layer, strict=True)
    subsampling = max(down) // min(down), max(across) // min(across)
    return replace(origin, quantisation=tables, subsampling=subsampling)


def _other_segments(segments: list[tuple[str, bytes]]) -> tuple[Native, list[str]]:
    """Return the segments to copy to the output, and the names of those that cannot be."""
    copied, contents, lost = b"", [], []
    for marker, body in segments:
        names = [name for start, name in _UNTRUE.get(marker, {}).items() if body.startswith(start)]
        lost += names
        if names or (marker != "COM" and body.startswith(_REBUILT + _OF_ATTACHMENTS)):
            continue
        code = 0xFFFE if marker == "COM" else 0xFFE0 + int(marker.removeprefix("APP"))
        copied += code.to_bytes(2) + (len(body) + 2).to_bytes(2) + body
        known = {"COM": "JPEG comment", "APP1": "extended XMP", "APP13": "IPTC records"}
        contents.append(known.get(marker, f"JPEG segment {marker}"))
    return Native("JPEG", copied, tuple(contents)), lost


def _check_frame(content: bytes) -> None:
    """Refuse by name the kinds of JPEG that Pillow would take for broken files."""
    frames = ((code, at) for code, at in _markers(content) if code in (*_FRAMES, *_OTHER_FRAMES))
    code, at = next(frames, (_END, len(content)))
    if len(frame := content[at + 2 : at + 8]) < 6:
        raise InputError("damaged or truncated JPEG header")
    bits, height, components = frame[0], frame[1:3], frame[5]
    kinds = {
        _OTHER_FRAMES.get(code, ""): code in _OTHER_FRAMES,
        f"{bits}-bit JPEG": bits != 8,
        f"JPEG with {components} channels": components not in (1, 3, 4),
        "JPEG that states its height at its end": not any(height),
    }
    if found := applying(kinds):
        raise InputError(f"{found[0]} is not supported; convert it to PNG or TIFF")


def _markers(content: bytes) -> Iterator[tuple[int, int]]:
    """Yield the code of each marker, and the offset of its segment."""
    position = 2
    while found := _MARKER.search(content, position):
        yield found[0][1], found.end()
        position = found.end() + int.from_bytes(content[found.end() : found.end() + 2])
