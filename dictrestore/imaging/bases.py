"""Fixed dictionaries. Atoms are columns."""

import numpy as np

from dictrestore.core.arrays import Floats


def dct_basis(length: int) -> Floats:
    """Return the orthonormal DCT-II of signals of `length`; the first atom is constant."""
    atoms = np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, np.arange(length)))
    return (atoms / np.linalg.norm(atoms, axis=0)).astype(np.float32)


def patch_dct_basis(patch_size: int) -> Floats:
    """Return the orthonormal (n, n) DCT of square patches. Its first atom is constant."""
    basis = dct_basis(patch_size)
    return np.kron(basis, basis)


def overcomplete_dct(patch_size: int, atoms: int) -> Floats:
    """Return an overcomplete DCT (n, atoms).

    The first atom is constant, and the rest have no mean.
    """
    waves = int(np.ceil(atoms**0.5))
    line = np.cos(np.pi / waves * np.outer(np.arange(patch_size), np.arange(waves)))
    line[:, 1:] -= line[:, 1:].mean(axis=0)
    line /= np.linalg.norm(line, axis=0)
    lowest_first = np.argsort(np.add.outer(np.arange(waves), np.arange(waves)), None, "stable")
    return np.kron(line, line)[:, lowest_first[:atoms]].astype(np.float32)
