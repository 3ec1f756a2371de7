"""What the pursuit coders return. Here, and for them, signals and atoms are rows.

Pick a few best atoms for each signal.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Floats, Indices


@dataclass(frozen=True)
class SparseCodes:
    """The non-zero coefficients of m signals, in coordinate form, and what they leave over."""

    signals: Indices
    atoms: Indices
    values: Floats
    residuals: Floats  # (m, n)

    def mean_size(self) -> float:
        """The mean of |x|_0 over the signals."""
        return len(self.values) / len(self.residuals)

    def mean_error(self) -> float:
        """The mean of |y - D x|^2 over the signals."""
        return float(energies(self.residuals).mean(dtype=np.float64))

    @staticmethod
    def from_slots(atoms: Indices, values: Floats, residuals: Floats) -> "SparseCodes":
        """From (m, slots) arrays in which an unused slot has the value 0."""
        signals, slots = np.nonzero(values)
        return SparseCodes(signals, atoms[signals, slots], values[signals, slots], residuals)

    @staticmethod
    def concatenate(blocks: Sequence["SparseCodes"]) -> "SparseCodes":
        starts = np.cumsum([0] + [len(block.residuals) for block in blocks[:-1]])
        return SparseCodes(
            np.concatenate([each.signals + at for each, at in zip(blocks, starts, strict=True)]),
            np.concatenate([block.atoms for block in blocks]),
            np.concatenate([block.values for block in blocks]),
            np.concatenate([block.residuals for block in blocks]),
        )


def energies(rows: Floats) -> Floats:
    """The squared norm of each row."""
    return np.einsum("ij,ij->i", rows, rows)


def combine(table: Floats, atoms: Indices, values: Floats) -> Floats:
    """For each row of the (m, slots) arrays, the sum of values x table[atoms]."""
    return np.einsum("ms,msn->mn", values.astype(table.dtype), table.take(atoms, axis=0))


def largest(scores: Floats, count: int) -> Indices:
    """The columns of each row's `count` largest scores, best first. Spoils `scores`."""
    # For a handful, repeated argmax is several times quicker than argpartition.
    rows, found = np.arange(len(scores)), np.empty((len(scores), count), np.intp)
    for rank in range(count):
        found[:, rank] = scores.argmax(axis=1)
        scores[rows, found[:, rank]] = -np.inf
    return found
