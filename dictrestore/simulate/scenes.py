"""Drawn training scenes: what photographs hold too little of. Each is RGB, float32, 0-255."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from scipy.ndimage import gaussian_filter, rotate

from dictrestore.core.arrays import Floats
from dictrestore.simulate.chance import log_uniform, random_field, smooth_noise

SIDE = 384
_SHAPE = SIDE, SIDE


def _colour(rng: np.random.Generator) -> tuple[int, ...]:
    tint = rng.normal(0, rng.choice([8, 20, 70]), 3)
    return tuple(int(value) for value in (rng.uniform(0, 255) + tint).clip(0, 255))


def _photographed(canvas: Image.Image, rng: np.random.Generator) -> Floats:
    """Reduce a canvas to a third of its size, through a lens that is sharp or a little soft."""
    blurred = canvas.filter(ImageFilter.GaussianBlur(rng.uniform(0.3, 2.1)))
    return np.array(blurred.resize(_SHAPE, Image.Resampling.BICUBIC), np.float32)


def _outline(rng: np.random.Generator, radius: float, side: int) -> list[tuple[float, float]]:
    is_round = rng.random() < 0.6
    angles = 2 * np.pi * (np.linspace(0, 1, 64) if is_round else np.sort(rng.random(4)))
    aspect = rng.uniform(0.1, 1) ** 1.5
    points = radius / aspect**0.5 * (np.cos(angles) + 1j * aspect * np.sin(angles))
    points = points * np.exp(2j * np.pi * rng.random()) + complex(*rng.random(2) * side)
    return list(zip(points.real, points.imag, strict=True))


def shapes(rng: np.random.Generator) -> Floats:
    """Draw shapes piled on one another, in uneven light: clean edges, corners and thin lines."""
    fine = 3 * SIDE
    canvas = Image.new("RGB", (fine, fine), _colour(rng))
    draw = ImageDraw.Draw(canvas)
    count = int(rng.choice([120, 300, 800]))
    for radius in np.sort(rng.uniform(14, 40) / rng.random(count) ** 0.75)[::-1].clip(0, SIDE):
        if rng.random() < 0.12:
            draw.line(_outline(rng, 2 * radius, fine), _colour(rng), int(rng.integers(2, 9)))
        else:
            draw.polygon(_outline(rng, radius, fine), _colour(rng))
    light = 0.85 + 0.08 * smooth_noise(_SHAPE, rng, rng.uniform(6, 30))
    return (_photographed(canvas, rng) * light[..., None]).clip(0, 255).astype(np.float32)


def stripes(rng: np.random.Generator) -> Floats:
    """Draw folded pieces of striped and checked cloth, at any angle, down to 2.3 pixels apart."""
    rows, columns = np.indices(_SHAPE)
    scene = shapes(rng)
    for _ in range(22):
        pattern = np.zeros(_SHAPE)
        angle, period = rng.uniform(0, np.pi), 2.3 * 5 ** rng.random() ** 1.5
        folds = rng.uniform(0, 4) * smooth_noise(_SHAPE, rng, rng.uniform(12, 35))
        for turn in (0, rng.uniform(1.1, 2))[: 1 + (rng.random() < 0.35)]:
            along = rows * np.sin(angle + turn) + columns * np.cos(angle + turn) + folds
            wave = np.sin(2 * np.pi * along / period)
            pattern += np.tanh(wave * period / 4 + rng.normal(0, 0.4)) if period > 5 else wave
        tint = rng.uniform(6, 55) * (1 + rng.normal(0, 0.2, 3))
        cloth = 40 + 0.7 * np.array(_colour(rng)) + pattern[..., None] * tint
        cloth *= 1 + 0.1 * smooth_noise(_SHAPE, rng, 10)[..., None]
        piece = Image.new("L", _SHAPE)
        ImageDraw.Draw(piece).polygon(_outline(rng, rng.uniform(30, 90), SIDE), 255)
        cover = gaussian_filter(np.asarray(piece) / 255, 0.7)[..., None]
        scene = scene + cover * (cloth - scene)
    return scene.clip(0, 255).astype(np.float32)


def text(rng: np.random.Generator, largest: int = 28) -> Floats:
    """Draw random text and boxes: crisp as on a screen, or soft and askew as in a scan.

    `largest` is the largest font size, in pixels.
    """
    paper = int(rng.uniform(200, 255))
    canvas = Image.new("RGB", _SHAPE, (paper,) * 3 if rng.random() < 0.6 else _colour(rng))
    draw, top = ImageDraw.Draw(canvas), 0
    draw.fontmode = "1" if rng.random() < 0.2 else "L"
    letters = list(string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + " " * 20)
    while top < SIDE:
        size = int(8 * (largest / 8) ** rng.random() ** 2)
        ink = _colour(rng) if rng.random() < 0.35 else (int(rng.uniform(0, 70)),) * 3
        left, right = np.sort(rng.integers(0, SIDE, 2)).tolist()
        if rng.random() < 0.25:
            draw.rectangle((left, top, right, top + 2 * size), _colour(rng), ink)
        line = "".join(rng.choice(letters, rng.integers(20, 90)))
        draw.text((left // 8, top), line, ink, ImageFont.load_default(size))
        top += int(size * rng.uniform(1.1, 1.8))
    page = np.array(canvas, np.float32)
    if rng.random() < 0.5:
        return page
    page = rotate(page, rng.normal(0, 2), reshape=False, mode="reflect")
    return gaussian_filter(page, [*[rng.uniform(0.3, 0.8)] * 2, 0]).clip(0, 255)


def lights(rng: np.random.Generator) -> Floats:
    """Draw points of light, most of them faint, on an uneven ground: stars, or beads on a slide."""
    count = int(rng.choice([300, 1000, 2500]))
    points = np.zeros((2 * SIDE, 2 * SIDE, 3))
    rows, columns = rng.integers(0, 2 * SIDE, (2, count))
    peaks = (12 / rng.random((count, 1)) ** 0.8).clip(0, 2000)
    points[rows, columns] = peaks * rng.uniform(0.7, 1.3, (count, 3))
    width = 2 * rng.uniform(0.6, 1.9)
    points = gaussian_filter(points, (width, width, 0))[::2, ::2] * 2 * np.pi * width**2
    ground = 25 + rng.uniform(0, 8) * smooth_noise(_SHAPE, rng, rng.uniform(5, 30))
    return (points + ground[..., None]).astype(np.float32)


def strokes(rng: np.random.Generator, side: int) -> Floats:
    """Draw a square of `side` pixels with chalk, spray or crayon marks, as grainy as noise."""
    shape, width = (side, side), log_uniform(rng, 0.15, 1.6)
    field = random_field(rng, shape, log_uniform(rng, 8, 45)) - rng.uniform(-1, 1)
    pressure = (1 - (field / width) ** 2).clip(0) ** rng.uniform(0.2, 1.5)
    pigment = np.exp(rng.uniform(0.2, 1) * random_field(rng, shape, rng.uniform(0.2, 1.2)))
    cover = 1 - np.exp(-log_uniform(rng, 0.3, 2.5) * pressure * pigment)
    ground = np.array((255,) * 3 if rng.random() < 0.6 else _colour(rng), np.float32)
    ink = np.array(_colour(rng)) * rng.random()
    return (ground + cover[..., None] * (ink - ground)).astype(np.float32)
