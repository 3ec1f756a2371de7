"""Check the names given to `--report`, and write the reports."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from dictrestore.batch.outputs import refuse_replacing
from dictrestore.cli.console import Console, as_flags
from dictrestore.core.atomic import prepare_output
from dictrestore.core.errors import UsageError
from dictrestore.reports.report import Report, Result
from dictrestore.reports.writers import WRITERS, as_json, write_report

AnyResult = TypeVar("AnyResult", bound=Result)


def spelled(result: AnyResult) -> AnyResult:
    """Return the result with the options in its messages spelled as flags."""
    warnings = [as_flags(warning) for warning in result.warnings]
    return replace(result, error=result.error and as_flags(result.error), warnings=warnings)


class Reporter:
    """A call's reports and console. It checks their names at once, so a typo loses no work."""

    def __init__(self, names: Sequence[str] | None, quiet: bool, piping: bool = False) -> None:
        self.paths = [Path(name) for name in names or () if name != "-"]
        self._to_stdout = "-" in (names or ())
        if self._to_stdout and piping:
            raise UsageError("stdout cannot take both the picture and the report")
        if self._to_stdout and sys.stdout is None:
            raise UsageError("stdout is closed, so it cannot take the report; name a file")
        self.console = Console(quiet, sys.stderr if self._to_stdout or piping else sys.stdout)
        self.needs_previews = any(path.suffix.lower() == ".html" for path in self.paths)
        for path in self.paths:
            if path.suffix.lower() not in WRITERS:
                endings = ", ".join(WRITERS)
                raise UsageError(f"{path}: a report must end in {endings}, or be - for stdout")

    def prepare(self, needed: Iterable[Path | None] = ()) -> None:
        """Make room for the reports, none of which may be among the call's other files."""
        refuse_replacing(self.paths, [path for path in needed if path])
        for path in self.paths:
            prepare_output(path)

    def write(self, report: Report) -> None:
        """Write the report in every form that was asked for."""
        if self._to_stdout:
            print(as_json(report), end="")
        for path in self.paths:
            write_report(path, report)
