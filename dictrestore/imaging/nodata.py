"""Find and smoothly fill samples that hold no measurement: NaN, infinity or a no-data value."""

import math
from typing import Any

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.resample import binomial
from dictrestore.imaging.statistics import diagonal_detail, robust_sigma

# Programs print the extremes of float32, the usual markers, with as few as two digits.
_EXTREME = 3.39e38


def marker(nodata: float | None, dtype: np.dtype[Any]) -> Any:
    """Return the no-data value as a sample of this type; None if no finite sample can equal it."""
    if nodata is None or not math.isfinite(nodata):
        return None
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        is_held = abs(nodata) <= largest * (1 + 1e-3)
        return dtype.type(min(max(nodata, -largest), largest)) if is_held else None
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return dtype.type(nodata) if nodata == int(nodata) and low <= nodata <= high else None


def absent_samples(samples: Array, nodata: float | None, missing: Mask | None) -> Mask | None:
    """Return which samples (H, W, C) are NaN, infinite, `nodata` or `missing`; None if none are."""
    value, is_float = marker(nodata, samples.dtype), samples.dtype.kind == "f"
    if value is None and missing is None and not is_float:
        return None
    absent = ~np.isfinite(samples) if is_float else np.zeros(samples.shape, bool)
    if value is not None:
        absent |= samples == value
        if samples.dtype == np.float32 and abs(value) > _EXTREME:
            absent |= samples > _EXTREME if value > 0 else samples < -_EXTREME
    if missing is not None:
        absent |= missing[..., None]
    return absent if absent.any() else None


def step_aside(samples: Array, value: Any, where: Mask | bool = True) -> None:
    """Move results that have landed on the marker `value` by one step, so they stay data."""
    if samples.dtype.kind == "f":
        neighbour = np.nextafter(value, samples.dtype.type(0 if value else 1))
    elif samples.dtype.kind == "b":
        neighbour = not value
    else:
        neighbour = value - 1 if value > 0 else value + 1
    np.copyto(samples, neighbour, where=(samples == value) & where)


def with_noisy_gaps(planes: Floats, gaps: Mask) -> Floats:
    """Return planes (C, H, W) with their `gaps` filled smoothly, under noise like that of the rest.

    A plain interpolation would lower an estimate of the noise. It would also spread the noise of
    the pixels beside it, which a denoiser then keeps as structure.
    """
    known = ~gaps
    whole = known[1:, 1:] & known[:-1, 1:] & known[1:, :-1] & known[:-1, :-1]
    if not whole.any():
        return planes
    detail = diagonal_detail(planes)[:, whole]
    sigmas = np.array([robust_sigma(each) for each in detail], np.float32)[:, None, None]
    means = binomial(planes * known, 1) / binomial(known[None].astype(np.float32), 1).clip(1e-6)
    # Seeded by the pixels, so that the pages of a stack do not share this noise.
    rng = np.random.default_rng(np.packbits(detail[0, :256] > 0))
    noise = sigmas * rng.standard_normal(planes.shape, np.float32)
    return np.where(gaps, fill_smoothly(means, gaps) + noise, planes)


def enlarge_nearest(array: Array, height: int, width: int) -> Array:
    """Return the array resized, each new pixel taking the value of the old one at its centre."""
    down = (2 * np.arange(height) + 1) * array.shape[0] // (2 * height)
    across = (2 * np.arange(width) + 1) * array.shape[1] // (2 * width)
    return array[np.ix_(down, across)]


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
