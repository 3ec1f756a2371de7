"""What resembles dust and is not: catchlights, whiskers, stars and print, drawn onto pictures.

Each function takes planes (3, H, W) of RGB, 0-255, and returns others.
"""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

from dictrestore.core.arrays import Array, Floats
from dictrestore.simulate.chance import log_uniform
from dictrestore.simulate.dust import Sheet

_CIRCLE = np.exp(2j * np.pi * np.arange(24) / 24)


def _painted(picture: Floats, cover: Floats, colour: Array | float) -> Floats:
    return picture + cover * (np.asarray(colour, np.float32).reshape(-1, 1, 1) - picture)


def _somewhere(picture: Floats, rng: np.random.Generator) -> complex:
    return complex(*rng.uniform(0.15, 0.85, 2) * picture.shape[:0:-1])


def with_eye(picture: Floats, rng: np.random.Generator) -> Floats:
    """A person's or an animal's eye, with the lamp's reflection in it."""
    at, radius = _somewhere(picture, rng), log_uniform(rng, 2.5, 22)
    tilt, blur = np.exp(0.25j * rng.standard_normal()), rng.uniform(0.4, 0.9)

    def cover(outline: Array, softness: float = 0) -> Floats:
        sheet = Sheet(picture.shape[1:], 2)
        sheet.fill(at + radius * tilt * outline)
        return np.asarray(gaussian_filter(sheet.opacities(), blur + softness * radius))

    is_human = rng.random() < 0.6
    wide, high = (rng.uniform(1.7, 2.4), rng.uniform(0.6, 1)) if is_human else (1.2, 1.0)
    lids = wide * _CIRCLE.real + 1j * high * _CIRCLE.imag * np.abs(_CIRCLE.imag) ** (0.5 * is_human)
    skin = rng.uniform(70, 230) * (1 - rng.uniform(0, 1.2) * np.array([0, 0.22, 0.35]))
    if is_human or rng.random() < 0.4:
        picture = _painted(picture, rng.uniform(0.7, 0.95) * cover(4 * _CIRCLE, 0.4), skin)
        picture = picture * (1 - rng.uniform(0, 0.5) * cover(1.5 * lids - 0.3j, 0.3))
    picture = picture * (1 - rng.uniform(0.5, 0.9) * cover(1.12 * lids - 0.18j, 0.06))
    gaze = is_human * complex(rng.normal(0, 0.3), -0.15)
    iris = log_uniform(rng, 12, 130) * (1 + rng.normal(0.1, 0.25) * np.array([1, 0, -1]))
    ball = _painted(picture, np.ones_like(picture[0]), skin.mean() * rng.uniform(0.6, 1.15))
    ball = _painted(ball if is_human else picture, cover(gaze + _CIRCLE, 0.04), iris)
    ball = _painted(ball, cover(gaze + rng.uniform(0.3, 0.7) * _CIRCLE, 0.04), rng.uniform(0, 25))
    picture = picture + cover(lids, 0.03) * (ball - picture)
    for _ in range(int(rng.choice([1, 1, 1, 2]))):
        lamp = _CIRCLE[:: rng.choice([1, 1, 6])] * max(log_uniform(rng, 0.08, 0.35), 0.6 / radius)
        place = gaze + complex(rng.normal(0, 0.3), rng.normal(-0.15, 0.2))
        glint = cover(place + lamp.real * rng.uniform(0.8, 1.6) + 1j * lamp.imag)
        picture = _painted(picture, glint, rng.uniform(170, 330) * rng.uniform(0.9, 1, 3))
    return picture.clip(0, 255)


def with_whiskers(picture: Floats, rng: np.random.Generator) -> Floats:
    """A fan of smooth lines that taper to nothing."""
    sheet, along = Sheet(picture.shape[1:], 3), np.linspace(0, 1, 24)
    heading, length = np.exp(7j * rng.random()), log_uniform(rng, 50, 220)
    root, droop = _somewhere(picture, rng) - 0.4 * length * heading, rng.normal(0, 0.4)
    width, spread = log_uniform(rng, 0.7, 2.5), rng.uniform(0.1, 0.4)
    for place in rng.uniform(-1, 1, rng.integers(5, 16)):
        angles = spread * place + rng.normal(0, 0.06) + (droop + rng.normal(0, 0.15)) * along
        path = np.cumsum(np.exp(1j * angles)) / len(along) * rng.uniform(0.6, 1.2)
        start = 0.1j * place + rng.normal(0, 0.04)
        widths = width * (1 - along) ** 0.6
        sheet.stroke(root + length * heading * (start + path), widths, rng.uniform(0.35, 0.9))
    cover = gaussian_filter(sheet.opacities(), rng.uniform(0.4, 0.9))
    return _painted(picture, cover, rng.uniform(180, 255) if rng.random() < 0.8 else 20)


def with_stars(picture: Floats, rng: np.random.Generator) -> Floats:
    """The picture at night, under points that share one blur and are mostly faint."""
    count = int(picture[0].size * log_uniform(rng, 0.001, 0.03))
    points = np.zeros((3, *picture.shape[1:]), np.float32)
    rows, columns = rng.integers(0, picture.shape[1:], (count, 2)).T
    peaks = (log_uniform(rng, 6, 30) / rng.random(count) ** 0.9).clip(0, 3000)
    warmth = rng.uniform(0, 0.25) * rng.standard_normal(count)
    points[:, rows, columns] = peaks * (1 + np.outer([1, 0, -1], warmth))
    width = log_uniform(rng, 0.5, 1.8)
    halos = rng.uniform(0, 0.6) * gaussian_filter(points, (0, 2.5 * width, 2.5 * width))
    stars = (gaussian_filter(points, (0, width, width)) + halos) * np.float32(2 * np.pi * width**2)
    sky = gaussian_filter(picture, (0, 4, 4)) * np.float32(rng.uniform(0.02, 0.45))
    return np.asarray((sky + stars).clip(0, 255))


def with_print(picture: Floats, rng: np.random.Generator) -> Floats:
    """Lines of words and stops, as a caption over the picture or on paper."""
    height, width = picture.shape[1:]
    canvas, size = Image.new("L", (2 * width, 2 * height)), int(log_uniform(rng, 16, 90))
    letters = list(string.ascii_lowercase * 2 + string.ascii_uppercase + string.digits)
    letters += list("iijl..,,:;-'!()/" + " " * 18)
    draw, font, top = ImageDraw.Draw(canvas), ImageFont.load_default(size), rng.uniform(-9, height)
    weight = int(rng.choice([0, 0, size // 30]))
    for _ in range(int(rng.choice([1, 2, 12]))):
        line, left = "".join(rng.choice(letters, 5 * width // size + 2)), rng.uniform(-size, size)
        if rng.random() < 0.25:  # a lone word or page number
            line, left = line[: rng.integers(1, 5)], rng.uniform(0, 1.7 * width)
        if rng.random() < 0.3:  # a dotted line, as in a table of contents
            dots = ("." + " " * int(rng.integers(3))) * int(rng.integers(4, 40))
            line = line[: rng.integers(4)] + dots + str(rng.integers(200))
        draw.text((left, top), line, 255, font, stroke_width=weight)
        top += size * rng.uniform(1.1, 1.5)
        if top > 2 * height:
            break
    canvas = canvas.rotate(rng.choice([0, 2, 15]) * rng.normal(), Image.Resampling.BILINEAR)
    cover = gaussian_filter(np.asarray(canvas.reduce(2), np.float32) / 255, rng.uniform(0, 0.8))
    if rng.random() < 0.7:
        paper = min(rng.uniform(150, 290), 255) if rng.random() < 0.75 else rng.uniform(0, 90)
        picture = _painted(picture, np.full_like(cover, min(rng.uniform(0.85, 1.1), 1)), paper)
    shade = rng.uniform(0, 70)
    return _painted(picture, cover, shade if picture.mean() > 120 else 255 - shade)
