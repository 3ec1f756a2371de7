"""The noise of cameras and film, on pictures (H, W, 3) on the 0-255 scale."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

from dictrestore.core.arrays import Array, Floats
from dictrestore.imaging.colour import LUMA
from dictrestore.simulate.chance import log_uniform

# The kernels of bilinear demosaicing: the cross for green, and the square for red and blue.
CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]], np.float32) / 4
SQUARE = np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32) / 4


def as_bytes(pixels: Array) -> Array:
    """Return the pixels rounded and clipped to 8 bits."""
    return np.rint(pixels).clip(0, 255).astype(np.uint8)


def compressed(pixels: Array, quality: int, subsampling: int = 2) -> Array:
    """Return 8-bit pixels after JPEG compression at `quality`, 1-100.

    `subsampling` is Pillow's chroma subsampling: 0 for 4:4:4, 1 for 4:2:2, and 2 for 4:2:0.
    """
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(stream))


def _blurred(values: Floats, width: float) -> Floats:
    return ndimage.gaussian_filter(values, width, truncate=3, axes=(0, 1))


def _demosaiced(noise: Floats, scene: Floats, rng: np.random.Generator) -> Floats:
    """Return noise (H, W, 3) after Bayer sampling and a random kind of demosaicing of `scene`."""
    sites = np.zeros(noise.shape, np.float32)
    sites[::2, ::2, 0] = sites[1::2, ::2, 1] = sites[::2, 1::2, 1] = sites[1::2, 1::2, 2] = 1
    raw, style = (noise * sites).sum(axis=2), rng.random()
    if style < 0.25:
        filled = zip(np.moveaxis(noise * sites, 2, 0), (SQUARE, CROSS, SQUARE), strict=True)
        return np.dstack([ndimage.convolve(*each, mode="mirror") for each in filled])
    # Green is interpolated along the edges or both ways, and the others as differences from it.
    bend = rng.choice([0.25, 0.25, 0.12, 0])
    taps = [-bend, 0.5, 2 * bend, 0.5, -bend]
    down, across = (ndimage.convolve1d(raw, taps, axis, mode="mirror") for axis in (0, 1))
    share: Floats | float = 0.5
    if style < 0.7:
        slopes = [
            _blurred(abs(ndimage.convolve1d(raw + scene[..., 1], [1, 0, -1], axis)), 1) ** 4 + 1e-30
            for axis in (0, 1)
        ]
        share = slopes[1] / (slopes[0] + slopes[1])
    green = np.where(sites[..., 1], raw, across + share * (down - across))
    red, blue = (
        green + ndimage.convolve((raw - green) * sites[..., c], SQUARE, mode="mirror")
        for c in (0, 2)
    )
    return np.dstack([red, green, blue])


def _developed(clean: Floats, rng: np.random.Generator, gain: float) -> Floats:
    """Add shot and read noise, as white balance, a colour matrix and a tone curve leave them."""
    gamma, toe = rng.uniform(1.9, 2.5), log_uniform(rng, 0.02, 0.2)
    floor = toe**gamma
    linear = (clean / 255 + toe) ** gamma - floor
    cross_talk = [[0, 0.9, 0.2], [0.3, 0, 0.5], [0.1, 0.8, 0]]
    mixing = -rng.uniform(0, 1) * rng.uniform(0.3, 1, (3, 3)) * cross_talk
    mixing = (mixing + np.diag(1 - mixing.sum(axis=1))).astype(np.float32)
    raw = (linear @ np.linalg.inv(mixing).T).clip(0)
    gains = gain * np.array([rng.uniform(1.2, 2.4), 1, rng.uniform(1.3, 2.8)], np.float32)
    sigmas = np.sqrt(gains * raw + (log_uniform(rng, 0.5, 6) * gains) ** 2)
    noise = sigmas * rng.standard_normal(raw.shape, np.float32)
    if rng.random() < 0.5:
        noise = np.maximum(noise, -raw)
    noisy = linear + _demosaiced(noise, raw, rng) @ mixing.T
    return (255 * ((noisy.clip(0) + floor) ** (1 / gamma) - toe)).clip(0, 255)


def _finished(noise: Floats, clean: Floats, rng: np.random.Generator) -> Floats:
    """Return what a camera's own smoothing and sharpening leave of `noise`: most beside edges."""
    grain: Floats = noise @ LUMA
    hues, width = noise - grain[..., None], log_uniform(rng, 1, 5)
    edges = ndimage.gaussian_gradient_magnitude(clean @ LUMA + grain, 1.3, truncate=3)
    calm = np.exp(-((edges / (rng.uniform(0.3, 1.5) * grain.std() + 1e-3)) ** 2))
    smooth = _blurred(hues, width)
    smooth += (
        log_uniform(rng, 0.005, 0.15)
        * (1 + rng.uniform(0, 3) * (1 - calm[..., None]))
        * (hues - smooth)
    )
    smooth *= rng.uniform(0.4, 1.1) * width**0.4
    grain = _blurred(grain, rng.uniform(0.35, 0.95))
    if rng.random() < 0.4:  # smoothing leaves mottle that is wider than its reach
        grain = rng.uniform(0.4, 1) * grain + rng.uniform(0, 0.7) * _blurred(
            grain, rng.uniform(1, 3)
        )
    if rng.random() < 0.6:
        fine = grain - _blurred(grain, rng.uniform(0.8, 3))
        limit = rng.uniform(0.7, 3) * fine.std() + 1e-3
        grain -= rng.uniform(0.3, 1) * calm * fine / (1 + (fine / limit) ** 4)
    if rng.random() < 0.6:
        grain += rng.uniform(0, 1) * (grain - _blurred(grain, rng.uniform(0.8, 1.6)))
    return grain[..., None] + smooth


def photographed(clean: Floats, rng: np.random.Generator) -> Floats:
    """Add the noise of a random camera: strong and raw, or as its own processing leaves it."""
    if rng.random() < 0.3:
        noisy = _developed(clean, rng, log_uniform(rng, 2e-4, 3e-2))
    else:
        noise = _developed(clean, rng, log_uniform(rng, 2.5e-4, 9e-3)) - clean
        noisy = clean + _finished(noise, clean, rng)
    if rng.random() < 0.1:  # hot pixels, which demosaicing spreads
        is_hot = log_uniform(rng, 1e-4, 3e-3) > rng.random(clean.shape)
        excess = (is_hot * rng.uniform(40, 255, clean.shape)).astype(np.float32)
        noisy = noisy + _demosaiced(excess, clean, rng)
    return noisy.clip(0, 255)


def with_gaussian_noise(clean: Floats, rng: np.random.Generator) -> Floats:
    """Add noise that is white or blurred, faint or strong, and may grow with the brightness."""
    noise, faintest = rng.standard_normal(clean.shape, np.float32), 1.5
    if rng.random() < 0.5:
        noise += rng.choice([0, 0, 2]) * noise[..., :1]
        noise, faintest = _blurred(noise, log_uniform(rng, 0.45, 1.5)), 5
    sigmas = log_uniform(rng, faintest, 50) * (clean / 128 + 0.02) ** rng.choice([0, 0, 0.5])
    return (clean + sigmas * noise / noise.std()).astype(np.float32)


def grainy(clean: Floats, rng: np.random.Generator) -> Floats:
    """Add film's grain: blurred noise that the colours share in part, strongest in mid-tones."""
    grain = rng.standard_normal(clean.shape, np.float32)
    grain = _blurred(grain + log_uniform(rng, 0.1, 5) * grain[..., 1:2], rng.uniform(0.2, 1.1))
    tones = 1 - rng.uniform(0, 0.8) * (clean / 128 - 1) ** 2
    return (clean + log_uniform(rng, 3, 25) * tones * grain / grain.std()).clip(0, 255)
