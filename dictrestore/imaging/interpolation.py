"""Fill missing pixels smoothly: the starting point of every inpainting method."""

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.threads import map_blocks

# A purely biharmonic fill overshoots inside wide holes; a little membrane tension stops that.
# What it was fitted on is not recorded; `tools/fit_constants.py` checks it.
_TENSION = np.float32(0.1)
_STEPS = 24


def fill_smoothly(planes: Floats, mask: Mask) -> Floats:
    """Minimise |L x|^2 + tension x'L x over the masked pixels, for the Laplacian L.

    That is a spline in tension through the known pixels of planes (C, H, W), of which there must be
    at least one. The values under the (H, W) `mask` are not read.
    """
    filled = map_blocks(lambda plane: _fill(np.where(mask, 0, plane), mask), [*planes])
    return np.stack(list(filled))


def _fill(plane: Floats, mask: Mask) -> Floats:
    """Solve coarse to fine, so that a few steps at each level fill holes of any width."""
    if not mask.any():
        return plane
    known = _sum_2x2((~mask).astype(np.float32))
    coarse = _fill(_sum_2x2(plane) / np.maximum(known, 1), known == 0)
    start = coarse.repeat(2, axis=0).repeat(2, axis=1)[: mask.shape[0], : mask.shape[1]]
    return _relax(np.where(mask, start, plane), mask.astype(np.float32))


def _sum_2x2(plane: Floats) -> Floats:
    even = np.pad(plane, [(0, length % 2) for length in plane.shape])
    rows = even[::2] + even[1::2]
    return rows[:, ::2] + rows[:, 1::2]


def _relax(plane: Floats, free: Floats) -> Floats:
    """Lower the bending energy over the `free` pixels by conjugate gradients, in place."""

    def force(values: Floats) -> Floats:
        curvature = _laplacian(values)
        return (_laplacian(curvature) + _TENSION * curvature) * free

    residual = -force(plane)
    direction, energy = residual.copy(), float(np.vdot(residual, residual))
    # Small levels are cheap, and settle what the large ones cannot reach.
    for _ in range(_STEPS * (4 if plane.size < 128**2 else 1)):
        if energy < 1e-10:
            break
        response = force(direction)
        step = energy / float(np.vdot(direction, response))
        plane += step * direction
        residual -= step * response
        previous, energy = energy, float(np.vdot(residual, residual))
        direction = residual + energy / previous * direction
    return plane


def _laplacian(plane: Floats) -> Floats:
    """Return the positive semi-definite five-point Laplacian, with reflecting borders."""
    result = np.zeros_like(plane)
    down, across = plane[1:] - plane[:-1], plane[:, 1:] - plane[:, :-1]
    result[1:] = down
    result[:-1] -= down
    result[:, 1:] += across
    result[:, :-1] -= across
    return result
