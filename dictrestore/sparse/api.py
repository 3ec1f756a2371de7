"""The public coders and learners: each checks its arguments, and calls a kernel.

All take real arrays of any type and order, and never change them. Results are float32 if the
signals (and a dictionary to code in) are, else float64. They do not depend on `jobs`, the number of
threads, which is all allowed cores by default. A wrong array raises `InputError`, and any other
wrong argument `UsageError`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dictrestore.core.arrays import Array, Floats, Indices
from dictrestore.core.errors import InputError, UsageError, unknown_name
from dictrestore.core.threads import map_blocks, spans
from dictrestore.sparse import analysis, checks, coders, ksvd, orthogonal
from dictrestore.sparse.alternation import Observer
from dictrestore.sparse.coders import lasso_coder, omp_coder, pdas_coder, squared_norms, unit_rows

Result = TypeVar("Result")
Seed = int | np.random.Generator | None

_CODERS: dict[str, Any] = {"omp": omp_coder, "pdas": pdas_coder, "lasso": lasso_coder}
_LIMITS = {"omp": ["sparsity", "tolerance"], "pdas": ["sparsity"], "lasso": ["penalty"]}
# A block's signals times their features and atoms; the lasso's may hold a square system each.
_BLOCK_VALUES, _LASSO_BLOCK_VALUES = 1 << 21, 1 << 23
_RELAXATION = 1.8  # of accelerated K-SVD; from 2, the atoms would swing without settling
_RANK_WEIGHT = 3e4 / 128**2  # `goal`'s kappa, over its atoms squared, as the sparsity term grows
_ORTHONORMAL_WITHIN = 1e-4  # in each inner product: enough for a basis stored in float32
_NEGLIGIBLE_POWER = 1e-10  # a share of the largest, below which power is taken for rounding


@dataclass(frozen=True, eq=False)
class LearnedDictionary:
    """A `dictionary` (features, atoms) with unit columns, and the `objective` of each iteration.

    The objective is a mean over the signals, taken after coding them and before the update.
    """

    dictionary: Floats
    objective: list[float]


@dataclass(frozen=True, eq=False)
class LearnedOperator:
    """An `operator` (atoms, features) with unit rows, and the `objective` after each iteration."""

    operator: Floats
    objective: list[float]


def omp(
    signals: ArrayLike,
    dictionary: ArrayLike,
    *,
    sparsity: int | None = None,
    tolerance: float | None = None,
    mask: ArrayLike | None = None,
    jobs: int | None = None,
) -> Any:
    """Greedily minimise ``|y - D x|^2`` with few non-zeros in x, for each signal y.

    This is orthogonal matching pursuit, as in Figure 1 of Mairal, Sapiro and Elad (ICIP 2007).

    Parameters
    ----------
    signals : (m, n) array, one signal in each row.
    dictionary : (n, k) array D, one atom of any norm in each column.
    sparsity : Stop at this many atoms, from 1 to min(n, k).
    tolerance : Stop when ``|y - D x|^2`` is at most this. Give either limit, or both.
    mask : (m, n) array, true where an entry is missing. Those entries, which may be NaN, count in
        neither the fit nor the tolerance.
    jobs : The number of threads; by default, all allowed cores.

    Returns
    -------
    A ``scipy.sparse.csr_array`` of codes (m, k), with ``codes @ dictionary.T`` close to `signals`.

    Examples
    --------
    >>> omp([[0.0, 2.0, 0.1]], np.eye(3), sparsity=1).toarray()
    array([[0., 2., 0.]])
    >>> omp([[np.nan, 6]], [[1, 1], [0, 2]], sparsity=1, mask=[[True, False]]).toarray()
    array([[0., 3.]])
    """
    return _code("omp", signals, dictionary, jobs, mask, sparsity=sparsity, tolerance=tolerance)


def lasso(
    signals: ArrayLike, dictionary: ArrayLike, *, penalty: float, jobs: int | None = None
) -> Any:
    """Minimise ``|y - D x|^2 / 2 + penalty |x|_1`` over x, for each signal y.

    It is solved exactly, in float64, by the active-set method of Osborne, Presnell and Turlach
    (IMA Journal of Numerical Analysis, 2000).

    Parameters
    ----------
    signals : (m, n) array, one signal in each row.
    dictionary : (n, k) array D, one atom in each column. Longer atoms are cheaper to use.
    penalty : Above 0. It is SPAMS's ``lambda1``, and n times the ``alpha`` of scikit-learn's Lasso.
    jobs : The number of threads; by default, all allowed cores.

    Returns
    -------
    A ``scipy.sparse.csr_array`` of codes (m, k).

    Examples
    --------
    >>> lasso([[3.0, -2.0, 0.4]], np.eye(3), penalty=0.5).toarray()
    array([[ 2.5, -1.5,  0. ]])
    """
    return _code("lasso", signals, dictionary, jobs, penalty=penalty)


def pdas(
    signals: ArrayLike, dictionary: ArrayLike, *, sparsity: int, jobs: int | None = None
) -> Any:
    """Seek the least ``|y - D x|^2`` with `sparsity` non-zeros in x, for each signal y.

    This is the primal-dual active set method of Xiao, Wen and Yan (WACV 2020). It exchanges atoms
    until the set stops changing, at most 20 times, and returns the best set that it met.

    Parameters
    ----------
    signals : (m, n) array, one signal in each row.
    dictionary : (n, k) array D, one atom of any norm in each column.
    sparsity : The number of atoms, from 1 to min(n, k).
    jobs : The number of threads; by default, all allowed cores.

    Returns
    -------
    A ``scipy.sparse.csr_array`` of codes (m, k).

    Examples
    --------
    >>> pdas([[3.0, -2.0, 0.4]], np.eye(3), sparsity=2).toarray().round(3)
    array([[ 3., -2.,  0.]])
    """
    return _code("pdas", signals, dictionary, jobs, sparsity=sparsity)


def learn_ksvd(
    signals: ArrayLike,
    atoms: int,
    *,
    sparsity: int | None = None,
    tolerance: float | None = None,
    penalty: float | None = None,
    coder: Literal["omp", "pdas", "lasso"] = "omp",
    update: Literal["approximate", "exact"] = "approximate",
    iterations: int = 8,
    accelerate: bool = True,
    start: ArrayLike | None = None,
    seed: Seed = 0,
    callback: Callable[[LearnedDictionary], object] | None = None,
    jobs: int | None = None,
) -> LearnedDictionary:
    """Minimise the sum of ``|y - D x|^2`` over a dictionary D of unit atoms and sparse codes x.

    This is K-SVD (Aharon, Elad and Bruckstein, IEEE TSP 2006). With the coder "pdas" it is K-SVD_P
    (Xiao, Wen and Yan, WACV 2020). With "lasso" it minimises the lasso's objective.

    Parameters
    ----------
    signals : (m, n) array, one signal in each row. Their means are not removed.
    atoms : The number of atoms, k.
    sparsity, tolerance, penalty : The limits of the `coder`, as in the function of that name.
    coder : How to code the signals in each iteration.
    update : "exact" takes each atom's leading singular vector. "approximate" takes one power step
        toward it (Rubinstein, Zibulevsky and Elad, 2008), which is quicker and about as good.
    iterations : The number of rounds of coding and updating.
    accelerate : Work on random samples that grow to all the signals, and over-relax the updates.
        The last iteration is always the paper's; false makes them all so.
    start : (n, k) array of first atoms; by default, signals drawn at random.
    seed : Of the start and the samples: anything that ``numpy.random.default_rng`` takes.
    callback : Is given the result so far after each iteration.
    jobs : The number of threads; by default, all allowed cores.

    Returns
    -------
    The `dictionary` (n, k), and the `objective`: the mean of ``|y - D x|^2``; with a `tolerance`,
    of the number of atoms used; for the lasso, of its own objective. On a sample it is an estimate.

    Examples
    --------
    >>> signals = [[3, 4], [-6, -8], [5, 0], [1, 0]]
    >>> learned = learn_ksvd(signals, 2, sparsity=1)
    >>> sorted(abs(learned.dictionary).T.round(3).tolist())
    [[0.6, 0.8], [1.0, 0.0]]
    """
    rows, unit = _training_signals(signals)
    shape = rows.shape[1], checks.whole_number("atoms", atoms, 1)
    iterations, rng = checks.whole_number("iterations", iterations, 0), np.random.default_rng(seed)
    limits = _limits(coder, shape, unit, sparsity=sparsity, tolerance=tolerance, penalty=penalty)
    if update not in tuple(ksvd.FITS):
        raise unknown_name("update", update, ksvd.FITS)
    if start is None:
        first = ksvd.start_from_signals(rows, atoms, rng)
    else:
        first = _unit_start(checks.as_matrix("start", start, shape).T).astype(rows.dtype, order="C")
    samples = ksvd.growing_samples(rows, atoms, iterations, set(limits) == {"sparsity"}, rng)

    def draw() -> list[Floats]:
        sample = next(samples) if accelerate else rows
        return [sample[span] for span in _blocks(coder, len(sample), shape)]

    def cost(codes: coders.SparseCodes) -> float:
        if coder == "lasso":
            return (codes.mean_error() / 2 + limits["penalty"] * codes.mean_l1_norm()) * unit * unit
        return codes.mean_size() if "tolerance" in limits else codes.mean_error() * unit * unit

    def result(learned: Floats, objective: list[float]) -> LearnedDictionary:
        return LearnedDictionary(learned.T.copy(), list(objective))

    with checks.cores(jobs):
        found = ksvd.learn(
            draw,
            first,
            partial(_CODERS[coder], **limits),
            ksvd.FITS[update],
            iterations,
            cost,
            penalty=limits.get("penalty", 0),
            relaxation=_RELAXATION if accelerate else 1,
            spread=float(rows.var(axis=0).sum() / (squared_norms(rows).mean() or 1)),
            observe=_observer(callback, result),
        )
    return result(found.dictionary, found.objective)


def learn_orthogonal(
    signals: ArrayLike,
    *,
    threshold: float,
    iterations: int = 30,
    start: ArrayLike | None = None,
    fixed_atoms: Sequence[int] = (),
    seed: Seed = 0,
    callback: Callable[[LearnedDictionary], object] | None = None,
    jobs: int | None = None,
) -> LearnedDictionary:
    """Minimise the sum of ``|y - D x|^2 + threshold^2 |x|_0`` over an orthonormal D and codes x.

    This is Algorithm 1 of Bao, Cai and Ji (ICCV 2013). The best codes are ``signals @ dictionary``
    with every entry no larger than `threshold` set to zero.

    Parameters
    ----------
    signals : (m, n) array, one signal in each row.
    threshold : The size of coefficient that is worth keeping, in the signals' units.
    iterations : The number of rounds of coding and updating.
    start : (n, r) array of up to n orthonormal first atoms. The others are found from the signals.
    fixed_atoms : The indices of those columns of `start` that are not learned.
    seed : Of the atoms that `start` lacks: anything that ``numpy.random.default_rng`` takes.
    callback : Is given the result so far after each iteration.
    jobs : The number of threads; by default, all allowed cores.

    Returns
    -------
    The `dictionary` (n, n), with the atoms of `start` in their places, and the `objective`, which
    never rises. It is empty if every atom is fixed.

    Examples
    --------
    >>> signals = [[3, 4], [-6, -8], [8, -6], [-4, 3]]
    >>> learned = learn_orthogonal(signals, threshold=2)
    >>> sorted(abs(learned.dictionary).T.round(3).tolist())
    [[0.6, 0.8], [0.8, 0.6]]
    """
    rows, unit = _training_signals(signals)
    length = rows.shape[1]
    threshold = checks.real_number("threshold", threshold) / unit
    iterations, rng = checks.whole_number("iterations", iterations, 0), np.random.default_rng(seed)
    given = np.empty((length, 0))
    if start is not None:
        given = checks.as_matrix("start", start, (length, "atoms")).astype(np.float64)
    if not np.allclose(given.T @ given, np.eye(given.shape[1]), atol=_ORTHONORMAL_WITHIN):
        raise InputError("`start` must have finite, orthonormal columns")
    fixed = set(np.ravel(fixed_atoms).tolist())
    if not fixed <= set(range(given.shape[1])):
        raise UsageError("`fixed_atoms` must index the atoms of `start`")
    order = orthogonal.fixed_first(length, fixed)

    def result(learned: Floats, objective: list[float]) -> LearnedDictionary:
        in_order = learned[:, np.argsort(order)]
        return LearnedDictionary(in_order, [value * unit * unit for value in objective])

    with checks.cores(jobs):
        found = orthogonal.learn(
            rows.T,
            orthogonal.complete_basis(given, rows.T, rng)[:, order].astype(rows.dtype),
            fixed=len(fixed),
            threshold=threshold,
            iterations=iterations,
            observe=_observer(callback, result),
        )
    return result(found.dictionary, found.objective)


def learn_analysis_operator(
    signals: ArrayLike,
    atoms: int,
    *,
    exponent: float = 0.4,
    smoothing: float = 1e-4,
    rank_weight: float | None = None,
    coherence_weight: float = 3.0,
    iterations: int = 300,
    start: ArrayLike | None = None,
    seed: Seed = 0,
    callback: Callable[[LearnedOperator], object] | None = None,
    jobs: int | None = None,
) -> LearnedOperator:
    """Minimise ``J(O) + rank_weight h(O) + coherence_weight r(O)`` over an O with unit rows.

    This is GOAL (Hawe, Kleinsteuber and Diepold, IEEE TIP 2013, equation 41). J is small when
    ``O y`` is sparse for the signals y, h when O is well conditioned, and r when no two rows are
    alike. Signals are scaled to unit norm, and rows stay in their span: remove the signals' means
    to get rows without one.

    Parameters
    ----------
    signals : (m, n) array, one signal in each row. Those that are zero are left out.
    atoms : The number of rows, k, which is at least the rank of the signals.
    exponent, smoothing : p, from above 0 to 1, and nu, of the penalty ``(z^2 + nu)^(p/2)``.
    rank_weight, coherence_weight : The paper's kappa, by default 1.8 k^2, and its mu.
    iterations : The most steps of conjugate gradients. It stops sooner if the steps become tiny.
    start : (k, n) array of first rows; by default, random ones.
    seed : Of the start: anything that ``numpy.random.default_rng`` takes.
    callback : Is given the result so far after each iteration.
    jobs : The number of threads; by default, all allowed cores.

    Returns
    -------
    The `operator` (k, n), for which ``signals @ operator.T`` is sparse, and the `objective`.

    Examples
    --------
    >>> signals = np.random.default_rng(0).laplace(size=(200, 4))
    >>> learned = learn_analysis_operator(signals, 6, iterations=20)
    >>> learned.operator.shape, learned.objective[-1] < learned.objective[0]
    ((6, 4), True)
    """
    rows, _ = _training_signals(signals)
    with checks.cores(jobs):
        rows = unit_rows(rows[squared_norms(rows) > _NEGLIGIBLE_POWER * squared_norms(rows).max()])
        powers, axes = np.linalg.eigh(rows.T.astype(np.float64) @ rows)
        basis = axes[:, powers > _NEGLIGIBLE_POWER * powers[-1]].astype(rows.dtype)
        if (rank := basis.shape[1]) < 2:
            raise InputError(f"`signals` must span 2 dimensions or more, not {rank}")
        shape = checks.whole_number("atoms", atoms, rank, why=" (the signals' rank)"), len(axes)
        if start is None:
            start = np.random.default_rng(seed).standard_normal(shape)
        first = _unit_start(checks.as_matrix("start", start, shape) @ basis)
        if not np.isfinite(analysis.rank_term(first)[0] + analysis.coherence_term(first)[0]):
            raise InputError("`start` must have full rank, and no two parallel rows")
        rank_weight = _RANK_WEIGHT * atoms**2 if rank_weight is None else rank_weight

        def result(operator: Floats, costs: list[float]) -> LearnedOperator:
            return LearnedOperator(operator.astype(rows.dtype), costs[1:])

        found = analysis.learn(
            rows.T,
            first @ basis.T,
            basis,
            exponent=checks.real_number("exponent", exponent, positive=True, most=1),
            smoothing=checks.real_number("smoothing", smoothing, positive=True),
            rank_weight=checks.real_number("rank_weight", rank_weight, positive=True),
            coherence_weight=checks.real_number("coherence_weight", coherence_weight),
            iterations=checks.whole_number("iterations", iterations, 0),
            observe=_observer(callback, result),
        )
    return result(found.point, found.costs)


def _code(
    name: str,
    signals: ArrayLike,
    dictionary: ArrayLike,
    jobs: int | None,
    mask: ArrayLike | None = None,
    **given: Any,
) -> Any:
    """Return the codes of the coder `name`, with its `given` limits, as a CSR array."""
    from scipy.sparse import csr_array

    columns = checks.as_matrix("dictionary", dictionary, ("features", "atoms"))
    rows = checks.as_matrix("signals", signals, ("signals", len(columns)))
    dtype = checks.float_type(rows, columns)
    if mask is not None:
        observed = checks.as_matrix("mask", mask, rows.shape) == 0
        rows = np.where(observed, rows, 0)
    unit = checks.unit_of("signals", rows)
    limits = _limits(name, columns.shape, unit, **given)
    checks.unit_of("dictionary", columns)
    atoms = np.array(columns.T, np.float64, order="C")
    # The lasso's objective depends on the atoms' norms; the greedy coders need unit ones.
    norms = np.ones(len(atoms)) if name == "lasso" else np.sqrt(squared_norms(atoms))
    norms[norms == 0] = 1
    atoms = (atoms / norms[:, None]).astype(np.float64 if name == "lasso" else dtype)

    def code(span: slice) -> tuple[Floats, Indices, Indices]:
        block = np.multiply(rows[span], 1 / unit, dtype=atoms.dtype, order="C")
        codes = coder(block) if mask is None else coder(block, observed=observed[span])
        values = (codes.values * (unit / norms)[codes.columns]).astype(dtype)
        return values, codes.columns, np.bincount(codes.rows, minlength=len(block))

    blocks = _blocks(name, len(rows), columns.shape)
    with checks.cores(jobs):
        coder = _CODERS[name](atoms, **limits)
        values, indices, counts = map(np.concatenate, zip(*map_blocks(code, blocks), strict=True))
    result = csr_array((values, indices, np.r_[0, np.cumsum(counts)]), (len(rows), len(atoms)))
    result.sort_indices()
    return result


def _limits(coder: str, shape: tuple[int, ...], unit: float, **given: Any) -> dict[str, Any]:
    """Return those `given` limits of a coder that are not None, checked, for signals over `unit`.

    `shape` is the dictionary's.
    """
    if coder not in tuple(_LIMITS):
        raise unknown_name("coder", coder, _LIMITS)
    limits = {name: value for name, value in given.items() if value is not None}
    if not limits or set(limits).difference(_LIMITS[coder]):
        wanted = " or ".join(f"`{name}`" for name in _LIMITS[coder])
        raise UsageError(f"{coder} needs {wanted}, and takes no other limit")
    if "sparsity" in limits:
        why = f" (for {shape[0]} features and {shape[1]} atoms)"
        limits["sparsity"] = checks.whole_number("sparsity", given["sparsity"], 1, min(shape), why)
    if "tolerance" in limits:
        limits["tolerance"] = checks.real_number("tolerance", given["tolerance"]) / unit / unit
    if "penalty" in limits:
        limits["penalty"] = checks.real_number("penalty", given["penalty"], positive=True) / unit
    return limits


def _blocks(coder: str, count: int, shape: tuple[int, ...]) -> list[slice]:
    """Return the slices of `count` signals to code together, in a dictionary of this `shape`."""
    size = _BLOCK_VALUES // sum(shape)
    if coder == "lasso":
        size = min(size, _LASSO_BLOCK_VALUES // min(shape) ** 2)
    return spans(count, max(size, 1)) or [slice(0)]


def _training_signals(signals: ArrayLike) -> tuple[Floats, float]:
    """Return checked signals as C-ordered floats divided by their unit, and that unit."""
    rows = checks.as_matrix("signals", signals, ("signals", "features"))
    if len(rows) == 0:
        raise InputError("`signals` must have a row or more to learn from")
    unit = checks.unit_of("signals", rows)
    return np.multiply(rows, 1 / unit, dtype=checks.float_type(rows), order="C"), unit


def _unit_start(rows: Array) -> Floats:
    """Return the atoms of a `start`, given as rows, in float64 with unit norms."""
    scaled = rows.astype(np.float64) / checks.unit_of("start", rows)
    if not squared_norms(scaled).all():
        raise InputError("no atom of `start` may be zero")
    return unit_rows(scaled)


def _observer(
    callback: Callable[[Result], object] | None, result: Callable[[Floats, list[float]], Result]
) -> Observer[Floats] | None:
    """Return the observer that gives `callback` a kernel's progress as a public `result`."""
    if callback is None:
        return None
    if not callable(callback):
        raise UsageError(f"`callback` must be a function, not {callback!r}")
    return lambda learned, objective: callback(result(learned, objective))
