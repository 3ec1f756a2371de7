"""Take one picture from stdin, or send one to stdout, by way of a temporary file."""

import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from dictrestore.batch.options import Batch
from dictrestore.core.errors import InputError, UsageError, option
from dictrestore.files.formats import detect_format
from dictrestore.reports.report import Result

STREAM = "-"


@dataclass(frozen=True)
class Pipes:
    """The inputs and options of a call, with files standing in for the streams."""

    names: Sequence[str]
    batch: Batch
    stdin: Path | None = None
    stdout: Path | None = None  # the folder that its file goes to

    def worded(self, message: str) -> str:
        """Return a message with "stdin" in place of the name of its temporary file."""
        return message.replace(str(self.stdin), "stdin") if self.stdin else message

    def finish(self, result: Result) -> Result:
        """Send the output on if it is for stdout, and give the result the names that were typed."""
        if self.stdin:
            result = replace(result, input=STREAM, error=result.error and self.worded(result.error))
        if self.stdout and result.output:
            with Path(result.output).open("rb") as stream:
                shutil.copyfileobj(stream, sys.stdout.buffer)
            sys.stdout.buffer.flush()
            result = replace(result, output=STREAM)
        return result


def writes_to_stdout(names: Sequence[str], out: str | None) -> bool:
    """Return whether a call with these inputs and this output sends its picture to stdout."""
    return out == STREAM or (out is None and STREAM in names)


@contextmanager
def piped(names: Sequence[str], batch: Batch) -> Iterator[Pipes]:
    """Give the call with temporary files for its streams. Raise UsageError if they cannot work."""
    if batch.out == "/dev/stdout":
        raise UsageError(f"to write to stdout, give {option('output', STREAM)}")
    reads, writes = STREAM in names, writes_to_stdout(names, batch.out)
    if not (reads or writes):
        yield Pipes(names, batch)
        return
    if len(names) > 1:
        raise UsageError("a pipe carries one picture, so name only one INPUT")
    if batch.scheduler:
        raise UsageError(f"a cluster cannot reach a pipe; leave out {option('scheduler')}")
    if reads and sys.stdin is None:
        raise UsageError("- reads a picture from stdin, which is closed")
    if writes and sys.stdout is None:
        raise UsageError(f"stdout is closed; give {option('output', 'FILE')}")
    if reads and sys.stdin.isatty():
        raise UsageError("- reads a picture from stdin, which is a terminal")
    if writes and sys.stdout.isatty():
        raise UsageError(f"stdout is a terminal; redirect it, or give {option('output', 'FILE')}")
    with tempfile.TemporaryDirectory(prefix="dictrestore-") as folder:
        stdin = _spooled(Path(folder, "stdin")) if reads else None
        stdout = Path(folder, "out") if writes else None
        batch = replace(batch, out=str(stdout)) if stdout else batch
        yield Pipes([str(stdin)] if stdin else names, batch, stdin, stdout)


def _spooled(path: Path) -> Path:
    with path.open("wb") as stream:
        shutil.copyfileobj(sys.stdin.buffer, stream)
    with suppress(InputError):  # reading it will say what is wrong
        return path.rename(path.with_suffix(detect_format(path).extensions[0]))
    return path
