"""Draw training examples: random crops of clean pictures, and those under white noise."""

from collections.abc import Sequence

import numpy as np

from dictrestore.cascade.inference import Encoded
from dictrestore.cascade.training.gradient import Example
from dictrestore.cascade.white import encode_white
from dictrestore.core.arrays import Floats
from dictrestore.imaging.resample import pixel_unshuffle

CROP_SIDE = 64
# A crop is always taken if neighbours differ by this much (0-255), and else in proportion.
_DETAILED, _FLAT_CHANCE = 5.0, 0.08
# Noise levels (0-255) at these quantiles, spread evenly in the logarithm between them.
_SIGMAS = (0, 0.14, 0.92, 1), np.log([2.5, 12, 55, 100])


class Crops:
    """Random squares of decorrelated pictures, turned and flipped, mostly with detail in them."""

    def __init__(self, pictures: Sequence[Floats], channels: int) -> None:
        """Take decorrelated pictures (C, H, W); for three `channels`, all must have three."""
        self._pictures, self._channels = pictures, channels
        # Between the picture and the pixel: a large picture counts for more, but not in full.
        shares = np.sqrt([picture[0].size for picture in pictures])
        self._thresholds = np.cumsum(shares / shares.sum())[:-1]

    def draw(self, rng: np.random.Generator, side: int = CROP_SIDE) -> Floats:
        """Return one crop (channels, side, side). A picture that is too small is mirrored."""
        while True:
            picture = self._pictures[int(np.searchsorted(self._thresholds, rng.random()))]
            top, left = (rng.integers(max(length - side, 0) + 1) for length in picture.shape[1:])
            crop = picture[:, top : top + side, left : left + side]
            if crop[0].size < side**2:
                crop = np.pad(crop, [(0, 0)] + [(0, side - n) for n in crop.shape[1:]], "symmetric")
            detail = np.abs(np.diff(crop[0, ::4])).mean() / len(crop) ** 0.5
            if rng.random() < _FLAT_CHANCE + detail / _DETAILED:
                break
        transposed, down, across = (rng.random(3) < 0.5).tolist()
        crop = (crop.mT if transposed else crop)[:, :: -1 if down else 1, :: -1 if across else 1]
        return _recoloured(crop, self._channels, rng)


def _recoloured(crop: Floats, channels: int, rng: np.random.Generator) -> Floats:
    """Return the crop in grey through a random colour filter, or in colour with turned hues."""
    if channels == 1:
        weights = np.append(1, rng.normal(0, 0.3, len(crop) - 1)) / len(crop) ** 0.5
        return np.tensordot(weights[None].astype(np.float32), crop, 1)
    angle = rng.normal(0, 0.2) if rng.random() < 0.75 else rng.uniform(0, 2 * np.pi)
    cosine, sine = rng.uniform(0.6, 1.1) * np.array([np.cos(angle), np.sin(angle)])
    turn = np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]], np.float32)
    return np.tensordot(turn, crop, 1)


def mosaic(crops: Floats) -> Floats:
    """Return four crops that are stacked as (4 F, h, w), laid two by two: (F, 2 h, 2 w)."""
    _, height, width = crops.shape
    grid = crops.reshape(2, 2, -1, height, width)
    return grid.transpose(2, 0, 3, 1, 4).reshape(-1, 2 * height, 2 * width)


def example_of(encoded: Encoded, errors: Floats) -> Example:
    """Return a training example from the network's input for four crops, `encoded`.

    `errors` (4 C, H, W) is what the network should find: the degraded crops less the clean ones.
    """
    values, units, _ = encoded
    errors = pixel_unshuffle(errors, errors.shape[1] // values.shape[1])
    return Example(mosaic(values), mosaic(values - errors / units))


def noisy_example(
    crops: Crops, rng: np.random.Generator, sigma: float | None = None, side: int = CROP_SIDE
) -> Example:
    """Return a training example of four random crops, `side` pixels square, with Gaussian noise.

    Each crop's noise level is within a factor of two of `sigma`; for None, from 2.5 to 100 of 255.
    """
    if sigma is None:
        sigmas = np.exp(np.interp(rng.random(4), *_SIGMAS))
    else:
        sigmas = sigma * 2 ** rng.uniform(-1, 1, 4)
    clean = np.concatenate([crops.draw(rng, side) / level for level in sigmas.tolist()])
    noise = rng.standard_normal(clean.shape, np.float32)
    return example_of(encode_white(clean + noise), noise)
