"""Keep atoms that are learned on a noisy picture from learning its noise."""

import math

import numpy as np

from dictrestore.core.arrays import Floats, Indices
from dictrestore.imaging.bases import patch_dct_basis
from dictrestore.imaging.patches import box_mean

# On the tuning pictures. Averaging from the start slows learning, and loses 0.2 dB on plain shapes.
_MEMORY, _AVERAGED_SHARE = 0.7, 0.35


def shrink_atoms(atoms: Floats, variances: Floats) -> Floats:
    """Wiener-filter square atoms (k, n) that hold white noise of `variances` (k, 1).

    Each cosine coefficient keeps p / (p + variance), for p the mean square of the 3x3 around it.
    """
    side = math.isqrt(atoms.shape[1])
    basis = patch_dct_basis(side)
    spectra = atoms @ basis
    powers = box_mean(np.square(spectra).reshape(-1, side, side), 3).reshape(spectra.shape)
    powers = powers.clip(1e-20)
    return (spectra * powers / (powers + variances)) @ basis.T


class AtomDenoiser:
    """Cleans one dictionary after each of `iterations` updates.

    An atom that was fitted with coefficients x holds noise of variance `variance` / |x|^2, so
    rarely used atoms are smoothed most. The last iterations are also averaged, by |x|^2.
    """

    def __init__(self, start: Floats, variance: float, iterations: int) -> None:
        self._atoms, self._variance = start, variance
        self._evidence = np.zeros((len(start), 1))
        self._unaveraged = round(iterations * (1 - _AVERAGED_SHARE))

    def clean(self, fitted: Floats, atoms: Indices, values: Floats) -> Floats:
        """Unit atoms (k, n), after a fit in which atom `atoms[i]` had coefficient `values[i]`."""
        new = np.bincount(atoms, np.square(values, dtype=np.float64), len(fitted))[:, None]
        old = self._evidence * (_MEMORY if self._unaveraged <= 0 else 0)
        self._evidence, self._unaveraged = old + new, self._unaveraged - 1
        # A singular vector comes with either sign.
        signs = np.where(np.sum(fitted * self._atoms, axis=1, keepdims=True) < 0, -1, 1)
        used = new[:, 0] > 0
        total, evidence = (new * signs * fitted + old * self._atoms)[used], self._evidence[used]
        self._atoms = fitted.copy()
        if used.any():
            shrunk = shrink_atoms(total / evidence, self._variance / evidence)
            self._atoms[used] = shrunk / np.linalg.norm(shrunk, axis=1, keepdims=True)
        return self._atoms
