"""Settings of the whole process that save time. A library must leave these to its caller."""

import atexit
import ctypes
import gc
import os
from contextlib import suppress

# Parameters of glibc's mallopt, as numbered in <malloc.h>.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    """Call before numpy is imported."""
    # We run our own threads; BLAS's would only spin while numpy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage; collecting among them is a tenth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # and so is the last collection, on the way out
    with suppress(AttributeError, OSError, ValueError):  # not every system has glibc
        if os.confstr("CS_GNU_LIBC_VERSION"):
            _keep_freed_memory(ctypes.CDLL(None))


def _keep_freed_memory(libc: ctypes.CDLL) -> None:
    """Let each tile reuse the last one's memory, which the kernel would otherwise wipe anew."""
    libc.mallopt(_MMAP_THRESHOLD, 31 << 20)
    libc.mallopt(_TRIM_THRESHOLD, 512 << 20)
    libc.mallopt(_ARENA_MAX, 1)  # or each thread would keep its own; numpy allocates under the GIL
