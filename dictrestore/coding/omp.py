"""The released form of `omp`, which lives in `dictrestore.sparse`."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dictrestore import sparse


def omp(
    signals: ArrayLike,
    dictionary: ArrayLike,
    *,
    tolerance: float | None = None,
    sparsity: int | None = None,
) -> Any:
    """Return `dictrestore.sparse.omp`'s codes, but take too large a `sparsity` as no limit."""
    if isinstance(sparsity, Integral):
        sparsity = min((sparsity, *np.shape(dictionary)))
    return sparse.omp(signals, dictionary, tolerance=tolerance, sparsity=sparsity)
