"""Draw training examples: random crops of clean pictures, under each simulated degradation."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from dictrestore.cascade.inference import Encoded
from dictrestore.cascade.specialists import encode_dots, encode_small
from dictrestore.cascade.training.gradient import Example
from dictrestore.cascade.white import PAGES, encode_white
from dictrestore.core.arrays import Floats
from dictrestore.imaging.bases import dct_basis
from dictrestore.imaging.colour import decorrelate, recorrelate
from dictrestore.imaging.pyramid import pixel_unshuffle
from dictrestore.imaging.quantisation import quantised, standard_tables, table_level
from dictrestore.imaging.resample import Kernel, resize
from dictrestore.simulate import volumes
from dictrestore.simulate.chance import log_uniform
from dictrestore.simulate.screens import diffused, ordered, screened

CROP_SIDE = 64
# A crop is always taken if neighbours differ by this much (0-255), and else in proportion.
_DETAILED, _FLAT_CHANCE = 5.0, 0.08
# Noise levels (0-255) at these quantiles, spread evenly in the logarithm between them.
_SIGMAS = (0, 0.14, 0.92, 1), np.log([2.5, 12, 55, 100])
_QUALITIES = (0, 0.08, 0.55, 0.88, 1), (5, 10, 35, 80, 95)  # libjpeg's, at these quantiles
_CHROMA_CHANCE, _CAMERA_CHANCE, _TURNED_CHANCE = 0.12, 0.15, 0.1
_SMALL_SIDE = 32  # of a crop that is to be enlarged
# A cascade that knew only bicubic reduction would oversharpen what the sharper kernels leave.
_KERNELS: dict[Kernel, float] = {"bicubic": 0.76, "area": 0.12, "lanczos": 0.12}
_VOLUMES, _SHARE_OF_MOVIES = 140, 0.25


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


class PageCrops(Crops):
    """Crops of drawn volumes and of filmed pictures, as their DCT along the stack."""

    def __init__(self, pictures: Sequence[Floats]) -> None:
        super().__init__(pictures, 1)
        self._volume = cache(lambda seed: volumes.volume(np.random.default_rng(seed)))

    def draw(self, rng: np.random.Generator, side: int = CROP_SIDE) -> Floats:
        """Return the DCT of four neighbouring pages: (4, side, side)."""
        if rng.random() < _SHARE_OF_MOVIES:
            pages = volumes.movie(lambda length: Crops.draw(self, rng, length)[0], rng, PAGES, side)
        else:
            pages = volumes.slices(self._volume(int(rng.integers(_VOLUMES))), rng, PAGES, side)
        return np.tensordot(dct_basis(PAGES).T, volumes.with_events(pages, rng), 1)


def _recoloured(crop: Floats, channels: int, rng: np.random.Generator) -> Floats:
    """Return the crop in grey through a random colour filter, or in colour with turned hues."""
    if channels == 1:
        weights = np.append(1, rng.normal(0, 0.3, len(crop) - 1)) / len(crop) ** 0.5
        return np.tensordot(weights[None].astype(np.float32), crop, 1)
    angle = rng.normal(0, 0.2) if rng.random() < 0.75 else rng.uniform(0, 2 * np.pi)
    cosine, sine = rng.uniform(0.6, 1.1) * np.array([np.cos(angle), np.sin(angle)])
    turn = np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]], np.float32)
    return np.tensordot(turn, crop, 1)


def with_reductions(pictures: Sequence[Floats], factors: Sequence[float]) -> list[Floats]:
    """Return the pictures, and each reduced by each of `factors` if it still holds a crop."""
    reductions = [
        resize(picture, *(round(length * factor) for length in picture.shape[1:]))
        for picture in pictures
        for factor in factors
        if min(picture.shape[1:]) * factor >= CROP_SIDE
    ]
    return [*pictures, *reductions]


def mosaic(crops: Floats) -> Floats:
    """Return four crops that are stacked as (4 F, h, w), laid two by two: (F, 2 h, 2 w)."""
    _, height, width = crops.shape
    grid = crops.reshape(2, 2, -1, height, width)
    return grid.transpose(2, 0, 3, 1, 4).reshape(-1, 2 * height, 2 * width)


def _example(encoded: Encoded, errors: Floats) -> Example:
    """Return the example that teaches a cascade to find `errors` (4 C, H, W) in four crops."""
    values, units, _ = encoded
    errors = pixel_unshuffle(errors, errors.shape[1] // values.shape[1])
    return Example(mosaic(values), mosaic(values - errors / units))


def noisy_example(
    crops: Crops, rng: np.random.Generator, sigma: float | None = None, side: int = CROP_SIDE
) -> Example:
    """Return crops under white noise, whose level is within twice `sigma`, or any for None."""
    if sigma is None:
        sigmas = np.exp(np.interp(rng.random(4), *_SIGMAS))
    else:
        sigmas = sigma * 2 ** rng.uniform(-1, 1, 4)
    clean = np.concatenate([crops.draw(rng, side) / level for level in sigmas.tolist()])
    noise = rng.standard_normal(clean.shape, np.float32)
    return _example(encode_white(clean + noise), noise)


def jpeg_example(crops: Crops, rng: np.random.Generator) -> Example:
    """Return grey crops that were compressed as JPEG, each in units of its `table_level`."""
    degraded, clean = np.stack([_compressed_crop(crops, rng) for _ in range(4)], axis=1)
    return _example(encode_white(degraded), degraded - clean)


def _compressed_crop(crops: Crops, rng: np.random.Generator) -> Floats:
    """Return (2, H, W): a compressed plane with its blocks at the corner, and the clean one."""
    clean, is_chroma = crops.draw(rng)[0], rng.random() < _CHROMA_CHANCE
    if is_chroma:
        clean = (clean - clean.mean()) * rng.uniform(-0.5, 0.5) + rng.uniform(100, 156)
    clean, table = clean.clip(0, 255), _random_table(is_chroma, rng)
    return np.stack([np.rint(quantised(clean, table)).clip(0, 255), clean]) / table_level(table)


def _random_table(is_chroma: bool, rng: np.random.Generator) -> Floats:
    """Return one of libjpeg's quantisation tables, or now and then a camera's flatter one."""
    table = standard_tables()[int(is_chroma)]
    if rng.random() < _CAMERA_CHANCE:
        table = table[0, 0] * (table / table[0, 0]) ** rng.uniform(0.1, 0.9)
    if rng.random() < _TURNED_CHANCE:
        table = table.T
    quality = float(np.interp(rng.random(), *_QUALITIES))
    factor = 50 / quality if quality < 50 else 2 - quality / 50
    return np.rint(table * factor).clip(1, 255)


def reduced_example(crops: Crops, rng: np.random.Generator, scale: int) -> Example:
    """Return grey crops reduced `scale` times and rounded, as an 8-bit file would hold them."""
    side, kernels = scale * _SMALL_SIDE, list(_KERNELS)
    clean = np.stack([crops.draw(rng, side) * rng.uniform(0.6, 1.3) for _ in range(4)])
    chosen = [kernels[each] for each in rng.choice(len(kernels), 4, p=list(_KERNELS.values()))]
    reduced = (resize(clean[n], _SMALL_SIDE, _SMALL_SIDE, chosen[n]) for n in range(4))
    small = np.concatenate([*reduced]).round()
    return _example(encode_small(small, scale), resize(small, side, side, "lanczos") - clean[:, 0])


def screen_example(crops: Crops, rng: np.random.Generator) -> Example:
    """Return four planes in dots: of grey crops, or the brightness and one colour of others."""
    pairs: list[Floats] = []
    while len(pairs) < 4:
        is_colour = len(pairs) < 3 and rng.random() < 0.3
        side = int(rng.choice([CROP_SIDE, CROP_SIDE, 40]))  # a scan may be finer than its picture
        picture = recorrelate(resize(crops.draw(rng, side), CROP_SIDE, CROP_SIDE)).clip(0, 255)
        picture = picture if is_colour else picture.mean(axis=2)
        both = [decorrelate(np.atleast_3d(each)) for each in (_in_dots(picture, rng), picture)]
        pairs += list(np.stack(both, axis=1)[[0, int(rng.integers(1, 3))] if is_colour else [0]])
    degraded, clean = np.stack(pairs, axis=1)
    return _example(encode_dots(degraded), degraded - clean)


def _in_dots(picture: Floats, rng: np.random.Generator) -> Floats:
    """Return the picture screened or dithered; or now and then without dots, as print is."""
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
