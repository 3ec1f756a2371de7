"""Dust, hairs, scratches and cracks as a scanner sees them, and what resembles them and is not.

The `with_` functions draw such lookalikes on RGB planes (3, H, W), 0-255, and return new planes.
"""

import string
from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter, shift

from dictrestore.core.arrays import Array, Floats
from dictrestore.simulate.chance import log_uniform

_PIXELS_PER_MARK = 2000  # at an `amount` and a `size` of 1
_CIRCLE = np.exp(2j * np.pi * np.arange(24) / 24)


class _Sheet:
    """A canvas of opacities, finer than the picture. Points are complex numbers of pixels."""

    def __init__(self, shape: tuple[int, ...], fineness: int) -> None:
        self._fineness = fineness
        self._canvas = Image.new("L", (fineness * shape[1], fineness * shape[0]))

    def fill(self, outline: Array, opacity: float = 1.0) -> None:
        """Draw a filled polygon."""
        corners = (self._fineness * outline.astype(complex)).view(float).tolist()
        ImageDraw.Draw(self._canvas).polygon(corners, round(255 * opacity))

    def stroke(self, path: Array, widths: Array | float, opacity: float = 1.0) -> None:
        """Draw a line whose width may change along it."""
        across = 1j * np.exp(1j * np.angle(np.gradient(path)))
        # Pillow counts the outline in, which adds one of the canvas's pixels to the width.
        sides = across * np.maximum(widths - 1 / self._fineness, 0) / 2
        self.fill(np.concatenate([path + sides, (path - sides)[::-1]]), opacity)

    def opacities(self) -> Floats:
        """Return the drawing (H, W) at the picture's size, from 0 to 1."""
        return np.asarray(self._canvas.reduce(self._fineness), np.float32) / 255


def _wander(rng: np.random.Generator, count: int, span: int) -> Array:
    """Return `count` random values of about unit size, which change over `span` of them."""
    knots = rng.standard_normal(count // span + 2)
    return np.interp(np.arange(count) / span, np.arange(len(knots)), knots)


def _path(rng: np.random.Generator, middle: complex, length: float, turns: Array) -> Array:
    """Return a path of equal steps that turn by `turns`, from a random heading."""
    points = np.cumsum(np.exp(1j * (rng.uniform(0, 2 * np.pi) + np.cumsum(turns))))
    return np.asarray(middle + (points - points[len(points) // 2]) * length / len(points))


def _widths(rng: np.random.Generator, count: int, width: float) -> Array:
    swelling = rng.choice([0, 0.2, 0.5]) * _wander(rng, count, int(rng.integers(1, 8)))
    taper = np.sin(np.linspace(0.1, np.pi - 0.1, count)) ** rng.choice([0, 0, 0.5])
    return np.asarray(width * np.exp(swelling) * taper)


def _speck(sheet: _Sheet, rng: np.random.Generator, at: complex, size: float, ink: float) -> None:
    """Draw a round, angular or ragged speck, now and then with crumbs around it."""
    radius = size * log_uniform(rng, 0.6, 4)
    corners = int(rng.choice([5, 8, 20, 20]))
    raggedness = rng.choice([0, 0.15, 0.3, 0.5]) * _wander(rng, corners, int(rng.integers(1, 4)))
    outline = np.exp(raggedness + 2j * np.pi * np.arange(corners) / corners)
    stretch = 1 + rng.random() ** 3
    outline = (outline.real * stretch + 1j * outline.imag / stretch) * np.exp(7j * rng.random())
    sheet.fill(at + radius * outline, ink)
    for _ in range(int(rng.integers(1, 6)) if rng.random() < 0.15 else 0):
        crumb = at + 2 * radius * complex(*rng.standard_normal(2))
        sheet.fill(crumb + radius * rng.uniform(0.15, 0.6) * outline[::-1].conj(), ink)


def _hair(sheet: _Sheet, rng: np.random.Generator, at: complex, size: float, ink: float) -> None:
    """Draw anything from a short curl of lint to a long, gently bent hair."""
    turns = log_uniform(rng, 0.03, 0.35) * _wander(rng, 40, int(rng.choice([1, 4, 10, 30])))
    path = _path(rng, at, size * log_uniform(rng, 6, 120), turns)
    sheet.stroke(path, _widths(rng, 40, size * log_uniform(rng, 0.6, 2.4)), ink)


def _scratch(sheet: _Sheet, rng: np.random.Generator, at: complex, size: float, ink: float) -> None:
    """Draw a nearly straight scratch, often along the film, and sometimes broken or repeated."""
    length = size * log_uniform(rng, 15, 400)
    path = _path(rng, 0, length, rng.choice([0, 0.005, 0.02]) * _wander(rng, 60, 20))
    if rng.random() < 0.35:
        heading = rng.choice([0, np.pi / 2]) + rng.choice([0, 0.02]) * rng.standard_normal()
        path *= np.exp(1j * (heading - np.angle(path[-1] - path[0])))
    for index in range(int(rng.choice([1, 1, 1, 1, 2, 3]))):
        moved = at + path + index * size * 5 * complex(*rng.standard_normal(2))
        widths = _widths(rng, 60, size * log_uniform(rng, 0.6, 2.2))
        if rng.random() < 0.7:
            sheet.stroke(moved, widths, ink)
            continue
        for start in range(0, 56, 4):
            piece = slice(start, start + int(rng.integers(2, 6)))
            sheet.stroke(moved[piece], widths[piece], ink * rng.uniform(0.3, 1))


def _crack(sheet: _Sheet, rng: np.random.Generator, at: complex, size: float, ink: float) -> None:
    """Draw a jagged line with branches, and flakes where the emulsion has come away."""
    length, width = size * log_uniform(rng, 30, 200), size * log_uniform(rng, 0.7, 2.0)
    for _ in range(int(rng.integers(1, 4))):
        jitter = np.diff(rng.uniform(0.15, 0.6) * _wander(rng, 61, int(rng.integers(1, 4))))
        path = _path(rng, at, length, jitter + 0.04 * _wander(rng, 60, 8))
        sheet.stroke(path, width * np.exp(0.4 * _wander(rng, 60, 2)), ink)
        at, length, width = rng.choice(path), 0.5 * length, 0.8 * width
        if rng.random() < 0.3:
            _speck(sheet, rng, at, size, ink)


_Mark = Callable[[_Sheet, np.random.Generator, complex, float, float], None]
# Each kind, and how many of it there are in a typical mix.
_MARKS: dict[_Mark, float] = {_speck: 2.2, _hair: 0.6, _scratch: 0.18, _crack: 0.08}


def dust_cover(
    shape: tuple[int, ...], rng: np.random.Generator, size: float = 1.0, amount: float = 1.0
) -> Floats:
    """Draw dust, hairs, scratches and cracks, and return their opacity (H, W), from 0 to 1.

    `size` is about the width of a fine hair in pixels: 1 at 300 to 600 dpi, and 4 at 3200. `amount`
    multiplies the number of marks.
    """
    height, width = shape[:2]
    sheet = _Sheet(shape, 1 if rng.random() < 0.2 else 3)
    expected = amount * height * width / _PIXELS_PER_MARK / size**1.3
    faintest = rng.choice([0.45, 0.75, 0.9, 1])
    for mark, share in _MARKS.items():
        for _ in range(rng.poisson(expected * share * rng.gamma(2, 0.5))):
            at = complex(width * rng.random(), height * rng.random())
            mark(sheet, rng, at, size, rng.uniform(faintest, 1))
    cover = sheet.opacities()
    if rng.random() < 0.3:
        mottle = gaussian_filter(rng.standard_normal(cover.shape, np.float32), 0.7 * size)
        cover *= (0.9 + mottle * (rng.uniform(0.1, 0.3) / (mottle.std() + 1e-6))).clip(0, 1)
    if rng.random() < 0.65:  # the scanner's focus
        cover = gaussian_filter(cover, rng.uniform(0.3, 0.8) * size**0.5)
        cover = (cover * rng.uniform(1, 1.5)).clip(0, 1)
    return cover


def dusty(
    picture: Floats, rng: np.random.Generator, size: float = 1.0, amount: float = 1.0
) -> Floats:
    """Return grey or RGB planes (C, H, W), 0-255, under bright dirt, dark dirt or both.

    `size` is about the width of a fine hair in pixels, and `amount` multiplies the number of marks.
    Dust is bright on a negative and dark on a slide; a crack shows the paper, and may be shaded.
    """
    layers = [[True], [False], [True, False], [False, True]][
        rng.choice(4, p=[0.35, 0.2, 0.2, 0.25])
    ]
    for is_bright in layers:
        cover = dust_cover(picture.shape[1:], rng, size, amount / len(layers))
        shade = 55 * rng.random() ** 2
        colour = np.full(len(picture), 255 - shade if is_bright else 0.7 * shade)
        if len(picture) == 3 and rng.random() < 0.4:  # yellowed paper, or one dye scratched off
            is_paper = rng.random() < 0.75
            tint = np.array([0, 0.3, 1]) if is_paper else rng.random(3) * 2
            colour -= tint * rng.uniform(0, 70 if is_bright else 15)
        if is_bright and rng.random() < 0.12:
            shadow = np.roll(cover, (rng.integers(-1, 2, 2) * round(size)).tolist(), (0, 1))
            picture = picture * (1 - np.float32(rng.uniform(0.2, 0.6)) * shadow)
        towards = colour.clip(0, 255).astype(np.float32)[:, None, None]
        if rng.random() < 0.12:  # a scratch adds or takes light, and the picture shows through
            change = rng.uniform(50, 170) * (1 if is_bright else -1)
            towards = (picture + np.float32(change)).clip(0, 255)
        picture = picture + cover * (towards - picture)
    return picture


def scanned_with_infrared(
    picture: Floats, rng: np.random.Generator, negative: bool = False
) -> Floats:
    """Return an (H, W, 3) picture, 0-255, under dirt, with infrared as a fourth channel.

    Dirt is dark on a slide and bright on a `negative`. The infrared holds 15% of the red's
    contrast, is lit unevenly, is softer than the colours and lies a little aside.
    """
    shape = picture.shape[:2]
    film = 255 - picture if negative else picture
    passed = 1 - 0.9 * dust_cover(shape, rng)
    colours = film * passed[..., None]
    down, across = np.indices(shape) / max(shape) - 0.4
    lamp = 215 * (1 - 0.3 * (down**2 + across**2))
    infrared = gaussian_filter(passed * (film[..., 0] / 255 + 0.03) ** 0.15, 0.6)
    infrared = lamp * shift(infrared, rng.uniform(-0.5, 0.5, 2), order=1, mode="nearest")
    infrared += rng.normal(0, 1.5, shape)
    scan = np.dstack([255 - colours if negative else colours, infrared])
    return scan.clip(0, 255).astype(np.float32)


def _painted(picture: Floats, cover: Floats, colour: Array | float) -> Floats:
    return picture + cover * (np.asarray(colour, np.float32).reshape(-1, 1, 1) - picture)


def _somewhere(picture: Floats, rng: np.random.Generator) -> complex:
    return complex(*rng.uniform(0.15, 0.85, 2) * picture.shape[:0:-1])


def with_eye(picture: Floats, rng: np.random.Generator) -> Floats:
    """Return RGB planes (3, H, W) with a person's or an animal's eye, and a catchlight in it."""
    at, radius = _somewhere(picture, rng), log_uniform(rng, 2.5, 22)
    tilt, blur = np.exp(0.25j * rng.standard_normal()), rng.uniform(0.4, 0.9)

    def cover(outline: Array, softness: float = 0) -> Floats:
        sheet = _Sheet(picture.shape[1:], 2)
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
    """Return RGB planes (3, H, W) with an animal's whiskers: a fan of smooth, tapering lines."""
    sheet, along = _Sheet(picture.shape[1:], 3), np.linspace(0, 1, 24)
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
    """Return RGB planes (3, H, W) darkened and blurred to a night sky, with random stars."""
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
    """Return RGB planes (3, H, W) with random text drawn on them, as a caption or on paper."""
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
