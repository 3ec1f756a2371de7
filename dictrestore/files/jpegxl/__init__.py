"""JPEG XL. libjxl handles the codestream, and we its colours and the boxes for EXIF and XMP.

The `_libjxl` functions call the library within imagecodecs for what imagecodecs does not offer.
They raise NotImplementedError where it is linked in with its names hidden.
"""

import ctypes
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from ctypes import c_size_t, c_uint32
from importlib import import_module
from typing import Any

import imagecodecs
import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.files import boxes, colours
from dictrestore.files.boxes import Box
from dictrestore.files.chatter import left_out
from dictrestore.files.exif import upright_by_container
from dictrestore.files.jpegxl.header import Header, labelled, read_header
from dictrestore.files.picture import Metadata, Page, Picture, PixelLimit, plain_page

_OPENING = (b"JXL ", b"ftyp", b"jxll")
_KNOWN = (*_OPENING, b"jxlc", b"jxlp", b"jxli", b"jbrd", b"Exif", b"xml ", b"free")
_NAMES = {b"jhgm": "its HDR gain map", b"jumb": "its content credentials"}
_EFFORT = 5  # the default of 7 takes several times as long for a few percent
# Lossy coding overshoots a little, so a few pixels a little beyond sRGB do not need a wider space.
_OVERSHOOT, _FEW = 0.02, 0.001

_NEEDS_BUFFER, _COLOURS_READ, _PICTURE_READ = 5, 0x100, 0x1000
_ORIGINAL = 0  # the profile that the file holds or describes


def decode(content: bytes, limit: PixelLimit) -> Picture:
    """Return the picture in a JPEG XL file, upright, with its metadata."""
    found = [(b"jxlc", content)] if content.startswith(b"\xff") else list(boxes.unpack(content))
    header = read_header(_codestream(found))
    limit.check(header.height, header.width)
    blocks = dict(map(_unpacked, found))
    lost = [_NAMES.get(kind, boxes.name(kind)) for kind in blocks if kind not in _KNOWN]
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
    cicp = None if header.cicp == (colours.BT709, colours.SRGB) else header.cicp
    metadata = Metadata(icc, exif, blocks.get(b"xml "), cicp=cicp)
    below_type = pixels.dtype.kind == "u" and header.bits < 8 * pixels.itemsize
    white = 2**header.bits - 1 if below_type else None
    page = plain_page(pixels, metadata, white, lossy=header.lossy or b"jbrd" in blocks)
    return Picture(
        [upright_by_container(page, header.orientation)], notes=left_out(header.lost + lost)
    )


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
        light[...] = imagecodecs.cms_transform(
            np.ascontiguousarray(light),
            colours.linear_srgb_profile(),
            icc,
            colorspace="rgb",
            outcolorspace="rgb",
            intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
        )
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


class _PixelFormat(ctypes.Structure):
    """libjxl's JxlPixelFormat. With all but `channels` zero, it asks for native floats."""

    _fields_ = (
        ("channels", c_uint32),
        ("type", c_uint32),
        ("order", c_uint32),
        ("align", c_size_t),
    )


def _libjxl_profile(content: bytes) -> bytes:
    """Return the file's ICC profile, or one that libjxl makes from its colour description."""
    with _decoder(content, _COLOURS_READ) as call:
        call("ProcessInput", expect=_COLOURS_READ)
        call("GetICCProfileSize", _ORIGINAL, ctypes.byref(size := c_size_t()))
        icc = ctypes.create_string_buffer(size.value)
        call("GetColorAsICCProfile", _ORIGINAL, icc, size)
    return icc.raw


def _libjxl_floats(content: bytes, height: int, width: int, channels: int) -> Array:
    """Return the pixels as (H, W, C) floats, neither rounded nor clipped."""
    pixels = np.empty((height, width, channels), np.float32)
    place, size = ctypes.c_void_p(pixels.ctypes.data), c_size_t(pixels.nbytes)
    with _decoder(content, _PICTURE_READ) as call:
        call("ProcessInput", expect=_NEEDS_BUFFER)
        call("SetImageOutBuffer", ctypes.byref(_PixelFormat(channels)), place, size)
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
        call("SetInput", content, c_size_t(len(content)))
        yield call
    finally:
        library.JxlDecoderDestroy(decoder)
