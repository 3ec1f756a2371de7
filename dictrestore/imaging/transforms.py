"""Fixed bases, whose atoms are columns, and the block DCT and quantisation of JPEG."""

import io
import math
from functools import cache

import numpy as np
from PIL import Image, JpegImagePlugin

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


BLOCK = 8
_BASIS = dct_basis(BLOCK)
_LEVEL_PER_STEP, _ROUNDING_SIGMA = 0.28, 12**-0.5


def block_dct(plane: Floats) -> Floats:
    """Return the 8x8 block DCT (H / 8, 8, W / 8, 8) of a plane.

    A table fits as `table[:, None]`.
    """
    height, width = plane.shape
    rows = _BASIS.T @ plane.reshape(height // BLOCK, BLOCK, width)
    return (rows.reshape(-1, BLOCK) @ _BASIS).reshape(-1, BLOCK, width // BLOCK, BLOCK)


def inverse_block_dct(coefficients: Floats) -> Floats:
    """Return the plane (H, W) that has these coefficients: the inverse of `block_dct`."""
    rows = (coefficients.reshape(-1, BLOCK) @ _BASIS.T).reshape(len(coefficients), BLOCK, -1)
    return (_BASIS @ rows).reshape(-1, rows.shape[2])


def quantised(plane: Floats, table: Floats) -> Floats:
    """Return a 0-255 plane as it comes back from a JPEG, before it is rounded and clipped."""
    steps = table[:, None]
    return inverse_block_dct(np.rint(block_dct(plane - 128) / steps) * steps) + 128


def table_level(table: Floats) -> float:
    """Return the size of the error that a table causes, comparable to a sigma.

    It is in proportion to the steps, so that a table looks the same in its own units at every
    quality. Only the low frequencies count: most of the others are zero whatever their step.
    """
    typical_step = math.exp(np.log(table[:4, :4]).mean())
    return math.hypot(_LEVEL_PER_STEP * typical_step, _ROUNDING_SIGMA)


@cache
def standard_tables() -> Floats:
    """Return JPEG's luma and chroma tables of annex K, which libjpeg calls quality 50."""
    stream = io.BytesIO()
    Image.new("RGB", (BLOCK, BLOCK)).save(stream, "JPEG", quality=50)
    stream.seek(0)
    with JpegImagePlugin.JpegImageFile(stream) as image:
        tables = [image.quantization[index] for index in (0, 1)]
    return np.array(tables, np.float32).reshape(2, BLOCK, BLOCK)
