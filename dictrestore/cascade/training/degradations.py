"""Training examples for the shipped cascades that undo something else than white noise in a plane.

They are volumes, JPEG, reduction, halftones and dust. Only tools/build_models.py needs them.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter
from scipy.special import expit

from dictrestore.cascade.specialists import ODDS_GAIN, encode_dots, encode_dust, encode_small
from dictrestore.cascade.training.examples import CROP_SIDE, Crops, example_of
from dictrestore.cascade.training.gradient import Example
from dictrestore.cascade.white import PAGES, encode_white
from dictrestore.core.arrays import Floats
from dictrestore.imaging.colour import decorrelate, recorrelate
from dictrestore.imaging.resample import Kernel, pixel_unshuffle, resize
from dictrestore.imaging.transforms import dct_basis, quantised, standard_tables, table_level
from dictrestore.simulate import volumes
from dictrestore.simulate.cameras import as_bytes, compressed
from dictrestore.simulate.chance import log_uniform
from dictrestore.simulate.dust import dusty, with_eye, with_print, with_stars, with_whiskers
from dictrestore.simulate.screens import diffused, ordered, screened

_QUALITIES = (0, 0.08, 0.55, 0.88, 1), (5, 10, 35, 80, 95)  # libjpeg's, at these quantiles
_CHROMA_CHANCE, _CAMERA_CHANCE, _TURNED_CHANCE = 0.12, 0.15, 0.1
_SMALL_SIDE = 32  # of a crop that is to be enlarged
# A cascade that knew only bicubic reduction would oversharpen what the sharper kernels leave.
_KERNELS: dict[Kernel, float] = {"bicubic": 0.76, "area": 0.12, "lanczos": 0.12}
_VOLUMES, _SHARE_OF_MOVIES = 140, 0.25
_SCAN_SIDE = 96  # of a scanned crop
_CLEAN_CHANCE = 0.15
_LOOKALIKES = {with_eye: 0.13, with_whiskers: 0.04, with_stars: 0.05, with_print: 0.11}
_LOSS_FLOOR = 0.08
_VISIBLE = 10.0  # the least change, 0-255, that is worth filling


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


def jpeg_example(crops: Crops, rng: np.random.Generator) -> Example:
    """Return a training example for removing JPEG artefacts: four compressed grey crops.

    Each is divided by the strength of its quantisation table, `table_level`.
    """
    degraded, clean = np.stack([_compressed_crop(crops, rng) for _ in range(4)], axis=1)
    return example_of(encode_white(degraded), degraded - clean)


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
    """Return a training example for super-resolution: four grey crops reduced `scale` times.

    They are rounded, as an 8-bit file would hold them.
    """
    side = scale * _SMALL_SIDE
    clean = np.stack([crops.draw(rng, side) * rng.uniform(0.6, 1.3) for _ in range(4)])
    kernels = rng.choice(list(_KERNELS), 4, p=list(_KERNELS.values())).tolist()
    reduced = [resize(clean[n], _SMALL_SIDE, _SMALL_SIDE, kernels[n]) for n in range(4)]
    small = np.concatenate(reduced).round()
    errors = resize(small, side, side, "lanczos") - clean[:, 0]
    return example_of(encode_small(small, scale), errors)


def screen_example(crops: Crops, rng: np.random.Generator) -> Example:
    """Return a training example for descreening: four halftoned or dithered planes.

    Each is a grey crop, or the brightness or one opponent colour of a colour crop.
    """
    pairs: list[Floats] = []
    while len(pairs) < 4:
        is_colour = len(pairs) < 3 and rng.random() < 0.3
        side = int(rng.choice([CROP_SIDE, CROP_SIDE, 40]))  # a scan may be finer than its picture
        picture = recorrelate(resize(crops.draw(rng, side), CROP_SIDE, CROP_SIDE)).clip(0, 255)
        picture = picture if is_colour else picture.mean(axis=2)
        both = [decorrelate(np.atleast_3d(each)) for each in (_in_dots(picture, rng), picture)]
        pairs += list(np.stack(both, axis=1)[[0, int(rng.integers(1, 3))] if is_colour else [0]])
    degraded, clean = np.stack(pairs, axis=1)
    return example_of(encode_dots(degraded), degraded - clean)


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


def dust_example(crops: Crops, rng: np.random.Generator) -> Example:
    """Return a training example for dust detection: one crop of a simulated scan.

    The target is what inpainting each pixel is worth. That is positive on dirt, and grows with its
    contrast. Elsewhere it is negative, and grows with the detail that inpainting would lose.
    """
    size = 0.85 * 2.2 ** rng.random() ** 2.5
    clean = _scene(crops, rng, size)
    dirty = clean
    if rng.random() > _CLEAN_CHANCE:
        dirty = dusty(clean, rng, size, log_uniform(rng, 0.5, 2.5))
    change = np.abs(dirty - clean).mean(axis=0)
    grey = clean.mean(axis=0)
    detail = np.abs(grey - uniform_filter(grey, 7))
    harm = (0.4 + detail / 10).clip(0, 6) * (1 - change / _VISIBLE)
    worth = np.where(change > _VISIBLE, ((change - _VISIBLE) / 25).clip(0, 5), -harm)
    values = encode_dust(_scanned(dirty, rng, size)).values
    return Example(values, pixel_unshuffle(worth[None].astype(np.float32)))


def dust_loss(residual: Floats, example: Example) -> tuple[float, Floats]:
    """Return the dust detector's loss on a `dust_example`, and its derivative as `Loss` defines it.

    `residual` is the network's output. The loss is the log of the logistic loss, with each pixel
    weighted by its target. Like PSNR, the logarithm makes a crop that is nearly right count as much
    as a hopeless one.
    """
    odds, worth = ODDS_GAIN * residual[-4:], example.clean
    margins = np.where(worth > 0, -odds, odds)
    slope = np.zeros_like(residual)
    mean = float((np.abs(worth) * np.logaddexp(0, margins)).mean()) + _LOSS_FLOOR
    slope[-4:] = worth * expit(margins) * (ODDS_GAIN / worth.size / mean)
    return float(np.log(mean)), slope


def _scene(crops: Crops, rng: np.random.Generator, size: float) -> Floats:
    """Return a photograph in colour, grey or sepia; softer where the scan outresolves the film."""
    side = int(_SCAN_SIDE / log_uniform(rng, 1, 2)) if rng.random() < 0.25 else _SCAN_SIDE
    scene = np.moveaxis(recorrelate(crops.draw(rng, side)), 2, 0)
    if side < _SCAN_SIDE:
        scene = resize(scene, _SCAN_SIDE, _SCAN_SIDE)
    scene = 255 * (scene.clip(0, 255) / 255) ** np.float32(log_uniform(rng, 0.7, 1.5))
    if rng.random() < 0.3:  # more contrast, with highlights that burn out
        scene = (scene + (scene - scene.mean()) * np.float32(rng.uniform(0, 0.8))).clip(0, 255)
    for add, chance in _LOOKALIKES.items():
        if rng.random() < chance:
            scene = add(scene, rng)
    if rng.random() < 0.4:  # a soft lens
        scene = gaussian_filter(scene, rng.uniform(0.4, 1.1), axes=(1, 2))
    if rng.random() < 0.55:
        scene = scene.mean(axis=0, keepdims=True)
        if rng.random() < 0.3:
            tones = 1 + rng.uniform(0.05, 0.5) * np.array([-0.5, 0, 1], np.float32)
            scene = 255 * (scene / 255) ** tones[:, None, None]
    if rng.random() < 0.5:  # grain lies under the dust
        grain = rng.standard_normal((rng.choice([1, len(scene)]), *scene.shape[1:]), np.float32)
        width = rng.uniform(0.2, 0.7) * size**0.7
        grain = gaussian_filter(grain, (0, width, width))
        scene = scene + grain * (log_uniform(rng, 1, 12) / grain.std())
    return np.asarray(scene.clip(0, 255), np.float32)


def _scanned(scan: Floats, rng: np.random.Generator, size: float) -> Floats:
    """Return the scan after what a scanner and its software do to picture and dust alike."""
    if rng.random() < 0.25:
        radius = rng.uniform(0.7, 1.5) * size**0.5
        scan = scan + rng.uniform(0.3, 1.3) * (scan - gaussian_filter(scan, (0, radius, radius)))
    if rng.random() < 0.12:  # a faded print, scanned with room to spare
        scan = rng.uniform(0, 40) + scan * rng.uniform(0.6, 0.85)
    if rng.random() < 0.3:
        scan = scan + log_uniform(rng, 0.5, 5) * rng.standard_normal(scan.shape, np.float32)
    pixels = as_bytes(np.moveaxis(scan, 0, 2))
    if rng.random() < 0.25:
        pixels = np.atleast_3d(compressed(pixels.squeeze(), int(rng.integers(60, 96))))
    return np.moveaxis(pixels, 2, 0).astype(np.float32, order="C")
