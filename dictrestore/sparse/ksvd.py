"""K-SVD (Aharon, Elad and Bruckstein 2006), on one scale or several. Atoms and patches are rows."""

from collections.abc import Callable, Sequence

import numpy as np

from dictrestore.core.arrays import Floats, Indices
from dictrestore.core.threads import map_blocks
from dictrestore.sparse.alternation import Alternation, alternate
from dictrestore.sparse.atom_denoising import AtomDenoiser
from dictrestore.sparse.codes import SparseCodes, energies
from dictrestore.sparse.quadtree import Quadtree, merge_patches, split_patches

# Given E (uses, n) and the present coefficients: a vector along the new atom.
RankOneFit = Callable[[Floats, Floats], Floats]
# Blocks of training patches for one iteration. A fresh sample each time keeps the atoms from
# fitting one sample's noise.
Draw = Callable[[], Sequence[Floats]]
BlockCoder = Callable[[Floats], SparseCodes]

_DUPLICATE_COHERENCE = 0.99
_FAINTEST_TRACE = 1e-30
# Squaring stops once tr(G^2) / tr(G)^2 passes this. G's second eigenvalue is then under 6% of its
# first, and the last products raise that ratio to the sixth power, which float32 cannot see.
_RANK_ONE_PURITY = 0.9
_MOST_SQUARINGS = 20  # directions that this cannot part fit equally well


def exact_fit(errors: Floats, values: Floats) -> Floats:
    """The leading right singular vector of E, through the smaller of its two Gram matrices."""
    if len(errors) < errors.shape[1]:
        return _leading_eigenvector(errors @ errors.T) @ errors
    return _leading_eigenvector(errors.T @ errors)


def _leading_eigenvector(gram: Floats) -> Floats:
    """Square the matrix until one direction is all that is left: far quicker than `eigh`."""
    if not (trace := gram.trace()) > _FAINTEST_TRACE:
        return np.zeros_like(gram[0])
    for _ in range(_MOST_SQUARINGS):
        gram = gram / trace
        gram = gram @ gram
        if (trace := gram.trace()) > _RANK_ONE_PURITY:
            break
    return gram @ (gram @ gram[gram.diagonal().argmax()])


def approximate_fit(errors: Floats, values: Floats) -> Floats:
    """One power step from the present coefficients (Rubinstein, Zibulevsky and Elad 2008)."""
    return values @ errors


def learn_ksvd(
    draw: Draw,
    start: Floats,
    make_coder: Callable[[Floats], BlockCoder],
    fit: RankOneFit,
    iterations: int,
    cost: Callable[[SparseCodes], float] = SparseCodes.mean_error,
) -> Alternation[Floats]:
    """Minimise |Y - X D|^2 over unit atoms D and codes X as sparse as the coder makes them.

    This is the loop in Figure 1 of mairal2007, and problem (1) of xiao2020, transposed: `draw`
    gives Y in blocks (m, n); `start` and the result are D (k, n). `cost` is what to record.
    """

    def code(table: Floats) -> tuple[Floats, SparseCodes]:
        blocks = draw()
        return np.concatenate(blocks), _code(make_coder(table), blocks)

    def update(table: Floats, coded: tuple[Floats, SparseCodes]) -> Floats:
        patches, codes = coded
        table = update_atoms(table, codes.residuals, codes.signals, codes.atoms, codes.values, fit)
        return replace_wasted_atoms(table, codes.atoms, patches, codes.residuals)

    return alternate(start, code, update, lambda _, coded: cost(coded[1]), iterations)


def learn_multiscale(
    draw: Draw,
    start: Quadtree,
    make_coder: Callable[[Quadtree], BlockCoder],
    fit: RankOneFit,
    iterations: int,
    noise_variance: float = 0.0,
) -> Alternation[Quadtree]:
    """K-SVD in which each scale is updated from all of its positions: mairal2007, section 3.1.

    Scales go from the finest up. The objective that is recorded is the number of atoms per patch.
    With the patches' `noise_variance`, atoms are denoised after each update, unlike in the paper.
    """
    denoisers = [AtomDenoiser(atoms, noise_variance, iterations) for atoms in start.scales]

    def update(tree: Quadtree, codes: SparseCodes) -> Quadtree:
        scales, residuals = list(tree.scales), codes.residuals
        for scale in reversed(range(len(scales))):
            entries, rows, atoms = tree.uses(scale, codes.signals, codes.atoms)
            learned = atoms > 0  # the constant atom stays
            pieces, values = split_patches(residuals, scale), codes.values[entries]
            rows, atoms, values = rows[learned], atoms[learned], values[learned]
            scales[scale] = update_atoms(scales[scale], pieces, rows, atoms, values, fit)
            if noise_variance:
                scales[scale] = denoisers[scale].clean(scales[scale], atoms, values)
            residuals = merge_patches(pieces, scale)
        return Quadtree(scales, tree.constant_preference)

    def code(tree: Quadtree) -> SparseCodes:
        return _code(make_coder(tree), draw())

    return alternate(start, code, update, lambda _, codes: codes.mean_size(), iterations)


def update_atoms(
    table: Floats, residuals: Floats, rows: Indices, atoms: Indices, values: Floats, fit: RankOneFit
) -> Floats:
    """Minimise |E - x d'|^2 over each unit atom d in turn, and its coefficients x: mairal2007, (3).

    E holds the patches that use d, less what the other atoms explain. `table` is (k, n).
    Coefficient i is `values[i]`, for atom `atoms[i]` in row `rows[i]` of `residuals` (m, n), which
    is kept up to date in place.
    """
    table = table.copy()
    order = np.argsort(atoms.astype(np.int16), kind="stable")
    for uses in np.split(order, np.flatnonzero(np.diff(atoms[order])) + 1):
        if uses.size == 0:
            continue
        atom, users, weights = atoms[uses[0]], rows[uses], values[uses]
        errors = residuals.take(users, axis=0)
        errors += weights[:, None] * table[atom]
        direction = fit(errors, weights)
        if (norm := np.sqrt(direction @ direction)) > 0:
            table[atom] = direction / norm
        errors -= (errors @ table[atom])[:, None] * table[atom]
        residuals[users] = errors
    return table


def replace_wasted_atoms(
    table: Floats, used_atoms: Indices, patches: Floats, residuals: Floats
) -> Floats:
    """Put the worst represented patches in place of unused atoms and near copies of others."""
    dead = np.bincount(used_atoms, minlength=len(table)) == 0
    duplicate = (np.abs(np.tril(table @ table.T, -1))[:, ~dead] > _DUPLICATE_COHERENCE).any(axis=1)
    wasted = np.flatnonzero(dead | duplicate)
    if wasted.size == 0:
        return table
    worst = patches[np.argsort(-energies(residuals), kind="stable")[: len(wasted)]]
    worst = worst[energies(worst) > 1e-6]
    table = table.copy()
    table[wasted[: len(worst)]] = worst / np.linalg.norm(worst, axis=1, keepdims=True)
    return table


def _code(coder: BlockCoder, blocks: Sequence[Floats]) -> SparseCodes:
    return SparseCodes.concatenate(list(map_blocks(coder, blocks)))
