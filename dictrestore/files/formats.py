"""The table of image formats: how each is recognised, and what it can hold."""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from dictrestore.core.errors import InputError, UsageError
from dictrestore.files import refusals

ICC, EXIF, XMP, RESOLUTION = "ICC profile", "EXIF", "XMP", "resolution"
NODATA, MASK, CICP = "no-data value", "mask of missing pixels", "wide-gamut or HDR colour space"
LINEAR, INFRARED = "linear light, so it will look too dark", "infrared page"
GZIP, GZIP_MARK = ".gz", b"\x1f\x8b"


@dataclass(frozen=True)
class Format:
    """A file format: where its code is, and what it can hold.

    The module of a format with `pages` has `read(path, limit)` and `write(stream, picture)`. Any
    other has `decode(content, limit)` and `encode(page)`. Where formats share a module and differ,
    the name is added, as in `decode_bmp`.
    """

    name: str
    extensions: tuple[str, ...]
    dtypes: tuple[str, ...] | None = None  # None for any
    module: str = ""  # in this package, if it is not named after the format
    writable: bool = True
    alpha: bool = False
    grey: bool = True
    cmyk: bool = False
    any_channels: bool = False
    pages: bool = False
    holds: tuple[str, ...] = ()
    deep_holds: tuple[str, ...] | None = None  # beyond 8 bits, if that differs
    lossy_holds: tuple[str, ...] | None = None  # at a quality below 100, if that differs
    longest_block: int = 2**31 - 1  # of EXIF or XMP, in bytes, with the signature before it
    longest_side: int = 2**31 - 1
    whites: tuple[int, ...] | None = ()  # that it can state, below the type's own; None for any
    grey_whites: tuple[int, ...] = ()  # that it can state only for grey with no alpha
    deepest_white: int = 65535
    takes_quality: bool = False
    lossy_alpha: bool = False  # a quality below 100 applies to alpha too
    extra: tuple[str, str, str] | None = None  # our extra, the package in it, and its module
    gzip: bool = False  # whether it may be wrapped in gzip, as NAME.EXT.gz

    def is_lossy(self, quality: int | None = None) -> bool:
        """Return whether writing at `quality`, or with None at the default, changes pixels."""
        if quality is None:
            return self.name in ("JPEG", "AVIF")
        return self.takes_quality and (quality < 100 or self.name in ("JPEG", "WebP"))

    def load(self, verb: str) -> Any:
        """Import and return the codec's function for `verb`, such as "read" or "encode"."""
        if self.extra:
            extra, package, needed = self.extra
            try:
                import_module(needed)
            except ImportError as error:
                raise InputError(
                    f"{self.name} needs a package of dictrestore[{extra}]: pip install {package}"
                ) from error
        name = self.name.lower().replace(" ", "")
        module = import_module(f"dictrestore.files.{self.module or name}")
        return getattr(module, f"{verb}_{name}", None) or getattr(module, verb)


_8, _16 = ("uint8",), ("uint8", "uint16")
_BLOCKS = (ICC, EXIF, XMP)
_PACKED = tuple(2**bits - 1 for bits in range(1, 16))
_HEIF, _ASTROPY = ("heic", "pillow-heif", "pillow_heif"), ("fits", "astropy", "astropy.io.fits")
_NIBABEL, _MRCFILE = ("volumes", "nibabel", "nibabel"), ("volumes", "mrcfile", "mrcfile")

# What each family of formats has in common.
_photo = partial(Format, alpha=True, takes_quality=True)
_jpeg_2000 = partial(
    _photo, dtypes=("int8", "int16", *_16), any_channels=True, whites=_PACKED, lossy_alpha=True
)
_array = partial(Format, any_channels=True, pages=True, whites=None)
_science = partial(_array, gzip=True)

_TABLE = (
    Format(
        "PNG",
        (".png",),
        _16,
        alpha=True,
        holds=(*_BLOCKS, RESOLUTION, CICP, LINEAR),
        longest_side=1_000_000,
        grey_whites=(1, 3, 15),
    ),
    Format(
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        _8,
        cmyk=True,
        holds=(*_BLOCKS, RESOLUTION),
        longest_block=65533,
        longest_side=65500,
        takes_quality=True,
    ),
    _array(
        "TIFF",
        (".tif", ".tiff", ".btf"),
        alpha=True,
        cmyk=True,
        holds=(*_BLOCKS, RESOLUTION, NODATA, MASK, INFRARED),
        whites=(),
    ),
    _photo("WebP", (".webp",), _8, grey=False, holds=_BLOCKS, longest_side=16383),
    Format("BMP", (".bmp",), _8, module="pillow", holds=(RESOLUTION,)),
    Format("GIF", (".gif",), _8, module="pillow", writable=False),
    Format("PNM", (".pnm", ".pgm", ".ppm", ".pbm"), _16, whites=None),
    Format("PFM", (".pfm",), ("float32",), module="pnm"),
    _array("NPY", (".npy",), alpha=True),
    _photo(
        "AVIF",
        (".avif",),
        _16,
        module="heif",
        holds=(*_BLOCKS, CICP, LINEAR),
        deep_holds=(CICP, LINEAR),
        longest_side=32768,
        whites=(1023, 4095),
        deepest_white=4095,
    ),
    _photo(
        "JPEG XL",
        (".jxl",),
        (*_16, "float16", "float32"),
        holds=(*_BLOCKS, CICP, LINEAR),
        lossy_holds=(EXIF, XMP, LINEAR),
        whites=_PACKED,
    ),
    _jpeg_2000("JPEG 2000", (".jp2", ".jpx", ".jpf"), holds=(*_BLOCKS, RESOLUTION)),
    _jpeg_2000("J2K", (".j2k", ".j2c", ".jpc"), module="jpeg2000"),
    Format("HEIC", (".heic", ".heif", ".hif"), _16, module="heif", writable=False, extra=_HEIF),
    _science("FITS", (".fits", ".fit", ".fts"), holds=(NODATA,), extra=_ASTROPY),
    _science("NIfTI", (".nii",), alpha=True, extra=_NIBABEL),
    _science("MRC", (".mrc", ".mrcs", ".map", ".ccp4", ".rec", ".st", ".ali"), extra=_MRCFILE),
)
FORMATS = {each.name: each for each in _TABLE}

# Regular expressions for a file's first bytes. The first that matches counts.
_SIGNATURES = {
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "WebP": rb"RIFF....WEBP",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "GIF": rb"GIF8[79]a",
    "PNM": rb"P[1-6]\s+[#\d]",
    "PFM": rb"P[fF]\s+\d",
    "NPY": rb"\x93NUMPY",
    "AVIF": rb"....ftyp(....){0,12}?avi[fs]",
    "JPEG XL": rb"\0\0\0\x0cJXL |\xff\x0a",
    "JPEG 2000": rb"\0\0\0\x0cjP  ",
    "J2K": rb"\xff\x4f\xff\x51",
    "HEIC": rb"....ftyp(he[iv][cxms]|mif1|msf1)",
    "FITS": rb"SIMPLE  = +[TF]",
    "NIfTI": rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|....n[+i]2\0\r\n\x1a\n",
    # Old files lack the mark, and are known by their mode and the order of their axes.
    "MRC": rb".{12}([\0-\x65]\0\0\0|\0\0\0.).{192}MAP[ \0]"
    rb"|.{12}([\0-\6]\0{3}.{48}([\1-\3]\0{3}){3}|\0{3}[\0-\6].{48}(\0{3}[\1-\3]){3})",
}
_BY_EXTENSION = {extension: each for each in _TABLE for extension in each.extensions}
_BY_EXTENSION |= {name + GZIP: each for name, each in _BY_EXTENSION.items() if each.gzip}
_TILE_COMPRESSED = ".fz"  # fpack adds it to the name of a FITS file
_HEAD_BYTES = 1024


def detect_format(path: Path) -> Format:
    """Return the format of a file, from its content. Raises InputError if it is not read."""
    found = _identify(path)
    if isinstance(found, Format):
        return found
    if found:
        raise InputError(found.message)
    raise InputError(f"not an image in a supported format ({', '.join(FORMATS)})")


def looks_like_image(path: Path) -> bool:
    """Return whether a file has the name or the content of an image, readable or not."""
    if _format_extension(path.name).lower() in _BY_EXTENSION:
        return True
    try:
        found = _identify(path)
    except (InputError, OSError):
        return False
    return isinstance(found, Format) or bool(found and found.is_picture)


def split_name(name: str) -> tuple[str, str]:
    """Return a file name's stem and its whole extension, between which a tag may go.

    >>> split_name("m51.v2.fits.gz"), split_name("cells.ome.tif"), split_name("a.tar.gz")
    (('m51.v2', '.fits.gz'), ('cells', '.ome.tif'), ('a.tar', '.gz'))
    """
    stem = name.removesuffix(_format_extension(name))
    # Readers know an OME-TIFF by its double extension.
    stem = stem[:-4] if Path(stem).suffix.lower() == ".ome" else stem
    return stem, name[len(stem) :]


def output_extension(path: Path) -> str:
    """Return the default extension for an input's output: its own, if that stays true."""
    extension = _format_extension(path.name)
    with suppress(InputError, OSError):
        if path.is_file() and not (found := detect_format(path)).writable:
            return stand_in_format(found).extensions[0]
    if extension.lower().endswith(_TILE_COMPRESSED):  # it is written uncompressed
        return extension[: -len(_TILE_COMPRESSED)] or FORMATS["FITS"].extensions[0]
    return extension


def format_for_name(name: str) -> Format:
    """Return the format in which a file of this name, such as "m51.fits.gz", is written."""
    return format_for_extension(_format_extension(Path(name).name))


def format_for_extension(extension: str) -> Format:
    """Return the writable format with this extension, or raise UsageError."""
    found = _BY_EXTENSION.get(extension.lower())
    if found is None or not found.writable:
        usual = ", ".join(each.extensions[0] for each in FORMATS.values() if each.writable)
        raise UsageError(f"cannot write {extension!r} files; use one of {usual}")
    return found


def stand_in_format(found: Format) -> Format:
    """Return the format itself if it can be written, or else PNG."""
    return found if found.writable else FORMATS["PNG"]


@contextmanager
def gunzipped(path: Path) -> Iterator[gzip.GzipFile]:
    """Yield a stream of what a gzip file holds. Any damage to it raises InputError."""
    try:
        with gzip.open(path) as stream:
            yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError("damaged or truncated gzip file") from error


def _format_extension(name: str) -> str:
    """Return a name's last suffix, or its last two if the last only says "compressed"."""
    outer, inner = Path(name).suffix, Path(Path(name).stem).suffix
    is_wrapper = outer.lower() in (GZIP, _TILE_COMPRESSED)
    return inner + outer if is_wrapper and inner.lower() in _BY_EXTENSION else outer


def _identify(path: Path) -> Format | refusals.Refusal | None:
    if refusals.is_zarr(path):
        return refusals.ZARR
    with path.open("rb") as stream:
        if not stream.seekable():  # looking at its start would use that up
            raise InputError("it is a pipe; save it to a file, or send it to stdin and name it -")
        head = stream.read(_HEAD_BYTES)
    if not head:
        raise InputError("the file is empty")
    if is_packed := head.startswith(GZIP_MARK):
        with gunzipped(path) as inner:
            head = inner.read(_HEAD_BYTES)
    matches = (FORMATS[name] for name, form in _SIGNATURES.items() if re.match(form, head, re.S))
    found = (
        refusals.find_refusal(refusals.DISGUISED, head, path.name)
        or next(matches, None)
        or refusals.find_refusal(refusals.OTHERS, head, path.name)
    )
    if is_packed and not (isinstance(found, Format) and found.gzip):
        raise InputError("it is compressed with gzip; unpack it first, with gunzip")
    return found
