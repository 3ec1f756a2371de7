"""Lay out the tables and plots of a run."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from dictrestore.bench.cells import Cell
from dictrestore.bench.checks import Run, grouped, mean, verdicts
from dictrestore.bench.fidelity import AT
from dictrestore.bench.measure import CellResult
from dictrestore.bench.suite import Limits
from dictrestore.reports.report import Plot, Report, Table, figure, mean_of_all

_NAMES = "Case", "Image", "Degradation", "Method", "Seed", "Status"


def bench_report(title: str, run: Run, problems: Sequence[str]) -> Report:
    """Return a report of each cell, the means over images and seeds, and over degradations too."""
    done = [(cell, result) for cell, result in run if result.status == "ok"]
    means = grouped(done, image="")
    overall = grouped([p for p in done if p[1].published is not None], image="", degradation="")
    seeded, cells = len({cell.seed for cell, _ in run}) > 1, []
    for cell, result in run:
        names = *cell.key[:4], str(cell.seed) * seeded, "failed" * (result.status != "ok")
        alone = [(cell, result)]
        cells.append((names, _figures(alone, done) | _aim(cell.row.aims, alone)))
    tables = [_table("Cells", cells)]
    for name, groups in (("Means", means), ("Means over the published cells", overall)):
        rows = []
        for key, group in groups.items():
            first = group[0][0]
            is_whole = groups is means and len({c.entry for c, _ in group}) >= len(
                first.case.images
            )
            aim = _aim(first.row.mean_aims if is_whole else Limits(), group)
            rows.append(((*key[:4], "", ""), _figures(group, done, is_whole) | aim))
        if any(len(group) > 1 for group in groups.values()) or any(row["Aim"] for _, row in rows):
            tables.append(_table(name, rows))
    tables += _measure_tables(done)

    points: dict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
    for key, group in means.items():
        seconds, score = mean(group, "seconds"), mean(group, "psnr")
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
    for scene, cells in grouped(done, degradation="", label="").items():
        rows: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
        for key, group in grouped(cells).items():
            for name in group[0][1].measures:
                quantity, _, amplitude = name.partition(AT)
                value = figure(mean_of_all(result.measures[name] for _, result in group), "z.2f")
                rows[quantity, key.degradation, key.label][amplitude or "Share"] = value
        if rows:
            names = "Quantity", "Degradation", "Method"
            texts = [(*key, *rows[key].values()) for key in sorted(rows, key=lambda key: key[0])]
            yield Table(str(scene), (*names, *next(iter(rows.values()))), texts, len(names))


def _aim(aims: Limits, group: Run) -> dict[str, str]:
    """Return the column that says whether the aims are met. It is empty if none can be checked."""
    found = list(verdicts(aims, group))
    missed = "; ".join(filter(None, found))
    return {"Aim": f"missed: {missed}" if missed else "met" * bool(found)}


def _figures(group: Run, done: Run, has_all_images: bool = False) -> dict[str, str]:
    """Return the note and the figures of one cell, or of the mean of several, by heading."""
    results, first = [result for _, result in group], group[0][0]
    score, seconds, published = (mean(group, each) for each in ("psnr", "seconds", "published"))
    if has_all_images and published is None:
        published = first.published("mean")
    harm, unit = _harm(group), _time_unit(group, done)
    leads = [(r.lead, r.image) for r in results if r.lead is not None]
    return {
        "Note": _note(results),
        "Sigma": _sigma(first, results),
        "PSNR": figure(score, ".2f"),
        **(harm if first.as_file or first.request.task.needs_psf else dict.fromkeys(harm, "")),
        "Lead": figure(mean(group, "lead"), "+z.2f"),
        "Least lead": "{1} {0:+z.2f}".format(*min(leads)) if len(leads) > 1 else "",
        "Structure": figure(_largest(group, "structure_ratio"), ".2f"),
        "Bias": figure(_largest(group, "bias"), "+z.1f"),
        "Published": figure(published, ".2f"),
        "Diff.": figure(None if score is None or published is None else score - published, "+.2f"),
        "SSIM": figure(mean(group, "ssim"), ".4f"),
        "Seconds": figure(seconds, ".2f"),
        "Time ratio": figure(seconds / unit if seconds and unit else None, ".3f"),
        "Coding s/iter.": figure(mean_of_all(r.timings.get("coding") for r in results), ".4f"),
        "Update s/iter.": figure(mean_of_all(r.timings.get("update") for r in results), ".4f"),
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
    is_stated = is_stated or results[0].sigma != cell.true_sigma
    return f"{sigma:.1f} stated" if is_stated else ""


def _harm(group: Run) -> dict[str, str]:
    """Return the mean gain and change of flux and, among several cells, the worst of each."""
    worst, several = min((r for _, r in group), key=lambda r: (r.gain or 0, r.psnr or 0)), group[1:]
    by = "" if worst.gain is None else f" ({worst.gain:+z.2f})"
    return {
        "Gain": figure(mean(group, "gain"), "+z.2f"),
        "Signal": figure(mean(group, "signal_change"), "+z.1%"),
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
    return mean(
        [pair for pair in yardsticks if pair[0].key[:3] in problems] or yardsticks, "seconds"
    )
