"""Fixed dictionaries. Atoms are columns."""

import numpy as np

from dictrestore.core.arrays import Floats


def dct_basis(length: int) -> Floats:
    """The orthonormal DCT-II of signals of `length`; the first atom is constant."""
    atoms = np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, np.arange(length)))
    return (atoms / np.linalg.norm(atoms, axis=0)).astype(np.float32)


def patch_dct_basis(patch_size: int) -> Floats:
    """The orthonormal two-dimensional DCT of square patches; the first atom is constant."""
    basis = dct_basis(patch_size)
    return np.kron(basis, basis)
