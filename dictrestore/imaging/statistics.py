"""Robust statistics that the estimates of noise share."""

from statistics import NormalDist

import numpy as np

from dictrestore.core.arrays import Array, Floats

NORMAL_MAD = 0.6745  # the median absolute value of a normal variable of sigma 1
_HIGHLIGHT_SIGMAS = 300.0
_BULK = (2, 90)  # percentiles


def capped(planes: Floats, sigma: float) -> Floats:
    """Return planes clipped to 300 `sigma` beyond their bulk; `planes` itself if none is beyond."""
    if np.ptp(planes) < _HIGHLIGHT_SIGMAS * sigma:
        return planes
    low, high = np.percentile(planes[:, ::7, ::7], _BULK, axis=(1, 2), keepdims=True)
    room = 2 * (high - low) + _HIGHLIGHT_SIGMAS * sigma
    held = planes.clip((low - room).astype(np.float32), (high + room).astype(np.float32))
    return planes if np.array_equal(held, planes) else held


def chi_square_quantile(share: float, terms: int) -> float:
    """Return a quantile of the mean of `terms` squared unit normals, by Wilson and Hilferty."""
    spread = 2 / (9 * terms)
    return float((1 - spread + NormalDist().inv_cdf(share) * spread**0.5) ** 3)


def robust_sigma(values: Array) -> float:
    """Return the standard deviation of zero-mean noise, from its median absolute value."""
    return float(np.median(np.abs(values))) / NORMAL_MAD if values.size else 0.0


def diagonal_detail(planes: Floats) -> Floats:
    """Return the Haar diagonal detail of every 2x2 pixels, in which white noise keeps its sigma."""
    return np.diff(np.diff(planes, axis=-2), axis=-1) / 2


def ramp(value: float, ends: tuple[float, float]) -> float:
    """Return a weight that goes in a line from 0, at the first of `ends`, to 1 at the second."""
    return float(np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1))
