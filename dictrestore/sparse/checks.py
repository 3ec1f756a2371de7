"""Checks of the arguments of the public functions. Each error says what was expected."""

import math
from contextlib import AbstractContextManager
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dictrestore.core.arrays import Array
from dictrestore.core.errors import InputError, UsageError
from dictrestore.core.threads import using_cores


def as_matrix(name: str, values: ArrayLike, shape: tuple[int | str, ...]) -> Array:
    """Return `values` as a real matrix with a column or more, without copying an array.

    A number in `shape` is a length that it must have; a word only names the axis in the error.
    """
    if np.ma.is_masked(values):
        raise InputError(f"`{name}` has masked entries, which only omp's `mask` can leave out")
    try:
        matrix = np.asarray(values)
    except ValueError as error:
        raise InputError(f"the rows of `{name}` must all have one length") from error
    fits = all(isinstance(a, str) or a == b for a, b in zip(shape, matrix.shape, strict=False))
    if not (matrix.ndim == 2 and fits and matrix.dtype.kind in "buif" and matrix.shape[1]):
        wanted = f"a dense real array of shape ({shape[0]}, {shape[1]})"
        raise InputError(f"`{name}` must be {wanted}, not {matrix.dtype} {matrix.shape}")
    return matrix


def float_type(*matrices: Array) -> Any:
    """Return the type to work in: float32 if all of `matrices` are, else float64."""
    return np.float32 if all(each.dtype == np.float32 for each in matrices) else np.float64


def unit_of(name: str, matrix: Array) -> float:
    """Return the number to divide `matrix` by for the kernels; refuse NaN and infinity.

    It brings the peak to between 128 and 256, so that float32 neither overflows nor underflows
    whatever the units. It is a power of two, so it rounds nothing.
    """
    peak = max(float(matrix.max(initial=0)), -float(matrix.min(initial=0)))
    if not math.isfinite(peak):
        raise InputError(f"`{name}` must not hold NaN or infinity")
    return max(math.ldexp(1, math.frexp(peak)[1] - 8), float(np.finfo(float_type(matrix)).tiny))


def whole_number(name: str, value: Any, least: int, most: float = math.inf, why: str = "") -> int:
    """Return `value` as an int, which must be from `least` to `most`, for the reason `why`."""
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        bounds = f"of {least} or more" if most == math.inf else f"from {least} to {most}"
        raise UsageError(f"`{name}` must be a whole number {bounds}{why}, not {value!r}")
    return int(value)


def real_number(name: str, value: Any, positive: bool = False, most: float = math.inf) -> float:
    """Return `value` as a finite float from 0, or from above 0 if `positive`, to `most`."""
    number = float(value) if isinstance(value, Real) else math.nan
    if not (math.isfinite(number) and (number > 0 if positive else number >= 0) and number <= most):
        bounds = "above 0" if positive else "of 0 or more"
        bounds += f" and at most {most}" if most < math.inf else ""
        raise UsageError(f"`{name}` must be a finite number {bounds}, not {value!r}")
    return number


def cores(jobs: int | None) -> AbstractContextManager[None]:
    """Return the context in which kernels use `jobs` threads, or all allowed cores for None."""
    return using_cores(None if jobs is None else whole_number("jobs", jobs, 1))
