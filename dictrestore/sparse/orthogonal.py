"""Sparse coding in an orthogonal dictionary, where it is exact and needs no pursuit.

Orthogonal dictionary learning: Algorithm 1 of Bao, Cai and Ji (2013).
"""

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks, spans
from dictrestore.sparse.alternation import Alternation, alternate


def hard_threshold(
    signals: Floats, dictionary: Floats, threshold: float, exempt: int = 0
) -> Floats:
    """Minimise |G - D V|^2 + threshold^2 |V|_0 over V: bao2013, (6) and Proposition 2.1.

    The solution is D'G with every entry of size `threshold` or less set to zero. `signals` is G
    (n, m), `dictionary` is D (n, k) with orthonormal columns, and V is (k, m); `threshold` is in
    the signals' units. The first `exempt` atoms are never dropped.
    """
    codes = dictionary.T @ signals
    codes[exempt:] *= np.abs(codes[exempt:]) > threshold
    return codes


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

    This is problem (3), solved in turn for V by thresholding (4), and for D by an SVD (5).

    Parameters
    ----------
    patches : G (n, m), one patch in each column.
    start : An orthonormal (n, n) matrix. Its first `fixed` columns are A, and the rest start D.
    threshold : lambda, in the patches' units.
    inertia : An atom whose correlation is under about this share of the largest stays where it is.

    Returns
    -------
    [A, D] (n, n), and the objective divided by m.
    """
    if fixed == start.shape[1]:
        iterations = 0
    columns = spans(patches.shape[1], _BLOCK_PATCHES)
    blocks = list(map_blocks(lambda span: np.ascontiguousarray(patches[:, span]), columns))

    def cost_without_free_atoms(block: Floats) -> float:
        gains = np.square(start[:, :fixed].T @ block, dtype=np.float64) - threshold**2
        return float(np.vdot(block, block)) - float(gains.clip(0).sum())

    ceiling = sum(map_blocks(cost_without_free_atoms, blocks))

    def code(dictionary: Floats) -> tuple[Floats, int]:
        # The update needs only G V', and the cost |V|_0, so the codes never leave the cache.
        free = np.ascontiguousarray(dictionary[:, fixed:])

        def summarise(block: Floats) -> tuple[Floats, int]:
            codes = hard_threshold(block, free, threshold)
            return block @ codes.T, int(np.count_nonzero(codes != 0))

        correlation, kept = np.zeros(free.shape), 0
        for product, count in map_blocks(summarise, blocks):
            correlation, kept = correlation + product, kept + count
        return correlation, kept

    def cost(dictionary: Floats, coded: tuple[Floats, int]) -> float:
        # Each kept coefficient v lowers the cost by v^2 - threshold^2, and |V|^2 = <D, G V'>.
        explained = float(np.vdot(dictionary[:, fixed:], coded[0]))
        return (ceiling - explained + threshold**2 * coded[1]) / patches.shape[1]

    def update(dictionary: Floats, coded: tuple[Floats, int]) -> Floats:
        # Proposition 2.2, solved in the coordinates of the starting atoms: they span the
        # complement of A, so the result is orthogonal to A even when G V' loses rank.
        correlation, complement = coded[0], start[:, fixed:].astype(np.float64)
        pull = inertia * np.abs(correlation).max() or 1.0
        left, _, right = np.linalg.svd(
            complement.T @ (correlation + pull * dictionary[:, fixed:].astype(np.float64))
        )
        return np.hstack([start[:, :fixed], complement @ (left @ right)]).astype(start.dtype)

    return alternate(start, code, update, cost, iterations)
