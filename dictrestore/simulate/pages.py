"""A page of print in two levels, and the specks that a copier leaves on it."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dictrestore.core.arrays import Array

_LINES = (
    "It is 3.14, i.e. nearly pi; is it? Yes!",
    "Figures . . . . . . . . . . . . . . 42",
    "Note: jam, quince, figs, limes, etc.",
)


def printed_page(font: ImageFont.FreeTypeFont | None = None, size: int = 36) -> Array:
    """Return uint8 print, rich in dots, black on white, in `font` or in Pillow's at `size`."""
    size = int(font.size) if font else size
    page = Image.new("L", (20 * size, 11 * size), 255)
    for index, line in enumerate(2 * _LINES):
        corner = size * (1 + index / 7), size * (1 + 1.5 * index)
        ImageDraw.Draw(page).text(corner, line, 0, font or ImageFont.load_default(size))
    return np.where(np.asarray(page) < 128, 0, 255).astype(np.uint8)


def speckled(
    page: Array, rng: np.random.Generator, share: float = 0.002, largest: int = 2
) -> Array:
    """Return the page with white pinholes, and black squares of up to `largest` pixels a side."""
    result = page.copy()
    result[rng.random(page.shape) < share] = 255
    for top, left in np.argwhere(rng.random(page.shape) < share):
        side = 1 if rng.random() < 0.7 else int(rng.integers(1, largest + 1))
        result[top : top + side, left : left + side] = 0
    return result
