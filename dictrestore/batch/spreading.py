"""Share the pieces of one picture among processes, or among the workers of a cluster."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from functools import partial
from typing import NoReturn

from dictrestore.batch.executors import Cluster, run_in_processes
from dictrestore.core.errors import DictrestoreError, InputError
from dictrestore.core.progress import tracked
from dictrestore.pipeline.pieces import Piece, Restoration, one_by_one
from dictrestore.pipeline.request import Plan

# A larger piece keeps every core busy by itself, and several at once would multiply the memory.
_SMALL_PIECE_VALUES = 1 << 20
# Less than this is done before the processes have started.
_FEWEST_VALUES = 1 << 19

Done = Iterable[tuple[int, Iterable[Restoration]]]
Outcome = list[Restoration] | DictrestoreError


def over_processes(processes: int, plan: Plan, pieces: Sequence[Piece]) -> Done:
    """Many small pieces go to up to `processes`; others are done here, one at a time."""
    sizes, workers = [piece.values for piece in pieces], min(processes, len(pieces) // 2)
    if workers < 2 or max(sizes) > _SMALL_PIECE_VALUES or sum(sizes) < _FEWEST_VALUES:
        yield from one_by_one(plan, pieces)
        return
    on_one_core = partial(_restore, plan.with_jobs(1))
    with closing(run_in_processes(on_one_core, pieces, _lost, workers)) as running:
        yield from _checked(running, len(pieces))


def over_cluster(cluster: Cluster, plan: Plan, pieces: Sequence[Piece]) -> Done:
    """Each piece takes one worker thread, and carries its pixels with it."""
    on_a_worker = partial(_restore, plan.with_jobs(plan.request.jobs or 1))
    return _checked(cluster.run(on_a_worker, pieces, _lost), len(pieces))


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


def _lost(_: object, cause: str) -> NoReturn:
    raise InputError(cause)
