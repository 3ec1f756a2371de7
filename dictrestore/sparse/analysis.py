"""Learn an analysis operator from patches.

The terms of GOAL's cost, equation (41). Each returns its value and Euclidean gradient.

The operator O is (k, n), with one unit row for each filter; gradients have its shape.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.bases import patch_dct_basis
from dictrestore.sparse import oblique
from dictrestore.sparse.optimisers import Minimum, conjugate_gradient

_BLOCK_PATCHES = 1024


def learn_operator(
    patches: Floats,
    start: Floats,
    *,
    exponent: float,
    smoothing: float,
    rank_weight: float,
    coherence_weight: float,
    iterations: int,
) -> Minimum:
    """Minimise J(O S) + kappa h(O) + mu r(O), equation (41), over operators O with unit rows.

    `patches` is S (n, m), with no flat patch; each is scaled to unit norm, so units do not matter.
    `start` and the result are (k, n). `exponent` is p, `smoothing` nu, `rank_weight` kappa and
    `coherence_weight` mu. The rows are kept orthogonal to the constant patch, onto which they
    would otherwise collapse.
    """
    if patches.shape[1] == 0:
        raise InputError("the images are flat, so there is nothing to learn from")
    basis = patch_dct_basis(round(len(patches) ** 0.5))[:, 1:]
    blocks = [basis.T @ patches[:, span] for span in spans(patches.shape[1], _BLOCK_PATCHES)]
    blocks = [block / np.linalg.norm(block, axis=0) for block in blocks]

    def objective(operator: Floats) -> tuple[float, Floats]:
        value, gradient = sparsity_term(operator, blocks, exponent, smoothing)
        for weight, term in (rank_weight, rank_term), (coherence_weight, coherence_term):
            term_value, term_gradient = term(operator)
            value += weight * term_value
            gradient += weight * term_gradient
        return value, gradient

    start = oblique.normalise(start.astype(np.float64) @ basis)
    minimum = conjugate_gradient(objective, start, iterations)
    return replace(minimum, point=(minimum.point @ basis.T).astype(np.float32))


def condition_number(operator: Floats) -> float:
    """The ratio of the extreme singular values, leaving out the constant patch's zero."""
    values = np.linalg.svd(operator, compute_uv=False)
    return float(values[0] / values[operator.shape[1] - 2])


def coherence(operator: Floats) -> float:
    """The largest absolute inner product of two different rows."""
    return float(np.abs(np.triu(operator @ operator.T, 1)).max())


def smoothed_power(values: Floats, exponent: float, smoothing: float) -> Floats:
    """(v^2 + nu)^(p/2), elementwise. `values` is overwritten with its derivative over p."""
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
    """Equation (37): half the mean of ((1/p) sum_i (z_i^2 + nu)^(p/2))^2, z = operator @ patch.

    The patches are the columns of `blocks`. The gradient is derived from (37), as the printed
    (38) is wrong.
    """
    rows = operator.astype(blocks[0].dtype)

    def evaluate(patches: Floats) -> tuple[float, Floats]:
        slopes = rows @ patches
        sparsity = smoothed_power(slopes, exponent, smoothing).sum(axis=0) / exponent
        return float(np.square(sparsity, dtype=np.float64).sum()), slopes @ (patches * sparsity).T

    total, gradient = 0.0, np.zeros(operator.shape)
    for block_total, block_gradient in map_blocks(evaluate, blocks):
        total += block_total
        gradient += block_gradient
    count = sum(block.shape[1] for block in blocks)
    return total / (2 * count), gradient / count


def rank_term(operator: Floats) -> tuple[float, Floats]:
    """Equations (15) and (39): -log det(O'O / k) / (n log n), least for a tight frame."""
    atoms, length = operator.shape
    gram = operator.T @ operator
    sign, log_determinant = np.linalg.slogdet(gram / atoms)
    if sign <= 0:
        return math.inf, np.zeros_like(operator)
    weight = -1 / (length * math.log(length))
    return weight * float(log_determinant), 2 * weight * np.linalg.solve(gram, operator.T).T


def coherence_term(operator: Floats) -> tuple[float, Floats]:
    """Equations (16) and (40): -sum over pairs of rows of log(1 - (their inner product)^2)."""
    products = operator @ operator.T
    np.fill_diagonal(products, 0)
    slack = 1 - products**2
    if slack.min() <= 0:
        return math.inf, np.zeros_like(operator)
    return -0.5 * float(np.log(slack).sum()), (2 * products / slack) @ operator
