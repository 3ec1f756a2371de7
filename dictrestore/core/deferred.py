"""Arrays that stay on disk until they are used, so that a stack need not fit in memory."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import IO, Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from dictrestore.core.arrays import Array
from dictrestore.core.errors import InputError

_BYTES_IN_MEMORY = 1 << 27


class _Deferred(NDArrayOperatorsMixin):
    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, load: Callable[[], Array]) -> None:
        self.shape, self.dtype, self._load = tuple(shape), np.dtype(dtype), load
        self.ndim, self.size, self.itemsize = len(shape), math.prod(shape), self.dtype.itemsize
        self.nbytes = self.size * self.itemsize

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self._load(), dtype, copy=copy or None)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        loaded = (np.asarray(each) if isinstance(each, _Deferred) else each for each in inputs)
        return getattr(ufunc, method)(*loaded, **options)

    def __getitem__(self, index: Any) -> Any:
        return self._load()[index]

    def __iter__(self) -> Any:
        return iter(self._load())

    def __len__(self) -> int:
        return self.shape[0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._load(), name)

    def __reduce__(self) -> Any:
        return np.asarray, (self._load(),)  # another process gets the values


def deferred(shape: tuple[int, ...], dtype: DTypeLike, load: Callable[[], Array]) -> Array:
    """Return a read-only stand-in for the array that `load` returns.

    Its shape and type cost nothing. Every other use calls `load` anew and keeps nothing, so take
    `np.asarray` of it once before real work. `load` may be called from any thread.

    >>> ones = deferred((2, 3), float, lambda: np.ones((2, 3)))
    >>> ones.shape, float((ones + 1).sum())
    ((2, 3), 12.0)
    """
    return cast(Array, _Deferred(shape, dtype, load))


class Spool:
    """Holds the pages of a stack: the first in memory, and the rest in a temporary file."""

    def __init__(self) -> None:
        self._room, self._lock = _BYTES_IN_MEMORY, threading.Lock()
        self._file: IO[bytes] | None = None

    def keep(self, array: Array) -> Array:
        """Return the array itself while there is room, and after that a `deferred` one."""
        with self._lock:
            has_room, self._room = self._room > 0, self._room - array.nbytes
            if has_room:
                return array
            try:
                if self._file is None:
                    self._file = tempfile.TemporaryFile()  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                start = self._file.seek(0, 2)
                self._file.write(np.ascontiguousarray(array).data)
                self._file.flush()
            except OSError as error:
                raise InputError(
                    f"cannot keep its pages in {tempfile.gettempdir()}: {error.strerror}; "
                    "set TMPDIR to a folder with more room"
                ) from error
        shape, dtype = array.shape, array.dtype
        return deferred(shape, dtype, partial(self._read, start, shape, dtype))

    def _read(self, start: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        assert self._file
        array = np.empty(shape, dtype)
        with self._lock:
            self._file.seek(start)
            self._file.readinto(array.data)  # type: ignore[attr-defined]
        return array
