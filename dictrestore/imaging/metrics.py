"""How close an image is to its reference."""

import math

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.core.threads import spans

_SSIM_SIDE = 11
_SSIM_SPREAD = 1.5
_STRIP_ROWS = 64


def psnr(image: Array, reference: Array, peak: float) -> float:
    """Return 10 log10(peak^2 / mean squared error), in dB; infinite for equal images."""
    squared_error = sum(
        float(np.square(image[rows].astype(np.float64) - reference[rows]).sum())
        for rows in spans(len(image), _STRIP_ROWS)
    )
    if squared_error == 0:
        return math.inf
    return 10 * math.log10(peak**2 * image.size / squared_error)


def ssim(image: Array, reference: Array, peak: float) -> float | None:
    """Return the mean structural similarity (Wang et al. 2004), with the 11x11 Gaussian window.

    Channels are averaged. None if the image is smaller than the window.
    """
    rows, columns = (length - _SSIM_SIDE + 1 for length in image.shape[:2])
    if min(rows, columns) < 1:
        return None
    total = 0.0
    for strip in spans(rows, _STRIP_ROWS):
        window = slice(strip.start, strip.stop + _SSIM_SIDE - 1)
        x, y = (each[window].astype(np.float64) / peak for each in (image, reference))
        total += float(_similarity(x, y).mean()) * (strip.stop - strip.start)
    return total / rows


def _similarity(x: Floats, y: Floats) -> Floats:
    """Return the map of SSIM between two images whose peak is 1."""
    c1, c2 = 0.01**2, 0.03**2
    mean_x, mean_y = _local_mean(x), _local_mean(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    covariance = _local_mean(x * y) - product
    variances = _local_mean(x * x + y * y) - squares
    return (2 * product + c1) * (2 * covariance + c2) / ((squares + c1) * (variances + c2))


def _local_mean(values: Floats) -> Floats:
    taps = np.exp(-0.5 * ((np.arange(_SSIM_SIDE) - _SSIM_SIDE // 2) / _SSIM_SPREAD) ** 2)
    taps /= taps.sum()
    for axis in (0, 1):
        windows = np.lib.stride_tricks.sliding_window_view(values, _SSIM_SIDE, axis=axis)
        values = np.einsum("...k,k->...", windows, taps)
    return values
