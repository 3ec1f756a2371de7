"""Noise for scoring: plain kinds at a stated level, and particular instruments at a fixed one.

These are written apart from the random simulators that models learn from, except for Rician noise,
which has only one form. Limits and baselines rest on them, so they must not change.
Pictures are (..., H, W, C) on the 0-255 scale.
"""

import numpy as np
from scipy import ndimage

from dictrestore.core.arrays import Floats
from dictrestore.simulate import sensors
from dictrestore.simulate.chance import smooth_noise

_ROWS, _COLUMNS = -3, -2


def photons(
    picture: Floats, rng: np.random.Generator, at_white: float, read_noise: float = 0
) -> Floats:
    """Return Poisson counts on the 0-255 scale, with `at_white` photons at 255.

    `read_noise` is the standard deviation, in photons, of Gaussian noise that is added to them.
    """
    counts = rng.poisson(picture.clip(0) * (at_white / 255))
    return rng.normal(counts, read_noise) * (255 / at_white)


def impulses(picture: Floats, rng: np.random.Generator, share: float) -> Floats:
    """Add salt-and-pepper noise, which turns the fraction `share` of pixels black or white."""
    chance = rng.random((*picture.shape[:-1], 1)) / share
    return np.where(chance < 1, 255 * (chance < 0.5), picture)


def _positions(picture: Floats) -> list[Floats]:
    """Return each row's and each column's position, from -1 to 1, ready to broadcast."""
    height, width, _ = picture.shape[-3:]
    return [np.linspace(-1, 1, height)[:, None, None], np.linspace(-1, 1, width)[:, None]]


def photomultiplier(picture: Floats, rng: np.random.Generator) -> Floats:
    """Add a photomultiplier's noise, at 4 photons for white.

    Each photon is a pulse of random height, which trails into the next pixel of its row.
    """
    unit, evenness = 255 / 4, 2
    pulses = rng.gamma(evenness * rng.poisson(picture.clip(0) / unit), unit / evenness)
    return picture + ndimage.convolve1d(pulses - picture, [0.76, 0.24], _COLUMNS)


def scan_lines(picture: Floats, rng: np.random.Generator) -> Floats:
    """Add noise that an amplifier, slower than the scan, has smeared along each row."""
    return picture + 18 * smooth_noise(picture.shape, rng, (0, 1.15))


def resampled(picture: Floats, rng: np.random.Generator) -> Floats:
    """Add spatially correlated Poisson noise, as interpolating by half a pixel leaves it."""
    noise = photons(picture, rng, 200) - picture
    return picture + ndimage.uniform_filter(noise, 2, axes=(_ROWS, _COLUMNS))


def vignetted(picture: Floats, rng: np.random.Generator) -> Floats:
    """Add photon noise as after a flat-field correction, where corners had 1/4 of the flux."""
    down, across = _positions(picture)
    lit = (1 + (down**2 + across**2) / 2) ** -2
    return photons(picture * lit, rng, 128) / lit


def stitched(picture: Floats, rng: np.random.Generator) -> Floats:
    """Add the photon noise of four tiles that were exposed for 1, 4, 4 and 16 units of time."""
    down, across = _positions(picture)
    exposure = 4.0 ** (down > 0) * 4.0 ** (across > 0)
    return photons(picture * exposure, rng, 128) / exposure


def speckle(picture: Floats, rng: np.random.Generator) -> Floats:
    """Multiply by the speckle of one radar look, with grains a little wider than a pixel."""
    real, imaginary = (smooth_noise(picture.shape, rng, 0.6) for _ in range(2))
    return picture * (real**2 + imaginary**2) / 2


def stripes(picture: Floats, rng: np.random.Generator) -> Floats:
    """Add photon noise, and a random offset to each row."""
    return photons(picture, rng, 500) + rng.normal(0, 6, (*picture.shape[:-2], 1, 1))


def rician(picture: Floats, rng: np.random.Generator) -> Floats:
    """Return a magnitude MRI with noise of 25 in both parts of the signal. Black reads 31."""
    return sensors.rician(picture, rng, 25)


def phone(picture: Floats, rng: np.random.Generator) -> Floats:
    """Add the coarse, coloured grain of a small sensor, which is strongest in the shadows."""
    light = (picture.clip(0) / 255) ** 2.2
    grain = smooth_noise(picture.shape, rng, 0.65)
    light = light + grain * np.sqrt(0.012 * light + 0.008**2)
    return 255 * light.clip(0, 1) ** (1 / 2.2)
