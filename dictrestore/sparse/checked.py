"""The public, checked face of orthogonal matching pursuit."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dictrestore.core.arrays import Array, Floats, Indices
from dictrestore.core.errors import InputError, UsageError
from dictrestore.core.threads import map_blocks, spans, using_cores
from dictrestore.sparse.codes import energies
from dictrestore.sparse.pursuit import pursue, until_below

_BLOCK_VALUES = 1 << 19


def omp(
    signals: ArrayLike,
    dictionary: ArrayLike,
    *,
    tolerance: float | None = None,
    sparsity: int | None = None,
) -> Any:
    """Sparse codes by orthogonal matching pursuit, on all allowed cores.

    For each signal y it greedily seeks the x with the fewest non-zeros for which
    ``|y - D x|^2 <= tolerance``, or the least ``|y - D x|^2`` with at most `sparsity` of them.

    Parameters
    ----------
    signals : (m, n) array, one signal in each row.
    dictionary : (n, k) array, one atom in each column. Atoms need not have unit norm.
    tolerance : Stop when the squared norm of a signal's residual is at most this.
    sparsity : Stop at this many atoms. Give either or both.

    Returns
    -------
    A ``scipy.sparse.csr_array`` (m, k) with ``codes @ dictionary.T`` close to `signals`. It is
    float32 if both inputs are, else float64.

    Examples
    --------
    >>> omp([[0.0, 2.0, 0.1]], np.eye(3), sparsity=1).toarray()
    array([[0., 2., 0.]])
    """
    from scipy.sparse import csr_array

    rows, columns = _as_matrix("signals", signals), _as_matrix("dictionary", dictionary)
    if rows.shape[1] != len(columns) or columns.size == 0:
        raise InputError(
            f"signals {rows.shape} and dictionary {columns.shape} must be (m, n) and (n, k)"
        )
    if tolerance is None and sparsity is None:
        raise UsageError("give tolerance, sparsity or both")
    if tolerance is not None and not (isinstance(tolerance, Real) and tolerance >= 0):
        raise UsageError(f"tolerance must be 0 or more, not {tolerance!r}")
    if sparsity is not None and not (isinstance(sparsity, Integral) and sparsity >= 1):
        raise UsageError(f"sparsity must be a whole number of 1 or more, not {sparsity!r}")

    dtype: Any = np.float32 if rows.dtype == columns.dtype == np.float32 else np.float64
    table = np.array(columns.T, dtype, order="C")
    _check_finite("dictionary", table)
    norms = np.sqrt(energies(table))
    norms[norms == 0] = 1
    table /= norms[:, None]
    rule = until_below(tolerance or 0)

    def code(span: slice) -> tuple[Floats, Indices, Indices]:
        block = np.ascontiguousarray(rows[span], dtype)
        _check_finite("signals", block)
        codes = pursue(block, table, rule, sparsity or len(table))
        counts = np.bincount(codes.signals, minlength=len(block))
        return codes.values / norms[codes.atoms], codes.atoms, counts

    blocks = spans(len(rows), max(_BLOCK_VALUES // len(columns), 256)) or [slice(0)]
    with using_cores(None):
        values, atoms, counts = map(np.concatenate, zip(*map_blocks(code, blocks), strict=True))
    starts = np.concatenate([[0], np.cumsum(counts)])
    result = csr_array((values, atoms, starts), shape=(len(rows), len(table)))
    result.sort_indices()
    return result


def _as_matrix(name: str, values: ArrayLike) -> Array:
    matrix = np.asarray(values)
    if matrix.ndim != 2 or matrix.dtype.kind not in "buif":
        raise InputError(f"{name} must be a real 2-D array, not {matrix.dtype} {matrix.shape}")
    return matrix


def _check_finite(name: str, values: Floats) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"{name} must not hold NaN or infinity")
