"""Read and write image files of every supported format."""

import os
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dictrestore.core.atomic import atomic_write
from dictrestore.core.errors import InputError, blaming
from dictrestore.core.limits import MAX_PIXELS
from dictrestore.core.threads import interruptibly
from dictrestore.files import gzipped
from dictrestore.files.chatter import brief, listing, overheard
from dictrestore.files.conversion import convert
from dictrestore.files.exif import current_metadata, with_camera
from dictrestore.files.formats import Format, detect_format, split_name
from dictrestore.files.picture import Enlargement, Picture, PixelLimit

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
            with gzipped.unpacked(path, max_pixels) as plain, overheard() as said:
                source = plain if found.pages else plain.read_bytes()
                picture = interruptibly(partial(read, source, PixelLimit(max_pixels, scale)))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # decoders raise every kind of error on damaged data
            raise InputError(_failure(found, error)) from error
    pages = [
        replace(page, origin=with_camera(page.origin, page.metadata.exif)) for page in picture.pages
    ]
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

    is_packed = target.gzip and path.suffix.lower() == gzipped.EXTENSION

    def encode(stream: BinaryIO) -> None:
        try:
            if not target.pages:
                stream.write(write(*pages))
                return
            with gzipped.packing(stream) if is_packed else nullcontext(stream) as plain:
                write(plain, replace(picture, pages=pages))
        except (OSError, MemoryError):
            raise
        except Exception as error:  # encoders have limits of their own, and every kind of error
            raise InputError(
                f"{path}: cannot write this picture as {target.name} ({brief(error)})"
            ) from error

    with atomic_write(path) as stream, overheard():
        interruptibly(partial(encode, stream))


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
