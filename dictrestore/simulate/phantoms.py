"""Scenes of many like sources, whose places and amplitudes are known, for measuring bias.

Each source lies at a random place in its own square of a grid, so that none overlap and no two
neighbourhoods are exact copies. Values are grey levels, neither rounded nor clipped.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.simulate.instruments import smooth_noise

SIGMA = 10  # the noise level, in grey levels, in units of which amplitudes are given
_BACKGROUND = 20  # at 5 grey levels a photon this is 4 photons, whose noise is SIGMA
_SKY = 100.0  # behind points; at 1 grey level a photon, its noise is SIGMA too
_JITTER = 2  # pixels by which a source may lie off the middle of its square


@dataclass(frozen=True)
class Phantom:
    """An (H, W) or (pages, H, W) `image` of N sources."""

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


def _stars(rng: np.random.Generator) -> Phantom:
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
    shared = _BACKGROUND + 4 * SIGMA * smooth_noise(grid.source.shape, rng, 3, 3).clip(0)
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
    "star-grid": _stars,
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
