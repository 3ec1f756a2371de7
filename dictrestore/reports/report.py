"""What a report holds, whatever it is written as. It imports no numpy, so help stays quick."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, Literal

FORMAT_VERSION = 1
# Control characters, direction overrides, and the surrogates that stand for undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# For each column of figures: its heading, its field of `Result`, and its format.
_FIGURES = (
    ("Sigma", "sigma", ".4g"),
    ("Filled", "filled", ".2%"),
    ("PSNR before", "psnr_before", ".2f"),
    ("PSNR", "psnr", ".2f"),
    ("SSIM before", "ssim_before", ".4f"),
    ("SSIM", "ssim", ".4f"),
    ("Seconds", "seconds", ".2f"),
)


@dataclass(frozen=True, kw_only=True)
class Result:
    """What happened to one file. Its fields, bar `previews`, are those of JSON and CSV reports."""

    input: str
    output: str | None = None
    task: str
    method: str | None = None
    params: Mapping[str, Any] | None = None
    sigma: float | None = None
    seconds: float | None = None
    psnr: float | None = None
    ssim: float | None = None
    status: Literal["ok", "skipped", "failed"] = "ok"
    error: str | None = None
    psnr_before: float | None = None
    ssim_before: float | None = None
    sigma_estimated: bool = False
    noise: Mapping[str, Any] | None = None
    filled: float | None = None
    warnings: Sequence[str] = ()
    objective: Sequence[float] | None = None  # of learning, at each iteration
    method_ran: bool | None = None  # false if nothing was done, or the noise's own model did it
    used: str | None = None  # what did the work, where the name of the method does not say it all
    unchanged: bool = False  # the output has the very pixels of the input
    copied: bool = False  # and its very bytes
    steps: Sequence[Mapping[str, Any]] | None = None  # the fields of each, if there were several
    recipe: Mapping[str, Any] | None = None  # all that was asked, as `apply` reads it
    sha256: Mapping[str, str] | None = None  # of the input, the output and the models
    # What was taken to be true of the input. Each entry is a field of its own in JSON and CSV.
    assumed: Mapping[str, Any] = field(default_factory=dict)
    previews: Mapping[str, bytes] = field(default_factory=dict, repr=False)  # PNGs by caption

    @property
    def title(self) -> str:
        """Return the heading of its pictures and plots."""
        return self.input

    @property
    def assumptions(self) -> list[str]:
        """Return each entry of `assumed` in words, such as "gamma srgb" or "12% padding"."""
        return [
            f"{100 * value:.3g}% padding" if name == "padding" else f"{name} {value}"
            for name, value in self.assumed.items()
            if value
        ]


@dataclass(frozen=True)
class Table:
    """Text ready to show. The first `labels` columns are names, and the rest are figures."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    ends_in_means: bool = False

    def without_empty_columns(self) -> "Table":
        """Return the table without the columns in which every cell is empty."""
        kept = [i for i in range(len(self.columns)) if any(row[i] for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        labels = sum(i < self.labels for i in kept)
        return Table(self.title, [self.columns[i] for i in kept], rows, labels, self.ends_in_means)


@dataclass(frozen=True)
class Plot:
    """A plot of PSNR against time, whose points are (seconds, dB) by method."""

    title: str
    points: Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Report:
    """The results of one command, with the tables and plots that show them."""

    title: str
    results: Sequence[Result]
    tables: Sequence[Table]
    plots: Sequence[Plot] = ()
    problems: Sequence[str] = ()
    appendices: Sequence[Table] = ()  # tables that come last, after any pictures


def figure(value: float | None, spec: str) -> str:
    """Return a number formatted for a table, or an empty text for None."""
    return "" if value is None else format(value, spec)


def mean_of_all(values: Iterable[float | None]) -> float | None:
    """Return the mean, or None if a value is missing, since a partial mean would mislead."""
    listed = list(values)
    return fmean(v for v in listed if v is not None) if listed and None not in listed else None


def results_report(task: str, results: Sequence[Result]) -> Report:
    """Return the report of the command `task`, with a row for each file and one of means."""

    def figures(group: Sequence[Result]) -> Iterator[str]:
        for _, name, spec in _FIGURES:
            yield figure(mean_of_all(getattr(each, name) for each in group), spec)

    def labels(result: Result) -> list[str]:
        method = result.method or ", ".join(step["method"] for step in result.steps or ())
        status = "unchanged" if result.unchanged else result.status
        return [result.input, result.output or "", method, status, ", ".join(result.assumptions)]

    rows = [(*labels(result), *figures([result])) for result in results]
    done = [each for each in results if each.status == "ok"]
    if len(done) > 1:
        rows.append((f"Mean of {len(done)}", "", "", "", "", *figures(done)))
    columns = ("Input", "Output", "Method", "Status", "Assumed", *(each[0] for each in _FIGURES))
    tables = [Table("Results", columns, rows, 5, len(done) > 1).without_empty_columns()]
    if warnings := [(each.input, warning) for each in results for warning in each.warnings]:
        tables.append(Table("Warnings", ("Input", "Warning"), warnings, labels=2))
    records = list(dict.fromkeys(row for each in results for row in _provenance(each)))
    appendices = [Table("Provenance", ("Of", "Record"), records, labels=2)] if records else []
    problems = [each.error for each in results if each.error]
    return Report(f"dictrestore {task}", results, tables, problems=problems, appendices=appendices)


def _provenance(result: Result) -> Iterator[tuple[str, str]]:
    if result.recipe:
        yield "Recipe", json.dumps(result.recipe, ensure_ascii=False)
    names = {"input": result.input, "output": result.output}
    for name, digest in (result.sha256 or {}).items():
        yield names.get(name) or name, f"SHA-256 {digest}"


def printable(text: str) -> str:
    """Return `text` on one line, with anything that a terminal would act on spelled out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
