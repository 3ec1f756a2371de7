"""The noise of particular instruments, at fixed levels, for scoring.

They are written apart from the random simulators that models learn from, bar Rician noise, which
has only one form. Limits and baselines rest on them, so they must not change.
Pictures are (..., H, W, C) on the 0-255 scale.
"""

import numpy as np
from scipy import ndimage

from dictrestore.core.arrays import Floats
from dictrestore.simulate import sensors
from dictrestore.simulate.noises import photons

_ROWS, _COLUMNS = -3, -2


def _unit_noise(
    shape: tuple[int, ...], rng: np.random.Generator, down: float, across: float
) -> Floats:
    """Gaussian noise of deviation 1, blurred by these widths."""
    noise = ndimage.gaussian_filter(
        rng.standard_normal(shape), (down, across), mode="wrap", axes=(_ROWS, _COLUMNS)
    )
    return noise / noise.std()


def _positions(picture: Floats) -> list[Floats]:
    """Down and across, each from -1 to 1."""
    height, width, _ = picture.shape[-3:]
    return [np.linspace(-1, 1, height)[:, None, None], np.linspace(-1, 1, width)[:, None]]


def photomultiplier(picture: Floats, rng: np.random.Generator) -> Floats:
    """Four photons at white. Their pulses differ in height, and trail into the next pixel."""
    unit, evenness = 255 / 4, 2
    pulses = rng.gamma(evenness * rng.poisson(picture.clip(0) / unit), unit / evenness)
    return picture + ndimage.convolve1d(pulses - picture, [0.76, 0.24], _COLUMNS)


def scan_lines(picture: Floats, rng: np.random.Generator) -> Floats:
    """Noise that an amplifier, slower than the scan, has smeared along each row."""
    return picture + 18 * _unit_noise(picture.shape, rng, 0, 1.15)


def resampled(picture: Floats, rng: np.random.Generator) -> Floats:
    """Photon noise that is shared with each neighbour, as after a shift of half a pixel."""
    noise = photons(picture, rng, 200) - picture
    return picture + ndimage.uniform_filter(noise, 2, axes=(_ROWS, _COLUMNS))


def vignetted(picture: Floats, rng: np.random.Generator) -> Floats:
    """Photon noise after shading was corrected: the corners had a quarter of the light."""
    down, across = _positions(picture)
    lit = (1 + (down**2 + across**2) / 2) ** -2
    return photons(picture * lit, rng, 128) / lit


def stitched(picture: Floats, rng: np.random.Generator) -> Floats:
    """Four tiles that were exposed for 1, 4, 4 and 16 units of time, then matched."""
    down, across = _positions(picture)
    exposure = 4.0 ** (down > 0) * 4.0 ** (across > 0)
    return photons(picture * exposure, rng, 128) / exposure


def speckle(picture: Floats, rng: np.random.Generator) -> Floats:
    """One look of a radar, as intensity, with grains a little wider than a pixel."""
    real, imaginary = (_unit_noise(picture.shape, rng, 0.6, 0.6) for _ in range(2))
    return picture * (real**2 + imaginary**2) / 2


def stripes(picture: Floats, rng: np.random.Generator) -> Floats:
    """Photon noise, and an offset for each row."""
    return photons(picture, rng, 500) + rng.normal(0, 6, (*picture.shape[:-2], 1, 1))


def rician(picture: Floats, rng: np.random.Generator) -> Floats:
    """Magnitude MRI, with noise of 25 in both parts of the signal. Black then reads 31."""
    return sensors.rician(picture, rng, 25)


def phone(picture: Floats, rng: np.random.Generator) -> Floats:
    """A small sensor in poor light: coarse, coloured grain that is strongest in the shadows."""
    light = (picture.clip(0) / 255) ** 2.2
    grain = _unit_noise(picture.shape, rng, 0.65, 0.65)
    light = light + grain * np.sqrt(0.012 * light + 0.008**2)
    return 255 * light.clip(0, 1) ** (1 / 2.2)
