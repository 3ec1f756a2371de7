"""Test pictures and inpainting masks that need no file, for scoring.

The pictures are specimens, and detail that is easily taken for noise.
"""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.simulate.blur import fluorescent
from dictrestore.simulate.instruments import smooth_noise
from dictrestore.simulate.pages import printed_page

_SIDE = 256
_BACKGROUND = 60  # of a slide: the grey level where there is no specimen
_TEXT_ZOOM = 2  # makes the strokes of a text mask two pixels wide
_HOLE_RADIUS = 20  # pixels
_WORDS = "Sphinx of black quartz, judge my vow. Pack my box with 5 dozen liquor jugs! "


def _write_lines(canvas: Image.Image, pitch: int, ink: int, rng: np.random.Generator) -> None:
    """Cover a canvas with lines of text."""
    # The bitmap font, unlike a rasterised one, is the same on every machine.
    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default_imagefont()
    for top in range(-4, canvas.height, pitch):
        line = (_WORDS * (canvas.width // 400 + 2))[rng.integers(len(_WORDS)) :]
        draw.text((-2, top), line, fill=ink, font=font)


def _small_print(rng: np.random.Generator) -> Array:
    """Draw a page of text, reduced a little so that its strokes are grey, as in a scan."""
    page = Image.new("L", (_SIDE * 5 // 4,) * 2, 240)
    _write_lines(page, 11, 10, rng)
    return np.asarray(page.resize((_SIDE, _SIDE), Image.Resampling.BILINEAR))


def _line_art(rng: np.random.Generator) -> Array:
    """Draw thin circles, with a hatched corner and one of screentone."""
    zoom, half = 4, _SIDE // 2
    sheet = Image.new("L", (_SIDE * zoom,) * 2, 255)
    draw = ImageDraw.Draw(sheet)
    for x in range(0, half * zoom, 5 * zoom):
        draw.line((x, 0, 0, x), fill=0, width=zoom)
    for x, y, radius in rng.integers(20, _SIDE * zoom, (24, 3)).tolist():
        draw.circle((x, y), radius // 3, outline=0, width=int(rng.integers(3, 9)))
    pixels = np.array(sheet.reduce(zoom))
    pixels[half::3, half::3] = 0
    return pixels


def _stars(rng: np.random.Generator) -> Array:
    """Draw many faint stars and a few bright ones, which hold much of the flux."""
    count, axis = 400, np.arange(_SIDE)
    down, across = np.exp(-0.5 * ((axis - rng.uniform(0, _SIDE, (2, count, 1))) / 1.2) ** 2)
    peaks = np.minimum(20 * (1 + rng.pareto(1.2, (count, 1))), 240)
    sky: Array = 3 + (peaks * down).T @ across
    return sky


def _cells(rng: np.random.Generator) -> Array:
    """Draw mottled nuclei and faint, winding fibres, as under a fluorescence microscope."""
    down, across = np.indices((_SIDE, _SIDE))
    nuclei = np.zeros((_SIDE, _SIDE))
    for y, x, tall, wide, level in rng.uniform([0, 0, 9, 9, 40], [256, 256, 17, 17, 120], (22, 5)):
        nuclei[np.hypot((down - y) / tall, (across - x) / wide) < 1] = level
    headings = rng.uniform(0, 2 * np.pi, (14, 1)) + rng.normal(0, 0.08, (14, 260)).cumsum(axis=1)
    steps = 0.5 * np.stack([np.sin(headings), np.cos(headings)])
    places = (rng.uniform(0, _SIDE, (2, 14, 1)) + steps.cumsum(axis=2)).astype(int) % _SIDE
    fibres = np.zeros_like(nuclei)
    fibres[*places] = 55
    scene = nuclei * (1 + 0.2 * smooth_noise(nuclei.shape, rng, 2, 2)) + fibres
    return np.asarray(_BACKGROUND + ndimage.gaussian_filter(scene, 1))


def _half_empty(rng: np.random.Generator) -> Array:
    """Draw cells on the left, and the bare slide on the right."""
    return np.where(np.arange(_SIDE) < _SIDE // 2, _cells(rng), _BACKGROUND)


def _regions(rng: np.random.Generator, width: float, levels: list[int]) -> Array:
    """Draw random regions about `width` pixels across, each at one of four grey levels."""
    field = smooth_noise((_SIDE, _SIDE), rng, width, width)
    return np.take(levels, np.digitize(field, [-0.6, 0.3, 1.2]))


def _head(rng: np.random.Generator) -> Array:
    """Draw tissues in an oval with no signal around it, as in MRI."""
    down, across = np.indices((_SIDE, _SIDE)) - _SIDE / 2
    inside = np.hypot(down / 80, across / 60) < 1
    return np.asarray(ndimage.gaussian_filter(inside * _regions(rng, 5, [60, 130, 200, 200]), 0.6))


def _chalk(rng: np.random.Generator) -> Array:
    """Draw wavy strokes of a digital brush, which stamps one grainy tip again and again."""
    radius, along = 36, np.arange(10, _SIDE - 10, 6)
    reach = np.arange(-radius, radius + 1) / radius
    pressure = np.sqrt((1 - reach**2 - reach[:, None] ** 2).clip(0))
    tip = ndimage.gaussian_filter((rng.random(pressure.shape) < 0.1) * pressure, 0.8)
    path = np.zeros((_SIDE, _SIDE))
    for row in (66, 190):
        path[(row + 20 * np.sin(along / 25 + row)).astype(int), along] = 1
    return np.asarray(255 * np.exp(-0.8 * signal.fftconvolve(path, tip, "same")))


DRAWINGS: dict[str, Callable[[np.random.Generator], Array]] = {
    "small-print": _small_print,
    "line-art": _line_art,
    "stars": _stars,
    "page": lambda _: printed_page(size=44),
    "chalk": _chalk,
    "cells": _cells,
    "half-empty": _half_empty,
    "flat": lambda _: np.full((_SIDE, _SIDE), _BACKGROUND),
    "land": lambda rng: _regions(rng, 12, [4, 32, 64, 200]),
    "head": _head,
    "volume": lambda rng: 1 + 254 * fluorescent(rng, (32, 48, 48)),
}


def drawing(name: str) -> Floats:
    """Return the picture of that name in `DRAWINGS`, which is the same every time.

    It is float32 (H, W, 1), or (pages, H, W, 1) for a stack, with whole values of 0-255.
    """
    pixels = DRAWINGS[name](np.random.default_rng(0))
    return pixels.round().clip(0, 255).astype(np.float32)[..., None]


def drawn_mask(kind: str, height: int, width: int, rng: np.random.Generator) -> Mask:
    """Return a mask that is true under random marks: "text", "scratches" or "holes"."""
    canvas = Image.new("L", (width, height))
    {"text": _text, "scratches": _scratches, "holes": _holes}[kind](canvas, rng)
    return np.asarray(canvas) > 0


def _text(canvas: Image.Image, rng: np.random.Generator) -> None:
    small = Image.new("L", (canvas.width // _TEXT_ZOOM + 1, canvas.height // _TEXT_ZOOM + 1))
    _write_lines(small, 18, 255, rng)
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
