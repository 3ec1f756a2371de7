"""Spread the files of a planned batch, or the pieces of one file, over the workers."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from dictrestore.batch.executors import Cluster, Running, connected, run_in_processes
from dictrestore.batch.job import Job, run_job
from dictrestore.batch.options import Batch
from dictrestore.core.errors import DictrestoreError, InputError
from dictrestore.core.progress import tracked
from dictrestore.core.threads import allowed_cores
from dictrestore.files.formats import detect_format
from dictrestore.pipeline.pieces import Piece, Restoration, one_by_one
from dictrestore.pipeline.request import Plan
from dictrestore.reports.report import Result

# A larger file keeps every core busy by itself, and several at once would multiply the memory.
_SMALL_FILE_BYTES = 1 << 20
# The same holds for the pieces of one picture.
_SMALL_PIECE_VALUES = 1 << 20
# Less than this is done before the processes have started.
_FEWEST_VALUES = 1 << 19

Done = tuple[int, Iterable[Restoration]]


def run_batch(planned: Sequence[Job | Result], batch: Batch) -> Running[Result]:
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
        for position, result in run_in_processes(run_job, sent, Job.lost, cores):
            yield small[position], result
    for index, job in jobs.items():
        yield index, run_job(job, partial(_spread, cores))


def _on_cluster(jobs: dict[int, Job], cluster: Cluster) -> Running[Result]:
    """Send each file to a worker. With too few files for that, share stacks out in pieces."""
    are_few = len(jobs) < cluster.threads()
    whole = [index for index, job in jobs.items() if not (are_few and _may_be_a_stack(job.input))]
    # Workers have their own working folder, and run one job for each of their threads.
    sent = [_for_worker(jobs[i], jobs[i].batch.jobs or 1, Path.cwd()) for i in whole]
    for position, result in cluster.run(run_job, sent, Job.lost):
        job = jobs.pop(whole[position])
        named = replace(result, input=str(job.input), output=result.output and str(job.output))
        yield whole[position], named
    for index, job in jobs.items():
        yield index, run_job(job, partial(_spread, cluster))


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


def _lost_piece(_: Piece, cause: str) -> list[Restoration] | DictrestoreError:
    return InputError(cause)
