"""Coding and learning with an orthogonal dictionary (bao2013), where both steps are exact.

As in the paper, signals and atoms are columns.
"""

from collections.abc import Iterable

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks, spans
from dictrestore.sparse.alternation import Alternation, Observer, alternate
from dictrestore.sparse.coders import squared_norms, unit_rows

_BLOCK_SIGNALS = 2560  # whose codes fit the cache
# The signals and steps that `complete_basis` takes; they recover a planted basis of 64 atoms.
_START_SIGNALS, _START_STEPS = 4096, 20


def hard_threshold(
    signals: Floats, dictionary: Floats, threshold: float, exempt: int = 0
) -> Floats:
    """Return the codes V that minimise |G - D V|^2 + threshold^2 |V|_0: (6) and Proposition 2.1.

    They are D'G with every entry of size `threshold` or less set to zero. `signals` is G (n, m),
    `dictionary` is D (n, k) with orthonormal columns, and V is (k, m); `threshold` is in the
    signals' units. The first `exempt` atoms are never dropped.
    """
    codes = dictionary.T @ signals
    codes[exempt:] *= np.abs(codes[exempt:]) > threshold
    return codes


def learn(
    signals: Floats,
    start: Floats,
    *,
    fixed: int,
    threshold: float,
    iterations: int,
    inertia: float = 1e-9,
    observe: Observer[Floats] | None = None,
) -> Alternation[Floats]:
    """Return an orthonormal [A, D] (n, n) that makes |G - [A, D] V|^2 + threshold^2 |V|_0 small.

    This is Algorithm 1, which solves problem (3) in turn for V by thresholding (4), and for D by an
    SVD (5). The objective is recorded per signal. `signals` is G (n, m); `threshold` is in their
    units. The first `fixed` columns of the orthonormal `start` are A; the rest start D. An atom
    whose correlation with the signals is under about `inertia` times the largest hardly moves.
    """
    if fixed == start.shape[1]:
        iterations = 0
    columns = spans(signals.shape[1], _BLOCK_SIGNALS)
    blocks = list(map_blocks(lambda span: np.ascontiguousarray(signals[:, span]), columns))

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
        return (ceiling - explained + threshold**2 * coded[1]) / signals.shape[1]

    def update(dictionary: Floats, coded: tuple[Floats, int]) -> Floats:
        # Proposition 2.2, solved in the coordinates of the starting atoms: they span the
        # complement of A, so the result is orthogonal to A even when G V' loses rank.
        correlation, complement = coded[0], start[:, fixed:].astype(np.float64)
        pull = inertia * np.abs(correlation).max() or 1.0
        target = complement.T @ (correlation + pull * dictionary[:, fixed:].astype(np.float64))
        free = complement @ _nearest_orthogonal(target)
        return np.hstack([start[:, :fixed], free]).astype(start.dtype)

    return alternate(start, code, update, cost, iterations, observe)


def fixed_first(atoms: int, fixed: Iterable[int]) -> list[int]:
    """Return the indices of `atoms` atoms with the `fixed` ones first, as `learn` needs."""
    chosen = set(fixed)
    return sorted(range(atoms), key=lambda index: index not in chosen)


def complete_basis(given: Floats, signals: Floats, rng: np.random.Generator) -> Floats:
    """Return an orthonormal (n, n) start for `learn`, whose first columns are `given` (n, r).

    The others maximise the sum of the fourth powers of the codes of `signals` (n, m), by the
    iteration of Zhai et al. (2020). From a random start, a low threshold would barely move them.
    """
    length, count = given.shape
    if count == length:
        return given
    free = np.linalg.qr(np.hstack([given, rng.standard_normal((length, length - count))]))[0]
    free = free[:, count:]
    sample = signals.T[rng.permutation(signals.shape[1])[:_START_SIGNALS]] @ free
    sample = unit_rows(sample[squared_norms(sample) > 0])
    rotation: Floats = np.eye(length - count)
    for _ in range(_START_STEPS):
        codes = sample @ rotation
        rotation = _nearest_orthogonal(sample.T @ (codes * codes * codes))
    return np.hstack([given, free @ rotation])


def _nearest_orthogonal(matrix: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrix)
    return left @ right
