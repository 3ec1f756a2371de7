"""Dust, hairs, scratches and cracks, as a scanner sees them on film and on prints."""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

from dictrestore.core.arrays import Array, Floats
from dictrestore.simulate.chance import log_uniform

_PIXELS_PER_MARK = 2000  # at an `amount` and a `size` of 1


class Sheet:
    """A canvas of opacities, finer than the picture. Points are complex numbers of pixels."""

    def __init__(self, shape: tuple[int, ...], fineness: int) -> None:
        self._fineness = fineness
        self._canvas = Image.new("L", (fineness * shape[1], fineness * shape[0]))
        self._draw = ImageDraw.Draw(self._canvas)

    def fill(self, outline: Array, opacity: float = 1.0) -> None:
        self._draw.polygon(self._flat(outline), round(255 * opacity))

    def stroke(self, path: Array, widths: Array | float, opacity: float = 1.0) -> None:
        """A line whose width may change along it."""
        across = 1j * np.exp(1j * np.angle(np.gradient(path)))
        # Pillow counts the outline in, which adds one of the canvas's pixels to the width.
        sides = across * np.maximum(widths - 1 / self._fineness, 0) / 2
        self.fill(np.concatenate([path + sides, (path - sides)[::-1]]), opacity)

    def opacities(self) -> Floats:
        return np.asarray(self._canvas.reduce(self._fineness), np.float32) / 255

    def _flat(self, points: Array) -> list[float]:
        flat: list[float] = (self._fineness * points.astype(complex)).view(float).tolist()
        return flat


def _wander(rng: np.random.Generator, count: int, span: int) -> Array:
    """Values of about unit size, that change over `span` of them."""
    knots = rng.standard_normal(count // span + 2)
    return np.interp(np.arange(count) / span, np.arange(len(knots)), knots)


def _path(rng: np.random.Generator, middle: complex, length: float, turns: Array) -> Array:
    """Equal steps that turn by `turns`, from any heading."""
    points = np.cumsum(np.exp(1j * (rng.uniform(0, 2 * np.pi) + np.cumsum(turns))))
    return np.asarray(middle + (points - points[len(points) // 2]) * length / len(points))


def _widths(rng: np.random.Generator, count: int, width: float) -> Array:
    swelling = rng.choice([0, 0.2, 0.5]) * _wander(rng, count, int(rng.integers(1, 8)))
    taper = np.sin(np.linspace(0.1, np.pi - 0.1, count)) ** rng.choice([0, 0, 0.5])
    return np.asarray(width * np.exp(swelling) * taper)


def _speck(sheet: Sheet, rng: np.random.Generator, at: complex, size: float, ink: float) -> None:
    """Round, angular or ragged; now and then with crumbs around it."""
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


def _hair(sheet: Sheet, rng: np.random.Generator, at: complex, size: float, ink: float) -> None:
    """From a short curl of lint to a long, gently bent hair."""
    turns = log_uniform(rng, 0.03, 0.35) * _wander(rng, 40, int(rng.choice([1, 4, 10, 30])))
    path = _path(rng, at, size * log_uniform(rng, 6, 120), turns)
    sheet.stroke(path, _widths(rng, 40, size * log_uniform(rng, 0.6, 2.4)), ink)


def _scratch(sheet: Sheet, rng: np.random.Generator, at: complex, size: float, ink: float) -> None:
    """Nearly straight, often along the film; sometimes broken, or with others beside it."""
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


def _crack(sheet: Sheet, rng: np.random.Generator, at: complex, size: float, ink: float) -> None:
    """A jagged line with branches, and flakes where the emulsion has come away."""
    length, width = size * log_uniform(rng, 30, 200), size * log_uniform(rng, 0.7, 2.0)
    for _ in range(int(rng.integers(1, 4))):
        jitter = np.diff(rng.uniform(0.15, 0.6) * _wander(rng, 61, int(rng.integers(1, 4))))
        path = _path(rng, at, length, jitter + 0.04 * _wander(rng, 60, 8))
        sheet.stroke(path, width * np.exp(0.4 * _wander(rng, 60, 2)), ink)
        at, length, width = rng.choice(path), 0.5 * length, 0.8 * width
        if rng.random() < 0.3:
            _speck(sheet, rng, at, size, ink)


_Mark = Callable[[Sheet, np.random.Generator, complex, float, float], None]
# Each kind, and how many of it there are in a typical mix.
_MARKS: dict[_Mark, float] = {_speck: 2.2, _hair: 0.6, _scratch: 0.18, _crack: 0.08}


def dust_cover(
    shape: tuple[int, ...], rng: np.random.Generator, size: float = 1.0, amount: float = 1.0
) -> Floats:
    """How much of each pixel one layer of dirt hides, (H, W), from 0 to 1.

    `size` is about the width of a fine hair in pixels: 1 at 300 to 600 dpi, and 4 at 3200.
    """
    height, width = shape[:2]
    sheet = Sheet(shape, 1 if rng.random() < 0.2 else 3)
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
    """Planes (C, H, W) of grey or RGB, 0-255, under bright dirt, dark dirt or both.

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
