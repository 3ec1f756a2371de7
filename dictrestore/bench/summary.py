"""The tables and plots of a bench run."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean

from dictrestore.bench.checks import Run
from dictrestore.reports.report import Plot, Report, Table, figure

_FIGURES = (
    "PSNR",
    "Published",
    "Diff.",
    "SSIM",
    "Seconds",
    "Time ratio",
    "Coding s/iter.",
    "Update s/iter.",
)


def bench_report(title: str, run: Run, problems: Sequence[str]) -> Report:
    """Each cell, then the means over images and seeds, then over degradations too."""
    done = [(cell, result) for cell, result in run if result.status == "ok"]
    means, overall = defaultdict(list), defaultdict(list)
    for pair in done:
        means[pair[1].case, pair[1].degradation, pair[1].label].append(pair)
        if pair[1].published is not None:
            overall[pair[1].case, pair[1].label].append(pair)

    seeded = len({result.seed for _, result in run}) > 1
    cells = [
        (
            r.case,
            r.image,
            r.degradation,
            r.label,
            str(r.seed) * seeded,
            "failed" * (r.status != "ok"),
            *_figures([(c, r)], done, False),
        )
        for c, r in run
    ]
    tables = [
        Table(
            "Cells",
            ("Case", "Image", "Degradation", "Method", "Seed", "Status", *_FIGURES),
            cells,
            6,
        )
    ]
    for name, groups, labels in (
        ("Means", means, ("Case", "Degradation", "Method")),
        ("Means over the published cells", overall, ("Case", "Method")),
    ):
        if any(len(group) > 1 for group in groups.values()):
            rows = [
                (*key, *_figures(group, done, groups is means)) for key, group in groups.items()
            ]
            tables.append(Table(name, (*labels, *_FIGURES), rows, len(labels)))

    points: dict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
    for (case, degradation, label), group in means.items():
        seconds, score = _mean(r.seconds for _, r in group), _mean(r.psnr for _, r in group)
        if seconds and score is not None and math.isfinite(score):
            points[", ".join(filter(None, (case, degradation)))][label] = seconds, score
    return Report(
        title,
        [result for _, result in run],
        [table.without_empty_columns() for table in tables],
        [Plot(name, each) for name, each in points.items()],
        problems,
    )


def _figures(group: Run, done: Run, over_images: bool) -> tuple[str, ...]:
    results, first = [result for _, result in group], group[0][0]
    score, seconds = _mean(r.psnr for r in results), _mean(r.seconds for r in results)
    published = _mean(r.published for r in results)
    if (
        over_images
        and published is None
        and len({r.image for r in results}) >= len(first.case.images)
    ):
        published = first.published("mean")
    unit = _time_unit(group, done)
    return (
        figure(score, ".2f"),
        figure(published, ".2f"),
        figure(None if score is None or published is None else score - published, "+.2f"),
        figure(_mean(r.ssim for r in results), ".4f"),
        figure(seconds, ".2f"),
        figure(seconds / unit if seconds and unit else None, ".3f"),
        *(
            figure(_mean(r.timings.get(step) for r in results), ".4f")
            for step in ("coding", "update")
        ),
    )


def _time_unit(group: Run, done: Run) -> float | None:
    """The time of the `relative_to` method on the same problems, or else anywhere in the run."""
    yardsticks = [result for _, result in done if result.label == group[0][0].case.relative_to]
    problems = {(result.case, result.image, result.degradation) for _, result in group}
    same = [each for each in yardsticks if (each.case, each.image, each.degradation) in problems]
    return _mean(each.seconds for each in same or yardsticks)


def _mean(values: Iterable[float | None]) -> float | None:
    """None unless every value is there: a partial mean would mislead."""
    listed = list(values)
    return fmean(v for v in listed if v is not None) if listed and None not in listed else None
