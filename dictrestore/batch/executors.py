"""Run independent jobs in several processes, or on a Dask cluster.

Each executor yields (index, result) as jobs finish. Its argument `lost` makes the result of a job
whose worker died, from the job and the cause.
"""

import logging
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from dictrestore.core.errors import InputError, UsageError, option

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
Work = Callable[[Job], Outcome]
Lost = Callable[[Job, str], Outcome]
Running = Generator[tuple[int, Outcome], None, None]

_CONNECT_SECONDS = 10
_WORKERLESS_SECONDS = 15
_POLL_SECONDS = 0.05
_BYTES_IN_FLIGHT = 1 << 26


def run_in_processes(
    work: Work[Job, Outcome], jobs: Sequence[Job], lost: Lost[Job, Outcome], workers: int
) -> Running[Outcome]:
    """Yield (index, `work(job)`) from `workers` new processes, which end with this one."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    def new_pool() -> ProcessPoolExecutor:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
        with ExitStack() as afterwards:
            # Delay Ctrl-C until the process has started, and keep it from that process.
            if hasattr(signal, "pthread_sigmask"):  # not on Windows
                before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                afterwards.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
            pool.submit(int)  # the first task starts the process
        # While this process holds the sending end too, the pool would wait for ever for the rest
        # of a result whose worker died, or was ended, half way through sending it.
        with suppress(AttributeError):
            pool._result_queue._writer.close()  # type: ignore[attr-defined]
        return pool

    others = set(multiprocessing.active_children())
    # One pool for each worker, so that a worker that dies takes only its own job with it.
    idle, waiting = [new_pool() for _ in range(workers)], list(range(len(jobs)))[::-1]
    running: dict[Future[Outcome], tuple[int, ProcessPoolExecutor]] = {}
    # A worker may have died while idle, unnoticed, so a job is blamed only for its second death.
    retried: set[int] = set()
    try:
        while waiting or running:
            while waiting and idle:
                index, pool = waiting.pop(), idle.pop()
                running[_submit(pool, work, jobs[index])] = index, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    idle.append(pool)
                    yield index, future.result()
                    continue
                pool.shutdown()
                idle.append(new_pool())
                if index in retried:
                    yield index, lost(jobs[index], "its worker process died")
                else:
                    retried.add(index)
                    waiting.append(index)
    finally:
        if running:
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
        for pool in idle + [pool for _, pool in running.values()]:
            pool.shutdown()


def _submit(pool: Executor, work: Callable[[Job], Outcome], job: Job) -> Future[Outcome]:
    try:
        return pool.submit(work, job)
    except BrokenExecutor as error:
        failed: Future[Outcome] = Future()
        failed.set_exception(error)
        return failed


def run_on_cluster(
    work: Work[Job, Outcome], jobs: Sequence[Job], lost: Lost[Job, Outcome], scheduler: str
) -> Running[Outcome]:
    """Connect to the scheduler at an address, and yield what `Cluster.run` does."""
    with connected(scheduler) as cluster:
        yield from cluster.run(work, jobs, lost)


@contextmanager
def connected(scheduler: str) -> Iterator["Cluster"]:
    """Connect to the scheduler at an address, and give its cluster once that has a worker."""
    try:
        from dask import config, utils
        from distributed import Client
    except ImportError as error:
        raise UsageError(
            f"{option('scheduler')} needs Dask: pip install 'dask[distributed]'"
        ) from error
    # Dask logs tracebacks when a connection is lost; we say so in a line.
    for name in "distributed", "distributed.client":
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise UsageError(f"{scheduler}: not a scheduler address like tcp://HOST:8786") from error
    except OSError as error:
        raise InputError(f"{scheduler}: cannot reach a Dask scheduler there") from error
    stated = config.get("distributed.scheduler.no-workers-timeout", None)
    cluster = Cluster(client, utils.parse_timedelta(stated) or _WORKERLESS_SECONDS)
    with client:
        while not cluster.threads():
            if fault := cluster.fault():
                raise InputError(f"{scheduler}: {fault}")
            time.sleep(_POLL_SECONDS)
        yield cluster


@dataclass(frozen=True)
class _Call:
    """A call of `work(job)` that is made when it is unpickled."""

    work: Callable[[Any], Any]
    job: Any

    def __reduce__(self) -> tuple[Callable[[Any], Any], tuple[Any]]:
        return self.work, (self.job,)


class Cluster:
    """A Dask client that notices the faults which Dask would wait out for ever."""

    def __init__(self, client: Any, patience: float) -> None:
        self._client, self._patience, self._staffed = client, patience, time.monotonic()

    def run(
        self, work: Work[Job, Outcome], jobs: Sequence[Job], lost: Lost[Job, Outcome]
    ) -> Running[Outcome]:
        """Yield (index, `work(job)`). A lost worker's job runs again, so must be repeatable."""
        waiting, threads = list(range(len(jobs)))[::-1], self.threads()
        pending: dict[int, Any] = {}
        sizes: dict[int, int] = {}
        while waiting or pending:
            if fault := self.fault():
                yield from ((i, lost(jobs[i], fault)) for i in (*waiting[::-1], *pending))
                return
            # Jobs may carry pixels, so only enough are sent to keep the workers busy.
            while waiting and (len(pending) <= threads or sum(sizes.values()) < _BYTES_IN_FLIGHT):
                index = waiting.pop()
                # The scheduler unpickles what it is sent. Given bytes, it needs no dictrestore.
                call = pickle.dumps(_Call(work, jobs[index]))
                with warnings.catch_warnings(action="ignore"):  # that the call is large
                    pending[index] = self._client.submit(pickle.loads, call, pure=False)
                sizes[index] = len(call)
            ready = [index for index, future in pending.items() if future.done()]
            if not ready:
                time.sleep(_POLL_SECONDS)
            for index in ready:
                del sizes[index]
                yield index, self._outcome(pending.pop(index), partial(lost, jobs[index]))

    def _outcome(self, future: Any, lost: Callable[[str], Outcome]) -> Outcome:
        try:
            return future.result(timeout=_WORKERLESS_SECONDS)
        except ModuleNotFoundError as gap:
            return lost(f"a worker lacks {gap.name}; install the same dictrestore on every worker")
        except Exception as error:
            return lost(self.fault() or f"it failed on the cluster: {error!r}")

    def threads(self) -> int:
        """Return how many jobs its workers can run at once."""
        with suppress(Exception):  # each way of losing a connection has its own error
            return sum(self._client.nthreads().values()) if self._client.status == "running" else 0
        return 0

    def fault(self) -> str | None:
        """Return why no job can finish, or None if the cluster is working."""
        now = time.monotonic()
        if now > self._staffed + 1 and self.threads():
            self._staffed = now
        if self._client.status != "running":
            return "the connection to the scheduler was lost"
        if now > self._staffed + self._patience:
            return f"the scheduler has had no workers for {self._patience:g} s; start `dask worker`"
        return None


def _start_worker() -> None:
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
