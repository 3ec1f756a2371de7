"""The lasso, solved exactly by an active-set method on a whole block of signals.

The primal-dual active set method of Xiao, Wen and Yan (xiao2020, Algorithm 1).
"""

import numpy as np

from dictrestore.core.arrays import Floats, Indices
from dictrestore.sparse.codes import SparseCodes, combine, energies, largest

_RIDGE = 1e-9
_SLACK = 1.001  # a correlation must pass the bound by this factor to bring its atom in


def lasso(signals: Floats, table: Floats, gram: Floats, penalty: float) -> SparseCodes:
    """Minimise |y - D x|^2 + penalty |x|_1 for each signal y: xiao2020, (9).

    `signals` is (m, n), `table` is D' (k, n), and `penalty` is in the signals' units. This is
    Osborne, Presnell and Turlach's method: bring in the atom that most violates optimality,
    solve with the signs fixed, and if a coefficient would cross zero, stop there and drop it.
    `gram` is table @ table.T in float64.
    """
    count, length = signals.shape
    bound = penalty / 2
    residuals = np.array(signals, order="C")
    correlations = residuals @ table.T
    # Each signal's atoms fill its first slots; the sign of a free slot is 0.
    atoms = np.zeros((count, length + 1), np.intp)
    signs, values = np.zeros((2, count, length + 1))
    used, settled, active = np.zeros(count, np.intp), np.ones(count, bool), np.arange(count)
    for _ in range(6 * length):
        scores = residuals[active] @ table.T
        chosen = np.abs(scores).argmax(axis=1)
        peak = scores[np.arange(len(active)), chosen]
        depth = int(used[active].max(initial=0))
        is_new = ~((atoms[active, :depth] == chosen[:, None]) & (signs[active, :depth] != 0)).any(1)
        joins = (
            settled[active] & is_new & (np.abs(peak) > bound * _SLACK) & (used[active] <= length)
        )
        grown = active[joins]
        atoms[grown, used[grown]], signs[grown, used[grown]] = chosen[joins], np.sign(peak[joins])
        used[grown] += 1
        active = active[joins | ~settled[active]]
        if active.size == 0:
            break

        depth = max(int(used[active].max()), 1)
        support, sign, now = atoms[active, :depth], signs[active, :depth], values[active, :depth]
        goal = _solve_with_signs(gram, support, sign, correlations[active[:, None], support], bound)
        crosses = goal * sign < 0
        reach = np.where(crosses, now / np.where(crosses, now - goal, 1), 1)
        now += reach.min(axis=1, keepdims=True) * (goal - now)
        residuals[active] = signals[active] - combine(table, support, now)
        values[active, :depth], settled[active] = now, ~crosses.any(axis=1)

        shrunk, freed = active[~settled[active]], reach.argmin(axis=1)[~settled[active]]
        used[shrunk] -= 1
        for array in atoms, signs, values:
            array[shrunk, freed] = array[shrunk, used[shrunk]]
            array[shrunk, used[shrunk]] = 0
    depth = int(used.max(initial=0))
    return SparseCodes.from_slots(atoms, values[:, :depth].astype(signals.dtype), residuals)


def _solve_with_signs(
    gram: Floats, support: Indices, signs: Floats, correlations: Floats, bound: float
) -> Floats:
    """Solve D'D x = D'y - bound signs on each signal's support; free slots come out as zero."""
    filled = signs != 0
    system = gram[support[:, :, None], support[:, None, :]] * (filled[:, None] & filled[..., None])
    np.einsum("mii->mi", system)[:] += np.where(filled, _RIDGE, 1)
    return np.linalg.solve(system, (correlations * filled - bound * signs)[..., None])[..., 0]


# Keeps the solve regular when two chosen atoms are nearly equal.
_PDAS_RIDGE = 1e-6


def pdas(signals: Floats, table: Floats, gram: Floats, sparsity: int, rounds: int) -> SparseCodes:
    """Minimise |y - D x|^2 subject to |x|_0 <= sparsity, for each signal y: xiao2020, (2).

    `signals` is (m, n), `table` is D' (k, n) with unit rows, and `gram` is D'D. Each round fits the
    active atoms by least squares (7), then keeps those whose coefficient, or correlation with the
    residual, is largest (8). That can cycle, so a signal stops on meeting its last set or the one
    before, or after `rounds`, and keeps the best set that it met.
    """
    sparsity = min(sparsity, *table.shape)
    correlations = signals @ table.T
    support = previous = _largest(np.abs(correlations), sparsity)
    atoms, values = support.copy(), np.zeros(support.shape, signals.dtype)
    residuals = np.array(signals, order="C")
    errors, active = energies(residuals), np.arange(len(signals))
    for _ in range(rounds):
        system = gram[support[:, :, None], support[:, None, :]] + _PDAS_RIDGE * np.eye(sparsity)
        fitted = np.linalg.solve(system, correlations[active[:, None], support][..., None])[..., 0]
        remainder = signals[active] - combine(table, support, fitted)
        error = energies(remainder)
        better = error < errors[active]
        kept = active[better]
        atoms[kept], values[kept] = support[better], fitted[better]
        residuals[kept], errors[kept] = remainder[better], error[better]

        # x + g of equation (5): the coefficient if the atom is active, else its correlation.
        sacrifice = remainder @ table.T
        np.put_along_axis(sacrifice, support, fitted, axis=1)
        proposed = _largest(np.abs(sacrifice, out=sacrifice), sparsity)
        moving = (proposed != support).any(axis=1) & (proposed != previous).any(axis=1)
        if not moving.any():
            break
        active, previous, support = active[moving], support[moving], proposed[moving]
    return SparseCodes.from_slots(atoms, values, residuals)


def _largest(scores: Floats, count: int) -> Indices:
    return np.sort(largest(scores, count), axis=1)
