"""Open a model file: our own, or a plain array of atoms from scikit-learn or SPAMS."""

import math
import os

import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.core.errors import (
    MAX_ATOMS,
    MAX_PATCH_SIZE,
    InputError,
    UsageError,
    blaming,
    option,
)
from dictrestore.core.model import Model, read_bare_array, read_model
from dictrestore.tasks.methods import get_method, method_names
from dictrestore.tasks.planning import learner_of

_FAMILIES = ("orthogonal", "overcomplete")  # whose models are one (pixels, atoms) dictionary
_CLEAR_LEAD = 0.1  # in `_structure`, which is near 0 across atoms and over 0.2 within them
_NEGLIGIBLE = 1e-4  # of an atom's length


def open_model(path: str | os.PathLike[str], method: str | None = None) -> Model:
    """Return a checked model. `method` is what a plain array is for; our own files name theirs."""
    if (array := read_bare_array(path)) is not None:
        with blaming(path):
            return dictionary_model(array, method)
    model = read_model(path)
    with blaming(path):
        learner_of(model.method).check(model)
    return model


def dictionary_model(array: Array, method: str | None = None) -> Model:
    """Return a model for `method`: by default `orth` if the atoms are orthonormal, or else `ksvd`.

    `array` holds finite numbers, as (pixels, atoms), (atoms, pixels) or (atoms, side, side).
    """
    atoms, layout = _as_columns(array.astype(np.float64))
    side, count = _patch_side(len(atoms)), atoms.shape[1]
    atoms = _unit_columns(atoms, 0)
    is_square = atoms.shape[1] == side**2
    is_basis = is_square and np.allclose(atoms.T @ atoms, np.eye(side**2), atol=1e-3)
    method = method or ("orth" if is_basis else "ksvd")
    if _family(method) not in _FAMILIES:
        able = ", ".join(name for name in method_names() if _family(name) in _FAMILIES)
        raise UsageError(f"a plain dictionary works with the methods {able}; not {method[:40]!r}")
    if _family(method) == "overcomplete":  # these code each patch without its mean
        atoms = _unit_columns(atoms - atoms.mean(axis=0), _NEGLIGIBLE)
    elif not is_basis:
        raise UsageError(
            f"{method!r} needs {side**2} atoms at right angles to each other, which these are "
            f"not; give {option('method', 'ksvd')}"
        )
    if not 0 < (kept := atoms.shape[1]) <= MAX_ATOMS:
        raise InputError(f"it has {kept} atoms that are not flat, and needs 1 to {MAX_ATOMS}")
    info: dict[str, object] = {"read_as": layout}
    if kept < count:
        info["flat_atoms_left_out"] = count - kept
    return Model(method, {"dictionary": atoms.astype(np.float32)}, info=info)


def has_unit_atoms(array: Array) -> bool:
    """Return whether most of its rows or columns have length 1, as a picture's would not."""
    if array.ndim < 2 or array.dtype.kind != "f" or np.abs(array).max() > 1.01:
        return False
    matrix = array.reshape(len(array), -1)
    return any(map(_is_square, matrix.shape)) and any(map(_has_unit_columns, (matrix, matrix.T)))


def _family(method: str) -> str | None:
    learner = get_method(method).learner if method in method_names() else None
    return learner.family if learner else None


def _as_columns(values: Array) -> tuple[Array, str]:
    """Return a dictionary as (pixels, atoms), and the layout that the array had, in words."""
    if values.ndim == 3 and values.shape[1] == values.shape[2]:
        return values.reshape(len(values), -1).T, "(atoms, side, side)"
    if values.ndim != 2:
        raise InputError(
            f"its shape is {values.shape}, but a dictionary is (pixels, atoms): each column one "
            "square grey patch"
        )
    return (values.T, "(atoms, pixels)") if _atoms_are_rows(values) else (values, "(pixels, atoms)")


def _atoms_are_rows(matrix: Array) -> bool:
    """Return whether the rows are the atoms; in doubt, they are not.

    The shape alone cannot tell: 256 atoms of 8x8 might be 64 of 16x16.
    """
    lead = _structure(matrix.T) - _structure(matrix)
    if abs(lead) > _CLEAR_LEAD:
        return lead > 0
    rows, columns = matrix.shape
    if rows >= columns and _has_unit_columns(matrix.T) and not _has_unit_columns(matrix):
        return True
    return _is_square(columns) and not _is_square(rows)


def _structure(matrix: Array) -> float:
    """Return the mean squared correlation of neighbours within a column, less that of chance.

    Neighbouring pixels of an atom are related, while learned atoms come in no order. In a colour
    patch, they may be three values apart.
    """
    centred = _unit_columns(matrix - matrix.mean(axis=0), 0)
    if not centred.size:
        return 0.0
    correlations = [(centred[lag:] * centred[:-lag]).sum(axis=0) for lag in (1, 3)]
    return float(np.square(correlations).mean(axis=1).max()) - 1 / len(matrix)


def _patch_side(pixels: int) -> int:
    if not (_is_square(pixels) and 4 <= pixels <= MAX_PATCH_SIZE**2):
        raise InputError(
            f"its atoms have {pixels} values, so they are not square grey patches of 2x2 to "
            f"{MAX_PATCH_SIZE}x{MAX_PATCH_SIZE}; learn them from grey patches such as 8x8, and "
            "they will serve colour pictures too"
        )
    return math.isqrt(pixels)


def _is_square(number: int) -> bool:
    return math.isqrt(number) ** 2 == number


def _has_unit_columns(matrix: Array) -> bool:
    return bool(np.isclose(np.linalg.norm(matrix, axis=0), 1, atol=1e-3).mean() > 0.5)


def _unit_columns(matrix: Array, shortest: float) -> Array:
    """Return the columns that are longer than `shortest`, scaled to length 1."""
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix[:, lengths > shortest] / lengths[lengths > shortest]
