"""What the commands that write pictures do once their flags are parsed, and what they print."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from dictrestore.batch.options import Batch
from dictrestore.batch.outputs import files_of, is_folder_name, overwriting_warnings, plan_batch
from dictrestore.batch.pipes import STREAM, piped, writes_to_stdout
from dictrestore.batch.run import run_batch
from dictrestore.cli.console import Console, as_flags, complain
from dictrestore.cli.options import OutputFlags, RestoringFlags
from dictrestore.cli.reporting import Reporter, spelled
from dictrestore.cli.requests import plan_as_config, step_from_flags
from dictrestore.core.errors import UsageError
from dictrestore.core.progress import tracked
from dictrestore.reports.report import Result, results_report
from dictrestore.tasks.recipes import Recipe

_MOST_NAMED = 10  # failures, in the last line


def run_task(flags: RestoringFlags) -> int:
    """Run the command of one task, as a recipe of one step, and return the exit status."""
    step = step_from_flags(flags)
    if flags.print_config:
        print(plan_as_config(step.plan), end="")
        return 0
    tag = flags.task.tag.format(size=step.plan.enlargement.tag)
    return run_recipe(flags, Recipe([step]), flags.task.name, tag, flags.config)


def run_recipe(flags: OutputFlags, recipe: Recipe, task: str, tag: str, source: Path | None) -> int:
    """Apply a recipe to the inputs, report under `task`, and return the exit status.

    Outputs beside their inputs are NAME.`tag`.EXT. `source` is the config or recipe that was read.
    """
    if not flags.inputs:
        raise UsageError("name at least one INPUT: a file, a folder or a glob")
    reporter = Reporter(flags.reports, flags.quiet, writes_to_stdout(flags.inputs, flags.out))
    # The recipe's `output` yields to a format that is typed, as a flag or as a file's name.
    is_named = flags.out not in (None, STREAM) and not is_folder_name(flags.out)
    stored = {**recipe.output, "format": None} if is_named else recipe.output
    options, finished = {**stored, **flags.given(Batch)}, {}
    batch = Batch(**options, previews=reporter.needs_previews, hashes=bool(flags.reports))
    with piped(flags.inputs, batch) as pipes:
        planned = plan_batch(pipes.names, pipes.batch, recipe.steps, tag, source)
        if pipes.stdout and len(planned) > 1:
            raise UsageError(f"stdout takes one picture, but there are {len(planned)}")
        reporter.prepare([source, *files_of(planned, recipe.steps)])
        foreseen = [as_flags(each) for each in (*recipe.warnings, *overwriting_warnings(planned))]
        for warning in foreseen:
            complain(warning, "warning")
        with reporter.console.progress(), closing(run_batch(planned, batch)) as running:
            for index, result in tracked(running, "files", len(planned)):
                result = spelled(pipes.finish(result))
                _announce(result, reporter.console)
                finished[index] = replace(result, warnings=[*foreseen, *result.warnings])
    results = [finished[index] for index in sorted(finished)]
    if len(results) > 1:
        reporter.console.say(_tally(results))
    reporter.write(results_report(task, results))
    return int(any(result.status == "failed" for result in results))


def _tally(results: Sequence[Result]) -> str:
    counts = Counter("unchanged" if result.unchanged else result.status for result in results)
    failures = [result.input for result in results if result.status == "failed"]
    named = ", ".join(failures[:_MOST_NAMED]) + ", ..." * (len(failures) > _MOST_NAMED)
    done = f"{counts['ok']} restored"
    done += f", {counts['unchanged']} unchanged" * bool(counts["unchanged"])
    line = f"{done}, {counts['skipped']} skipped, {len(failures)} failed"
    return f"{line}: {named}" if failures else line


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
    steps = [Result(input=source, **each) for each in result.steps or ()]
    work = ", ".join(f"{step.task} ({_work(step)})" for step in steps) or _work(result)
    copied = ", copied unchanged" * result.copied
    console.say(f"{source} -> {output}: {work}{copied}, {result.seconds:.2f} s")
    if result.noise:
        console.say(f"  noise: {result.noise['summary']}")
    if result.psnr is not None:
        line = f"  PSNR {result.psnr_before:.2f} -> {result.psnr:.2f} dB"
        if result.ssim is not None:
            line += f", SSIM {result.ssim_before:.4f} -> {result.ssim:.4f}"
        console.say(line)


def _work(result: Result) -> str:
    """Return in words what one step did."""
    facts = [each for each in (result.method_ran and result.method, result.used) if each]
    facts = facts or ["left as it was"]
    if result.sigma is not None:
        # The level that a method is told of is above a pixel's where the noise is coarse.
        sigma = result.noise["pixel_sigma"] if result.noise and result.sigma_estimated else None
        facts.append(f"sigma {sigma or result.sigma:.4g}" + " (estimated)" * result.sigma_estimated)
    if result.filled is not None:
        facts.append(f"{result.filled * 100:.3g}% filled")
    return ", ".join(facts + result.assumptions)
