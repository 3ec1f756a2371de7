"""Draw a model's atoms as a sheet of enlarged grey squares."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError, UsageError, option
from dictrestore.files.formats import FORMATS
from dictrestore.files.images import read_picture, write_picture
from dictrestore.files.picture import Picture, plain_page

_CELL_PIXELS = 32


def check_sheet_name(path: Path) -> None:
    """Raise UsageError unless `path` names a PNG."""
    if path.suffix.lower() != ".png":
        raise UsageError(f"{path}: {option('atoms_png')} must end in .png")


def write_atoms(path: Path, scales: Sequence[Floats]) -> None:
    """Write `atom_sheet(scales)` as a PNG."""
    write_picture(path, Picture([plain_page(atom_sheet(scales))]), FORMATS["PNG"])


def atom_sheet(scales: Sequence[Floats]) -> Array:
    """Return an 8-bit image with one grid of atoms for each (count, side, side) array."""
    zoom = math.ceil(_CELL_PIXELS / max(atoms.shape[1] for atoms in scales))
    grids = [_grid(atoms, zoom) for atoms in scales]
    height = max(len(grid) for grid in grids)
    padded = [np.pad(grid, ((0, height - len(grid)), (0, 8))) for grid in grids]
    return np.hstack(padded)[:, :-8]


def is_atom_sheet(path: Path) -> bool:
    """Return whether `write_atoms` may have made a file: grey, with black grid lines."""
    try:
        pixels = read_picture(path).pages[0].pixels
    except InputError:
        return False
    has_lines = not pixels[0].any() and not pixels[-1].any() and not pixels[:, 0].any()
    return bool(pixels.ndim == 2 and has_lines and pixels[1:2, 1 : _CELL_PIXELS + 1].any())


def _grid(atoms: Floats, zoom: int) -> Array:
    """Return atoms as a grid, with zero at mid-grey and each stretched to the full range."""
    peaks = np.abs(atoms).max(axis=(1, 2), keepdims=True)
    cells = np.rint(127.5 + 127.5 * atoms / np.where(peaks > 0, peaks, 1)).astype(np.uint8)
    columns = math.ceil(len(atoms) ** 0.5)
    cells = cells.repeat(zoom, axis=1).repeat(zoom, axis=2)
    cells = np.pad(cells, ((0, -len(atoms) % columns), (1, 1), (1, 1)))
    side = cells.shape[1]
    return cells.reshape(-1, columns, side, side).swapaxes(1, 2).reshape(-1, columns * side)
