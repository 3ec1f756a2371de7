"""Compare a run with published values, limits and a baseline, and name each regression."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import msgspec

from dictrestore.bench.cells import Cell, Key, Selection
from dictrestore.bench.fidelity import quantity
from dictrestore.bench.measure import CellResult
from dictrestore.bench.suite import Limits
from dictrestore.core.errors import UsageError, blaming
from dictrestore.reports.report import FORMAT_VERSION, mean_of_all

Run = Sequence[tuple[Cell, CellResult]]
# Each key of `Limits`: the result's field, whether it is the lowest allowed, and the complaint.
_LIMITS = {
    "psnr": ("psnr", True, "PSNR of {:.2f} dB is under {:g}"),
    "gain": ("gain", True, "gain of {:.2f} dB is under {:g}"),
    "lead": ("lead", True, "lead of {:+.2f} dB is under {:+g}"),
    "signal": ("signal_change", False, "the mean signal changed by {:+.1%}; {:.1%} is allowed"),
    "structure": ("structure_ratio", False, "{:.2f} times its rival's structure; {:g} is allowed"),
    "bias": ("bias", False, "flat parts are off by {:+.1f} grey levels; {:g} is allowed"),
}


class BaselineCell(msgspec.Struct):
    """The fields of a JSON report's result that a baseline needs."""

    case: str
    image: str
    degradation: str
    label: str
    seed: int
    method: str
    status: str
    psnr: float | None
    measures: dict[str, float] = {}


class _Report(msgspec.Struct):
    format: int
    results: Any = None  # checked once the format is known


def grouped(run: Run, **pooled: Any) -> dict[Key, Run]:
    """Group cells by their keys, once the fields in `pooled` and the seed are made the same."""
    groups = defaultdict(list)
    for cell, result in run:
        groups[cell.key._replace(seed=0, **pooled)].append((cell, result))
    return dict(groups)


def mean(run: Run, field: str) -> float | None:
    """Return the mean of a field of the results, or None unless all of them have it."""
    return mean_of_all(getattr(result, field) for _, result in run)


def read_baseline(path: Path) -> list[BaselineCell]:
    """Read the cells of an earlier JSON report. Raises UsageError if it is not one."""
    with blaming(path):
        try:
            content = path.read_bytes()
            text = content.decode(json.detect_encoding(content))  # PowerShell's > writes UTF-16
            report = msgspec.json.decode(text, type=_Report)
            if report.format <= FORMAT_VERSION:
                return msgspec.convert(report.results, list[BaselineCell])
        except OSError as error:
            raise UsageError(f"cannot read the baseline: {error.strerror}") from error
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise UsageError(f"not a JSON report of `dictrestore bench` ({error})") from error
        raise UsageError(f"format {report.format} is too new for this release; upgrade dictrestore")


def check_baseline(
    run: Run, baseline: Sequence[BaselineCell], selection: Selection, tolerance: float
) -> Iterator[str]:
    """Name each selected cell of the baseline that is missing, or is worse than it was.

    PSNR may fall by `tolerance` dB, and a measure may move from its ideal by its quantity's slack.
    """
    now = {cell.key: result for cell, result in run}
    keyed = {Key(*msgspec.structs.astuple(old)[:5]): old for old in baseline if old.status == "ok"}
    expected = {key: old for key, old in keyed.items() if selection.admits(old.method, key)}
    if not expected:
        yield "the baseline holds none of this run's cells, so nothing was compared"
    for key, old in expected.items():
        before = math.inf if old.psnr is None else old.psnr  # a perfect score is stored as null
        if (result := now.get(key)) is None:
            yield f"{key}: in the baseline but missing from this run"
        elif result.psnr is not None:  # a failure has been named already
            if result.psnr < before - tolerance:
                yield f"{key}: fell from {before:.3f} to {result.psnr:.3f} dB"
            for name, was in old.measures.items():
                if (value := result.measures.get(name)) is None:
                    yield f"{key}: {name} is in the baseline but missing from this run"
                elif quantity(name).error(value) > quantity(name).error(was) + quantity(name).slack:
                    yield f"{key}: {name} went from {was:.3f} to {value:.3f}"


def check_published(run: Run, selection: Selection) -> Iterator[str]:
    """Name each cell and mean that is further under its published value than its row allows.

    A mean over some of a table's cells proves nothing, so a narrowed run checks cells alone.
    """
    shortfalls, allowed = defaultdict(list), {}
    for cell, result in run:
        key, tolerance = cell.key._replace(seed=0), cell.row.tolerance
        comparisons = [(key, result.published, tolerance.cell)]
        if not selection.images:
            key = key._replace(image="mean")
            comparisons.append((key, cell.published("mean"), tolerance.mean))
            if not selection.degradations:
                comparisons.append((key._replace(degradation=""), result.published, tolerance.mean))
        for key, published, limit in comparisons:
            if result.psnr is not None and published is not None and limit is not None:
                shortfalls[key].append(published - result.psnr)
                allowed[key] = limit
    for key, limit in allowed.items():
        if (shortfall := fmean(shortfalls[key])) > limit:
            yield f"{key}: {shortfall:.3f} dB under the published value; {limit:g} is allowed"


def check_limits(run: Run, selection: Selection) -> Iterator[str]:
    """Name each limit that a cell or a mean breaks. A run on some of the pictures has no mean."""
    for cell, result in run:
        yield from (f"{cell.key}: {x}" for x in verdicts(cell.row.limits, [(cell, result)]) if x)
        wanted = cell.row.warns
        if wanted and result.status == "ok" and not any(wanted in w for w in result.warnings):
            yield f"{cell.key}: no warning holds {wanted!r}"
    for key, group in grouped(run, image="mean").items() if not selection.images else ():
        yield from (f"{key}: {x}" for x in verdicts(group[0][0].row.mean_limits, group) if x)


def verdicts(limits: Limits, group: Run) -> Iterator[str]:
    """Yield, for each limit that can be checked, how these cells' mean breaks it, or else ""."""
    for key, (field, is_lowest, complaint) in _LIMITS.items():
        limit, value = getattr(limits, key), mean(group, field)
        if limit is not None and value is not None:
            is_broken = value < limit if is_lowest else abs(value) > limit
            yield complaint.format(value, limit) if is_broken else ""
    for name, limit in limits.measures.items() if mean(group, "psnr") is not None else ():
        if (value := mean_of_all(result.measures.get(name) for _, result in group)) is None:
            yield f"it has no measure named {name!r}"
        else:
            complaint = f"{name} is {value:.3f}, not within {limit:g} of {quantity(name).ideal:g}"
            yield complaint if quantity(name).error(value) > limit else ""
