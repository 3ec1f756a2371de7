import os
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from dictrestore.core import threads
from dictrestore.core.threads import map_blocks, spans, using_cores


@given(st.integers(0, 500), st.integers(1, 50))
def test_spans_cover_the_range_once(length, size):
    pieces = [range(length)[span] for span in spans(length, size)]
    assert [index for piece in pieces for index in piece] == list(range(length))
    assert all(0 < len(piece) <= size for piece in pieces)


def test_blocks_come_back_in_order_and_blas_is_released():
    before = threadpool_info()
    with using_cores(3):
        assert list(map_blocks(lambda n: sum(map_blocks(abs, [n, -n])), range(50))) == list(
            range(0, 100, 2)
        )
        with pytest.raises(ZeroDivisionError):
            list(map_blocks(lambda n: 1 / n, [1, 0]))
    assert threadpool_info() == before


def test_helpers_take_no_more_blocks_once_the_caller_has_left():
    started = []
    with using_cores(2):
        abandoned = map_blocks(lambda block: (started.append(block), time.sleep(0.01)), range(500))
        next(abandoned)
    assert len(started) < 500


def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(threads, "_CGROUP_QUOTA", tmp_path / "cpu.max")
    assert threads.allowed_cores() == 8
    for text, cores in ("max 100000", 8), ("250000 100000", 3), ("5000 100000", 1):
        (tmp_path / "cpu.max").write_text(text)
        assert threads.allowed_cores() == cores


def test_large_blocks_run_few_at_a_time_and_the_last_gets_every_core():
    running, most, meeting = set(), [], threading.Barrier(4, timeout=20)

    def large(block):
        running.add(block)
        most.append(len(running))
        time.sleep(0.05)
        if block == 4:  # passes only if four threads wait together
            list(map_blocks(lambda n: meeting.wait() if n >= 96 else time.sleep(0.005), range(100)))
        running.remove(block)
        return block

    with using_cores(4):
        assert list(map_blocks(large, range(5), at_once=2)) == list(range(5))
    assert max(most) == 2


def test_a_failure_stops_the_large_block_beside_it():
    started, is_running, caller = [], threading.Event(), threading.current_thread()

    def small(block):
        started.append(block)
        is_running.set()
        time.sleep(0.01)

    def large(_):
        if threading.current_thread() is caller:
            is_running.wait(20)
            raise KeyboardInterrupt
        list(map_blocks(small, range(2000)))

    with pytest.raises(KeyboardInterrupt), using_cores(2):
        list(map_blocks(large, range(2), at_once=2))
    assert 0 < len(started) < 2000
