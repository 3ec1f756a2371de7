"""The noise of instruments: photon counters, scientific cameras, radar and MRI.

Each simulator takes light (H, W), with highlights near 1, and gives one noisy frame together with
what the mean of many would be.
"""

import numpy as np
from scipy import ndimage, signal

from dictrestore.core.arrays import Floats
from dictrestore.simulate.chance import log_uniform, random_field
from dictrestore.simulate.specimens import regions


def _photons(light: Floats, rng: np.random.Generator) -> Floats:
    """Counts, as pulses of uneven height if a multiplier made them, and then read noise."""
    typical = float(light.mean())
    gain = typical / (
        log_uniform(rng, 0.1, 60) if rng.random() < 0.8 else log_uniform(rng, 30, 3e3)
    )
    counts = rng.poisson(light / gain).astype(np.float32)
    if rng.random() < 0.45:
        shape = log_uniform(rng, 1, 8)
        counts = rng.gamma(counts * shape, 1 / shape).astype(np.float32)
    if rng.random() < 0.7:
        # Each pixel of a CMOS sensor has its own amplifier, which gives the noise long tails.
        spread = np.exp(rng.choice([0, 0, 0.3, 0.5]) * rng.standard_normal(light.shape, np.float32))
        read = log_uniform(rng, 0.03, 1.5) * max(typical / gain, 1) ** 0.5
        counts += read * spread * rng.standard_normal(light.shape, np.float32)
    return np.stack([counts * gain, light])


def _additive(light: Floats, rng: np.random.Generator) -> Floats:
    sigma = log_uniform(rng, 0.01, 0.5)
    return np.stack([light + sigma * rng.standard_normal(light.shape, np.float32), light])


def speckled(light: Floats, rng: np.random.Generator, looks: int, width: float) -> Floats:
    """Intensity averaged over `looks`, each the square of a random field of this correlation."""
    if width == 0:
        return light * rng.gamma(looks, 1 / looks, light.shape).astype(np.float32)
    fields = [random_field(rng, light.shape, width) for _ in range(2 * looks)]
    return light * np.mean(np.square(fields), axis=0)


def _speckle(light: Floats, rng: np.random.Generator) -> Floats:
    """As intensity, as amplitude, or on a logarithmic scale."""
    if rng.random() < 0.6:  # fields, water and towns, which a radar resolves to the pixel
        light = light ** rng.choice([0, rng.uniform(0, 0.6)]) * regions(rng, (len(light), light.shape[1]))
    looks, light = int(log_uniform(rng, 1, 6)), light ** rng.uniform(1, 1.5) + 1e-4
    width = rng.choice([0, 1]) * log_uniform(rng, 0.35, 1.1)
    noisy = speckled(light, rng, looks if width else looks**2, width)
    frames = np.stack([noisy, light]) ** rng.choice([1, 1, 0.5, 0.1])
    frames[1] *= np.mean(frames[0] / frames[1])
    return frames


def rician(light: Floats, rng: np.random.Generator, sigma: float) -> Floats:
    """The magnitude of a complex signal, with white noise in both of its parts."""
    real, imaginary = sigma * rng.standard_normal((2, *light.shape), np.float32)
    return np.hypot(light + real, imaginary)


def _magnitude(light: Floats, rng: np.random.Generator) -> Floats:
    sigma = log_uniform(rng, 0.02, 0.25)
    mean = np.sqrt(light**2 + sigma**2 * (1 + 0.57 * np.exp(-0.5 * (light / sigma) ** 2)))
    return np.stack([rician(light, rng, sigma), mean])


def _uneven(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """How the noise grows where shading was corrected, or where tiles were stitched."""
    if rng.random() < 0.5:
        return np.exp(rng.uniform(0.2, 0.7) * random_field(rng, shape, rng.uniform(25, 70)))
    rows, columns = (np.arange(side) >= rng.integers(side) for side in shape)
    return np.exp(rng.normal(0, 0.6, (2, 2)))[np.ix_(rows * 1, columns * 1)].astype(np.float32)


def _trailed(frames: Floats, rng: np.random.Generator) -> Floats:
    """Along the scan lines, by an amplifier that is slower than the scan."""
    choice = rng.random()
    if choice < 0.3:
        return ndimage.gaussian_filter1d(frames, rng.uniform(0.35, 1.6), axis=2)
    if choice < 0.65:
        share = rng.uniform(0.05, 0.5)
        return ndimage.convolve1d(frames, [1 - share, share], axis=2)
    pole = rng.uniform(0.1, 0.8)
    return signal.lfilter([1 - pole], [1, -pole], frames, axis=2, zi=pole * frames[..., :1])[0]


def _resampled(frames: Floats, rng: np.random.Generator) -> Floats:
    """By a blur, a shift, demosaicing, or a turn and an enlargement."""
    choice = rng.random()
    if choice < 0.3:
        return ndimage.gaussian_filter(
            frames, (0, *rng.uniform(0.35, 0.9) * rng.uniform(1, 1.2, 2))
        )
    if choice < 0.55:
        for axis, share in enumerate(rng.uniform(0.15, 0.7, 2).clip(max=0.5), 1):
            frames = ndimage.convolve1d(frames, [1 - share, share], axis=axis)
        return frames
    if choice < 0.75:
        rows, columns = np.indices(frames.shape[1:])
        is_green = rng.random() < 0.5
        sites = (rows + columns) % 2 == 0 if is_green else (rows % 2 == 0) & (columns % 2 == 0)
        kernel = (
            np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]])
            if is_green
            else np.outer([1, 2, 1], [1, 2, 1])
        )
        return ndimage.convolve(frames * sites, kernel[None] / 4, mode="mirror")
    angle, zoom = rng.choice([0, 1]) * rng.normal(0, 0.2), rng.uniform(1, 2)
    matrix = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) / zoom
    order = rng.choice([1, 3])
    return np.stack(
        [ndimage.affine_transform(f, matrix, order=order, mode="mirror") for f in frames]
    )


_DETECTORS = {_photons: 0.65, _additive: 0.12, _speckle: 0.19, _magnitude: 0.04}


def measured(light: Floats, rng: np.random.Generator) -> Floats:
    """(2, H, W): a frame from a random instrument, and its mean."""
    detector = list(_DETECTORS)[rng.choice(len(_DETECTORS), p=list(_DETECTORS.values()))]
    frames = detector(light, rng)
    noise = frames[0] - frames[1]
    if rng.random() < 0.15:
        noise *= _uneven(light.shape, rng)
    if rng.random() < 0.15:  # the offsets of rows and columns, too faint to be called stripes
        sizes = float(np.median(abs(noise))) * rng.uniform(0, 0.2, 2)
        noise += rng.normal(0, sizes[0], (len(noise), 1)) + rng.normal(0, sizes[1], noise.shape[1])
    frames[0] = frames[1] + noise
    if rng.random() < 0.25:
        frames = _trailed(frames, rng)
    if rng.random() < 0.25:
        frames = _resampled(frames, rng)
    if rng.random() < 0.3:  # the converter's range, or a display's
        low, high = np.quantile(
            frames[0], [log_uniform(rng, 1e-3, 0.3), 1 - log_uniform(rng, 1e-3, 0.05)]
        )
        frames = frames.clip(low, high) if high > low else frames
    return (frames.mT if rng.random() < 0.3 else frames).astype(np.float32)
