"""Coders that change each signal's set of atoms until it is optimal: the lasso, and PDAS.

Both work on a whole block of signals in lock step, and solve their small systems in float64.
"""

from functools import partial

import numpy as np

from dictrestore.core.arrays import Floats, Indices, Mask
from dictrestore.sparse.codes import (
    Coder,
    SparseCodes,
    largest_columns,
    reconstruct,
    squared_norms,
)

# These shares of an atom's squared norm keep a solve regular when two atoms are nearly equal.
_LASSO_RIDGE, _PDAS_RIDGE = 1e-9, 1e-6
# For each precision of the lasso: the factor by which a correlation must pass the penalty to bring
# its atom in, so that rounding cannot; and the most steps for each feature. In float32, rounding
# could still keep a signal cycling; in float64, a tiny penalty can need many steps.
_LASSO_LIMITS = {"float32": (1.001, 6), "float64": (1 + 1e-7, 100)}
_PDAS_ROUNDS = 20  # most signals stop after a handful, so this limit costs little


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
