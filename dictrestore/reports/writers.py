"""Write a report as JSON, CSV, Markdown or HTML, whichever its file name says."""

import csv
import html
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from dictrestore.core.atomic import atomic_write
from dictrestore.core.resources import VERSION
from dictrestore.reports.html import as_html, versions_text
from dictrestore.reports.report import FORMAT_VERSION, Report, Result, printable
from dictrestore.tasks.recipes import versions

_MARKUP = re.compile(r"[\\`*_\[\]|~#!$@]|:(?=//)|(?<=www)\.")


def as_json(report: Report) -> str:
    """Return the versions and a record for each result, as strict JSON."""
    results = [_record(result) for result in report.results]
    content = {"format": FORMAT_VERSION, "version": VERSION, "results": results}
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def as_csv(report: Report) -> str:
    """Return a header and a row for each result. Mappings and lists are JSON within a cell."""
    records, text = [_record(result) for result in report.results], io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for each in records for name in each)))
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in each.items()} for each in records)
    return text.getvalue()


def _record(result: Result) -> dict[str, Any]:
    record = {each.name: getattr(result, each.name) for each in fields(result)}
    del record["previews"], record["assumed"]
    return _strict({**record, "versions": versions(), **result.assumed})


def _strict(value: Any) -> Any:
    """Return `value` with None for NaN and for infinity (a perfect PSNR), which JSON lacks."""
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value) if value else ""
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)
    return value


def as_markdown(report: Report) -> str:
    """Return the problems and the tables as Markdown."""
    lines = [f"# {_text(report.title)}"]
    if report.problems:
        lines += ["", "## Problems", "", *(f"- {_text(each)}" for each in report.problems)]
    for table in *report.tables, *report.appendices:
        alignments = "---|" * table.labels + "--:|" * (len(table.columns) - table.labels)
        lines += ["", f"## {_text(table.title)}", "", _row(table.columns), "|" + alignments]
        lines += map(_row, table.rows)
    return "\n".join([*lines, "", versions_text()]) + "\n"


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(map(_text, cells)) + " |"


def _text(text: str) -> str:
    return html.escape(_MARKUP.sub(r"\\\g<0>", printable(text)), quote=False)


WRITERS = {".json": as_json, ".csv": as_csv, ".md": as_markdown, ".html": as_html}


def write_report(path: Path, report: Report) -> None:
    """Write the report whole or not at all, replacing any file at `path`."""
    with atomic_write(path) as stream:
        stream.write(WRITERS[path.suffix.lower()](report).encode())
