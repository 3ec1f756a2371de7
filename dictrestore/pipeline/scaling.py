"""Map pixels of any type and range to the 0-255 scale that methods work on, and back."""

import math
from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask

USUAL_WHITES = (1, 255, 1023, 4095, 16383, 65535)
_SAMPLED_RUNS = 1 << 13
_RUN_LENGTH = 16


@dataclass(frozen=True)
class Scaling:
    """Black, and the span from black to white, in the image's own units."""

    black: float
    span: float
    occupied: float = 0.0  # the span of the levels that the picture really uses

    @property
    def unit(self) -> float:
        """The size of one step of the 0-255 scale."""
        return self.span / 255

    def normalise(self, pixels: Array) -> Floats:
        # In float64: an offset can be far larger than the span.
        return ((pixels.astype(np.float64) - self.black) / self.unit).astype(np.float32)

    def restore(self, values: Floats, dtype: np.dtype[np.generic]) -> Array:
        """Return 0-255 values in the image's units and type."""
        return converted(values.astype(np.float64) * self.unit + self.black, dtype)


def converted(values: Floats, dtype: np.dtype[np.generic]) -> Array:
    """Return floats as the nearest values that `dtype` can hold."""
    if dtype.kind == "f":
        largest = np.finfo(dtype.name).max
        return values.clip(-largest, largest).astype(dtype)
    if dtype.kind == "b":
        return values > 0.5
    limits = np.iinfo(dtype.name)
    # The largest 64-bit integers round up, out of range, as floats.
    highest = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.rint(values).clip(limits.min, highest).astype(dtype)


def spanning(values: Array) -> Scaling:
    """Return the scaling from the least of `values` to the greatest."""
    low, high = float(values.min()), float(values.max())
    return Scaling(low, high - low or 1.0, high - low)


def find_scaling(image: Array, data_range: float | None, ignored: Mask | None = None) -> Scaling:
    """Return the scaling of an (H, W, C) image, judged from the pixels that are not `ignored`.

    White is `data_range` if given; else the first usual white that the levels fit and fill 40% of;
    else the levels' own extremes are black and white.
    """
    low, high = _robust_extremes(image, ignored)
    if image.dtype == np.uint8 or image.dtype == np.bool_:
        return Scaling(0, data_range or (255 if image.dtype == np.uint8 else 1), high - low)

    def lies_within(white: float) -> bool:
        return low >= -0.1 * white and high <= 1.1 * white

    if data_range:
        return Scaling(0 if lies_within(data_range) else low, data_range, high - low)
    for white in USUAL_WHITES:
        if lies_within(white) and high - low >= 0.4 * white:
            return Scaling(0, white, high - low)
    return Scaling(low, high - low or abs(low) or 1.0, high - low)


def _robust_extremes(image: Array, ignored: Mask | None) -> tuple[float, float]:
    """Return the darkest and brightest levels, unmoved by noise and by a few hot pixels."""
    step = math.ceil(image.shape[0] * image.shape[1] / (_SAMPLED_RUNS * _RUN_LENGTH))
    if ignored is None:
        values = image[::step].reshape(-1, image.shape[2])
    else:
        step = 1 if ignored[::step].all() else step
        values = image[::step][~ignored[::step]]
    if len(values) == 0:
        return 0.0, 0.0
    values = values.astype(np.float64)
    if len(values) >= 16 * _RUN_LENGTH:
        runs = values[: len(values) // _RUN_LENGTH * _RUN_LENGTH]
        levels = np.median(runs.reshape(-1, _RUN_LENGTH, image.shape[2]), axis=1)
        low, high = np.percentile(levels, [0.1, 99.9])
        # A few bright points on a flat ground, such as stars, are the picture itself.
        if high - low > 0.01 * np.ptp(np.percentile(values, [0.1, 99.9])):
            return float(low), float(high)
    return float(values.min()), float(values.max())
