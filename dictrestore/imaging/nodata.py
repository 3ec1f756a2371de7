"""Samples that hold no measurement: NaN, infinity, or a value set aside to say so."""

import math
from typing import Any

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.interpolation import fill_smoothly
from dictrestore.imaging.pyramid import binomial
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
