"""Geometric analysis operator learning (GOAL): the cost of hawe2013, (41), and its minimiser.

The operator O is (k, n), with one unit row for each filter. As in the paper, signals are columns.
Each term of the cost returns its value and its Euclidean gradient, which has the shape of O.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks, spans
from dictrestore.sparse.alternation import Observer
from dictrestore.sparse.coders import unit_rows
from dictrestore.sparse.optimisers import Minimum, conjugate_gradient

_BLOCK_SIGNALS = 1024  # whose responses fit the cache


def learn(
    signals: Floats,
    start: Floats,
    basis: Floats,
    *,
    exponent: float,
    smoothing: float,
    rank_weight: float,
    coherence_weight: float,
    iterations: int,
    observe: Observer[Floats] | None = None,
) -> Minimum:
    """Minimise J(O S) + kappa h(O) + mu r(O), equation (41), over operators O with unit rows.

    `start` and the result are (k, n). Rows are kept in the span of the orthonormal columns of
    `basis` (n, r), since they would collapse onto any direction that the signals lack. `signals` is
    S (n, m); each is scaled to unit norm in that span, where it must not be zero. `exponent` is p,
    `smoothing` nu, `rank_weight` kappa and `coherence_weight` mu.
    """
    blocks = [basis.T @ signals[:, span] for span in spans(signals.shape[1], _BLOCK_SIGNALS)]
    blocks = [block / np.linalg.norm(block, axis=0) for block in blocks]

    def objective(operator: Floats) -> tuple[float, Floats]:
        value, gradient = sparsity_term(operator, blocks, exponent, smoothing)
        for weight, term in (rank_weight, rank_term), (coherence_weight, coherence_term):
            term_value, term_gradient = term(operator)
            value += weight * term_value
            gradient += weight * term_gradient
        return value, gradient

    def observe_whole(point: Floats, costs: list[float]) -> object:
        return observe and observe(point @ basis.T, costs)

    start = unit_rows(start.astype(np.float64) @ basis)
    minimum = conjugate_gradient(objective, start, iterations, observe_whole)
    return replace(minimum, point=(minimum.point @ basis.T).astype(signals.dtype))


def smoothed_power(values: Floats, exponent: float, smoothing: float) -> Floats:
    """Return (v^2 + smoothing)^(exponent / 2) for each of `values`.

    `values` is overwritten with the derivative of that, divided by `exponent`.
    """
    squares = np.square(values)
    squares += smoothing
    weights = np.log(squares)  # exp and log are vectorised in float32; power is not
    weights *= exponent / 2 - 1
    np.exp(weights, out=weights)
    values *= weights
    squares *= weights
    return squares


def sparsity_term(
    operator: Floats, blocks: Sequence[Floats], exponent: float, smoothing: float
) -> tuple[float, Floats]:
    """Return J, half the mean of ((1/p) sum_i (z_i^2 + nu)^(p/2))^2 for z = O s: equation (37).

    The signals s are the columns of `blocks`. The gradient is derived from (37), as the printed
    (38) is wrong.
    """
    rows = operator.astype(blocks[0].dtype)

    def evaluate(signals: Floats) -> tuple[float, Floats]:
        slopes = rows @ signals
        sparsity = smoothed_power(slopes, exponent, smoothing).sum(axis=0) / exponent
        return float(np.square(sparsity, dtype=np.float64).sum()), slopes @ (signals * sparsity).T

    total, gradient = 0.0, np.zeros(operator.shape)
    for block_total, block_gradient in map_blocks(evaluate, blocks):
        total += block_total
        gradient += block_gradient
    count = sum(block.shape[1] for block in blocks)
    return total / (2 * count), gradient / count


def rank_term(operator: Floats) -> tuple[float, Floats]:
    """Return h = -log det(O'O / k) / (n log n), least for a tight frame: (15) and (39)."""
    atoms, length = operator.shape
    gram = operator.T @ operator
    sign, log_determinant = np.linalg.slogdet(gram / atoms)
    if sign <= 0:
        return math.inf, np.zeros_like(operator)
    weight = -1 / (length * math.log(length))
    return weight * float(log_determinant), 2 * weight * np.linalg.solve(gram, operator.T).T


def coherence_term(operator: Floats) -> tuple[float, Floats]:
    """Return r = -sum of log(1 - (inner product)^2) over all pairs of rows: (16) and (40)."""
    products = operator @ operator.T
    np.fill_diagonal(products, 0)
    slack = 1 - products**2
    if slack.min() <= 0:
        return math.inf, np.zeros_like(operator)
    return -0.5 * float(np.log(slack).sum()), (2 * products / slack) @ operator
