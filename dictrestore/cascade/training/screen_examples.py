"""Examples that teach a cascade to turn dots back into tones, one decorrelated plane at a time."""

import numpy as np

from dictrestore.cascade.tones import dots_input
from dictrestore.cascade.training.examples import CROP_SIDE, Crops, mosaic
from dictrestore.cascade.training.gradient import Example
from dictrestore.core.arrays import Floats
from dictrestore.imaging.colour import decorrelate, recorrelate
from dictrestore.imaging.pyramid import pixel_unshuffle
from dictrestore.imaging.resample import resize
from dictrestore.simulate.chance import log_uniform
from dictrestore.simulate.screens import diffused, ordered, screened


def screen_example(crops: Crops, rng: np.random.Generator) -> Example:
    """Four planes: of grey crops, or the brightness and one colour plane of colour crops."""
    pairs: list[Floats] = []
    while len(pairs) < 4:
        is_colour = len(pairs) < 3 and rng.random() < 0.3
        side = int(rng.choice([CROP_SIDE, CROP_SIDE, 40]))  # a scan may be finer than its picture
        picture = recorrelate(resize(crops.draw(rng, side), CROP_SIDE, CROP_SIDE)).clip(0, 255)
        picture = picture if is_colour else picture.mean(axis=2)
        both = [decorrelate(np.atleast_3d(each)) for each in (_in_dots(picture, rng), picture)]
        pairs += list(np.stack(both, axis=1)[[0, int(rng.integers(1, 3))] if is_colour else [0]])
    damaged, clean = np.stack(pairs, axis=1)
    seen, units = dots_input(damaged)
    shape = 4, 4, CROP_SIDE // 2, CROP_SIDE // 2
    return mosaic(
        seen.reshape(shape), (seen - pixel_unshuffle(damaged - clean) / units).reshape(shape)
    )


def _in_dots(picture: Floats, rng: np.random.Generator) -> Floats:
    """Now and then there are none, as in the print beside a picture."""
    kind = rng.choice(["screen", "diffused", "ordered", "none"], p=[0.52, 0.3, 0.1, 0.08])
    if kind == "screen":
        period = log_uniform(rng, 2.8, 9)
        return screened(
            picture,
            rng,
            period,
            45 if rng.random() < 0.4 else rng.uniform(0, 180),
            roundness=rng.choice([1, 1, 1, 0.7, 0.05]),
            blur=rng.uniform(0.3, 0.5 + 0.12 * period),
            noise=log_uniform(rng, 1, 9),
        )
    if kind == "diffused" and picture.ndim == 3:
        # A crop has few of its picture's colours, so these are like palettes of 8 to 256.
        return diffused(picture, int(log_uniform(rng, 4, 80)))
    levels = int(rng.choice([2, 2, 2, 3, 4, 6, 8, 16]))
    if kind == "diffused":
        return diffused(picture, levels)
    if kind == "ordered":
        return ordered(picture, levels, int(rng.choice([4, 8, 8])))
    return picture + log_uniform(rng, 0.5, 5) * rng.standard_normal(picture.shape, np.float32)
