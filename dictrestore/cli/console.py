"""Everything that reaches the terminal: lines, tables, progress bars and complaints."""

import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, TextIO

from dictrestore.core.errors import MARK
from dictrestore.core.progress import watching
from dictrestore.reports.report import Table, printable


def as_flags(message: str) -> str:
    """Return a message from a lower layer with each option that it marks spelled as a flag."""
    return MARK.sub(lambda m: f"--{m['name'].replace('_', '-')} {m['value']}".rstrip(), message)


def complain(message: str, kind: str = "error") -> None:
    """Print an error or a warning on stderr, as one line."""
    if sys.stderr:  # None if it was closed
        _write(f"{kind}: {as_flags(message)}", sys.stderr)


@dataclass(frozen=True)
class Console:
    """Where the usual lines and tables go: stdout, stderr if that is taken, or nowhere."""

    quiet: bool = False
    stream: TextIO | None = field(default_factory=lambda: sys.stdout)  # None if it was closed

    def say(self, line: str) -> None:
        """Print one line, unless quiet."""
        if self.stream and not self.quiet:
            _write(line, self.stream)

    def show(self, table: Table) -> None:
        """Print a table, unless quiet or it has no rows."""
        if self.quiet or not (table.rows and self.stream):
            return
        from rich import box, console, text
        from rich.table import Table as Drawing

        title = text.Text(printable(table.title))
        drawn = Drawing(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
        for index, column in enumerate(table.columns):
            is_name = index < table.labels
            drawn.add_column(column, justify="left" if is_name else "right", overflow="fold")
        for row in table.rows:
            drawn.add_row(*(text.Text(printable(cell)) for cell in row))
        width = None if self.stream.isatty() else 200
        console.Console(file=self.stream, width=width).print(drawn)

    def progress(self) -> AbstractContextManager[None]:
        """Return a context in which long loops show bars, if stderr is a terminal."""
        return watching(_bar if sys.stderr and sys.stderr.isatty() and not self.quiet else None)


def _bar(items: Iterable[Any], label: str, total: int | None) -> Iterable[Any]:
    from tqdm import tqdm

    if total is not None and total < 2:
        return items
    return tqdm(items, desc=label, total=total, delay=0.7, leave=False, dynamic_ncols=True)


def _write(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    text = printable(line).encode(encoding, "backslashreplace").decode(encoding)
    bars = sys.modules.get("tqdm")
    with bars.tqdm.external_write_mode(stream) if bars else nullcontext():
        print(text, file=stream, flush=True)
