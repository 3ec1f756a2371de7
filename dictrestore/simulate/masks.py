"""The marks that inpainting is scored on: lettering, scratches and holes."""

import numpy as np
from PIL import Image, ImageDraw

from dictrestore.core.arrays import Mask
from dictrestore.simulate.drawings import write_lines

_TEXT_ZOOM = 2
_HOLE_RADIUS = 20


def drawn_mask(kind: str, height: int, width: int, rng: np.random.Generator) -> Mask:
    """True under the marks, which are "text", "scratches" or "holes"."""
    canvas = Image.new("L", (width, height))
    {"text": _text, "scratches": _scratches, "holes": _holes}[kind](canvas, rng)
    return np.asarray(canvas) > 0


def _text(canvas: Image.Image, rng: np.random.Generator) -> None:
    small = Image.new("L", (canvas.width // _TEXT_ZOOM + 1, canvas.height // _TEXT_ZOOM + 1))
    write_lines(small, 18, 255, rng)
    zoomed = (small.width * _TEXT_ZOOM, small.height * _TEXT_ZOOM)
    canvas.paste(small.resize(zoomed, Image.Resampling.NEAREST))


def _scratches(canvas: Image.Image, rng: np.random.Generator) -> None:
    draw = ImageDraw.Draw(canvas)
    for _ in range(max(canvas.width * canvas.height // 12_000, 2)):
        headings = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.15, 20).cumsum()
        steps = 10 * np.stack([np.cos(headings), np.sin(headings)], axis=1)
        points = (rng.random(2) * canvas.size + steps.cumsum(axis=0)).round().astype(int)
        draw.line(points.ravel().tolist(), fill=255, width=int(rng.integers(1, 6)))


def _holes(canvas: Image.Image, rng: np.random.Generator) -> None:
    draw = ImageDraw.Draw(canvas)
    for _ in range(max(canvas.width * canvas.height // 30_000, 1)):
        draw.circle((rng.random(2) * canvas.size).round().tolist(), _HOLE_RADIUS, fill=255)
