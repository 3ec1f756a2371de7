"""Pictures that are made of dots: a printer's screen as it is scanned, and dither.

Each function takes an (H, W) or (H, W, 3) picture, 0-255, and returns one of that shape.
"""

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from dictrestore.core.arrays import Floats

_FINENESS = 4  # dots are drawn on a grid this much finer than the scan
_INK_ANGLES = (-30, 30, -45)  # of cyan, magenta and yellow, in degrees from black's


def screened(
    picture: Floats,
    rng: np.random.Generator,
    period: float = 5.0,
    angle: float = 45.0,
    *,
    roundness: float = 1.0,
    blur: float = 0.6,
    noise: float = 2.0,
) -> Floats:
    """Return the picture as a scanned halftone print, whose dots are `period` pixels apart.

    `angle` is the screen's, in degrees. As `roundness` falls from 1 to 0 the dots stretch, and join
    into lines. `blur` (in pixels) and `noise` (in grey levels) are the scanner's Gaussian sigmas.
    """
    channels = np.moveaxis(np.atleast_3d(picture), 2, 0)
    _, height, width = channels.shape
    down, across = np.ogrid[: _FINENESS * height, : _FINENESS * width]
    places = (across + 1j * down).astype(np.complex64) * (2 * np.pi / period / _FINENESS)
    # Each tone inks the share of a cell that it should.
    cell = np.cos(np.linspace(0, np.pi, 32))
    heights = np.sort(np.add.outer(cell, roundness * cell).ravel())
    tones = np.linspace(0, 255, len(heights))
    scans = []
    for channel, turn in zip(channels, _INK_ANGLES if len(channels) == 3 else [0], strict=True):
        turned = places * np.complex64(np.exp(1j * np.radians(angle + turn)))
        turned += np.complex64(complex(*rng.uniform(0, 2 * np.pi, 2)))
        dots = np.cos(turned.real) + np.float32(roundness) * np.cos(turned.imag)
        limits = np.interp(channel, tones, heights).astype(np.float32)
        paper = dots < limits.repeat(_FINENESS, 0).repeat(_FINENESS, 1)
        light = Image.fromarray(paper * np.uint8(255)).reduce(_FINENESS)
        scans.append(gaussian_filter(np.asarray(light, np.float32), blur))
    scan = np.dstack(scans).reshape(picture.shape) + rng.normal(0, noise, picture.shape)
    return np.asarray(scan.clip(0, 255), np.float32)


def diffused(picture: Floats, colours: int = 2) -> Floats:
    """Return the picture with Floyd-Steinberg dithering to that number of `colours`.

    A grey picture gets evenly spaced greys, and an RGB one an adaptive palette, as in a GIF.
    """
    image = Image.fromarray(picture.clip(0, 255).round().astype(np.uint8)).convert("RGB")
    if picture.ndim == 2:
        palette = Image.new("P", (1, 1))
        palette.putpalette(np.linspace(0, 255, colours).round().astype(np.uint8).repeat(3).tolist())
    else:
        palette = image.quantize(colours)
    result = np.asarray(image.quantize(palette=palette).convert("RGB"), np.float32)
    return result[..., 0] if picture.ndim == 2 else result


def ordered(picture: Floats, levels: int = 2, side: int = 8) -> Floats:
    """Return the picture with ordered (Bayer) dithering to `levels` values in each channel.

    `side` is that of the threshold matrix, a power of 2.
    """
    ranks = np.zeros((1, 1))
    while len(ranks) < side:
        ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
    down, across = np.indices(picture.shape[:2]) % side
    offsets, step = (ranks[down, across, None] + 0.5) / side**2, 255 / (levels - 1)
    steps = np.floor(np.atleast_3d(picture) / step + offsets)
    return np.asarray(step * steps, np.float32).reshape(picture.shape)
