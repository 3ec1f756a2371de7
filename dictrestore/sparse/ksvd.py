"""K-SVD (Aharon, Elad and Bruckstein 2006): its loop, its atom updates, and samples to train on."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.sparse.alternation import Alternation, Observer, alternate
from dictrestore.sparse.coders import Coder, SparseCodes, code_blocks, squared_norms, unit_rows

# Given E (uses, n), what one atom has to explain, and its coefficients: a vector along its update.
RankOneFit = Callable[[Floats, Floats], Floats]
# Returns the training signals of one iteration, in blocks (m, n). A fresh sample each time keeps
# the atoms from fitting one sample's noise.
Draw = Callable[[], Sequence[Floats]]

_DUPLICATE_GAP = 0.01  # two atoms whose inner product is this close to 1 repeat each other
_FAINTEST_SIGNAL = 1e-6  # the least squared norm, on a 0-255 scale, that can become an atom
_FAINTEST_TRACE = 1e-30  # below this, float32 cannot divide by it
# Squaring stops once tr(G^2) / tr(G)^2 passes this. G's second eigenvalue is then under 6% of its
# first, and the last products raise that ratio to the sixth power, which float32 cannot see.
_RANK_ONE_PURITY = 0.9
_MOST_SQUARINGS = 20  # directions that this cannot part fit equally well
# The first of the growing samples has at least this many signals, in all and for each atom.
_FIRST_SAMPLE, _FIRST_SAMPLE_PER_ATOM = 1024, 4


def learn(
    draw: Draw,
    start: Floats,
    make_coder: Callable[[Floats], Coder],
    fit: RankOneFit,
    iterations: int,
    cost: Callable[[SparseCodes], float] = SparseCodes.mean_error,
    *,
    penalty: float = 0.0,
    relaxation: float = 1.0,
    spread: float = 1.0,
    observe: Observer[Floats] | None = None,
) -> Alternation[Floats]:
    """Return unit atoms D (k, n), from `start`, that make |Y - X D|^2 small for sparse codes X.

    This is the loop in Figure 1 of mairal2007, and problem (1) of xiao2020, transposed. Each
    iteration codes the signals Y from `draw` with `make_coder(D)`, records their `cost`, and calls
    `update_atoms` with `fit` and `penalty`, then `replace_wasted_atoms` with `spread`. Every update
    but the last moves the atoms `relaxation` times as far as K-SVD would.
    """
    steps = iter([relaxation] * (iterations - 1) + [1.0])

    def code(atoms: Floats) -> tuple[Floats, SparseCodes]:
        blocks = draw()
        return np.concatenate(blocks), code_blocks(make_coder(atoms), blocks)

    def update(atoms: Floats, coded: tuple[Floats, SparseCodes]) -> Floats:
        signals, codes = coded
        fitted = update_atoms(atoms, codes, fit, penalty)
        if (step := next(steps)) != 1:
            fitted = unit_rows(atoms + step * (match_signs(fitted, atoms) - atoms))
        return replace_wasted_atoms(fitted, codes, signals, spread)

    return alternate(start, code, update, lambda _, coded: cost(coded[1]), iterations, observe)


def update_atoms(
    atoms: Floats, codes: SparseCodes, fit: RankOneFit, penalty: float = 0.0
) -> Floats:
    """Return new unit atoms (k, n), each refitted in turn with its coefficients: mairal2007, (3).

    `fit` lowers |E - x d|^2 over the atom d and its coefficients x, where E holds the signals that
    use d, less what the other atoms explain. With a `penalty`, x is soft-thresholded, as the
    lasso's objective asks. `codes.residuals` is kept up to date in place.
    """
    atoms, columns = atoms.copy(), codes.columns
    # numpy sorts small integers by radix, in linear time.
    order = np.argsort(columns.astype(np.min_scalar_type(len(atoms))), kind="stable")
    rows, values, counts = codes.rows[order], codes.values[order], np.bincount(columns)
    for index, end in zip(np.flatnonzero(counts), np.cumsum(counts[counts > 0]), strict=True):
        uses = slice(end - counts[index], end)
        atom, users, weights = atoms[index], rows[uses], values[uses]
        errors = codes.residuals.take(users, axis=0)
        errors += weights[:, None] * atom
        direction = fit(errors, weights)
        if (norm := np.sqrt(direction @ direction)) > 0:
            atom[:] = direction / norm
        weights = errors @ atom
        if penalty:
            weights -= weights.clip(-penalty, penalty)
        errors -= weights[:, None] * atom
        codes.residuals[users] = errors
    return atoms


def exact_fit(errors: Floats, values: Floats) -> Floats:
    """Return a multiple of the leading right singular vector of `errors`, as K-SVD prescribes."""
    if len(errors) < errors.shape[1]:
        return _leading_eigenvector(errors @ errors.T) @ errors
    return _leading_eigenvector(errors.T @ errors)


def _leading_eigenvector(gram: Floats) -> Floats:
    """Return a multiple of the leading eigenvector, by squaring: far quicker than `eigh`."""
    if not (trace := gram.trace()) > _FAINTEST_TRACE:
        return np.zeros_like(gram[0])
    for _ in range(_MOST_SQUARINGS):
        gram = gram / trace
        gram = gram @ gram
        if (trace := gram.trace()) > _RANK_ONE_PURITY:
            break
    return gram @ (gram @ gram[gram.diagonal().argmax()])


def approximate_fit(errors: Floats, values: Floats) -> Floats:
    """Return one power step from the coefficients `values` (Rubinstein, Zibulevsky and Elad)."""
    return values @ errors


FITS: dict[str, RankOneFit] = {"approximate": approximate_fit, "exact": exact_fit}


def match_signs(atoms: Floats, reference: Floats) -> Floats:
    """Return `atoms` (k, n), each negated if it points away from its row of `reference`."""
    return np.where(np.sum(atoms * reference, axis=1, keepdims=True) < 0, -atoms, atoms)


def replace_wasted_atoms(
    atoms: Floats, codes: SparseCodes, signals: Floats, spread: float = 1.0
) -> Floats:
    """Return `atoms` with unused ones and near copies replaced by the worst represented signals.

    `spread` is the share of the signals' energy that is not in their mean. Where it is small, all
    useful atoms are alike, so a copy must be closer.
    """
    dead = np.bincount(codes.columns, minlength=len(atoms)) == 0
    coherences = np.abs(np.tril(atoms @ atoms.T, -1))
    duplicate = (coherences[:, ~dead] > 1 - _DUPLICATE_GAP * spread).any(axis=1)
    wasted = np.flatnonzero(dead | duplicate)
    if wasted.size == 0:
        return atoms
    worst = signals[np.argsort(-squared_norms(codes.residuals), kind="stable")[: len(wasted)]]
    worst = worst[squared_norms(worst) > _FAINTEST_SIGNAL]
    atoms = atoms.copy()
    atoms[wasted[: len(worst)]] = unit_rows(worst)
    return atoms


def start_from_signals(signals: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` unit atoms: signals drawn by their squared norms, and noise if too few."""
    odds = squared_norms(signals).astype(np.float64)
    odds[odds <= _FAINTEST_SIGNAL] = 0
    atoms = rng.standard_normal((count, signals.shape[1])).astype(signals.dtype)
    if drawn := min(count, int(np.count_nonzero(odds))):
        atoms[:drawn] = signals[rng.choice(len(signals), drawn, False, odds / odds.sum())]
    return unit_rows(atoms)


def growing_samples(
    signals: Floats, atoms: int, iterations: int, by_energy: bool, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield a random sample of `signals` for each iteration, growing geometrically to all of them.

    With `by_energy`, strong signals are drawn more often, and are scaled down to match, so that a
    sample's mean squared error estimates that of all. This needs a coder that ignores scale.
    """
    first_share = min(max(_FIRST_SAMPLE, _FIRST_SAMPLE_PER_ATOM * atoms) / len(signals), 1)
    energies = squared_norms(signals).astype(np.float64) if by_energy else np.ones(len(signals))
    # The cap and the even part keep a few outliers from emptying the sample.
    energies = energies.clip(max=np.quantile(energies, 0.999))
    odds = 0.25 + 0.75 * energies / energies.mean() if energies.any() else np.ones(len(signals))
    for share in np.geomspace(1, first_share, iterations)[::-1]:
        chances = 1 - (1 - share) ** odds
        chosen = np.flatnonzero(rng.random(len(signals)) < chances)
        weights = 1 / chances[chosen, None]
        yield signals[chosen] * np.sqrt(weights / weights.mean()).astype(signals.dtype)
