"""Samples that hold no measurement: NaN, infinity, or a value set aside to say so."""

import math
from typing import Any

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.statistics import diagonal_detail, robust_sigma

# Programs print the extremes of float32, the usual markers, with as few as two digits.
_EXTREME = 3.39e38


def marker(nodata: float | None, dtype: np.dtype[Any]) -> Any:
    """The no-data value as a sample of this type; None if no finite sample can equal it."""
    if nodata is None or not math.isfinite(nodata):
        return None
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        is_held = abs(nodata) <= largest * (1 + 1e-3)
        return dtype.type(min(max(nodata, -largest), largest)) if is_held else None
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return dtype.type(nodata) if nodata == int(nodata) and low <= nodata <= high else None


def absent_samples(samples: Array, nodata: float | None, missing: Mask | None) -> Mask | None:
    """Which of (H, W, C) samples hold no data, with the (H, W) pixels `missing`; None if none."""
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


def with_grain(planes: Floats, gaps: Mask) -> Floats:
    """Planes (C, H, W) whose interpolated `gaps` are made as noisy as the rest.

    Interpolation is smooth, and would lower an estimate of the noise.
    """
    known, rng = ~gaps, np.random.default_rng(0)
    whole = known[1:, 1:] & known[:-1, 1:] & known[1:, :-1] & known[:-1, :-1]
    if not whole.any():
        return planes
    sigmas = np.array([robust_sigma(each[whole]) for each in diagonal_detail(planes)])
    padded = np.pad(planes, ((0, 0), (2, 2), (2, 2)), mode="reflect")
    smooth = np.lib.stride_tricks.sliding_window_view(padded, (5, 5), (1, 2)).mean(axis=(3, 4))
    grain = sigmas[:, None, None] * rng.standard_normal(planes.shape)
    return np.where(gaps, smooth + grain, planes).astype(planes.dtype)


def enlarge_nearest(array: Array, height: int, width: int) -> Array:
    """Each new pixel takes the value of the old one that holds its centre."""
    down = (2 * np.arange(height) + 1) * array.shape[0] // (2 * height)
    across = (2 * np.arange(width) + 1) * array.shape[1] // (2 * width)
    return array[np.ix_(down, across)]
