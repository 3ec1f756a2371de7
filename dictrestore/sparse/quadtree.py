"""A multiscale dictionary: each scale's atoms, placed at every node of a quadtree.

This is the joint dictionary of mairal2007, section 3.1: scale s has 4^s positions in a patch.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dictrestore.core.arrays import Floats, Indices
from dictrestore.sparse.codes import energies
from dictrestore.sparse.pursuit import Chooser, cached_spans


def split_patches(patches: Floats, scale: int) -> Floats:
    """Patches (m, n) as their 4^scale sub-patches each: (m 4^scale, n / 4^scale)."""
    parts = 2**scale
    side = round(patches.shape[1] ** 0.5) // parts
    return patches.reshape(-1, parts, side, parts, side).swapaxes(2, 3).reshape(-1, side * side)


def merge_patches(pieces: Floats, scale: int) -> Floats:
    """The inverse of `split_patches`."""
    parts, side = 2**scale, round(pieces.shape[1] ** 0.5)
    grid = pieces.reshape(-1, parts, parts, side, side)
    return grid.swapaxes(2, 3).reshape(-1, (parts * side) ** 2)


class Quadtree:
    """Joint atoms are numbered by scale, then position, then atom.

    `scales[s]` holds the atoms of scale s as rows; the first is constant, and counts
    `constant_preference` times in `chooser`.
    """

    def __init__(self, scales: Sequence[Floats], constant_preference: float) -> None:
        self.scales, self.constant_preference = scales, constant_preference
        self._starts = np.cumsum([0] + [4**s * len(atoms) for s, atoms in enumerate(scales)])
        self._selectors = [atoms.T.copy() for atoms in scales]
        sizes = [len(atoms) for s, atoms in enumerate(scales) for _ in range(4**s)]
        self._constants = np.cumsum(sizes) - sizes

    def correlate(self, residuals: Floats) -> Floats:
        """Correlations of residuals (m, n) with every joint atom, by one product for each scale."""
        scores = np.empty((len(residuals), self._starts[-1]), residuals.dtype)
        for scale, selector in enumerate(self._selectors):
            pieces = split_patches(residuals, scale).reshape(len(residuals), 4**scale, -1)
            target = scores[:, self._starts[scale] : self._starts[scale + 1]]
            by_position = target.reshape(len(residuals), 4**scale, -1).swapaxes(0, 1)
            np.matmul(pieces.swapaxes(0, 1), selector, out=by_position)
        return scores

    def chooser(self, count: int) -> Chooser:
        """Order-recursive selection, for one pursuit of `count` signals without their means.

        The best atom is the one that would lower the residual most: its squared correlation over
        the energy that it has outside the span of the atoms already chosen.
        """
        # The margin keeps rounding from favouring an atom that is already in that span.
        outside = np.tile(energies(self.table) + 1e-3, (count, 1))
        last, last_errors = np.zeros_like(outside), np.full(count, np.inf, outside.dtype)

        def choose_some(active: Indices, residuals: Floats) -> Indices:
            scores, errors = self.correlate(residuals), energies(residuals)
            # The last step took g q off the residual, for a unit vector q. So each correlation fell
            # by g <q, atom> and the error by g^2, which gives <q, atom>^2 without forming q.
            lost = last.take(active, axis=0)
            np.square(np.subtract(lost, scores, out=lost), out=lost)
            lost /= np.maximum(last_errors[active] - errors, 1e-4 * errors)[:, None]
            room = np.subtract(outside.take(active, axis=0), lost, out=lost)
            last[active], last_errors[active], outside[active] = scores, errors, room
            np.square(scores, out=scores)
            with np.errstate(divide="ignore", invalid="ignore"):
                scores /= room
            scores[:, self._constants] *= self.constant_preference**2
            return scores.argmax(axis=1)

        def choose(active: Indices, residuals: Floats) -> Indices:
            parts = cached_spans(len(active), len(self.table))
            return np.concatenate([choose_some(active[part], residuals[part]) for part in parts])

        return choose

    @cached_property
    def table(self) -> Floats:
        """Every joint atom as a whole patch, to look chosen ones up in.

        Their means are removed, which equals giving every patch the root's constant atom.
        """
        placed = [
            merge_patches(
                np.kron(np.eye(4**scale, dtype=atoms.dtype), atoms).reshape(-1, atoms.shape[1]),
                scale,
            )
            for scale, atoms in enumerate(self.scales)
        ]
        table = np.concatenate(placed)
        return table - table.mean(axis=1, keepdims=True)

    def uses(
        self, scale: int, signals: Indices, atoms: Indices
    ) -> tuple[Indices, Indices, Indices]:
        """Which coefficients belong to a scale, their rows in `split_patches`, and their atoms."""
        entries = np.flatnonzero((atoms >= self._starts[scale]) & (atoms < self._starts[scale + 1]))
        position, atom = np.divmod(atoms[entries] - self._starts[scale], len(self.scales[scale]))
        return entries, signals[entries] * 4**scale + position, atom
