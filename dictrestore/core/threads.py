"""Spread blocks of numpy work over cores, with results that do not depend on their number."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Block = TypeVar("Block")
Result = TypeVar("Result")

_CGROUP_QUOTA = Path("/sys/fs/cgroup/cpu.max")


@dataclass
class _Helpers:
    """The threads of one `using_cores`. Maps within maps share them."""

    executor: ThreadPoolExecutor
    free: int  # cores on which nothing runs
    dismissed: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)

    def recruit(self, task: Callable[[], None]) -> bool:
        """Start `task` if a core is free."""
        with self.lock:
            if self.free <= 0 or self.dismissed:
                return False
            self.free -= 1
            self.executor.submit(self._run, task)
        return True

    def add_cores(self, count: int) -> None:
        with self.lock:
            self.free += count

    def _run(self, task: Callable[[], None]) -> None:
        _helpers.set(self)
        try:
            task()
        finally:
            self.add_cores(1)


_helpers: ContextVar[_Helpers | None] = ContextVar("helpers", default=None)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []
_blas_controller = cache(ThreadpoolController)


def allowed_cores() -> int:
    """Return the number of cores that this process may use, within any container's quota."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with suppress(OSError, ValueError):  # absent, or "max"
        quota, period = map(int, _CGROUP_QUOTA.read_text().split())
        cores = min(cores, -(-quota // period))
    return cores


@contextmanager
def using_cores(jobs: int | None) -> Iterator[None]:
    """Give `map_blocks` `jobs` threads (None: all allowed), and hold BLAS to one."""
    cores = jobs or allowed_cores()
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise each
    # temporary array goes back to the kernel, and page faults take up to a third of the time.
    np.empty(31 << 20, np.uint8)
    with _single_threaded_blas(), ThreadPoolExecutor(cores) as executor:
        helpers = _Helpers(executor, cores - 1)
        token = _helpers.set(helpers if cores > 1 else None)
        try:
            yield
        finally:
            with helpers.lock:
                helpers.dismissed = True  # or Ctrl-C would wait for every block that is left
            _helpers.reset(token)


def map_blocks(
    work: Callable[[Block], Result], blocks: Sequence[Block], at_once: int | None = None
) -> Iterator[Result]:
    """Yield `work(block)` for each block, in order.

    The caller works too, and threads take blocks unprompted: waking a thread costs as much as a
    small block. Give `at_once` for large blocks that spread their own work: it bounds their memory.
    """
    helpers = _helpers.get()
    if helpers is None or len(blocks) < 2:
        yield from map(work, blocks)
        return
    outcomes = deque(Future[Result]() for _ in blocks)
    unclaimed = deque(zip(blocks, outcomes, strict=True))

    def take_one() -> bool:
        try:
            block, outcome = unclaimed.popleft()
        except IndexError:
            return False
        try:
            if helpers.dismissed:
                raise CancelledError
            outcome.set_result(work(block))
        except Exception as error:
            outcome.set_exception(error)
        return True

    def take_all() -> None:
        while take_one():
            pass

    wanted = (at_once or len(blocks)) - 1
    try:
        while outcomes:
            # Asked again before each block, as a core may have come free.
            while wanted and len(unclaimed) > 1 and helpers.recruit(take_all):
                wanted -= 1
            if outcomes[0].done() or not take_one():
                if at_once:  # the wait may be long, so the last block gets this core too
                    helpers.add_cores(1)
                    outcomes[0].exception()
                    helpers.add_cores(-1)
                yield outcomes.popleft().result()
    finally:
        unclaimed.clear()


def interruptibly(work: Callable[[], Result]) -> Result:
    """Run one long native call aside, so that Ctrl-C need not wait for it to return."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result()


def spans(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into near-equal slices of at most `size`."""
    count = -(-length // size)
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]


@contextmanager
def _single_threaded_blas() -> Iterator[None]:
    # The limit is process-wide: only the last of several concurrent callers may lift it.
    with _blas_lock:
        _blas_limits.append(_blas_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()
