"""EXIF in a TIFF, where it is part of the file's own directories."""

import io
import struct
from pathlib import Path
from typing import Any, BinaryIO

import tifffile
from PIL import ExifTags, Image, TiffImagePlugin

from dictrestore.files.exif import exif_bytes, parse_exif

_TAG = ExifTags.Base
_TEXT_TAGS = (_TAG.Make, _TAG.Model, _TAG.DateTime, _TAG.Artist, _TAG.Copyright)
_DIRECTORIES = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)


def read_exif(path: Path) -> bytes | None:
    """The first page's descriptive tags as an EXIF block; None if absent or damaged."""
    source, kept = Image.Exif(), Image.Exif()
    try:
        with path.open("rb") as stream:
            source.load_from_fp(stream)
            kept.update({tag: source[tag] for tag in _TEXT_TAGS if tag in source})
            kept.update({tag: _directory(source, tag) for tag in _DIRECTORIES if tag in source})
    except (SyntaxError, ValueError, OSError, struct.error):
        return None
    return exif_bytes(kept)


def extra_tags(block: bytes | None) -> list[tuple[int, str, int, Any, bool]]:
    """Tags for tifffile to write. It refuses pointers to directories, so those get stand-ins."""
    exif = parse_exif(block)
    texts = [tag for tag in _TEXT_TAGS if isinstance(exif.get(tag), str)]
    return [(int(tag), "s", 0, exif[tag].encode("latin-1", "replace"), True) for tag in texts] + [
        (tag - 1, "I", 1, 0, True) for tag in _DIRECTORIES if tag in exif
    ]


def append_directories(stream: BinaryIO, block: bytes | None) -> None:
    """Add the directories to a finished classic TIFF, and turn the stand-ins into pointers."""
    exif = parse_exif(block)
    for tag in filter(exif.__contains__, _DIRECTORIES):
        stream.seek(0)
        with tifffile.TiffFile(stream, name="output") as file:
            entry = file.pages.first.tags[tag - 1].offset
        directory = TiffImagePlugin.ImageFileDirectory_v2(group=tag)
        directory.update(_directory(exif, tag))
        stream.write(bytes(stream.seek(0, io.SEEK_END) % 2))
        offset = stream.tell()
        stream.write(directory.tobytes(offset))
        stream.seek(entry)
        stream.write(struct.pack("<HHII", tag, 4, 1, offset))


def _directory(exif: Image.Exif, tag: int) -> dict[int, Any]:
    # The pointer to a further directory would lead nowhere in the new file.
    return {key: value for key, value in exif.get_ifd(tag).items() if key != ExifTags.IFD.Interop}
