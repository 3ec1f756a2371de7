"""Orthogonal matching pursuit on a whole block of signals in lock step."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from dictrestore.core.arrays import Floats, Indices, Mask
from dictrestore.core.threads import spans
from dictrestore.sparse.codes import SparseCodes, energies

_CACHED_SCORES = 1 << 18

# Given every signal's squared residual and whether it can take another atom: which should?
Rule = Callable[[Floats, Mask], Mask]
# Given the signals that go on, and their residuals: the next atom of each.
Chooser = Callable[[Indices, Floats], Indices]


def until_below(tolerance: float) -> Rule:
    """Each signal goes on until its squared residual is at most `tolerance`."""
    return lambda errors, able: able & (errors > tolerance)


def jointly_until_below(tolerance: float, groups: Indices, group_tolerances: Floats) -> Rule:
    """`until_below`; then the worst signal of a group goes on while the group's sum is too high.

    Each row of `groups` lists the signals of a group, padded with -1 (mairal2007, section 3.2).
    """
    present, every_group = groups >= 0, np.arange(len(groups))

    def rule(errors: Floats, able: Mask) -> Mask:
        going = able & (errors > tolerance)
        members = errors[groups] * present
        candidates = members * able[groups]
        worst = candidates.argmax(axis=1)
        refine = (members.sum(axis=1) > group_tolerances) & (candidates[every_group, worst] > 0)
        going[groups[refine, worst[refine]]] = True
        return going

    return rule


def cached_spans(signals: int, atoms: int) -> list[slice]:
    """Runs of signals whose scores against every atom fit the cache."""
    return spans(signals, max(_CACHED_SCORES // atoms, 128))


def _best_correlated(residuals: Floats, table: Floats) -> Indices:
    best = np.empty(len(residuals), np.intp)
    for span in cached_spans(len(residuals), len(table)):
        scores = residuals[span] @ table.T
        np.abs(scores, out=scores).argmax(axis=1, out=best[span])
    return best


class _Directions:
    """Each signal's orthonormal directions, packed: most signals have few, and some have many."""

    def __init__(self, count: int, slots: int, length: int, dtype: DTypeLike) -> None:
        self._store = np.empty((min(slots, 4) * count + 1, length), dtype)
        self._store[0], self._filled = 0, 1  # the row of every slot that is not in use
        self._rows = np.zeros((slots, count), np.int32)

    def add(self, signals: Indices, slots: Indices, directions: Floats) -> None:
        start, self._filled = self._filled, self._filled + len(signals)
        if self._filled > len(self._store):
            full, self._store = (
                self._store,
                np.empty_like(self._store, shape=(2 * self._filled, directions.shape[1])),
            )
            self._store[:start] = full[:start]
        self._store[start : self._filled] = directions
        self._rows[slots, signals] = np.arange(start, self._filled)

    def of(self, signals: Indices, depth: int) -> Floats:
        """(depth, signals, length), with zeros where a signal has fewer."""
        return self._store.take(self._rows[:depth].take(signals, axis=1), axis=0)


def pursue(
    signals: Floats, table: Floats, rule: Rule, sparsity: int, choose: Chooser | None = None
) -> SparseCodes:
    """Greedily minimise |x|_0 for each signal y, until |y - D x|^2 satisfies `rule`.

    This is the sparse coding step in Figure 1 of mairal2007. `signals` is (m, n) and `table` is D'
    (k, n); no signal takes more than `sparsity` atoms. The next atom is the one best correlated
    with the residual, which needs unit atoms, unless `choose` picks it.

    Each chosen atom is orthogonalised against the signal's earlier ones, which updates the
    residual without a solve; the coefficients come from one back-substitution at the end.
    """
    count, length = signals.shape
    sparsity = min(sparsity, *table.shape)
    precision = float(np.finfo(signals.dtype).eps)
    residuals = np.array(signals, order="C")
    errors = energies(residuals)
    negligible = errors * (10 * precision) ** 2
    able, used = errors > 0, np.zeros(count, np.intp)
    directions = _Directions(count, sparsity, length, signals.dtype)
    rounds = []
    while (active := np.flatnonzero(rule(errors, able))).size:
        remainder, slots = residuals.take(active, axis=0), used[active]
        chosen = choose(active, remainder) if choose else _best_correlated(remainder, table)
        direction, depth = table.take(chosen, axis=0), int(slots.max())
        overlaps = np.empty((0, len(active)), signals.dtype)
        if depth:
            earlier = directions.of(active, depth)
            overlaps = np.einsum("tmn,mn->tm", earlier, direction)
            direction -= np.einsum("tmn,tm->mn", earlier, overlaps)
        norms = np.sqrt(energies(direction))
        # An atom in the span of the earlier ones adds nothing, and ends that signal's pursuit.
        independent = norms > 3 * precision**0.5
        inverse_norms = independent / np.maximum(norms, precision)
        direction *= inverse_norms[:, None]
        gains = np.einsum("mn,mn->m", direction, remainder)
        directions.add(active, slots, direction)
        direction *= gains[:, None]
        remainder -= direction
        residuals[active], errors[active] = remainder, energies(remainder)
        used[active] += 1
        able[active] = independent & (slots + 1 < sparsity) & (errors[active] > negligible[active])
        rounds.append((active, slots, chosen, gains, inverse_norms, overlaps))

    shape = (int(used.max(initial=0)), count)
    atoms, values = np.zeros(shape, np.intp), np.zeros(shape, signals.dtype)
    for active, slots, chosen, gains, inverse_norms, overlaps in reversed(rounds):
        solved = (values[slots, active] + gains) * inverse_norms
        values[: len(overlaps), active] -= overlaps * solved
        atoms[slots, active], values[slots, active] = chosen, solved
    return SparseCodes.from_slots(atoms.T, values.T, residuals)
