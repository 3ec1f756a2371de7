"""Read and write image files of every format. No format's own code sees a gzip wrapper."""

import gzip
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dictrestore.core.atomic import atomic_write
from dictrestore.core.errors import MAX_PIXELS, InputError, blaming, option
from dictrestore.core.model import read_array_header
from dictrestore.core.threads import interruptibly
from dictrestore.files.arrays import aligned
from dictrestore.files.chatter import brief, listing, overheard
from dictrestore.files.conversion import convert
from dictrestore.files.exif import current_metadata, with_camera
from dictrestore.files.formats import GZIP, GZIP_MARK, Format, detect_format, gunzipped, split_name
from dictrestore.files.picture import Enlargement, Page, Picture, PixelLimit

_PIECE, _BYTES_IN_MEMORY = 1 << 20, 1 << 26
_MOST_BYTES_PER_PIXEL = 16  # of a float64 picture, with as much again beside it
# What follows the picture's name, with or without its extension.
_SIDECAR_ENDINGS = (
    *(".wld", ".prj", ".tab", ".points"),  # its place on a map
    *(".aux.xml", ".aux", ".msk", ".ovr", ".rrd", ".vat.dbf"),  # GDAL's and ArcGIS's additions
    *(".rpb", ".rpc", "_rpc.txt", ".imd"),  # a satellite's camera
    *(".wcs", ".head"),  # its place in the sky
    *(".bval", ".bvec", ".mdoc", ".tlt", ".rawtlt"),  # how each volume or tilt was taken
)


def read_picture(
    path: Path, max_pixels: int = MAX_PIXELS, scale: Enlargement = 1, axes: str | None = None
) -> Picture:
    """Return the picture in a file, unless enlarging it by `scale` would exceed `max_pixels`.

    `axes` goes to a format that cannot be split into pages without them.
    """
    with blaming(path):
        try:
            found = detect_format(path)
        except OSError as error:
            raise InputError(f"cannot read: {error.strerror}") from error
        read = found.load("read" if found.pages else "decode")
        read = partial(read, axes=axes) if found.name == "NPY" else read
        try:
            with _unpacked(path, max_pixels) as plain, overheard() as said:
                source = plain if found.pages else plain.read_bytes()
                picture = interruptibly(partial(read, source, PixelLimit(max_pixels, scale)))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # decoders raise every kind of error on damaged data
            raise InputError(_failure(found, error)) from error
    pages = [with_camera(page) for page in picture.pages]
    notes = (*picture.notes, *said, *sidecar_notes(path))
    return replace(picture, pages=pages, format=found.name, notes=notes)


def write_picture(path: Path, picture: Picture, target: Format, quality: int | None = None) -> None:
    """Write a file whole or not at all, converting as `conversion_warnings` describes."""
    write = target.load("write" if target.pages else "encode")
    write = partial(write, quality=quality) if target.takes_quality else write
    pages = picture.pages
    if not target.pages:  # only the writers of stacks take pixels that are still on disk
        pages = [replace(page, pixels=np.asarray(page.pixels)) for page in pages]
    pages = [convert(replace(page, metadata=current_metadata(page)), target) for page in pages]

    def encode(stream: BinaryIO) -> None:
        try:
            if not target.pages:
                stream.write(write(*pages))
            elif target.gzip and path.suffix.lower() == GZIP:
                _write_gzipped(stream, write, replace(picture, pages=pages))
            else:
                write(stream, replace(picture, pages=pages))
        except (OSError, MemoryError):
            raise
        except Exception as error:  # encoders have limits of their own, and every kind of error
            raise InputError(
                f"{path}: cannot write this picture as {target.name} ({brief(error)})"
            ) from error

    with atomic_write(path) as stream, overheard():
        interruptibly(partial(encode, stream))


def companion(path: Path, picture: Picture, max_pixels: int, align: bool = False) -> list[Page]:
    """Read a mask or a reference, and return its page for each page of `picture`.

    With `align`, it is first turned to lie on the picture's voxels, as by `arrays.aligned`.
    """
    # An array has no axes of its own, so one for a whole stack takes the picture's.
    is_stack = len(picture.pages) > 1 and array_dimensions(path) > 2
    found = read_picture(path, max_pixels, axes=picture.whole.axes if is_stack else None)
    pages = (aligned(found, picture) if align else found).pages
    if len(pages) not in (1, len(picture.pages)):
        raise InputError(f"it has {len(picture.pages)} pages, but {path} has {len(pages)}")
    return pages * (len(picture.pages) // len(pages))


def array_dimensions(path: Path) -> int:
    """Return the number of dimensions of a .npy file, or 0 for any other file."""
    with suppress(Exception):  # reading it will say what is wrong
        if path.is_file():  # a look at a pipe would use it up
            with path.open("rb") as stream:
                return len(read_array_header(stream)[0])
    return 0


def _failure(found: Format, error: Exception) -> str:
    """Return the message for a decoder's error. Only a lack of bytes is called damage."""
    if isinstance(error, EOFError) or "truncated" in str(error).lower():
        return f"damaged or truncated {found.name} file ({brief(error)})"
    if isinstance(error, NotImplementedError) or "unsupported" in str(error).lower():
        return f"this kind of {found.name} is not supported ({brief(error)}); convert it to another"
    return (
        f"cannot decode this {found.name} file ({brief(error)}); "
        "it may be truncated, or of a kind that is not supported"
    )


def sidecar_notes(path: Path) -> list[str]:
    """Return a note naming the files beside `path`, such as world files, that describe it."""
    stem, extension = split_name(path.name.lower())
    endings = [*_SIDECAR_ENDINGS, *(extension + ending for ending in _SIDECAR_ENDINGS)]
    if suffix := path.suffix.lower():  # a world file for .tif is .tfw or .tifw
        endings += [suffix[:2] + suffix[-1] + "w", suffix + "w", suffix + ".xml"]
    wanted = {start + ending for start in (stem, path.stem.lower()) for ending in endings}
    try:
        beside = os.listdir(path.parent)  # noqa: PTH208  (several times as fast)
    except OSError:  # a folder may let us open its files and not list them
        return []
    found = listing(sorted(each for each in beside if each.lower() in wanted and each != path.name))
    return [f"not copied, though they may place or describe it: {found}"] if found else []


@contextmanager
def _unpacked(path: Path, max_pixels: int) -> Iterator[Path]:
    """Yield the path itself or, if the file is gzipped, a temporary copy of what it holds."""
    with path.open("rb") as stream:
        is_plain = stream.read(len(GZIP_MARK)) != GZIP_MARK
    if is_plain:
        yield path
        return
    most = _PIECE + max_pixels * _MOST_BYTES_PER_PIXEL
    with tempfile.TemporaryDirectory(prefix="dictrestore-") as folder:
        plain = Path(folder, path.stem)
        try:
            with gunzipped(path) as source, plain.open("wb") as copy:
                while piece := source.read(_PIECE):
                    copy.write(piece)
                    if copy.tell() > most:
                        raise InputError(
                            f"it unpacks to over {most:,} bytes, too many for the limit of "
                            f"{max_pixels:,} pixels; raise that with {option('max_pixels')}"
                        )
        except OSError as error:
            raise InputError(f"cannot unpack it into {folder}: {error.strerror}") from error
        yield plain


def _write_gzipped(stream: BinaryIO, write: Callable[..., None], picture: Picture) -> None:
    """Write a picture within gzip, with no name or time, so that runs repeat."""
    # Writers may seek, which gzip does not allow.
    with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as plain:
        write(plain, picture)
        plain.seek(0)
        with gzip.GzipFile("", "wb", compresslevel=4, fileobj=stream, mtime=0) as packed:
            shutil.copyfileobj(plain, packed)
