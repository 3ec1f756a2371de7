"""Sparse codes as the coders return them, and the small operations on them that coders share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Floats, Indices
from dictrestore.core.threads import map_blocks


@dataclass(frozen=True)
class SparseCodes:
    """The non-zero entries of a matrix of codes (m, k), in order of rows, and the residuals."""

    rows: Indices  # the signal of each entry
    columns: Indices  # its atom
    values: Floats
    residuals: Floats  # (m, n): each signal less its approximation

    def mean_size(self) -> float:
        """Return the mean number of atoms that a signal uses."""
        return len(self.values) / len(self.residuals)

    def mean_error(self) -> float:
        """Return the mean squared norm of a signal's residual."""
        return float(squared_norms(self.residuals).mean(dtype=np.float64))

    def mean_l1_norm(self) -> float:
        """Return the mean over the signals of the sum of their coefficients' sizes."""
        return float(abs(self.values).sum()) / len(self.residuals)

    @staticmethod
    def from_slots(support: Indices, values: Floats, residuals: Floats) -> "SparseCodes":
        """Return the codes held in two (m, slots) arrays, where an unused slot has the value 0."""
        # numpy searches a flat boolean array several times faster than any other.
        rows, slots = np.divmod(np.flatnonzero(values != 0), values.shape[1])
        return SparseCodes(rows, support[rows, slots], values[rows, slots], residuals)


# A coder holds a dictionary and its settings, and codes a block of signals (m, n).
Coder = Callable[[Floats], SparseCodes]


def code_blocks(coder: Coder, blocks: Sequence[Floats]) -> SparseCodes:
    """Return the codes of all `blocks` of signals as one matrix, coding them in parallel."""
    coded = list(map_blocks(coder, blocks))
    starts = np.cumsum([0] + [len(block) for block in blocks[:-1]])
    return SparseCodes(
        np.concatenate([codes.rows + start for codes, start in zip(coded, starts, strict=True)]),
        np.concatenate([codes.columns for codes in coded]),
        np.concatenate([codes.values for codes in coded]),
        np.concatenate([codes.residuals for codes in coded]),
    )


def squared_norms(rows: Floats) -> Floats:
    """Return the squared Euclidean norm of each row of a matrix."""
    return np.einsum("ij,ij->i", rows, rows)


def unit_rows(rows: Floats) -> Floats:
    """Return a matrix with each row divided by its norm, which must not be zero."""
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def reconstruct(atoms: Floats, support: Indices, values: Floats) -> Floats:
    """Return the signals (m, n) that weight `atoms[support]` by `values`, both (m, slots)."""
    return np.einsum("ms,msn->mn", values.astype(atoms.dtype), atoms.take(support, axis=0))


def largest_columns(scores: Floats, count: int) -> Indices:
    """Return the columns of each row's `count` largest scores, best first. Overwrites `scores`."""
    # For a handful, repeated argmax is several times quicker than argpartition.
    rows, found = np.arange(len(scores)), np.empty((len(scores), count), np.intp)
    for rank in range(count):
        found[:, rank] = scores.argmax(axis=1)
        scores[rows, found[:, rank]] = -np.inf
    return found
