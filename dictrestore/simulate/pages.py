"""A page of print in two levels, and the specks that a copier leaves on it."""

import numpy as np
from PIL import Image, ImageDraw

from dictrestore.core.arrays import Array

_SPECKS_PER_PIXEL = 0.002  # of each colour
_LINES = (
    "It is 3.14, i.e. nearly pi; is it? Yes!",
    "Figures . . . . . . . . . . . . . . 42",
    "Note: jam, quince, figs, limes, etc.",
)


def printed_page(size: int = 36) -> Array:
    """Return a uint8 page of black text on white, rich in dots, in a font of `size` pixels."""
    page = Image.new("L", (20 * size, 11 * size), 255)
    for index, line in enumerate(2 * _LINES):
        corner = size * (1 + index / 7), size * (1 + 1.5 * index)
        ImageDraw.Draw(page).text(corner, line, 0, font_size=size)
    return np.where(np.asarray(page) < 128, 0, 255).astype(np.uint8)


def speckled(page: Array, rng: np.random.Generator) -> Array:
    """Return a copy of an (H, W) page with white pinholes, and black specks 1 or 2 pixels wide."""
    result = np.where(rng.random(page.shape) < _SPECKS_PER_PIXEL, 255, page)
    for top, left in np.argwhere(rng.random(page.shape) < _SPECKS_PER_PIXEL):
        side = 1 if rng.random() < 0.7 else int(rng.integers(1, 3))
        result[top : top + side, left : left + side] = 0
    return result
