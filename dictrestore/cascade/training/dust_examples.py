"""Examples, and a loss, that teach a cascade where filling would mend a scan."""

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter
from scipy.special import expit

from dictrestore.cascade.specialists import ODDS_GAIN, encode_dust
from dictrestore.cascade.training.examples import Crops
from dictrestore.cascade.training.gradient import Example
from dictrestore.core.arrays import Floats
from dictrestore.imaging.colour import recorrelate
from dictrestore.imaging.pyramid import pixel_unshuffle
from dictrestore.imaging.resample import resize
from dictrestore.simulate.cameras import as_bytes, compressed
from dictrestore.simulate.chance import log_uniform
from dictrestore.simulate.dust import dusty, with_eye, with_print, with_stars, with_whiskers

_SIDE = 96
_CLEAN_CHANCE = 0.15
_LOOKALIKES = {with_eye: 0.13, with_whiskers: 0.04, with_stars: 0.05, with_print: 0.11}
_LOSS_FLOOR = 0.08
_VISIBLE = 10.0  # the least change, 0-255, that is worth filling


def dust_example(crops: Crops, rng: np.random.Generator) -> Example:
    """Return one scanned crop, whose target is what filling each pixel is worth.

    That is positive on dirt, and grows with its contrast. Elsewhere it is negative, and grows with
    the detail that filling would lose.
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
    """Return the log of the logistic loss, with pixels weighted by worth, and its derivative.

    Like PSNR, the logarithm makes a crop that is nearly right count as much as a hopeless one.
    """
    odds, worth = ODDS_GAIN * residual[-4:], example.clean
    margins = np.where(worth > 0, -odds, odds)
    slope = np.zeros_like(residual)
    mean = float((np.abs(worth) * np.logaddexp(0, margins)).mean()) + _LOSS_FLOOR
    slope[-4:] = worth * expit(margins) * (ODDS_GAIN / worth.size / mean)
    return float(np.log(mean)), slope


def _scene(crops: Crops, rng: np.random.Generator, size: float) -> Floats:
    """Return a photograph in colour, grey or sepia; softer where the scan outresolves the film."""
    side = int(_SIDE / log_uniform(rng, 1, 2)) if rng.random() < 0.25 else _SIDE
    scene = np.moveaxis(recorrelate(crops.draw(rng, side)), 2, 0)
    if side < _SIDE:
        scene = resize(scene, _SIDE, _SIDE)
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
        grain = rng.standard_normal((rng.choice([1, len(scene)]), _SIDE, _SIDE), np.float32)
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
