"""Plan a whole batch, then run it."""

import os
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NoReturn

from dictrestore.batch.by_products import plan_saved_masks, psf_format
from dictrestore.batch.executors import Cluster, connected, run_in_processes
from dictrestore.batch.inputs import companion_finder, find_inputs, real_path
from dictrestore.batch.job import Job, run_job
from dictrestore.batch.options import Batch
from dictrestore.batch.outputs import (
    Output,
    is_folder_name,
    plan_by_products,
    plan_outputs,
    refuse_existing,
    refuse_replacing,
)
from dictrestore.core.errors import DictrestoreError, InputError, option
from dictrestore.core.progress import tracked
from dictrestore.core.threads import allowed_cores
from dictrestore.files.formats import detect_format
from dictrestore.pipeline.pieces import Piece, Restoration, one_by_one
from dictrestore.pipeline.request import Plan
from dictrestore.reports.report import Result
from dictrestore.tasks.deblur.psfs import psf_file

# A larger file keeps every core busy by itself, and several at once would multiply the memory.
_SMALL_FILE_BYTES = 1 << 20
# The same holds for the pieces of one picture.
_SMALL_PIECE_VALUES = 1 << 20
# Less than this is done before the processes have started.
_FEWEST_VALUES = 1 << 19

Done = Iterable[tuple[int, Iterable[Restoration]]]
Outcome = list[Restoration] | DictrestoreError


def plan_batch(names: Sequence[str], batch: Batch, plan: Plan) -> list[Job | Result]:
    """For each input under `names` a job or, if it is skipped or cannot start, its result."""
    batch.check(plan.request)
    tag = "." + plan.request.task.tag.format(size=plan.enlargement.tag)
    excluded = [Path(each) for each in (batch.out, batch.mask, batch.reference) if each]
    saved = batch.save_mask or batch.save_psf
    excluded += [Path(saved)] if saved and is_folder_name(saved) else []
    psf = psf_file(plan.request.psf)
    inputs = find_inputs(names, batch.recursive, excluded)
    if psf:  # it may lie in a folder of inputs
        inputs = [each for each in inputs if each.named or real_path(each.path) != real_path(psf)]
    outputs = plan_outputs(inputs, batch.out, tag, batch.format)
    refuse_replacing([each.path for each in outputs], [psf] if psf else [])
    if not (batch.overwrite or batch.skip_existing):
        remedy = f"{option('overwrite')} or {option('skip_existing')}"
        refuse_existing([each.path for each in outputs], remedy)
    find_mask = companion_finder(batch.mask, "mask")
    find_reference = companion_finder(batch.reference, "reference")

    planned: list[Job | Result] = []
    for output in outputs:
        job = Job(plan, batch, output.source.path, output.path, output.format)
        if batch.skip_existing and os.path.lexists(output.path):
            planned.append(
                replace(job.failed(""), output=str(job.output), status="skipped", error=None)
            )
            continue
        try:
            mask, reference = find_mask(output.source), find_reference(output.source)
            planned.append(replace(job, mask=mask, reference=reference))
        except InputError as error:
            planned.append(job.failed(error.marked))
    return _with_by_products(planned, outputs, batch, plan)


def _with_by_products(
    planned: list[Job | Result], outputs: Sequence[Output], batch: Batch, plan: Plan
) -> list[Job | Result]:
    inputs = [each.source for each in outputs]
    if batch.save_mask is not None:
        paths = plan_saved_masks(inputs, batch.save_mask)
    elif batch.save_psf is not None:
        paths = plan_by_products(inputs, batch.save_psf, "save_psf", lambda _: ".tif")
        for path in paths[:1]:
            psf_format(path, plan.needs_volumes)
    else:
        return planned
    named = [each for each in (batch.mask, batch.reference) if each]
    refuse_replacing(paths, [*files_of(planned), *(each.path for each in outputs), *named])
    planned = [
        replace(each, by_product=path) if isinstance(each, Job) else each
        for each, path in zip(planned, paths, strict=True)
    ]
    if not batch.overwrite:
        refuse_existing(by_products_of(planned), option("overwrite"))
    return planned


def by_products_of(planned: Sequence[Job | Result]) -> list[Path]:
    return [each.by_product for each in planned if isinstance(each, Job) and each.by_product]


def files_of(planned: Sequence[Job | Result]) -> list[Path]:
    """Every picture that a batch reads or writes."""
    names: list[Path | str | None] = []
    for each in planned:
        names += [each.input, each.output]
        names += [each.mask, each.reference, each.by_product] if isinstance(each, Job) else []
        names += [psf_file(each.plan.request.psf)] if isinstance(each, Job) else []
    return [Path(name) for name in names if name]


def run_batch(
    planned: Sequence[Job | Result], scheduler: str | None
) -> Generator[tuple[int, Result], None, None]:
    """Yield (index in `planned`, result) as each is ready.

    Jobs go to the cluster if there is one. Otherwise many small files are spread over processes,
    and the rest run here one at a time, each on all cores.
    """
    yield from ((index, each) for index, each in enumerate(planned) if isinstance(each, Result))
    jobs = {index: each for index, each in enumerate(planned) if isinstance(each, Job)}
    if not jobs:
        return
    if scheduler:
        with connected(scheduler) as cluster:
            yield from _on_cluster(jobs, cluster)
        return
    cores = next(iter(jobs.values())).plan.request.jobs or allowed_cores()
    small = [index for index, job in jobs.items() if _is_small(job.input)]
    if cores > 1 and len(small) >= 2 * cores:
        sent = [_with_cores(jobs.pop(index), 1) for index in small]
        for position, result in run_in_processes(run_job, sent, _lost, cores):
            yield small[position], result
    for index, job in jobs.items():
        yield index, run_job(job, partial(over_processes, cores))


def _on_cluster(jobs: dict[int, Job], cluster: Cluster) -> Iterator[tuple[int, Result]]:
    """Each file goes to a worker. With too few files for that, stacks are shared out in pieces."""
    are_few = len(jobs) < cluster.threads()
    shared = [index for index, job in jobs.items() if are_few and _may_be_a_stack(job.input)]
    whole = [index for index in jobs if index not in shared]
    for position, result in cluster.run(run_job, [_for_cluster(jobs[i]) for i in whole], _lost):
        job = jobs[whole[position]]
        named = replace(result, input=str(job.input), output=result.output and str(job.output))
        yield whole[position], named
    for index in shared:
        yield index, run_job(jobs[index], partial(over_cluster, cluster))


def _may_be_a_stack(path: Path) -> bool:
    with suppress(InputError, OSError):  # its job will say what is wrong
        return detect_format(path).pages
    return False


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
        by_product=job.by_product and job.by_product.absolute(),
        reference=job.reference and job.reference.absolute(),
    )


def _lost(job: Job, cause: str) -> Result:
    return job.failed(f"{job.input}: {cause}")


def over_processes(processes: int, plan: Plan, pieces: Sequence[Piece]) -> Done:
    """Many small pieces go to up to `processes`; others are done here, one at a time."""
    sizes, workers = [piece.values for piece in pieces], min(processes, len(pieces) // 2)
    if workers < 2 or max(sizes) > _SMALL_PIECE_VALUES or sum(sizes) < _FEWEST_VALUES:
        yield from one_by_one(plan, pieces)
        return
    on_one_core = partial(_restore, plan.with_jobs(1))
    with closing(run_in_processes(on_one_core, pieces, _lost_piece, workers)) as running:
        yield from _checked(running, len(pieces))


def over_cluster(cluster: Cluster, plan: Plan, pieces: Sequence[Piece]) -> Done:
    """Each piece takes one worker thread, and carries its pixels with it."""
    on_a_worker = partial(_restore, plan.with_jobs(plan.request.jobs or 1))
    return _checked(cluster.run(on_a_worker, pieces, _lost_piece), len(pieces))


def _restore(plan: Plan, piece: Piece) -> Outcome:
    try:
        return list(piece.results(plan))
    except DictrestoreError as error:  # the picture's fault, which a cluster would call its own
        return error


def _checked(outcomes: Iterable[tuple[int, Outcome]], total: int) -> Done:
    for position, outcome in tracked(outcomes, "parts", total):
        if isinstance(outcome, DictrestoreError):
            raise outcome
        yield position, outcome


def _lost_piece(_: object, cause: str) -> NoReturn:
    raise InputError(cause)
