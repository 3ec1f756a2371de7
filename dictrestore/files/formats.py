"""The table of image formats: how each is recognised, and what it can hold."""

import re
from dataclasses import dataclass
from pathlib import Path

from dictrestore.core.errors import InputError, UsageError


@dataclass(frozen=True)
class Format:
    name: str
    extensions: tuple[str, ...]
    signature: bytes  # a regular expression for the first bytes
    reader: str  # "module:function" within this package, imported when needed
    writer: str
    dtypes: tuple[str, ...] | None  # deepest last; None for any
    alpha: bool = False
    grey: bool = True
    cmyk: bool = False
    any_channels: bool = False
    pages: bool = False
    profile: bool = False  # ICC and EXIF
    longest_side: int = 2**31 - 1


_8, _16 = ("uint8",), ("uint8", "uint16")
FORMATS = {
    each.name: each
    for each in (
        Format(
            "PNG",
            (".png",),
            rb"\x89PNG\r\n\x1a\n",
            "png:read",
            "png:write",
            _16,
            alpha=True,
            profile=True,
            longest_side=1_000_000,
        ),
        Format(
            "JPEG",
            (".jpg", ".jpeg", ".jpe", ".jfif"),
            rb"\xff\xd8\xff",
            "pillow:read_jpeg",
            "pillow:write_jpeg",
            _8,
            cmyk=True,
            profile=True,
            longest_side=65500,
        ),
        Format(
            "TIFF",
            (".tif", ".tiff", ".btf"),
            rb"II[*+]\0|MM\0[*+]",
            "tiff:read",
            "tiff:write",
            None,
            alpha=True,
            cmyk=True,
            any_channels=True,
            pages=True,
            profile=True,
        ),
        Format(
            "WebP",
            (".webp",),
            rb"RIFF....WEBP",
            "pillow:read_webp",
            "pillow:write_webp",
            _8,
            alpha=True,
            grey=False,
            profile=True,
            longest_side=16383,
        ),
        Format(
            "BMP",
            (".bmp",),
            rb"BM.{12}[\x0c-\x7c]\0\0\0",
            "pillow:read_bmp",
            "pillow:write_bmp",
            _8,
        ),
        Format(
            "PNM",
            (".pnm", ".pgm", ".ppm", ".pbm"),
            rb"P[1-6]\s+[#\d]",
            "pnm:read",
            "pnm:write",
            _16,
        ),
        Format("PFM", (".pfm",), rb"P[fF]\s+\d", "pnm:read", "pnm:write", ("float32",)),
        Format(
            "NPY",
            (".npy",),
            rb"\x93NUMPY",
            "npy:read",
            "npy:write",
            None,
            alpha=True,
            any_channels=True,
        ),
    )
}
_BY_EXTENSION = {extension: each for each in FORMATS.values() for extension in each.extensions}
# Images that we cannot read: named in an error, not passed over as if they were not images.
_REFUSED = {
    "GIF (still or animated)": rb"GIF8[79]a",
    "HEIF": rb"....ftyp(hei[cx]|mif1|msf1)",
    "AVIF": rb"....ftypavi[fs]",
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "JPEG XL": rb"\0\0\0\x0cJXL |\xff\x0a",
    "OpenEXR": rb"v/1\x01",
    "PAM": rb"P7\n",
}


def detect_format(path: Path) -> Format:
    """The format of a file, from its content."""
    head = _head(path)
    if not head:
        raise InputError("the file is empty")
    for each in FORMATS.values():
        if re.match(each.signature, head, re.DOTALL):
            return each
    for name, signature in _REFUSED.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"{name} is not supported; convert it to PNG or TIFF")
    raise InputError(f"not an image in a supported format ({', '.join(FORMATS)})")


def looks_like_image(path: Path) -> bool:
    """Whether a file has the name or the content of an image, readable or not."""
    if path.suffix.lower() in _BY_EXTENSION:
        return True
    try:
        head = _head(path)
    except OSError:
        return False
    signatures = [each.signature for each in FORMATS.values()] + list(_REFUSED.values())
    return any(re.match(signature, head, re.DOTALL) for signature in signatures)


def format_for_extension(extension: str) -> Format:
    """The format that an output with this extension, such as ".PNG", is written in."""
    if extension.lower() not in _BY_EXTENSION:
        usual = ", ".join(each.extensions[0] for each in FORMATS.values())
        raise UsageError(f"cannot write {extension!r} files; use one of {usual}")
    return _BY_EXTENSION[extension.lower()]


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(32)
