"""FITS files and volumes often come wrapped in gzip. Readers and writers never see the wrapper."""

import gzip
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from dictrestore.core.errors import InputError, option

SIGNATURE, EXTENSION = b"\x1f\x8b", ".gz"
_PIECE, _BYTES_IN_MEMORY = 1 << 20, 1 << 26
_MOST_BYTES_PER_PIXEL = 16  # of a float64 picture, with as much again beside it


@contextmanager
def unpacked(path: Path, max_pixels: int) -> Iterator[Path]:
    """Yield the path itself or, if the file is gzipped, a temporary copy of what it holds."""
    with path.open("rb") as stream:
        is_plain = stream.read(len(SIGNATURE)) != SIGNATURE
    if is_plain:
        yield path
        return
    most = _PIECE + max_pixels * _MOST_BYTES_PER_PIXEL
    with tempfile.TemporaryDirectory(prefix="dictrestore-") as folder:
        plain = Path(folder, path.stem)
        try:
            with opened(path) as source, plain.open("wb") as copy:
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


@contextmanager
def packing(stream: BinaryIO) -> Iterator[BinaryIO]:
    """Yield a stream that is gzipped into `stream`, with no name or time, so that runs repeat."""
    # Writers may seek, which gzip does not allow.
    with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as plain:
        yield cast(BinaryIO, plain)
        plain.seek(0)
        with gzip.GzipFile("", "wb", compresslevel=4, fileobj=stream, mtime=0) as packed:
            shutil.copyfileobj(plain, packed)


@contextmanager
def opened(path: Path) -> Iterator[gzip.GzipFile]:
    """Yield a stream of what a gzip file holds. Any damage to it raises InputError."""
    try:
        with gzip.open(path) as stream:
            yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError("damaged or truncated gzip file") from error
