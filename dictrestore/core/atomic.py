"""Write a file whole or not at all."""

import io
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from dictrestore.core.errors import InputError


class _WatchedFile(io.FileIO):
    """Remembers a failed write, which a library may swallow or turn into another error."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            raise


class _Stream(io.BufferedRandom):
    def fileno(self) -> int:
        # Given a descriptor, `ndarray.tofile` writes through C's buffer and loses its last error.
        raise io.UnsupportedOperation("fileno")


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a temporary file beside `path`, and rename it to `path` once the block succeeds."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".dictrestore-{os.urandom(6).hex()}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot write: it exists and is not a regular file")
        nameless = _open_nameless(target.parent)
        file = _WatchedFile(temporary, "x+") if nameless is None else _WatchedFile(nameless, "r+")
        with _Stream(file) as stream:
            try:
                yield stream
                stream.flush()
            except Exception:
                if not file.failure:
                    raise
            if file.failure:
                raise file.failure
            os.fsync(file.fileno())
            if nameless is not None:
                # With a dir_fd, unused as the path is absolute, Python calls linkat and so follows.
                os.link(f"/proc/self/fd/{nameless}", temporary, src_dir_fd=nameless)
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def prepare_output(path: Path) -> None:
    """Make the folder of an output and check that it takes files, before any work is spent."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: cannot write: it is a folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except FileExistsError as error:
        raise InputError(f"{path}: cannot write: {error.filename} is not a folder") from error
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error


def _open_nameless(folder: Path) -> int | None:
    """Open a file with no name yet, so that even SIGKILL leaves nothing; None except on Linux."""
    if not hasattr(os, "O_TMPFILE") or not Path("/proc/self/fd").is_dir():
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    except OSError:  # not every file system has them
        return None
