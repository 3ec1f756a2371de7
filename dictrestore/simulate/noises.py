"""Noise of stated kinds and levels, for scoring. Pictures are (..., H, W, C), 0-255."""

import numpy as np

from dictrestore.core.arrays import Floats


def white(picture: Floats, rng: np.random.Generator, sigma: float) -> Floats:
    """Gaussian noise, the same everywhere, and not clipped."""
    return picture + sigma * rng.standard_normal(picture.shape)


def photons(
    picture: Floats, rng: np.random.Generator, at_white: float, read_noise: float = 0
) -> Floats:
    """Poisson counts, so many `at_white`, and Gaussian `read_noise` in counts."""
    counts = rng.poisson(picture.clip(0) * (at_white / 255))
    return rng.normal(counts, read_noise) * (255 / at_white)


def impulses(picture: Floats, rng: np.random.Generator, share: float) -> Floats:
    """That share of the pixels, half made black and half white."""
    chance = rng.random((*picture.shape[:-1], 1)) / share
    return np.where(chance < 1, 255 * (chance < 0.5), picture)
