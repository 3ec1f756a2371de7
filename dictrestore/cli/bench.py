"""`dictrestore bench`: run a suite, print its tables, and exit 1 on a regression."""

from dataclasses import replace
from pathlib import Path

from dictrestore.cli.console import Console, complain
from dictrestore.cli.options import SCHEDULER, RunningFlags, flag
from dictrestore.core.errors import UsageError
from dictrestore.core.resources import SAMPLES
from dictrestore.reports.report import Table


class Command(RunningFlags):
    """Score methods against published tables or a baseline."""

    examples = (
        "bench",
        "bench bao2013 --data pictures/ --image barbara --report table.html",
        "bench fidelity --report fidelity.html",
        "bench --degradation 'noise 25' --plugin mine.py:denoise",
        "bench mine.yaml --report base.json",
        "bench mine.yaml --baseline base.json",
    )

    suite: str = flag("SUITE", "A built-in suite's name, or a YAML file.", "quick")
    data: Path | None = flag(
        "--data DIR", "The folder of the suite's pictures. Default: the suite's own."
    )
    baseline: Path | None = flag(
        "--baseline FILE", "An earlier JSON report. Exit 1 if a score fell, failed or is missing."
    )
    tolerance: float = flag("--tolerance DB", "How far PSNR may fall under the baseline's.", 0.1)
    plugin: list[str] | None = flag(
        "--plugin FILE.py:FUNCTION", "Also score your own function(image, **known); repeatable."
    )
    list_suites: bool = flag("--list", "List the built-in suites and exit.")
    method: list[str] | None = flag("--method NAME", "Run only this method or label; repeatable.")
    image: list[str] | None = flag("--image NAME", "Run only this picture; repeatable.")
    degradation: list[str] | None = flag(
        "--degradation LABEL", "Run only this one, such as 'noise 25'; repeatable."
    )
    settings: list[str] | None = flag(
        "--set KEY=VALUE", "Set a parameter or option of each of the suite's methods; repeatable."
    )
    scheduler: str | None = SCHEDULER

    def run(self) -> int:
        """Check the whole call, run the cells, and report."""
        from dictrestore.bench import summary
        from dictrestore.bench.cells import Selection, absent_peers, plan_cells
        from dictrestore.bench.measure import measure_all
        from dictrestore.bench.peers import load_plugins
        from dictrestore.bench.suite import built_in_suites, load_suite
        from dictrestore.cli.reporting import Reporter, spelled
        from dictrestore.files.configs import parse_settings

        if self.list_suites:
            rows = [(name, load_suite(name).title) for name in built_in_suites()]
            Console().show(Table("Built-in suites", ("Name", "What it measures"), rows, labels=2))
            return 0
        data, baseline, tolerance = self.data, self.baseline, self.tolerance
        if not 0 <= tolerance < float("inf"):
            raise UsageError(f"--tolerance must be 0 dB or more, not {tolerance}")
        reporter, suite = Reporter(self.reports, self.quiet), load_suite(self.suite)
        if baseline and baseline.resolve() in map(Path.resolve, reporter.paths):
            raise UsageError(f"{baseline}: the report would replace the baseline; rename one")
        expected = summary.read_baseline(baseline) if baseline else None
        plugins = load_plugins(self.plugin or ())
        methods = [*self.method, *(each.label for each in plugins)] if self.method else []
        absent = [name for name in absent_peers(suite) if name not in methods]
        selection = Selection(methods, self.image or (), self.degradation or (), absent, plugins)
        cells = plan_cells(suite, data, selection, parse_settings(self.settings or ()), self.jobs)
        cells = [replace(cell, previews=reporter.needs_previews) for cell in cells]
        models = [suite.folder / cell.row.model for cell in cells if cell.row.model]
        pictures = [path for c in cells for path in (*c.files, c.psf) if isinstance(path, Path)]
        reporter.prepare([Path(self.suite), baseline, *models, *pictures])
        if data and all(path.is_relative_to(SAMPLES) for path in pictures):
            complain(
                f"{data} is not used: this run of {self.suite!r} has only built-in pictures. Name "
                f"a suite that reads it, as in `dictrestore bench bao2013 --data {data}`; --list "
                "shows them, and docs/bench.md how to write one for your own pictures",
                "warning",
            )

        console = reporter.console
        with console.progress():
            run = list(zip(cells, map(spelled, measure_all(cells, self.scheduler)), strict=True))
        problems = list(summary.check_suite(run, selection))
        if expected is not None:
            problems += summary.check_baseline(run, expected, selection, tolerance)
        report = summary.bench_report(suite.title, run, problems)
        console.say(report.title)
        for table in report.tables:
            console.show(table)
        if not data and any(case.needs_data for case in suite.cases):
            console.say("Only the built-in pictures were used; --data DIR adds the others.")
        if absent and not methods:
            console.say(f"Not installed: {', '.join(absent)}. The `peers` extra adds their rows.")
        for problem in problems:
            complain(problem)
        if baseline and not problems:
            console.say(f"No cell is more than {tolerance:g} dB under {baseline}.")
        reporter.write(report)
        return int(bool(problems))
