"""Test pictures, inpainting masks and phantoms that need no file, for scoring.

The pictures are specimens, and detail that is easily taken for noise. A phantom is a scene of many
like sources of known place and amplitude. Each lies at random in its own square of a grid, so that
none overlap and no two neighbourhoods are exact copies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps
from scipy import ndimage, signal

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.simulate.blur import fluorescent
from dictrestore.simulate.chance import smooth_noise
from dictrestore.simulate.pages import printed_page

MaskKind = Literal["text", "scratches", "holes"]

_SIDE = 256
_SLIDE = 60  # the grey level where there is no specimen
_TEXT_ZOOM = 2  # makes the strokes of a text mask two pixels wide
_HOLE_RADIUS = 20  # pixels
_WORDS = "Sphinx of black quartz, judge my vow. Pack my box with 5 dozen liquor jugs! "

# Phantoms.
SIGMA = 10  # the noise level, in grey levels, in units of which amplitudes are given
_BACKGROUND = 20  # at 5 grey levels a photon this is 4 photons, whose noise is SIGMA
_SKY = 100.0  # behind points; at 1 grey level a photon, its noise is SIGMA too
_JITTER = 2  # pixels by which a source may lie off the middle of its square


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
    scene = nuclei * (1 + 0.2 * smooth_noise(nuclei.shape, rng, 2)) + fibres
    return np.asarray(_SLIDE + ndimage.gaussian_filter(scene, 1))


def _half_empty(rng: np.random.Generator) -> Array:
    """Draw cells on the left, and the bare slide on the right."""
    return np.where(np.arange(_SIDE) < _SIDE // 2, _cells(rng), _SLIDE)


def _regions(rng: np.random.Generator, width: float, levels: list[int]) -> Array:
    """Draw random regions about `width` pixels across, each at one of four grey levels."""
    field = smooth_noise((_SIDE, _SIDE), rng, width)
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
    "flat": lambda _: np.full((_SIDE, _SIDE), _SLIDE),
    "land": lambda rng: _regions(rng, 12, [4, 32, 64, 200]),
    "head": _head,
    "volume": lambda rng: 1 + 254 * fluorescent(rng, (32, 48, 48)),
}


def drawing(name: str) -> Floats:
    """Return the picture of that name in `DRAWINGS` or `PHANTOMS`, the same every time.

    It is float32 (H, W, 1), or (pages, H, W, 1). Those of `DRAWINGS` hold whole values of 0-255.
    """
    rng = np.random.default_rng(0)
    pixels = phantom(name).image if name in PHANTOMS else DRAWINGS[name](rng).round().clip(0, 255)
    return pixels.astype(np.float32)[..., None]


def drawn_mask(kind: MaskKind, height: int, width: int, rng: np.random.Generator) -> Mask:
    """Return an inpainting mask that is true under random "text", "scratches" or "holes"."""
    canvas = Image.new("L", (width, height))
    draw = ImageDraw.Draw(canvas)
    if kind == "text":
        small = Image.new("L", (width // _TEXT_ZOOM + 1, height // _TEXT_ZOOM + 1))
        _write_lines(small, 18, 255, rng)
        canvas.paste(ImageOps.scale(small, _TEXT_ZOOM, Image.Resampling.NEAREST))
    elif kind == "scratches":
        for _ in range(max(width * height // 12_000, 2)):
            headings = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.15, 20).cumsum()
            steps = 10 * np.stack([np.cos(headings), np.sin(headings)], axis=1)
            points = (rng.random(2) * canvas.size + steps.cumsum(axis=0)).round().astype(int)
            draw.line(points.ravel().tolist(), fill=255, width=int(rng.integers(1, 6)))
    else:
        for _ in range(max(width * height // 30_000, 1)):
            draw.circle((rng.random(2) * canvas.size).round().tolist(), _HOLE_RADIUS, fill=255)
    return np.asarray(canvas) > 0


@dataclass(frozen=True)
class Phantom:
    """A synthetic image, (H, W) or (pages, H, W), of N sources of known place and amplitude."""

    image: Array
    centres: Array  # (N, axes of the image)
    amplitudes: Array  # (N,)
    reach: tuple[int, ...]  # along each axis, how far from its centre a source is measured
    angles: Array | float = 0.0  # in radians, by which each source is turned in its page


class _Grid:
    """`count` x `count` squares of side `pitch`, with an equal share of them at each amplitude."""

    def __init__(
        self, rng: np.random.Generator, count: int, pitch: int, amplitudes: Sequence[float]
    ) -> None:
        squares = np.indices((count, count)).reshape(2, -1).T
        self.centres = squares * pitch + pitch // 2 + rng.uniform(-_JITTER, _JITTER, squares.shape)
        self.amplitudes = rng.permutation(np.resize(amplitudes, count**2))
        # For each pixel: its square's number, and how far it lies from that square's source.
        pixels = np.indices((count * pitch,) * 2)
        self.source = pixels[0] // pitch * count + pixels[1] // pitch
        self.down, self.across = pixels - self.centres.T[:, self.source]
        self.radii = np.hypot(self.down, self.across)
        self.peaks = SIGMA * self.amplitudes[self.source]


def _star_grid(rng: np.random.Generator) -> Phantom:
    """Draw Gaussian stars of sigma 1.2 pixels. An amplitude is a star's peak."""
    grid = _Grid(rng, 24, 20, (1, 2, 4, 8, 16))
    image = _BACKGROUND + grid.peaks * np.exp(-0.5 * (grid.radii / 1.2) ** 2)
    return Phantom(image, grid.centres, grid.amplitudes, (8, 8))


def _filaments(rng: np.random.Generator) -> Phantom:
    """Draw straight lines 24 pixels long, at any angle, with a Gaussian section of sigma 1."""
    grid = _Grid(rng, 12, 32, (0.5, 1, 2, 4))
    angles = rng.uniform(0, np.pi, len(grid.centres))
    turned = (grid.across + 1j * grid.down) * np.exp(-1j * angles[grid.source])
    distances = np.hypot(turned.imag, (np.abs(turned.real) - 12).clip(0))
    image = _BACKGROUND + grid.peaks * np.exp(-0.5 * distances**2)
    return Phantom(image, grid.centres, grid.amplitudes, (8, 8), angles)


def _transients(rng: np.random.Generator) -> Phantom:
    """Draw 24 frames of cells of radius 4. Each brightens once, and decays by 1/e in 2 frames."""
    grid = _Grid(rng, 8, 16, (0.5, 1, 2, 4))
    onsets = rng.integers(6, 18, len(grid.centres))
    since = np.arange(24)[:, None, None] - onsets[grid.source]
    brightness = 4 * SIGMA + grid.peaks * np.exp(-since / 2) * (since >= 0)
    image = _BACKGROUND + brightness * (4.5 - grid.radii).clip(0, 1)
    return Phantom(image, np.c_[onsets, grid.centres], grid.amplitudes, (6, 8, 8))


def _stains(rng: np.random.Generator) -> Phantom:
    """Draw Gaussian spots of sigma 2 pixels, each in one of three channels alone.

    The channels share a bright autofluorescence, which tempts a method to treat them as alike.
    """
    grid = _Grid(rng, 12, 20, (1, 2, 4))
    channels = rng.integers(3, size=len(grid.centres))
    is_stained = np.arange(3)[:, None, None] == channels[grid.source]
    shared = _BACKGROUND + 4 * SIGMA * smooth_noise(grid.source.shape, rng, 3).clip(0)
    image = shared + is_stained * grid.peaks * np.exp(-0.5 * (grid.radii / 2) ** 2)
    return Phantom(image, np.c_[channels, grid.centres], grid.amplitudes, (1, 8, 8))


def _points(grid: _Grid, reach: int, *depth: int) -> Phantom:
    """Draw single pixels, in the middle page if there is a `depth`. An amplitude is a flux."""
    image = np.full((*depth, *grid.source.shape), _SKY)
    centres = np.array([[*np.floor_divide(depth, 2), *each] for each in grid.centres.round()], int)
    image[*centres.T] += grid.amplitudes
    return Phantom(image, centres, grid.amplitudes, (reach,) * image.ndim)


def _blank(*shape: int) -> Phantom:
    return Phantom(np.full(shape, float(_BACKGROUND)), np.empty((0, len(shape))), np.empty(0), ())


PHANTOMS: dict[str, Callable[[np.random.Generator], Phantom]] = {
    "star-grid": _star_grid,
    "filaments": _filaments,
    "transients": _transients,
    "stains": _stains,
    "points": lambda rng: _points(_Grid(rng, 6, 32, (1e3, 1e4, 1e5)), 12),
    "beads": lambda rng: _points(_Grid(rng, 4, 20, (1e3, 1e4)), 8, 20),
    "blank": lambda _: _blank(192, 192),
    "blank-movie": lambda _: _blank(16, 64, 64),
}


def phantom(name: str) -> Phantom:
    """Return the scene of that name in `PHANTOMS`, which is the same every time."""
    return PHANTOMS[name](np.random.default_rng(0))
