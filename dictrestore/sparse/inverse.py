"""Invert many small positive definite matrices at once.

numpy's `inv` calls LAPACK in float64 for each matrix. Halving the matrices recursively turns the
work into batched float32 products, which is several times quicker. The recursion runs on Cholesky
factors: on the inverses themselves it would square the condition number.
"""

import numpy as np

from dictrestore.core.arrays import Floats

_SMALLEST_SPLIT = 8  # rows; smaller products are slower than plain elimination


def invert_positive(matrices: Floats) -> Floats:
    """Overwrite symmetric positive definite matrices (count, k, k) with their inverses."""
    lower, upper = np.zeros((2, *matrices.shape), matrices.dtype)
    _invert_factor(matrices, lower, upper)
    return np.matmul(upper, lower, out=matrices)


def _invert_factor(matrices: Floats, lower: Floats, upper: Floats) -> None:
    """Fill `lower` with the inverse Cholesky factors, and `upper` with their transposes.

    For M = [[A, B'], [B, C]], with A^-1 = P'P and (C - B A^-1 B')^-1 = Q'Q, the factor is
    [[P, 0], [-Q B A^-1, Q]].

    Keeping both spares BLAS the transposed products, which are slow at these sizes.
    """
    size = matrices.shape[1]
    if size <= _SMALLEST_SPLIT:
        factors = _eliminate(matrices.transpose(1, 2, 0))
        lower[:], upper[:] = factors.transpose(2, 0, 1), factors.T
        return
    half = -(-size // (2 * _SMALLEST_SPLIT)) * _SMALLEST_SPLIT
    first, second = np.s_[:, :half, :half], np.s_[:, half:, half:]
    _invert_factor(matrices[first], lower[first], upper[first])
    below = matrices[:, half:, :half] @ upper[first]
    np.negative(below, out=below)
    schur = below @ (lower[first] @ matrices[:, :half, half:])
    schur += matrices[second]
    _invert_factor(schur, lower[second], upper[second])
    np.matmul(lower[second], below @ lower[first], out=lower[:, half:, :half])
    upper[:, :half, half:] = lower[:, half:, :half].swapaxes(1, 2)


def _eliminate(matrices: Floats) -> Floats:
    """Return the inverse Cholesky factors of (k, k, count) matrices, by elimination on [M | I]."""
    size = len(matrices)
    rows = np.zeros((size, 2 * size, matrices.shape[2]), matrices.dtype)
    rows[:, :size] = matrices
    np.einsum("iic->ic", rows[:, size:])[:] = 1
    for pivot, row in enumerate(rows[:-1]):
        live = slice(pivot + 1, pivot + 1 + size)
        rows[pivot + 1 :, live] -= (row[pivot + 1 : size] / row[pivot])[:, None] * row[live]
    return rows[:, size:] / np.sqrt(np.einsum("iic->ic", rows[:, :size]))[:, None]
