"""`dictrestore bench`: run a suite, print its tables, and exit 1 on a regression."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dictrestore.cli import options
from dictrestore.cli.console import Console, complain, examples
from dictrestore.core.errors import UsageError
from dictrestore.core.resources import SAMPLES

EXAMPLES = examples(
    "bench",
    "bench bao2013 --data pictures/ --image barbara --report table.html",
    "bench field --report field.html",
    "bench mine.yaml --report base.json",
    "bench mine.yaml --baseline base.json",
)


def command(
    suite: Annotated[
        str, Argument(metavar="SUITE", help="A built-in suite's name, or a YAML file.")
    ] = "quick",
    data: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder of the suite's pictures. Default: the suite's own."),
    ] = None,
    baseline: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="An earlier JSON report. Exit 1 if a score in it fell, failed or is missing.",
        ),
    ] = None,
    tolerance: Annotated[
        float, Option(metavar="DB", help="How far a score (PSNR) may fall under the baseline's.")
    ] = 0.1,
    reports: options.Reports = None,
    list_suites: Annotated[
        bool, Option("--list", help="List the built-in suites and exit.")
    ] = False,
    method: Annotated[
        list[str] | None, Option(metavar="NAME", help="Run only this method or label; repeatable.")
    ] = None,
    image: Annotated[
        list[str] | None, Option(metavar="NAME", help="Run only this picture; repeatable.")
    ] = None,
    degradation: Annotated[
        list[str] | None,
        Option(metavar="LABEL", help="Run only this one, such as 'noise 25'; repeatable."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Set a parameter or option of every method that runs; repeatable.",
        ),
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> int:
    """Score methods against published tables or a baseline."""
    if list_suites:
        return _list()
    from dictrestore.bench import checks
    from dictrestore.bench.cells import Selection, plan_cells
    from dictrestore.bench.measure import measure_all
    from dictrestore.bench.suite import load_suite
    from dictrestore.bench.summary import bench_report
    from dictrestore.cli.reporting import Reporter, spelled
    from dictrestore.files.configs import parse_settings

    if not 0 <= tolerance < float("inf"):
        raise UsageError(f"--tolerance must be 0 dB or more, not {tolerance}")
    reporter, loaded = Reporter(reports, quiet), load_suite(suite)
    if baseline and baseline.resolve() in map(Path.resolve, reporter.paths):
        raise UsageError(f"{baseline}: the report would replace the baseline; give it another name")
    expected = checks.read_baseline(baseline) if baseline else None
    selection = Selection(method or (), image or (), degradation or ())
    cells = plan_cells(loaded, data, selection, parse_settings(settings or ()), jobs)
    cells = [replace(cell, previews=reporter.needs_previews) for cell in cells]
    models = [loaded.folder / cell.row.model for cell in cells if cell.row.model]
    pictures = [path for c in cells for path in (*c.files, c.psf) if isinstance(path, Path)]
    reporter.prepare([Path(suite), baseline, *models, *pictures])
    if data and all(path.is_relative_to(SAMPLES) for path in pictures):
        complain(
            f"{data} is not used: this run of {suite!r} has only built-in pictures. Name a suite "
            f"that reads it, as in `dictrestore bench bao2013 --data {data}`; --list shows them, "
            "and docs/bench.md how to write one for your own pictures",
            "warning",
        )

    with reporter.console.progress():
        run = list(zip(cells, map(spelled, measure_all(cells, scheduler)), strict=True))
    problems = [f"{result.title}: failed: {result.error}" for _, result in run if result.error]
    problems += [*checks.check_published(run, selection), *checks.check_limits(run, selection)]
    if expected is not None:
        problems += checks.check_baseline(run, expected, selection, tolerance)
    report = bench_report(loaded.title, run, problems)
    reporter.console.say(report.title)
    for table in report.tables:
        reporter.console.show(table)
    if not data and any(case.needs_data for case in loaded.cases):
        reporter.console.say("Only the built-in pictures were used; --data DIR adds the others.")
    for problem in problems:
        complain(problem)
    if baseline and not problems:
        reporter.console.say(f"No cell is more than {tolerance:g} dB under {baseline}.")
    reporter.write(report)
    return int(bool(problems))


def _list() -> int:
    from dictrestore.bench.suite import built_in_suites, load_suite
    from dictrestore.reports.report import Table

    rows = [(name, load_suite(name).title) for name in built_in_suites()]
    Console().show(Table("Built-in suites", ("Name", "What it measures"), rows, labels=2))
    return 0
