"""The three sparse coders, and the codes that they return.

Start at `omp_coder` (orthogonal matching pursuit), `lasso_coder` or `pdas_coder`. Each codes a
whole block of signals in lock step, so that numpy's calls are few and large.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from dictrestore.core.arrays import Floats, Indices, Mask
from dictrestore.core.threads import map_blocks, spans

# These shares of an atom's squared norm keep a solve regular when two atoms are nearly equal.
_LASSO_RIDGE, _PDAS_RIDGE = 1e-9, 1e-6
# For each precision of the lasso: the factor by which a correlation must pass the penalty to bring
# its atom in, so that rounding cannot; and the most steps for each feature. In float32, rounding
# could still keep a signal cycling; in float64, a tiny penalty can need many steps.
_LASSO_LIMITS = {"float32": (1.001, 6), "float64": (1 + 1e-7, 100)}
_PDAS_ROUNDS = 20  # most signals stop after a handful, so this limit costs little
_CACHED_SCORES = 1 << 18  # correlations that fit the cache at once

# Given every signal's squared residual and whether it can take another atom: which should?
StoppingRule = Callable[[Floats, Mask], Mask]
# Given the signals that go on, and their residuals: the next atom of each.
Chooser = Callable[[Indices, Floats], Indices]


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


def until_below(tolerance: float) -> StoppingRule:
    """Return the rule that a signal goes on until its squared residual is at most `tolerance`."""
    return lambda errors, able: able & (errors > tolerance)


def jointly_until_below(
    tolerance: float, groups: Indices, group_tolerances: Floats
) -> StoppingRule:
    """Return a rule that adds atoms until each signal and each group is fitted closely enough.

    A signal stops when its squared residual is under `tolerance`. But while a group's sum to more
    than its own tolerance, its worst signal gets more atoms (Mairal et al. 2007, section 3.2). Each
    row of `groups` lists the signals of a group, padded with -1.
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


def _best_correlated(atoms: Floats, observed: Mask | None) -> Chooser:
    """Return the chooser of the unit atom that is best correlated with each residual.

    With `observed` (m, n), each atom is cut down to a signal's observed entries and renormalised.
    """
    if observed is not None:
        visible = observed.astype(atoms.dtype) @ np.square(atoms).T
        # An atom that is all but hidden could only be fitted to rounding errors.
        weights = np.where(visible > 100 * np.finfo(atoms.dtype).eps, visible, np.inf) ** -0.5

    def choose(active: Indices, residuals: Floats) -> Indices:
        scores = residuals @ atoms.T
        if observed is not None:
            scores *= weights[active]
        return np.abs(scores, out=scores).argmax(axis=1)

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
    return partial(pursue, atoms=atoms, rule=until_below(tolerance), sparsity=sparsity)


def pursue(
    signals: Floats,
    atoms: Floats,
    rule: StoppingRule,
    sparsity: int | None,
    choose: Chooser | None = None,
    observed: Mask | None = None,
) -> SparseCodes:
    """Return codes X with `signals` (m, n) close to X `atoms` (k, n), found greedily.

    This is the sparse coding step in Figure 1 of mairal2007. A signal takes atoms while `rule` says
    so, up to `sparsity` if given. Its next atom is the one best correlated with its residual, which
    needs unit atoms, unless `choose` picks it. With `observed` (m, n), only those entries are
    fitted, and the others must be zero.

    Each chosen atom is orthogonalised against the signal's earlier ones, which updates the
    residual without a solve; the coefficients come from one back-substitution at the end.
    """
    count, length = signals.shape
    sparsity = min(sparsity or length, *atoms.shape)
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
        parts = spans(len(active), max(_CACHED_SCORES // len(atoms), 128))
        chosen = np.concatenate([choose(active[part], remainder[part]) for part in parts])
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


def lasso_coder(atoms: Floats, penalty: float) -> Coder:
    """Return a coder that minimises |y - x D|^2 / 2 + penalty |x|_1 for each signal y.

    D is `atoms` (k, n), of any norms. This is equation (9) of xiao2020, solved exactly by Osborne,
    Presnell and Turlach's method: bring in the atom that most violates optimality, solve with the
    signs fixed, and if a coefficient would cross zero, stop there and drop it.
    """
    return partial(_lasso, atoms, atoms.astype(float) @ atoms.T, penalty)


def _lasso(atoms: Floats, gram: Floats, penalty: float, signals: Floats) -> SparseCodes:
    count, length = signals.shape
    slack, steps_per_feature = _LASSO_LIMITS[signals.dtype.name]
    bound = penalty * slack
    residuals = np.array(signals, order="C")
    correlations = residuals @ atoms.T
    # Each signal's atoms fill its first slots; the sign of a free slot is 0.
    slots = np.zeros((count, length + 1), np.intp)
    signs, values = np.zeros((2, count, length + 1))
    used, settled, active = np.zeros(count, np.intp), np.ones(count, bool), np.arange(count)
    for _ in range(steps_per_feature * length):
        scores = residuals[active] @ atoms.T
        chosen = np.abs(scores).argmax(axis=1)
        peak = scores[np.arange(len(active)), chosen]
        depth = int(used[active].max(initial=0))
        is_new = ~((slots[active, :depth] == chosen[:, None]) & (signs[active, :depth] != 0)).any(1)
        joins = settled[active] & is_new & (np.abs(peak) > bound) & (used[active] <= length)
        grown = active[joins]
        slots[grown, used[grown]], signs[grown, used[grown]] = chosen[joins], np.sign(peak[joins])
        used[grown] += 1
        active = active[joins | ~settled[active]]
        if active.size == 0:
            break

        depth = max(int(used[active].max()), 1)
        support, sign, now = slots[active, :depth], signs[active, :depth], values[active, :depth]
        targets = correlations[active[:, None], support] - penalty * sign
        goal = _solve_on_support(gram, support, sign != 0, targets)
        crosses = goal * sign < 0
        reach = np.where(crosses, now / np.where(crosses, now - goal, 1), 1)
        now += reach.min(axis=1, keepdims=True) * (goal - now)
        residuals[active] = signals[active] - reconstruct(atoms, support, now)
        values[active, :depth], settled[active] = now, ~crosses.any(axis=1)

        shrunk, freed = active[~settled[active]], reach.argmin(axis=1)[~settled[active]]
        used[shrunk] -= 1
        for array in slots, signs, values:
            array[shrunk, freed] = array[shrunk, used[shrunk]]
            array[shrunk, used[shrunk]] = 0
    depth = int(used.max(initial=0))
    return SparseCodes.from_slots(slots, values[:, :depth].astype(signals.dtype), residuals)


def _solve_on_support(gram: Floats, support: Indices, filled: Mask, targets: Floats) -> Floats:
    """Return the x that solves `gram` x = `targets` in each signal's `filled` slots, else 0."""
    system = gram[support[:, :, None], support[:, None, :]] * (filled[:, None] & filled[..., None])
    diagonal = np.einsum("mii->mi", system)
    diagonal += np.where(filled, _LASSO_RIDGE * diagonal, 1)
    return np.linalg.solve(system, (targets * filled)[..., None])[..., 0]


def pdas_coder(atoms: Floats, sparsity: int, rounds: int = _PDAS_ROUNDS) -> Coder:
    """Return a coder that seeks the least |y - x D|^2 with `sparsity` atoms: xiao2020, (2).

    D is `atoms` (k, n), of unit norm. Each round of the primal-dual active set method fits the
    active atoms by least squares (7), then keeps those whose coefficient, or correlation with the
    residual, is largest (8). That can cycle, so a signal stops on meeting its last set or the one
    before, or after `rounds`, and keeps the best set that it met.
    """
    return partial(_pdas, atoms, atoms.astype(float) @ atoms.T, min(sparsity, *atoms.shape), rounds)


def _pdas(atoms: Floats, gram: Floats, sparsity: int, rounds: int, signals: Floats) -> SparseCodes:
    correlations = signals @ atoms.T
    support = previous = np.sort(largest_columns(np.abs(correlations), sparsity))
    best, values = support.copy(), np.zeros(support.shape, signals.dtype)
    residuals = np.array(signals, order="C")
    errors, active = squared_norms(residuals), np.arange(len(signals))
    for _ in range(rounds):
        system = gram[support[:, :, None], support[:, None, :]] + _PDAS_RIDGE * np.eye(sparsity)
        fitted = np.linalg.solve(system, correlations[active[:, None], support][..., None])[..., 0]
        remainder = signals[active] - reconstruct(atoms, support, fitted)
        error = squared_norms(remainder)
        better = error < errors[active]
        kept = active[better]
        best[kept], values[kept] = support[better], fitted[better]
        residuals[kept], errors[kept] = remainder[better], error[better]

        # x + g of equation (5): the coefficient if the atom is active, else its correlation.
        sacrifice = remainder @ atoms.T
        np.put_along_axis(sacrifice, support, fitted, axis=1)
        proposed = np.sort(largest_columns(np.abs(sacrifice, out=sacrifice), sparsity))
        moving = (proposed != support).any(axis=1) & (proposed != previous).any(axis=1)
        if not moving.any():
            break
        active, previous, support = active[moving], support[moving], proposed[moving]
    return SparseCodes.from_slots(best, values, residuals)
