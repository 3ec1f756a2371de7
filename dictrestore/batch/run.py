"""Plan a whole batch, then spread its files, or the pieces of one file, over the workers."""

import os
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NoReturn

from dictrestore.batch.by_products import BY_PRODUCTS
from dictrestore.batch.executors import Cluster, connected, run_in_processes
from dictrestore.batch.inputs import Input, companion_finder, find_inputs, real_path
from dictrestore.batch.job import Job, run_job
from dictrestore.batch.options import Batch
from dictrestore.batch.outputs import (
    is_folder_name,
    plan_by_products,
    plan_outputs,
    refuse_existing,
    refuse_replacing,
)
from dictrestore.core.errors import DictrestoreError, InputError, UsageError, option
from dictrestore.core.progress import tracked
from dictrestore.core.threads import allowed_cores
from dictrestore.files.formats import FORMATS, detect_format
from dictrestore.pipeline.pieces import Piece, Restoration, one_by_one
from dictrestore.pipeline.request import Plan
from dictrestore.reports.report import Result
from dictrestore.tasks.steps import Step

# A larger file keeps every core busy by itself, and several at once would multiply the memory.
_SMALL_FILE_BYTES = 1 << 20
# The same holds for the pieces of one picture.
_SMALL_PIECE_VALUES = 1 << 20
# Less than this is done before the processes have started.
_FEWEST_VALUES = 1 << 19

Done = tuple[int, Iterable[Restoration]]


def plan_batch(
    names: Sequence[str], batch: Batch, steps: Sequence[Step], tag: str, source: Path | None = None
) -> list[Job | Result]:
    """Return for each input under `names` a job or, if it is skipped or cannot start, its result.

    An output beside its input is NAME.`tag`.EXT. `source` is a config or recipe that must survive.
    Raises UsageError if files would clash.
    """
    if batch.overwrite and batch.skip_existing:
        raise UsageError(f"give {option('overwrite')} or {option('skip_existing')}, not both")
    for step in steps:
        step.check()
    saved = {name: where for name in BY_PRODUCTS if (where := getattr(batch, name)) is not None}
    needed = files_of([], steps)
    excluded = [batch.out, batch.reference, *needed, *filter(is_folder_name, saved.values())]
    inputs = find_inputs(names, batch.recursive, [Path(each) for each in excluded if each])
    outputs, format = plan_outputs(inputs, batch.out, "." + tag, batch.format)
    written = list(outputs.values())
    refuse_replacing(written, needed)
    if not (batch.overwrite or batch.skip_existing):
        refuse_existing(written, f"{option('overwrite')} or {option('skip_existing')}")
    mask_finders = [(step, companion_finder(step.mask, "mask")) for step in steps]
    find_reference = companion_finder(batch.reference, "reference")

    jobs, planned = dict[Input, Job](), list[Job | Result]()
    for each, output in outputs.items():
        job = Job(steps, batch, each.path, output, format)
        if batch.skip_existing and os.path.lexists(output):
            planned.append(job.result(output=str(output), status="skipped"))
            continue
        try:
            own = [replace(step, mask=find(each)) for step, find in mask_finders]
            jobs[each] = replace(job, steps=own, reference=find_reference(each))
            planned.append(jobs[each])
        except InputError as error:
            planned.append(job.failed(error.marked))
    for name, where in saved.items():
        paths = plan_by_products(outputs, where, name, BY_PRODUCTS[name].extension)
        needed = [*files_of(planned, steps), *written, *filter(None, [source, batch.reference])]
        refuse_replacing(list(paths.values()), needed)
        for each, job in jobs.items():
            BY_PRODUCTS[name].check(paths[each], steps)
            job.by_products[name] = paths[each]
        refuse_existing([paths[each] for each in jobs if not batch.overwrite], option("overwrite"))
    return planned


def files_of(planned: Sequence[Job | Result], steps: Sequence[Step]) -> list[Path]:
    """Return every picture and model that a batch reads or writes."""
    names: list[Path | str | None] = [path for step in steps for path in step.files]
    for each in planned:
        names += [each.input, each.output]
        if isinstance(each, Job):
            names += [each.reference, *each.by_products.values(), *(s.mask for s in each.steps)]
    return [Path(name) for name in names if name]


def overwriting_warnings(planned: Sequence[Job | Result]) -> list[str]:
    """Return a warning if any original is about to be replaced by a lossy encoding."""
    at_risk = []
    for job in planned:
        if isinstance(job, Job) and real_path(job.input) == real_path(job.output):
            with suppress(InputError, OSError):  # its job will say what is wrong
                target = FORMATS[job.format] if job.format else detect_format(job.input)
                at_risk += [job.input] * target.is_lossy(job.batch.quality)
    others = f" (and {len(at_risk) - 1} more)" * (len(at_risk) > 1)
    return [
        f"{path}{others}: if it is changed, the original is replaced by a lossy encoding, which "
        f"cannot be undone; to keep it, give another {option('output')}"
        for path in at_risk[:1]
    ]


def run_batch(
    planned: Sequence[Job | Result], batch: Batch
) -> Generator[tuple[int, Result], None, None]:
    """Yield (index in `planned`, result) as each is ready.

    Jobs go to the cluster if there is one. Otherwise many small files are spread over processes,
    and the rest run here one at a time, each on all cores.
    """
    yield from ((index, each) for index, each in enumerate(planned) if isinstance(each, Result))
    jobs = {index: each for index, each in enumerate(planned) if isinstance(each, Job)}
    if not jobs:
        return
    if batch.scheduler:
        with connected(batch.scheduler) as cluster:
            yield from _on_cluster(jobs, cluster)
        return
    cores = batch.jobs or allowed_cores()
    small = [index for index, job in jobs.items() if _is_small(job.input)]
    if cores > 1 and len(small) >= 2 * cores:
        sent = [_for_worker(jobs.pop(index), 1) for index in small]
        for position, result in run_in_processes(run_job, sent, _lost, cores):
            yield small[position], result
    for index, job in jobs.items():
        yield index, run_job(job, partial(_spread, cores))


def _on_cluster(jobs: dict[int, Job], cluster: Cluster) -> Iterator[tuple[int, Result]]:
    """Send each file to a worker. With too few files for that, share stacks out in pieces."""
    are_few = len(jobs) < cluster.threads()
    shared = [index for index, job in jobs.items() if are_few and _may_be_a_stack(job.input)]
    whole = [index for index in jobs if index not in shared]
    # Workers have their own working folder, and run one job for each of their threads.
    sent = [_for_worker(jobs[i], jobs[i].batch.jobs or 1, Path.cwd()) for i in whole]
    for position, result in cluster.run(run_job, sent, _lost):
        job = jobs[whole[position]]
        named = replace(result, input=str(job.input), output=result.output and str(job.output))
        yield whole[position], named
    for index in shared:
        yield index, run_job(jobs[index], partial(_spread, cluster))


def _may_be_a_stack(path: Path) -> bool:
    with suppress(InputError, OSError):  # its job will say what is wrong
        return detect_format(path).pages
    return False


def _is_small(path: Path) -> bool:
    return os.path.isfile(path) and path.stat().st_size < _SMALL_FILE_BYTES  # noqa: PTH113


def _for_worker(job: Job, cores: int, folder: Path = Path()) -> Job:
    """Return the job on so many cores, with its files named from `folder`."""
    steps = [replace(s.changed(jobs=cores), mask=s.mask and folder / s.mask) for s in job.steps]
    return replace(
        job,
        steps=steps,
        input=folder / job.input,
        output=folder / job.output,
        reference=job.reference and folder / job.reference,
        by_products={name: folder / path for name, path in job.by_products.items()},
    )


def _lost(job: Job, cause: str) -> Result:
    return job.failed(f"{job.input}: {cause}")


def _spread(workers: int | Cluster, plan: Plan, pieces: Sequence[Piece]) -> Iterator[Done]:
    """Restore the pieces of a picture on a cluster, or in up to so many processes.

    Only many small pieces are worth other processes; any others are done here, one at a time.
    """
    sizes = [piece.values for piece in pieces]
    are_small = max(sizes) <= _SMALL_PIECE_VALUES and sum(sizes) >= _FEWEST_VALUES
    if isinstance(workers, Cluster):
        work = partial(_restore, plan.with_jobs(plan.request.jobs or 1))
        running = workers.run(work, pieces, _lost_piece)
    elif (count := min(workers, len(pieces) // 2)) > 1 and are_small:
        running = run_in_processes(partial(_restore, plan.with_jobs(1)), pieces, _lost_piece, count)
    else:
        yield from one_by_one(plan, pieces)
        return
    with closing(running):
        for position, outcome in tracked(running, "parts", len(pieces)):
            if isinstance(outcome, DictrestoreError):
                raise outcome
            yield position, outcome


def _restore(plan: Plan, piece: Piece) -> list[Restoration] | DictrestoreError:
    try:
        return list(piece.results(plan))
    except DictrestoreError as error:  # the picture's fault, which a cluster would call its own
        return error


def _lost_piece(_: object, cause: str) -> NoReturn:
    raise InputError(cause)
