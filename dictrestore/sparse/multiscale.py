"""Multiscale K-SVD (mairal2007, section 3.1): atoms of several sizes, placed on a quadtree.

Scale s has atoms of 1 / 2^s of a patch's side, each of which can stand at 4^s positions in it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dictrestore.core.arrays import Floats, Indices
from dictrestore.imaging.patches import box_mean
from dictrestore.imaging.transforms import patch_dct_basis
from dictrestore.sparse import coders
from dictrestore.sparse.alternation import Alternation, alternate
from dictrestore.sparse.coders import Coder, SparseCodes, code_blocks, squared_norms, unit_rows
from dictrestore.sparse.ksvd import Draw, RankOneFit, match_signs, update_atoms

# The share of the iterations, at the end, whose atoms are averaged, and the weight that the average
# keeps at each. Fitted on the tuning pictures: averaging from the start slows learning, and loses
# 0.2 dB on plain shapes.
_AVERAGED_SHARE, _AVERAGE_MEMORY = 0.35, 0.7


def split_patches(patches: Floats, scale: int) -> Floats:
    """Return the 4^scale sub-patches of each square patch (m, n), as (m 4^scale, n / 4^scale)."""
    parts = 2**scale
    side = round(patches.shape[1] ** 0.5) // parts
    return patches.reshape(-1, parts, side, parts, side).swapaxes(2, 3).reshape(-1, side * side)


def merge_patches(pieces: Floats, scale: int) -> Floats:
    """Return the whole patches that `split_patches` cut into `pieces`."""
    parts, side = 2**scale, round(pieces.shape[1] ** 0.5)
    grid = pieces.reshape(-1, parts, parts, side, side)
    return grid.swapaxes(2, 3).reshape(-1, (parts * side) ** 2)


class Quadtree:
    """The joint dictionary of all scales and positions, numbered by scale, position and atom.

    `scales[s]` holds the atoms of scale s as rows. The first is constant, and `chooser` multiplies
    its correlation by `constant_preference`.
    """

    def __init__(self, scales: Sequence[Floats], constant_preference: float) -> None:
        self.scales, self.constant_preference = scales, constant_preference
        self._starts = np.cumsum([0] + [4**s * len(atoms) for s, atoms in enumerate(scales)])
        self._selectors = [atoms.T.copy() for atoms in scales]
        sizes = [len(atoms) for s, atoms in enumerate(scales) for _ in range(4**s)]
        self._constants = np.cumsum(sizes) - sizes

    def correlate(self, residuals: Floats) -> Floats:
        """Return the correlations of `residuals` (m, n) with every joint atom, (m, joint atoms)."""
        scores = np.empty((len(residuals), self._starts[-1]), residuals.dtype)
        for scale, selector in enumerate(self._selectors):
            pieces = split_patches(residuals, scale).reshape(len(residuals), 4**scale, -1)
            target = scores[:, self._starts[scale] : self._starts[scale + 1]]
            by_position = target.reshape(len(residuals), 4**scale, -1).swapaxes(0, 1)
            np.matmul(pieces.swapaxes(0, 1), selector, out=by_position)
        return scores

    def chooser(self, count: int) -> coders.Chooser:
        """Return the order-recursive chooser for one pursuit of `count` zero-mean patches.

        The best atom is the one that would lower the residual most: its squared correlation over
        the energy that it has outside the span of the atoms already chosen.
        """
        # The margin keeps rounding from favouring an atom that is already in that span.
        outside = np.tile(squared_norms(self.joint_atoms) + 1e-3, (count, 1))
        last, last_errors = np.zeros_like(outside), np.full(count, np.inf, outside.dtype)

        def choose(active: Indices, residuals: Floats) -> Indices:
            scores, errors = self.correlate(residuals), squared_norms(residuals)
            # The last step took g q off the residual, for a unit vector q. So each correlation fell
            # by g <q, atom> and the error by g^2, which gives <q, atom>^2 without forming q.
            lost = last.take(active, axis=0)
            np.square(np.subtract(lost, scores, out=lost), out=lost)
            lost /= np.maximum(last_errors[active] - errors, 1e-4 * errors)[:, None]
            room = np.subtract(outside.take(active, axis=0), lost, out=lost)
            last[active], last_errors[active], outside[active] = scores, errors, room
            np.square(scores, out=scores)
            with np.errstate(divide="ignore", invalid="ignore"):
                scores /= room
            scores[:, self._constants] *= self.constant_preference**2
            return scores.argmax(axis=1)

        return choose

    @cached_property
    def joint_atoms(self) -> Floats:
        """Every joint atom as a whole patch, one in each row.

        Their means are removed, which equals giving every patch the root's constant atom.
        """
        placed = []
        for scale, atoms in enumerate(self.scales):
            everywhere = np.kron(np.eye(4**scale, dtype=atoms.dtype), atoms)
            placed.append(merge_patches(everywhere.reshape(-1, atoms.shape[1]), scale))
        joint = np.concatenate(placed)
        return joint - joint.mean(axis=1, keepdims=True)

    def codes_at_scale(self, codes: SparseCodes, scale: int) -> SparseCodes:
        """Return the joint `codes` of one scale's atoms, as codes of that scale's sub-patches.

        The constant atom is left out, since it is never updated.
        """
        position, columns = np.divmod(codes.columns - self._starts[scale], len(self.scales[scale]))
        own = np.flatnonzero((position >= 0) & (position < 4**scale) & (columns > 0))
        rows = codes.rows[own] * 4**scale + position[own]
        residuals = split_patches(codes.residuals, scale)
        return SparseCodes(rows, columns[own], codes.values[own], residuals)


def learn(
    draw: Draw,
    start: Quadtree,
    make_coder: Callable[[Quadtree], Coder],
    fit: RankOneFit,
    iterations: int,
    noise_variance: float = 0.0,
) -> Alternation[Quadtree]:
    """Return the quadtree that K-SVD learns from `start`, with the atoms per patch as objective.

    The arguments are those of `ksvd.learn`. Each scale is updated from all of its positions, the
    finest first. Given the patches' `noise_variance`, atoms are denoised after each update, which
    the paper does not do.
    """
    denoisers = [AtomDenoiser(atoms, noise_variance, iterations) for atoms in start.scales]

    def code(tree: Quadtree) -> SparseCodes:
        return code_blocks(make_coder(tree), draw())

    def update(tree: Quadtree, codes: SparseCodes) -> Quadtree:
        scales = list(tree.scales)
        for scale in reversed(range(len(scales))):
            own = tree.codes_at_scale(codes, scale)
            scales[scale] = update_atoms(scales[scale], own, fit)
            if noise_variance:
                scales[scale] = denoisers[scale].clean(scales[scale], own.columns, own.values)
            codes = replace(codes, residuals=merge_patches(own.residuals, scale))
        return Quadtree(scales, tree.constant_preference)

    return alternate(start, code, update, lambda _, codes: codes.mean_size(), iterations)


def shrink_atoms(atoms: Floats, variances: Floats) -> Floats:
    """Return square atoms (k, n), Wiener-filtered for white noise of `variances` (k, 1).

    Each DCT coefficient keeps p / (p + variance), for p the mean square of the 3x3 around it.
    """
    side = math.isqrt(atoms.shape[1])
    basis = patch_dct_basis(side)
    spectra = atoms @ basis
    powers = box_mean(np.square(spectra).reshape(-1, side, side), 3).reshape(spectra.shape)
    powers = powers.clip(1e-20)
    return (spectra * powers / (powers + variances)) @ basis.T


class AtomDenoiser:
    """Keeps one scale's atoms from learning the picture's noise, over `iterations` updates.

    An atom that was fitted with coefficients x holds noise of variance `variance` / |x|^2, so
    rarely used atoms are smoothed most. The last iterations are also averaged, by |x|^2.
    """

    def __init__(self, start: Floats, variance: float, iterations: int) -> None:
        self._atoms, self._variance = start, variance
        self._energy = np.zeros((len(start), 1))
        self._unaveraged = round(iterations * (1 - _AVERAGED_SHARE))

    def clean(self, fitted: Floats, columns: Indices, values: Floats) -> Floats:
        """Return `fitted` (k, n) denoised; in its fit, atom `columns[i]` had weight `values[i]`."""
        new = np.bincount(columns, np.square(values, dtype=np.float64), len(fitted))[:, None]
        old = self._energy * (_AVERAGE_MEMORY if self._unaveraged <= 0 else 0)
        self._energy, self._unaveraged = old + new, self._unaveraged - 1
        used = new[:, 0] > 0
        total = (new * match_signs(fitted, self._atoms) + old * self._atoms)[used]
        energy = self._energy[used]
        self._atoms = fitted.copy()
        if used.any():
            self._atoms[used] = unit_rows(shrink_atoms(total / energy, self._variance / energy))
        return self._atoms
