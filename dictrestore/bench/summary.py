"""Sum up a run: name its regressions, and lay out its tables and plots."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import msgspec

from dictrestore.bench.cells import Cell, Key, Selection
from dictrestore.bench.measure import CellResult
from dictrestore.bench.scoring import AT, quantity
from dictrestore.bench.suite import Limits
from dictrestore.core.errors import UsageError, blaming
from dictrestore.reports.report import FORMAT_VERSION, Plot, Report, Table, figure, mean_of_all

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
_NAMES = "Case", "Image", "Degradation", "Method", "Seed", "Status"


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


def _grouped(run: Run, **pooled: Any) -> dict[Key, Run]:
    """Group cells by their keys, once the fields in `pooled` and the seed are made the same."""
    groups = defaultdict(list)
    for cell, result in run:
        groups[cell.key._replace(seed=0, **pooled)].append((cell, result))
    return dict(groups)


def _mean(run: Run, field: str) -> float | None:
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
    """Yield a message for each trial that is missing from `run` or is worse than in `baseline`.

    Only trials that `selection` admits count. PSNR may fall by `tolerance` dB, and a phantom's
    measurement may move away from its ideal by its `Quantity.slack`.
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


def _check_published(run: Run, selection: Selection) -> Iterator[str]:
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


def check_suite(run: Run, selection: Selection) -> Iterator[str]:
    """Yield a message for each trial that failed, or fell short of a paper's PSNR or a limit.

    `run` pairs each trial with its result. Means are not checked if `selection` filters the
    pictures.
    """
    yield from (f"{cell.key}: failed: {result.error}" for cell, result in run if result.error)
    yield from _check_published(run, selection)
    for cell, result in run:
        yield from (f"{cell.key}: {x}" for x in _verdicts(cell.row.limits, [(cell, result)]) if x)
        wanted = cell.row.warns
        if wanted and result.status == "ok" and not any(wanted in w for w in result.warnings):
            yield f"{cell.key}: no warning holds {wanted!r}"
    for key, group in _grouped(run, image="mean").items() if not selection.images else ():
        yield from (f"{key}: {x}" for x in _verdicts(group[0][0].row.mean_limits, group) if x)


def _verdicts(limits: Limits, group: Run) -> Iterator[str]:
    """Yield, for each limit that can be checked, how these cells' mean breaks it, or else ""."""
    for key, (field, is_lowest, complaint) in _LIMITS.items():
        limit, value = getattr(limits, key), _mean(group, field)
        if limit is not None and value is not None:
            is_broken = value < limit if is_lowest else abs(value) > limit
            yield complaint.format(value, limit) if is_broken else ""
    for name, limit in limits.measures.items() if _mean(group, "psnr") is not None else ():
        if (value := mean_of_all(result.measures.get(name) for _, result in group)) is None:
            yield f"it has no measure named {name!r}"
        else:
            complaint = f"{name} is {value:.3f}, not within {limit:g} of {quantity(name).ideal:g}"
            yield complaint if quantity(name).error(value) > limit else ""


def bench_report(title: str, run: Run, problems: Sequence[str]) -> Report:
    """Return a report with tables of each trial and of their means, and plots of PSNR by time.

    `run` pairs each trial with its result, and `problems` are the messages about regressions.
    """
    done = [(cell, result) for cell, result in run if result.status == "ok"]
    means = _grouped(done, image="")
    overall = _grouped([p for p in done if p[1].published is not None], image="", degradation="")
    seeded, cells = len({cell.seed for cell, _ in run}) > 1, []
    for cell, result in run:
        names = *cell.key[:4], str(cell.seed) * seeded, "failed" * (result.status != "ok")
        cells.append((names, _figures([(cell, result)], done, cell.row.aims)))
    tables = [_table("Cells", cells)]
    for name, groups in (("Means", means), ("Means over the published cells", overall)):
        rows = []
        for key, group in groups.items():
            first, images = group[0][0], {cell.entry for cell, _ in group}
            is_whole = groups is means and len(images) >= len(first.case.images)
            aims = first.row.mean_aims if is_whole else Limits()
            rows.append(((*key[:4], "", ""), _figures(group, done, aims, is_whole)))
        if any(len(group) > 1 for group in groups.values()) or any(row["Aim"] for _, row in rows):
            tables.append(_table(name, rows))
    tables += _measure_tables(done)

    points: dict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
    for key, group in means.items():
        seconds, score = _mean(group, "seconds"), _mean(group, "psnr")
        if seconds and score is not None and math.isfinite(score):
            points[str(key._replace(label=""))][key.label] = seconds, score
    plots = [Plot(name, each) for name, each in points.items()]
    return Report(title, [result for _, result in run], tables, plots, problems)


def _table(title: str, rows: Sequence[tuple[Sequence[str], Mapping[str, str]]]) -> Table:
    """Make a table of rows that are names and figures by heading, less any empty column."""
    texts = [(*names, *figures.values()) for names, figures in rows]
    return Table(title, (*_NAMES, *rows[0][1]), texts, len(_NAMES) + 1).without_empty_columns()


def _measure_tables(done: Run) -> Iterator[Table]:
    """Yield a table for each phantom of each case: a row a quantity, and a column an amplitude."""
    for scene, cells in _grouped(done, degradation="", label="").items():
        rows: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
        for key, group in _grouped(cells).items():
            for name in group[0][1].measures:
                what, _, amplitude = name.partition(AT)
                value = figure(mean_of_all(result.measures[name] for _, result in group), "z.2f")
                rows[what, key.degradation, key.label][amplitude or "Share"] = value
        if rows:
            names = "Quantity", "Degradation", "Method"
            texts = [(*key, *rows[key].values()) for key in sorted(rows, key=lambda key: key[0])]
            yield Table(str(scene), (*names, *next(iter(rows.values()))), texts, len(names))


def _figures(group: Run, done: Run, aims: Limits, has_all_images: bool = False) -> dict[str, str]:
    """Return the note and the figures of one cell, or of the mean of several, by heading."""
    results, first = [result for _, result in group], group[0][0]
    score, seconds, published = (_mean(group, each) for each in ("psnr", "seconds", "published"))
    if has_all_images and published is None:
        published = first.published("mean")
    harm, unit = _harm(group), _time_unit(group, done)
    leads = [(r.lead, r.image) for r in results if r.lead is not None]
    verdicts = list(_verdicts(aims, group))
    missed = "; ".join(filter(None, verdicts))
    return {
        "Note": _note(results),
        "Sigma": _sigma(first, results),
        "PSNR": figure(score, ".2f"),
        **(harm if first.as_file or first.request.task.needs_psf else dict.fromkeys(harm, "")),
        "Lead": figure(_mean(group, "lead"), "+z.2f"),
        "Least lead": "{1} {0:+z.2f}".format(*min(leads)) if len(leads) > 1 else "",
        "Structure": figure(_largest(group, "structure_ratio"), ".2f"),
        "Bias": figure(_largest(group, "bias"), "+z.1f"),
        "Published": figure(published, ".2f"),
        "Diff.": figure(None if score is None or published is None else score - published, "+.2f"),
        "SSIM": figure(_mean(group, "ssim"), ".4f"),
        "Seconds": figure(seconds, ".2f"),
        "Time ratio": figure(seconds / unit if seconds and unit else None, ".3f"),
        "Coding s/iter.": figure(mean_of_all(r.timings.get("coding") for r in results), ".4f"),
        "Update s/iter.": figure(mean_of_all(r.timings.get("update") for r in results), ".4f"),
        "Aim": f"missed: {missed}" if missed else "met" * bool(verdicts),
    }


def _note(results: Sequence[CellResult]) -> str:
    """Join the rows' notes, and say how many of the pictures guided the design."""
    images = {result.image for result in results}
    guided = {result.image for result in results if result.guided}
    share = "" if guided == images else f"{len(guided)} of {len(images)} "
    notes = [*(result.note for result in results), f"{share}guided the design" * bool(guided)]
    return "; ".join(dict.fromkeys(filter(None, notes)))


def _sigma(cell: Cell, results: Sequence[CellResult]) -> str:
    """Describe the noise level that the method used, unless it was simply the true one."""
    sigma = mean_of_all(result.sigma for result in results)
    if sigma is None:
        return ""
    if results[0].sigma_estimated:
        return f"{sigma:.1f} estimated"
    is_stated = "sigma" in cell.row.options or cell.row.params.get("sigma")
    return f"{sigma:.1f} stated" if is_stated or results[0].sigma != cell.true_sigma else ""


def _harm(group: Run) -> dict[str, str]:
    """Return the mean gain and change of flux and, among several cells, the worst of each."""
    worst, several = min((r for _, r in group), key=lambda r: (r.gain or 0, r.psnr or 0)), group[1:]
    by = "" if worst.gain is None else f" ({worst.gain:+z.2f})"
    return {
        "Gain": figure(_mean(group, "gain"), "+z.2f"),
        "Signal": figure(_mean(group, "signal_change"), "+z.1%"),
        "Worst cell": f"{worst.image} {worst.psnr:.2f}{by}" if several else "",
        "Worst signal": figure(_largest(group, "signal_change"), "+z.1%") if several else "",
    }


def _largest(group: Run, field: str) -> float | None:
    """Return the value of a field that is furthest from zero, among the results that have it."""
    values = (getattr(result, field) for _, result in group)
    return max((each for each in values if each is not None), key=abs, default=None)


def _time_unit(group: Run, done: Run) -> float | None:
    """Return the time of the `relative_to` row on the same problems, or else in the whole run."""
    yardsticks = [pair for pair in done if pair[1].label == group[0][0].case.relative_to]
    problems = {cell.key[:3] for cell, _ in group}
    same = [pair for pair in yardsticks if pair[0].key[:3] in problems]
    return _mean(same or yardsticks, "seconds")
