"""Write a report as JSON, CSV, Markdown or a self-contained HTML page, as its file name says."""

import base64
import csv
import hashlib
import html
import io
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dictrestore.core.atomic import atomic_write
from dictrestore.core.resources import VERSION
from dictrestore.reports.plot import as_svg, escaped, noise_figure, objective_figure
from dictrestore.reports.report import FORMAT_VERSION, Report, Result, Table, printable
from dictrestore.tasks.recipes import versions

_MARKUP = re.compile(r"[\\`*_\[\]|~#!$@]|:(?=//)|(?<=www)\.")

_STYLE = """
:root { color-scheme: light dark; font: 15px/1.45 system-ui, sans-serif }
body { margin: 2rem auto; max-width: 76rem; padding: 0 1rem }
h2 { margin-top: 2rem } h3 { font-size: 1rem; margin: 1rem 0 .3rem; overflow-wrap: anywhere }
h4 { font-size: .85rem; margin: .6rem 0 .2rem } .scale { height: 6px; margin-top: 4px }
.scroll { overflow-x: auto } .problems { color: #d33 } footer { margin-top: 2rem; opacity: .6 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { border-bottom: 1px solid #8884; padding: .2rem .7rem; text-align: left }
.figure { text-align: right; white-space: nowrap }
.wrap { display: flex; flex-wrap: wrap; gap: .4rem 2rem }
.row { display: flex; flex-wrap: wrap; gap: .4rem 1.2rem }
figure { margin: 0 } figcaption { font-size: .85rem; opacity: .75 } img { display: block }
svg { width: 34rem; max-width: 100%; overflow: visible }
svg text { fill: currentColor; font-size: 12px }
svg path { stroke: #8884 } svg .leader { stroke: #37c8; stroke-dasharray: 2 3 }
circle { fill: #37c } polyline { fill: none; stroke: #37c; stroke-width: 2 }
figure.plot { width: auto; max-width: 100% }
tr.means { font-weight: 600 }
img { image-rendering: pixelated } figure { width: min-content; min-width: 9rem }
.compare { --at: 50%; position: relative; width: max-content }
.compare img + img { position: absolute; top: 0; clip-path: inset(0 0 0 var(--at)) }
.compare input { position: absolute; inset: 0; width: 100%; height: 100%; margin: 0; opacity: 0;
  cursor: ew-resize }
.compare::after { content: ""; position: absolute; inset: 0 auto 0 calc(var(--at) - 1px);
  width: 2px; background: #fff; box-shadow: 0 0 2px #000; pointer-events: none }
.compare::before { content: "\\2194"; position: absolute; z-index: 1; left: var(--at); bottom: 4px;
  translate: -50%; padding: 0 .35em; border-radius: 1em; background: #fff; color: #000;
  box-shadow: 0 0 2px #000; pointer-events: none }
.compare:has(:focus-visible) { outline: 2px solid #37c }
.sides { display: flex; justify-content: space-between; gap: 1rem }
"""
_SLIDER = '<input type="range" step="0.5" autocomplete="off" aria-label="Before or restored">'
_SCRIPT = (
    'addEventListener("input", ({target}) =>'
    ' target.parentNode.style.setProperty("--at", target.value + "%"))'
)
_DIGEST = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = (
    f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{_DIGEST}'"
)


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
    """Return its fields, with None for NaN and for infinity (a perfect PSNR), which JSON lacks."""
    record = {**vars(result), "versions": versions(), **result.assumed}
    del record["previews"], record["assumed"]
    return json.loads(json.dumps(record), parse_constant=lambda _: None)


def _cell(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value) if value else ""
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)
    return value


def as_markdown(report: Report) -> str:
    """Return the problems and the tables as Markdown."""
    lines = [f"# {_markdown_text(report.title)}"]
    if report.problems:
        lines += ["", "## Problems", "", *(f"- {_markdown_text(each)}" for each in report.problems)]
    for table in *report.tables, *report.appendices:
        alignments = "---|" * table.labels + "--:|" * (len(table.columns) - table.labels)
        lines += [
            "",
            f"## {_markdown_text(table.title)}",
            "",
            _markdown_row(table.columns),
            "|" + alignments,
        ]
        lines += map(_markdown_row, table.rows)
    return "\n".join([*lines, "", _versions_text()]) + "\n"


def _markdown_row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(map(_markdown_text, cells)) + " |"


def _markdown_text(text: str) -> str:
    return html.escape(_MARKUP.sub(r"\\\g<0>", printable(text)), quote=False)


def as_html(report: Report) -> str:
    """Return the page, which loads nothing from elsewhere."""
    title = escaped(report.title)
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
    ]
    if report.problems:
        items = "".join(f"<li>{escaped(each)}</li>" for each in report.problems)
        parts.append(f'<h2>Problems</h2><ul class="problems">{items}</ul>')
    parts += map(_html_table, report.tables)
    plots = [f"<div><h3>{escaped(each.title)}</h3>{as_svg(each)}</div>" for each in report.plots]
    parts += _section("PSNR against time", plots)
    pictures = [_pictures(each) for each in report.results if each.previews or each.objective]
    parts += _section("Pictures", pictures)
    parts += map(_html_table, report.appendices)
    parts.append(f"<footer>{_versions_text()}</footer>")
    parts.append(f"<script>{_SCRIPT}</script></body></html>\n")
    return "\n".join(parts)


def _versions_text() -> str:
    """Return the line that ends a page, such as "dictrestore 0.4.0, numpy 2.2.0"."""
    return ", ".join(f"{name} {version}" for name, version in versions().items())


def _section(title: str, items: list[str]) -> list[str]:
    return [f'<h2>{title}</h2><div class="wrap">', *items, "</div>"] if items else []


def _html_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str, start: str = "<tr>") -> str:
        kinds = ("label" if i < table.labels else "figure" for i in range(len(cells)))
        pairs = zip(kinds, map(escaped, cells), strict=True)
        return start + "".join(f'<{tag} class="{k}">{text}</{tag}>' for k, text in pairs) + "</tr>"

    lines = [row(table.columns, "th"), *(row(cells, "td") for cells in table.rows)]
    if table.ends_in_means:
        lines[-1] = row(table.rows[-1], "td", '<tr class="means">')
    rows = "\n".join(lines)
    return f'<h2>{escaped(table.title)}</h2><div class="scroll"><table>{rows}</table></div>'


def _pictures(result: Result) -> str:
    """Return a row of figures for each view. A caption such as "VIEW: before" names its view."""
    views: dict[str, dict[str, bytes]] = defaultdict(dict)
    for caption, png in result.previews.items():
        view, _, name = caption.rpartition(": ")
        views[view][name] = png
    rows = {view: _figures(previews) for view, previews in views.items()} or {"": ""}
    drawings = noise_figure((result.noise or {}).get("across") or ())
    rows[next(iter(rows))] += drawings + objective_figure(result.objective or ())
    shown = f"<h3>{escaped(result.title)}</h3>"
    for view, figures in rows.items():
        shown += f"<h4>{escaped(view)}</h4>" * bool(view) + f'<div class="row">{figures}</div>'
    return f"<div>{shown}</div>"


def _figures(previews: Mapping[str, bytes]) -> str:
    """Return the PNGs with their captions. "before" and the next lie under one slider."""
    captions = [f"<span>{escaped(caption)}</span>" for caption in previews]
    images = [
        f'<img alt="{escaped(name)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        for name, png in previews.items()
    ]
    if "before" in previews:
        images[:2] = [f'<div class="compare">{"".join(images[:2])}{_SLIDER}</div>']
        captions[:2] = ["".join(captions[:2])]
    return "".join(
        f'<figure>{image}<figcaption class="sides">{caption}</figcaption></figure>'
        for image, caption in zip(images, captions, strict=True)
    )


WRITERS = {".json": as_json, ".csv": as_csv, ".md": as_markdown, ".html": as_html}


def write_report(path: Path, report: Report) -> None:
    """Write the report whole or not at all, replacing any file at `path`."""
    with atomic_write(path) as stream:
        stream.write(WRITERS[path.suffix.lower()](report).encode())
