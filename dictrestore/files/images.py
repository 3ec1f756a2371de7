"""Read and write image files of every supported format."""

import logging
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from dictrestore.core.atomic import atomic_write
from dictrestore.core.errors import InputError, blaming
from dictrestore.core.limits import MAX_PIXELS
from dictrestore.core.threads import interruptibly
from dictrestore.files.conversion import convert
from dictrestore.files.exif import enlarged_metadata
from dictrestore.files.formats import Format, detect_format
from dictrestore.files.picture import Picture, PixelLimit

# Decoders log what they find odd, by default to stderr. What matters is raised as an error.
for _library in ("tifffile", "imagecodecs", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


def read_picture(path: Path, max_pixels: int = MAX_PIXELS, scale: int = 1) -> Picture:
    """Read a file, unless enlarging it `scale` times would give more than `max_pixels`."""
    with blaming(path):
        try:
            found = detect_format(path)
        except OSError as error:
            raise InputError(f"cannot read: {error.strerror}") from error
        try:
            picture = interruptibly(
                partial(_function(found.reader), path, PixelLimit(max_pixels, scale))
            )
        except (InputError, MemoryError):
            raise
        except Exception as error:  # decoders raise every kind of error on damaged data
            raise InputError(f"damaged, truncated or unsupported {found.name} ({error})") from error
    return replace(picture, format=found.name)


def write_picture(path: Path, picture: Picture, target: Format) -> None:
    """Write a file whole or not at all, converting as `conversion_warnings` describes."""
    pages = [
        convert(replace(page, metadata=enlarged_metadata(page, picture.scale)), target)
        for page in picture.pages
    ]
    with atomic_write(path) as stream:
        interruptibly(partial(_function(target.writer), stream, replace(picture, pages=pages)))


def _function(name: str) -> Any:
    module, function = name.split(":")
    return getattr(import_module(f"dictrestore.files.{module}"), function)
