"""Markdown: the tables."""

import html
import re
from collections.abc import Iterable

from dictrestore.reports.report import Report
from dictrestore.reports.text import printable

_MARKUP = re.compile(r"[\\`*_\[\]|~#!$@]|:(?=//)|(?<=www)\.")


def as_markdown(report: Report) -> str:
    lines = [f"# {_text(report.title)}"]
    if report.problems:
        lines += ["", "## Problems", "", *(f"- {_text(each)}" for each in report.problems)]
    for table in report.tables:
        alignments = "".join(
            "---|" if i < table.labels else "--:|" for i in range(len(table.columns))
        )
        lines += ["", f"## {_text(table.title)}", "", _row(table.columns), "|" + alignments]
        lines += map(_row, table.rows)
    return "\n".join(lines) + "\n"


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(map(_text, cells)) + " |"


def _text(text: str) -> str:
    return html.escape(_MARKUP.sub(r"\\\g<0>", printable(text)), quote=False)
