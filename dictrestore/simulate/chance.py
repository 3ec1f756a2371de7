"""Random choices that the simulators share."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from dictrestore.core.arrays import Floats


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number between the two whose logarithm is uniformly distributed."""
    return float(low * (high / low) ** rng.random())


def random_field(
    rng: np.random.Generator, shape: tuple[int, ...], width: float, slope: float = 0
) -> Floats:
    """Draw a Gaussian random field (H, W) of zero mean and unit variance.

    `width` is the sigma of its Gaussian blur in pixels, and its amplitude spectrum falls as
    frequency^-`slope`.
    """
    radii = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])).astype(np.float32)
    gains = np.exp(-2 * (np.pi * width * radii) ** 2) * (radii + 0.01) ** -slope
    gains[0, 0] = 0
    field = fft.irfft2(fft.rfft2(rng.standard_normal(shape, np.float32)) * gains, shape)
    return field / (field.std() + 1e-20)


def smooth_noise(shape: tuple[int, ...], rng: np.random.Generator, sigma: ArrayLike) -> Floats:
    """Draw white noise (H, W) or (..., H, W, C), blur it, and scale it to unit variance.

    `sigma` is the Gaussian blur's, in pixels: one number, or (vertical, horizontal).
    """
    axes = (-3, -2) if len(shape) > 2 else None
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), sigma, mode="wrap", axes=axes)
    return noise / noise.std()
