"""Run independent jobs in several processes, or on a Dask cluster.

Each executor yields (index, result) as jobs finish. `lost` gives the result of a job whose worker
died.
"""

import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from typing import TypeVar

from dictrestore.core.errors import InputError, UsageError

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

_CONNECT_SECONDS = 10


def run_in_processes(
    work: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    lost: Callable[[Job, str], Outcome],
    workers: int,
) -> Generator[tuple[int, Outcome], None, None]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    def new_pool() -> ProcessPoolExecutor:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
        with _holding_interrupts():
            pool.submit(int)  # the first task starts the process
        return pool

    others = set(multiprocessing.active_children())
    # One pool for each worker, so that a worker that dies takes only its own job with it.
    idle, waiting = [new_pool() for _ in range(workers)], list(enumerate(jobs))[::-1]
    running: dict[Future[Outcome], tuple[int, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                (index, job), pool = waiting.pop(), idle.pop()
                running[pool.submit(work, job)] = index, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                idle.append(new_pool() if died else pool)
                yield (
                    index,
                    lost(jobs[index], "its worker process died") if died else future.result(),
                )
    finally:
        if running:
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
        for pool in idle + [pool for _, pool in running.values()]:
            pool.shutdown()


def run_on_cluster(
    work: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    lost: Callable[[Job, str], Outcome],
    scheduler: str,
) -> Iterator[tuple[int, Outcome]]:
    """The scheduler hands the job of a lost worker to another, so `work` must be repeatable."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise UsageError("--scheduler needs Dask: install dictrestore's `cluster` extra") from error
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise UsageError(f"{scheduler}: not a scheduler address like tcp://HOST:8786") from error
    except OSError as error:
        raise InputError(f"{scheduler}: cannot reach a Dask scheduler there") from error
    with client:
        futures = {client.submit(work, job, pure=False): index for index, job in enumerate(jobs)}
        for future in as_completed(futures, loop=client.loop):
            index = futures[future]
            try:
                outcome = future.result()
            except Exception as error:
                outcome = lost(jobs[index], f"it failed on the cluster: {error!r}")
            yield index, outcome


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """Ctrl-C waits for the end of the block, and never reaches a process started within it."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker() -> None:
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
