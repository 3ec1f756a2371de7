"""Orthogonal matching pursuit (OMP) on a whole block of signals in lock step."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from dictrestore.core.arrays import Floats, Indices, Mask
from dictrestore.core.threads import spans
from dictrestore.sparse.codes import Coder, SparseCodes, squared_norms

_CACHED_SCORES = 1 << 18  # correlations that fit the cache at once

# Given every signal's squared residual and whether it can take another atom: which should?
StoppingRule = Callable[[Floats, Mask], Mask]
# Given the signals that go on, and their residuals: the next atom of each.
Chooser = Callable[[Indices, Floats], Indices]


def until_below(tolerance: float) -> StoppingRule:
    """Return the rule that a signal goes on until its squared residual is at most `tolerance`."""
    return lambda errors, able: able & (errors > tolerance)


def jointly_until_below(
    tolerance: float, groups: Indices, group_tolerances: Floats
) -> StoppingRule:
    """Return the rule of `until_below`, with a bound on each group's total as well.

    While a group's squared residuals sum to more than its tolerance, its worst signal goes on
    (mairal2007, section 3.2). Each row of `groups` lists the signals of a group, padded with -1.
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
    """Return slices of `signals` rows whose correlations with `atoms` atoms fit the cache."""
    return spans(signals, max(_CACHED_SCORES // atoms, 128))


def _best_correlated(atoms: Floats, observed: Mask | None) -> Chooser:
    """Return the chooser of the unit atom that is best correlated with each residual.

    With `observed` (m, n), each atom is cut down to a signal's observed entries and renormalised.
    """
    if observed is not None:
        visible = observed.astype(atoms.dtype) @ np.square(atoms).T
        # An atom that is all but hidden could only be fitted to rounding errors.
        weights = np.where(visible > 100 * np.finfo(atoms.dtype).eps, visible, np.inf) ** -0.5

    def choose(active: Indices, residuals: Floats) -> Indices:
        best = np.empty(len(residuals), np.intp)
        for span in cached_spans(len(residuals), len(atoms)):
            scores = residuals[span] @ atoms.T
            if observed is not None:
                scores *= weights[active[span]]
            np.abs(scores, out=scores).argmax(axis=1, out=best[span])
        return best

    return choose


class _Directions:
    """Each signal's orthonormal directions, packed: most signals have few, and some have many."""

    def __init__(self, count: int, slots: int, length: int, dtype: DTypeLike) -> None:
        self._store = np.empty((min(slots, 4) * count + 1, length), dtype)
        self._store[0], self._filled = 0, 1  # the row of every slot that is not in use
        self._rows = np.zeros((slots, count), np.int32)

    def add(self, signals: Indices, slots: Indices, directions: Floats) -> None:
        start, self._filled = self._filled, self._filled + len(signals)
        if self._filled > len(self._store):
            larger = np.empty((2 * self._filled, directions.shape[1]), directions.dtype)
            larger[:start] = self._store[:start]
            self._store = larger
        self._store[start : self._filled] = directions
        self._rows[slots, signals] = np.arange(start, self._filled)

    def of(self, signals: Indices, depth: int) -> Floats:
        """Return the first `depth` directions of `signals`, as (depth, m, n), zero where absent."""
        return self._store.take(self._rows[:depth].take(signals, axis=1), axis=0)


def omp_coder(atoms: Floats, sparsity: int | None = None, tolerance: float = 0.0) -> Coder:
    """Return a coder that adds unit `atoms` (k, n) to each signal until it meets either limit.

    `sparsity` is the most atoms, if any, and `tolerance` the squared norm of the residual.
    """
    return partial(
        pursue, atoms=atoms, rule=until_below(tolerance), sparsity=sparsity or len(atoms)
    )


def pursue(
    signals: Floats,
    atoms: Floats,
    rule: StoppingRule,
    sparsity: int,
    choose: Chooser | None = None,
    observed: Mask | None = None,
) -> SparseCodes:
    """Return codes X with `signals` (m, n) close to X `atoms` (k, n), found greedily.

    This is the sparse coding step in Figure 1 of mairal2007. A signal takes atoms while `rule` says
    so, up to `sparsity`. Its next atom is the one best correlated with its residual, which needs
    unit atoms, unless `choose` picks it. With `observed` (m, n), only those entries are fitted, and
    the others must be zero.

    Each chosen atom is orthogonalised against the signal's earlier ones, which updates the
    residual without a solve; the coefficients come from one back-substitution at the end.
    """
    count, length = signals.shape
    sparsity = min(sparsity, *atoms.shape)
    choose = choose or _best_correlated(atoms, observed)
    precision = float(np.finfo(signals.dtype).eps)
    residuals = np.array(signals, order="C")
    errors = squared_norms(residuals)
    negligible = errors * (10 * precision) ** 2
    able, used = errors > 0, np.zeros(count, np.intp)
    directions = _Directions(count, sparsity, length, signals.dtype)
    rounds = []
    while (active := np.flatnonzero(rule(errors, able))).size:
        remainder, slots = residuals.take(active, axis=0), used[active]
        chosen = choose(active, remainder)
        direction, depth = atoms.take(chosen, axis=0), int(slots.max())
        if observed is not None:
            direction *= observed[active]
        overlaps = np.empty((0, len(active)), signals.dtype)
        if depth:
            earlier = directions.of(active, depth)
            overlaps = np.einsum("tmn,mn->tm", earlier, direction)
            direction -= np.einsum("tmn,tm->mn", earlier, overlaps)
        norms = np.sqrt(squared_norms(direction))
        # An atom in the span of the earlier ones adds nothing, and ends that signal's pursuit.
        independent = norms > 3 * precision**0.5
        inverse_norms = independent / np.maximum(norms, precision)
        direction *= inverse_norms[:, None]
        gains = np.einsum("mn,mn->m", direction, remainder)
        if slots.min() + 1 < sparsity:  # the last direction is never read
            directions.add(active, slots, direction)
        direction *= gains[:, None]
        remainder -= direction
        left = squared_norms(remainder)
        residuals[active], errors[active], used[active] = remainder, left, slots + 1
        able[active] = independent & (slots + 1 < sparsity) & (left > negligible[active])
        rounds.append((active, slots, chosen, gains, inverse_norms, overlaps))

    shape = (int(used.max(initial=0)), count)
    support, values = np.zeros(shape, np.intp), np.zeros(shape, signals.dtype)
    for active, slots, chosen, gains, inverse_norms, overlaps in reversed(rounds):
        solved = (values[slots, active] + gains) * inverse_norms
        values[: len(overlaps), active] -= overlaps * solved
        support[slots, active], values[slots, active] = chosen, solved
    return SparseCodes.from_slots(support.T, values.T, residuals)
