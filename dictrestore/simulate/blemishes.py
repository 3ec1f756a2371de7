"""Dirt for scoring the dust finder. No model may learn from it.

It shares no code and no family of shapes with `dust.py`: marks are measured by their distance from
a curve or cut out of a random field, and each has its own shade.
"""

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.masks import around

_GAMMA = 2.2
_FINENESS = 2  # marks are measured on a grid this much finer than the picture


def blemished(
    picture: Floats, rng: np.random.Generator, size: float = 1.0, faint: bool = False
) -> tuple[Floats, Mask]:
    """Return an (H, W) or (H, W, C) picture, 0-255, with about 2% dirty, and the dirt's mask.

    `size` enlarges every mark, as a finer scan would. Marks are in focus and nearly opaque, unless
    they are `faint`.
    """
    levels = np.atleast_3d(picture).clip(0, 255) / 255
    dirty = np.zeros(levels.shape[:2], bool)
    blurs, least = ((0.6, 1.4), 0.7) if faint else ((0.2, 0.8), 0.9)
    for _ in range(max(round(dirty.size / 2600 / size**2), 1)):
        shape = (_flake, _fibre, _tramline)[rng.choice(3, p=[0.76, 0.19, 0.05])](rng, size)
        cover = gaussian_filter(np.pad(shape, 8).astype(float), rng.uniform(*blurs) * size**0.5)
        cover = cover[::_FINENESS, ::_FINENESS] * rng.uniform(least, 1)
        cover[cover < 0.03] = 0
        corner = [rng.integers(side) for side in dirty.shape] - np.array(cover.shape) // 2
        there = around(tuple(map(slice, corner, corner + cover.shape)), 0, dirty.shape)
        hidden = cover[*map(slice, (-corner).clip(0), dirty.shape - corner), None]
        if rng.random() < 0.5:  # on a slide, dirt stops light
            passed = 1 - hidden**0.8 * rng.uniform(0.9, 1)
            levels[there] *= passed ** (1 / _GAMMA if faint else 1)
        else:  # on a negative it does too, and so shows as white
            levels[there] += hidden * (rng.uniform(0.85, 1) - levels[there])
        dirty[there] |= hidden[..., 0] > 0
    return (255 * levels).astype(np.float32).reshape(picture.shape), dirty


def _flake(rng: np.random.Generator, size: float) -> Mask:
    """Draw an island of a random field."""
    radius = _FINENESS * size * min(0.9 + rng.exponential(1.1), 5)
    reach = np.arange(-int(2 * radius), int(2 * radius) + 1) / radius
    field = gaussian_filter(rng.standard_normal((len(reach), len(reach))), radius / 2.5)
    return np.asarray(np.hypot(*np.meshgrid(reach, reach)) < 1 + 0.35 * field / field.std())


def _fibre(rng: np.random.Generator, size: float) -> Mask:
    """Draw a cubic Bezier curve, which may loop."""
    points = rng.random((4, 2)) * size * rng.uniform(15, 70)
    t = np.linspace(0, 1, 1200)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return _stroke(weights @ points, size * rng.uniform(1, 2.2))


def _tramline(rng: np.random.Generator, size: float) -> Mask:
    """Draw a long line that wavers like a sine."""
    along = np.arange(0, size * rng.uniform(60, 220), 0.25)
    across = size * rng.uniform(0, 2) * np.sin(along / size / rng.uniform(10, 40))
    line = (along + 1j * across) * np.exp(1j * rng.uniform(0, np.pi))
    return _stroke(np.column_stack([line.real, line.imag]), size * rng.uniform(1, 2))


def _stroke(curve: Array, width: float) -> Mask:
    """Return a mask, on the fine grid, of a stroke `width` pixels wide along (N, 2) points."""
    margin = int(_FINENESS * width) + 1
    cells = (_FINENESS * (curve - curve.min(axis=0))).round().astype(int) + margin
    free = np.ones(cells.max(axis=0) + margin + 1, bool)
    free[*cells.T] = False
    return np.asarray(distance_transform_edt(free) < _FINENESS * width / 2)
