"""A user's own function, scored beside a suite's methods. Only `--plugin` can name one."""

import inspect
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from dictrestore.bench.degradations import Problem
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError, UsageError, blaming, option, unknown_name


@dataclass(frozen=True)
class Plugin:
    """A function in a file. It holds only names, so it can be sent to a cluster's workers."""

    path: Path
    function: str

    @property
    def label(self) -> str:
        """The name of its rows, which does not depend on where the file lies."""
        return f"{self.path.name}:{self.function}"

    def solve(self, problem: Problem, **known: Any) -> tuple[Floats, float]:
        """Return the function's result and its seconds. Any fault of its own is an InputError.

        It is given a copy of the image, and of each known thing for which it has a keyword.
        """
        function = getattr(_module(self.path), self.function)
        scale = problem.degradation.reduce
        known["scale"] = int(scale) if scale and scale.is_integer() else scale
        known |= {"mask": problem.mask, "psf": problem.psf, "gamma": problem.degradation.gamma}
        channels: Any = 0 if problem.clean.shape[-1] == 1 else slice(None)  # grey has no such axis
        image, shape = problem.degraded[..., channels], problem.clean[..., channels].shape
        with _running(self.path, InputError):
            takes = inspect.signature(function).parameters
            takes_all = any(each.kind is each.VAR_KEYWORD for each in takes.values())
            told = {k: v for k, v in known.items() if v is not None and (takes_all or k in takes)}
            image, told = deepcopy((image, told))
            started = time.perf_counter()
            returned = function(image, **told)
            seconds, result = time.perf_counter() - started, np.asarray(returned)
        if result.dtype.kind not in "uif":
            kind = getattr(returned, "dtype", type(returned).__name__)
            raise InputError(f"it returned {kind}, not an array of real numbers")
        if result.shape not in (shape, problem.clean.shape):
            raise InputError(f"it returned the shape {result.shape}, not {shape}")
        return result.reshape(problem.clean.shape).astype(np.float32), seconds


def load_plugins(given: Iterable[str]) -> list[Plugin]:
    """Import each FILE.py:FUNCTION once. Raises UsageError if two would have the same label."""
    plugins = list(dict.fromkeys(map(_load, given)))
    if len({each.label for each in plugins}) < len(plugins):
        raise UsageError("two plugins have the same file name and function; rename one")
    return plugins


def _load(given: str) -> Plugin:
    """Import FILE.py:FUNCTION. Raises UsageError if it cannot be, or if it is no function."""
    file, _, function = given.rpartition(":")
    if not (file and function.isidentifier()):
        raise UsageError(f"{option('plugin')} takes FILE.py:FUNCTION, not {given!r}")
    with blaming(file):
        if not (path := Path(file).expanduser().absolute()).is_file():
            raise UsageError(f"no such file, for {option('plugin')}")
        names = [name for name, value in vars(_module(path)).items() if callable(value)]
        if function not in names:
            raise unknown_name("function", function, names)
    return Plugin(path, function)


@cache
def _module(path: Path) -> ModuleType:
    """Import a file once, under a name of its own. Like a script, it may import its neighbours."""
    name = f"_dictrestore_plugin_{len(sys.modules)}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    sys.path.append(str(path.parent))
    with _running(path, UsageError):
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


@contextmanager
def _running(path: Path, kind: Callable[[str], Exception]) -> Iterator[None]:
    """Run a plugin's code. It prints to stderr, and its errors become `kind`, with their line."""
    try:
        with redirect_stdout(sys.stderr):  # stdout may be taking the report
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" (line {frame.lineno})" for frame in frames if frame.filename == str(path)]
        raise kind(f"{type(error).__name__}: {error}{''.join(lines[-1:])}") from error
