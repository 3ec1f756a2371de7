"""The command's settings of its own process."""

import ctypes
import os
import platform
import subprocess
import sys

import pytest

from dictrestore.cli.app import tune_process

# Prints the page faults of filling 200 MB for the second time.
REFILL = """
import resource, sys
from dictrestore.cli.app import tune_process
if sys.argv[1] == "tuned":
    tune_process()
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    blocks = [b"x" * (1 << 20) for _ in range(200)]
    del blocks
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_freed_memory_is_reused():
    tuned, plain = (
        int(subprocess.check_output([sys.executable, "-c", REFILL, kind]))
        for kind in ("tuned", "plain")
    )
    assert tuned < plain / 10


def test_other_systems_keep_their_allocator_as_it_is(monkeypatch):
    def unknown(name):
        raise ValueError("unrecognized configuration name")

    opened = []
    monkeypatch.setattr(os, "confstr", unknown, raising=False)
    monkeypatch.setattr(ctypes, "CDLL", opened.append)
    tune_process()
    assert not opened
