"""Blur as cameras and microscopes make it."""

import math

import numpy as np
from scipy import fft, ndimage, signal

from dictrestore.core.arrays import Floats
from dictrestore.imaging.blurring import ToneCurve
from dictrestore.imaging.psf import normalised, traced

_MOMENTS = 400  # of an exposure


def shake(rng: np.random.Generator, extent: float) -> Floats:
    """Return a random camera-shake blur kernel, whose path spans `extent` pixels."""
    time = np.linspace(0, 1, _MOMENTS)[:, None, None]
    cycles = rng.uniform(0.1, [0.5, 1.2, 2.5, 4], (2, 4))
    sways = rng.normal(0, 1 / (0.5 + cycles) ** 1.7) * np.sin(
        2 * np.pi * (cycles * time + rng.random((2, 4)))
    )
    path = sways.sum(axis=2)
    return traced((path - path.mean(axis=0)) * extent / np.ptp(path, axis=0).max())


def widefield(shape: tuple[int, int, int], aperture: float = 0.3, defocus: float = 0.35) -> Floats:
    """Return the PSF of a widefield microscope with a round pupil, in the paraxial approximation.

    `aperture` is the pupil's radius in cycles a pixel, and `defocus` is the phase, in cycles, that
    its rim gains from one plane to the next.
    """
    depth, height, width = shape
    squares = (fft.fftfreq(height)[:, None] ** 2 + fft.fftfreq(width) ** 2) / aperture**2
    planes = (np.arange(depth) - depth // 2)[:, None, None]
    field = fft.ifft2((squares <= 1) * np.exp(2j * np.pi * defocus * planes * squares))
    return normalised(fft.fftshift(np.abs(field) ** 2, axes=(1, 2)))


def seeing(fwhm: float) -> Floats:
    """Return the image of a star through the atmosphere: a Moffat profile, `fwhm` pixels wide."""
    reach = math.ceil(3 * fwhm)
    radii = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) / (fwhm / 2)
    return normalised((1 + (2 ** (1 / 3) - 1) * radii**2) ** -3)


def blurred(scene: Floats, kernel: Floats, gamma: float | str = 1) -> tuple[Floats, Floats]:
    """Convolve a scene (H, W, ...) or (Z, H, W) with `kernel`; return that and the sharp crop.

    Both hold only the "valid" part of the convolution, so light from beyond them comes in. With a
    `gamma`, "srgb" or a power, the scene is on the 0-255 scale and is blurred in linear light.
    """
    if gamma != 1:
        curve = ToneCurve.named(gamma)
        picture, seen = blurred(curve.decode(scene), kernel)
        return curve.encode(picture), curve.encode(seen)
    inside = tuple(
        slice(side // 2, n - side // 2) for side, n in zip(kernel.shape, scene.shape, strict=False)
    )
    weights = kernel.reshape(kernel.shape + (1,) * (scene.ndim - kernel.ndim))
    picture = signal.fftconvolve(scene, weights, "valid", axes=range(kernel.ndim))
    return picture.astype(np.float32), scene[inside]


def fluorescent(rng: np.random.Generator, shape: tuple[int, int, int]) -> Floats:
    """Draw a fluorescence volume (Z, H, W), from 0 to 1, of cells, fibres and beads."""
    scene, places = np.zeros(shape, np.float32), np.indices(shape, np.float32)
    count = max(scene.size // 25_000, 1)
    for _ in range(count):
        centre, radius = rng.uniform(0.15, 0.85, 3) * shape, rng.uniform(3, 9)
        depth = radius - np.linalg.norm(places - centre[:, None, None, None], axis=0)
        is_hollow = rng.random() < 0.5
        cover = (1.5 - np.abs(depth) if is_hollow else depth + 0.5).clip(0, 1)
        scene += rng.uniform(0.3, 0.8) * cover
    points = np.zeros_like(scene)
    for _ in range(count):
        turns = np.cumsum(rng.normal(0, 0.06, (150, 3)), axis=0) + rng.normal(0, 1, 3)
        steps = 0.4 * turns / np.linalg.norm(turns, axis=1, keepdims=True)
        path = (rng.uniform(0.2, 0.8, 3) * shape + np.cumsum(steps, axis=0)).astype(int)
        points[tuple(path[((path >= 0) & (path < shape)).all(axis=1)].T)] = rng.uniform(2, 4)
    points[tuple(rng.integers(0, shape, (4 * count, 3)).T)] = rng.uniform(5, 12, 4 * count)
    return (scene + ndimage.gaussian_filter(points, 0.9)).clip(0, 1)
