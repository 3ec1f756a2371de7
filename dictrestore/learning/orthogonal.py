"""Orthogonal dictionary learning: Algorithm 1 of Bao, Cai and Ji (2013)."""

import numpy as np

from dictrestore.coding.threshold import hard_threshold
from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks, spans
from dictrestore.learning.alternation import Alternation, alternate

_BLOCK_PATCHES = 2560


def learn_orthogonal(
    patches: Floats,
    start: Floats,
    *,
    fixed: int,
    threshold: float,
    iterations: int,
    inertia: float = 1e-9,
) -> Alternation[Floats]:
    """Minimise |G - [A, D] V|^2 + threshold^2 |V|_0 over V and D, with [A, D] orthonormal.

    `patches` is G (n, m). `start` is an orthonormal (n, n) matrix whose first `fixed` columns
    are A. An atom whose correlation is under about `inertia` of the largest stays where it is.
    """
    if fixed == start.shape[1]:
        iterations = 0
    columns = spans(patches.shape[1], _BLOCK_PATCHES)
    blocks = list(map_blocks(lambda span: np.ascontiguousarray(patches[:, span]), columns))

    def code(dictionary: Floats) -> Floats:
        # The update needs only G V', so the codes never leave the cache.
        free = np.ascontiguousarray(dictionary[:, fixed:])
        products = map_blocks(lambda g: g @ hard_threshold(g, free, threshold).T, blocks)
        return sum(products, np.zeros(free.shape))

    def update(dictionary: Floats, correlation: Floats) -> Floats:
        # Proposition 2.2, solved in the coordinates of the starting atoms: they span the
        # complement of A, so the result is orthogonal to A even when G V' loses rank.
        complement = start[:, fixed:].astype(np.float64)
        pull = inertia * np.abs(correlation).max() or 1.0
        left, _, right = np.linalg.svd(
            complement.T @ (correlation + pull * dictionary[:, fixed:].astype(np.float64))
        )
        return np.hstack([start[:, :fixed], complement @ (left @ right)]).astype(start.dtype)

    return alternate(start, code, update, iterations)
