"""What `denoise`, `inpaint` and `superres` do once their options are parsed."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing

from dictrestore.batch.job import Job
from dictrestore.batch.options import Batch
from dictrestore.batch.outputs import refuse_replacing
from dictrestore.batch.pipes import STREAM, Pipes, piped, writes_to_stdout
from dictrestore.batch.run import by_products_of, files_of, plan_batch, run_batch
from dictrestore.cli.console import Console, complain
from dictrestore.cli.options import RestoringFlags
from dictrestore.cli.reporting import Reporter, spelled
from dictrestore.cli.requests import plan_as_config, plan_from_flags
from dictrestore.core.errors import UsageError
from dictrestore.core.progress import tracked
from dictrestore.reports.report import Result, results_report


def run_task(flags: RestoringFlags) -> int:
    """Run a restoring subcommand, and return the exit status."""
    plan = plan_from_flags(flags)
    if flags.print_config:
        print(plan_as_config(plan), end="")
        return 0
    if not flags.inputs:
        raise UsageError("name at least one INPUT: a file, a folder or a glob")
    reporter = Reporter(flags.reports, flags.quiet, writes_to_stdout(flags.inputs, flags.out))
    batch = Batch(**flags.given(Batch), previews=reporter.needs_previews)
    with piped(flags.inputs, batch) as pipes:
        planned = plan_batch(pipes.names, pipes.batch, plan)
        if pipes.stdout and len(planned) > 1:
            raise UsageError(f"stdout takes one picture, but there are {len(planned)}")
        settings = [path for path in (flags.config, flags.model) if path]
        refuse_replacing(by_products_of(planned), settings)
        reporter.prepare([*settings, *files_of(planned)])
        results = _run(planned, pipes, reporter.console)
    counts = Counter(result.status for result in results)
    if len(results) > 1:
        failures = [result.input for result in results if result.status == "failed"]
        named = ": " + ", ".join(failures[:10]) + ", ..." * (len(failures) > 10) if failures else ""
        reporter.console.say(
            f"{counts['ok']} restored, {counts['skipped']} skipped, {len(failures)} failed{named}"
        )
    reporter.write(results_report(flags.task.name, results))
    return int(counts["failed"] > 0)


def _run(planned: Sequence[Job | Result], pipes: Pipes, console: Console) -> list[Result]:
    finished = {}
    with console.progress(), closing(run_batch(planned, pipes.batch.scheduler)) as running:
        for index, result in tracked(running, "files", len(planned)):
            finished[index] = spelled(pipes.finish(result))
            _announce(finished[index], console)
    return [finished[index] for index in sorted(finished)]


def _announce(result: Result, console: Console) -> None:
    source = "stdin" if result.input == STREAM else result.input
    output = "stdout" if result.output == STREAM else result.output
    for warning in result.warnings:
        complain(f"{source}: {warning}", "warning")
    if result.error:
        complain(result.error)
        return
    if result.status == "skipped":
        console.say(f"{source}: skipped, as {output} exists")
        return
    facts = [each for each in (result.method_ran and result.method, result.used) if each]
    facts = facts or ["left as it was"]
    if result.sigma is not None:
        facts.append(f"sigma {result.sigma:.4g}" + " (estimated)" * result.sigma_estimated)
    if result.filled is not None:
        facts.append(f"{result.filled * 100:.3g}% filled")
    facts += result.assumptions
    console.say(f"{source} -> {output}: {', '.join(facts)}, {result.seconds:.2f} s")
    if result.noise:
        console.say(f"  noise: {result.noise['summary']}")
    if result.psnr is not None:
        similarity = (
            f", SSIM {result.ssim_before:.4f} -> {result.ssim:.4f}"
            if result.ssim is not None
            else ""
        )
        console.say(f"  PSNR {result.psnr_before:.2f} -> {result.psnr:.2f} dB{similarity}")
