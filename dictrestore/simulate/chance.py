"""Random choices that the simulators share."""

import numpy as np
from scipy import fft

from dictrestore.core.arrays import Floats


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number between the two whose logarithm is uniformly distributed."""
    return float(low * (high / low) ** rng.random())


def random_field(
    rng: np.random.Generator, shape: tuple[int, ...], width: float, slope: float = 0
) -> Floats:
    """Draw noise (H, W) of unit variance, blurred by `width`, whose amplitude falls as f^-slope."""
    radii = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])).astype(np.float32)
    gains = np.exp(-2 * (np.pi * width * radii) ** 2) * (radii + 0.01) ** -slope
    gains[0, 0] = 0
    field = fft.irfft2(fft.rfft2(rng.standard_normal(shape, np.float32)) * gains, shape)
    return field / (field.std() + 1e-20)
