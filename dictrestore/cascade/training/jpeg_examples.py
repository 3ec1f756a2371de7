"""Draw training examples of one plane of a JPEG, with its blocks beginning at the corner."""

import numpy as np

from dictrestore.cascade.training.examples import Crops, without_local_means
from dictrestore.cascade.training.gradient import Example
from dictrestore.core.arrays import Floats
from dictrestore.imaging.quantisation import quantised, standard_tables, table_level

# libjpeg's qualities at these quantiles.
_QUANTILES, _QUALITIES = (0, 0.08, 0.55, 0.88, 1), (5, 10, 35, 80, 95)
_CHROMA_CHANCE, _CAMERA_CHANCE, _TURNED_CHANCE = 0.12, 0.15, 0.1


def jpeg_example(crops: Crops, rng: np.random.Generator) -> Example:
    """Grey crops that were compressed, each in units of its `table_level`."""
    damaged, clean = np.stack([_compressed_crop(crops, rng) for _ in range(4)], axis=1)
    return without_local_means(damaged[:, None], clean[:, None])


def _compressed_crop(crops: Crops, rng: np.random.Generator) -> Floats:
    """(2, H, W): the damaged plane and the clean one."""
    clean, is_chroma = crops.draw(rng)[0], rng.random() < _CHROMA_CHANCE
    if is_chroma:
        clean = (clean - clean.mean()) * rng.uniform(-0.5, 0.5) + rng.uniform(100, 156)
    clean, table = clean.clip(0, 255), _random_table(is_chroma, rng)
    return np.stack([np.rint(quantised(clean, table)).clip(0, 255), clean]) / table_level(table)


def _random_table(is_chroma: bool, rng: np.random.Generator) -> Floats:
    """One of libjpeg's, or now and then a flatter one, as cameras and editors use."""
    table = standard_tables()[int(is_chroma)]
    if rng.random() < _CAMERA_CHANCE:
        table = table[0, 0] * (table / table[0, 0]) ** rng.uniform(0.1, 0.9)
    if rng.random() < _TURNED_CHANCE:
        table = table.T
    quality = float(np.interp(rng.random(), _QUANTILES, _QUALITIES))
    factor = 50 / quality if quality < 50 else 2 - quality / 50
    return np.rint(table * factor).clip(1, 255)
