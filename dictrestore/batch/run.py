"""Plan a whole batch, then run it."""

import os
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dictrestore.batch import executors
from dictrestore.batch.companions import companion_finder
from dictrestore.batch.inputs import find_inputs
from dictrestore.batch.job import Job, run_job
from dictrestore.batch.outputs import plan_outputs, refuse_existing
from dictrestore.core.errors import InputError, UsageError
from dictrestore.core.limits import MAX_PIXELS
from dictrestore.core.threads import allowed_cores
from dictrestore.files.masks import check_mask_rule
from dictrestore.pipeline.request import Plan
from dictrestore.reports.report import Result

# A larger file keeps every core busy by itself, and several at once would multiply the memory.
_SMALL_FILE_BYTES = 1 << 20


@dataclass(frozen=True, kw_only=True)
class Batch:
    """The options that concern files, as the command line names them."""

    inputs: Sequence[str]
    out: str | None = None
    format: str | None = None
    recursive: bool = False
    overwrite: bool = False
    skip_existing: bool = False
    mask: Path | None = None
    mask_from: str | None = None
    invert_mask: bool = False
    reference: Path | None = None
    max_pixels: int = MAX_PIXELS
    scheduler: str | None = None


def plan_batch(batch: Batch, plan: Plan, previews: bool) -> list[Job | Result]:
    """For each input a job or, if it is skipped or cannot start, its result."""
    if batch.overwrite and batch.skip_existing:
        raise UsageError("give --overwrite or --skip-existing, not both")
    if plan.request.task == "inpaint" and (batch.mask is None) == (batch.mask_from is None):
        raise UsageError("give either --mask PATH or --mask-from alpha|nan|'#RRGGBB'")
    if batch.mask_from is not None:
        check_mask_rule(batch.mask_from)
    tag = {"denoise": ".denoised", "inpaint": ".inpainted"}.get(
        plan.request.task, f".x{plan.scale}"
    )
    excluded = [Path(each) for each in (batch.out, batch.mask, batch.reference) if each]
    inputs = find_inputs(batch.inputs, batch.recursive, excluded)
    outputs = plan_outputs(inputs, batch.out, tag, batch.format)
    if not (batch.overwrite or batch.skip_existing):
        refuse_existing([each.path for each in outputs], "--overwrite or --skip-existing")
    find_mask = companion_finder(batch.mask, "mask")
    find_reference = companion_finder(batch.reference, "reference")

    planned: list[Job | Result] = []
    for output in outputs:
        job = Job(
            plan,
            output.source.path,
            output.path,
            output.format,
            mask_from=batch.mask_from,
            invert_mask=batch.invert_mask,
            max_pixels=batch.max_pixels,
            previews=previews,
        )
        if batch.skip_existing and os.path.lexists(output.path):
            planned.append(
                replace(job.failed(""), output=str(job.output), status="skipped", error=None)
            )
            continue
        try:
            mask, reference = find_mask(output.source), find_reference(output.source)
            planned.append(replace(job, mask=mask, reference=reference))
        except InputError as error:
            planned.append(job.failed(str(error)))
    return planned


def run_batch(
    planned: Sequence[Job | Result], scheduler: str | None
) -> Generator[tuple[int, Result], None, None]:
    """Yield (index in `planned`, result) as each is ready."""
    yield from ((index, each) for index, each in enumerate(planned) if isinstance(each, Result))
    jobs = {index: each for index, each in enumerate(planned) if isinstance(each, Job)}
    if not jobs:
        return
    if scheduler:
        sent, indices = [_for_cluster(job) for job in jobs.values()], list(jobs)
        for position, result in executors.run_on_cluster(run_job, sent, _lost, scheduler):
            job = jobs[indices[position]]
            named = replace(result, input=str(job.input), output=result.output and str(job.output))
            yield indices[position], named
        return
    cores = next(iter(jobs.values())).plan.request.jobs or allowed_cores()
    small = [index for index, job in jobs.items() if _is_small(job.input)]
    if cores > 1 and len(small) >= 2 * cores:
        sent = [_with_cores(jobs.pop(index), 1) for index in small]
        for position, result in executors.run_in_processes(run_job, sent, _lost, cores):
            yield small[position], result
    for index, job in jobs.items():
        yield index, run_job(replace(job, processes=cores))


def _is_small(path: Path) -> bool:
    return os.path.isfile(path) and path.stat().st_size < _SMALL_FILE_BYTES  # noqa: PTH113


def _with_cores(job: Job, cores: int) -> Job:
    return replace(job, plan=job.plan.with_jobs(cores))


def _for_cluster(job: Job) -> Job:
    """Workers have their own working folder, and run one job for each of their threads."""
    return replace(
        _with_cores(job, job.plan.request.jobs or 1),
        input=job.input.absolute(),
        output=job.output.absolute(),
        mask=job.mask and job.mask.absolute(),
        reference=job.reference and job.reference.absolute(),
    )


def _lost(job: Job, cause: str) -> Result:
    return job.failed(f"{job.input}: {cause}")
