"""Point spread functions (PSFs): draw the usual ones, and make a measured one fit for use.

A kernel here is float32, sums to 1, and has odd sides, with its centre in the middle.
"""

import math
from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError

_SUBSAMPLES = 16  # to a pixel, for shapes with sharp outlines
_NEGLIGIBLE_LIGHT = 1e-4  # the share that trimming may cut off along each axis
_NARROWEST_WITH_BACKGROUND = 9
_SIGNIFICANT = 4.0  # standard deviations


def gaussian(sigma: float) -> Floats:
    """The same as scipy's `gaussian_filter` applies."""
    reach = int(4 * sigma + 0.5)
    line = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(sigma, 0.1)) ** 2)
    return normalised(np.outer(line, line))


def disc(radius: float) -> Floats:
    """A lens out of focus. Each pixel holds the area that the disc covers of it."""
    reach = math.ceil(radius - 0.5)
    rows = np.arange(-reach, reach + 1)
    across = (np.arange(len(rows) * _SUBSAMPLES) + 0.5) / _SUBSAMPLES - reach - 0.5
    heights = np.sqrt((max(radius, 0.1) ** 2 - across**2).clip(0))
    covered = np.minimum(rows[:, None] + 0.5, heights) - np.maximum(rows[:, None] - 0.5, -heights)
    return normalised(covered.clip(0).reshape(len(rows), len(rows), -1).sum(axis=2))


def motion(length: float, degrees: float) -> Floats:
    """A straight streak `length` pixels long, anticlockwise from the horizontal."""
    # The pixels at its two ends make up one pixel of its length.
    span = max(length - 1, 0)
    along = np.linspace(-span / 2, span / 2, math.ceil(span) + 1)
    angle = math.radians(degrees)
    return traced(np.outer(along, [-math.sin(angle), math.cos(angle)]))


def traced(points: Array) -> Floats:
    """The blur of a point that stays equally long at each (down, across) of `points`."""
    reach = math.ceil(np.abs(points).max())
    places = np.arange(-reach, reach + 1)
    down, across = ((1 - np.abs(places - each[:, None])).clip(0) for each in points.T)
    return normalised(down.T @ across)


def normalised(values: Array) -> Floats:
    """`values`, centred at index side // 2, as a kernel without its empty margins."""
    values = np.pad(values, [(0, 1 - side % 2) for side in values.shape])
    for axis, side in enumerate(values.shape):
        light = np.abs(np.moveaxis(values, axis, 0)).reshape(side, -1).sum(axis=1)
        outside = np.cumsum((light + light[::-1])[: side // 2])
        cut = int(np.searchsorted(outside, _NEGLIGIBLE_LIGHT * light.sum()))
        values = values.take(range(cut, side - cut), axis)
    return (values / values.sum()).astype(np.float32)


def from_measurement(values: Array) -> tuple[Floats, float]:
    """The kernel that a picture or volume of a point shows, and the background that it lay on."""
    if values.dtype.kind not in "buif":
        raise InputError(f"a PSF must hold integers or floats, not {values.dtype}")
    if values.ndim not in (2, 3) or values.size == 0:
        raise InputError(f"a PSF must have shape (H, W) or (Z, H, W), not {values.shape}")
    if not np.isfinite(values).all():
        raise InputError("the PSF holds NaN or infinite values")
    values = values.astype(np.float64)
    background, noise = _background(values)
    if background or noise:
        values = _above_noise(values - background, noise)
    if not values.sum() > 0.1 * np.abs(values).sum():
        raise InputError("the PSF is empty; it must be a bright shape on a dark ground")
    return normalised(values), background


def _background(values: Array) -> tuple[float, float]:
    """The level and the noise of a flat ground around the light; zeros if there is none.

    The tails of a PSF fall outwards, so only a rim that is as bright as the pixels further in
    is a ground. In a volume, light spreads to the rim of every plane but the one in focus.
    """
    plane = values if values.ndim == 2 else values[values.max(axis=(1, 2)).argmax()]
    if min(plane.shape) < _NARROWEST_WITH_BACKGROUND or np.ptp(plane) == 0:
        return 0.0, 0.0
    inset = max(min(plane.shape) // 8, 2)
    rim, inner = _rim(plane), _rim(plane[inset:-inset, inset:-inset])
    level = float(np.median(rim))
    noise = float(np.median(np.abs(np.diff(rim)))) / 0.954  # the median of |a - b| at sigma 1
    rise = abs(float(np.quantile(inner, 0.25) - np.quantile(rim, 0.25)))
    is_flat = rise <= max(noise, 0.02 * abs(level))
    return (level, noise) if is_flat else (0.0, 0.0)


def _rim(plane: Array) -> Array:
    return np.concatenate([plane[0], plane[1:-1, -1], plane[-1, ::-1], plane[-2:0:-1, 0]])


def _above_noise(values: Array, noise: float) -> Array:
    """Zero wherever neither a sample nor its neighbourhood stands out from the noise."""
    from scipy.ndimage import uniform_filter

    nearby = uniform_filter(values, 3) * 3 ** (values.ndim / 2)
    return np.where(np.maximum(values, nearby) > _SIGNIFICANT * noise, values.clip(0), 0)


@dataclass(frozen=True, eq=False)
class Psf:
    """A checked PSF."""

    name: str  # as a message calls it; "soft" or "shake" if there is no kernel yet
    kernel: Floats | None = None
    notes: tuple[str, ...] = ()  # for the user

    @property
    def is_3d(self) -> bool:
        return self.kernel is not None and self.kernel.ndim == 3
