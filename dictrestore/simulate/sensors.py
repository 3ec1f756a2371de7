"""The noise of instruments: photon counters, scientific cameras, radar and MRI.

Each detector takes flux (H, W), with highlights near 1, and returns (2, H, W): one noisy frame, and
what the mean of many would be.
"""

import numpy as np
from scipy import ndimage, signal

from dictrestore.core.arrays import Floats
from dictrestore.simulate.cameras import CROSS, SQUARE
from dictrestore.simulate.chance import log_uniform, random_field
from dictrestore.simulate.specimens import regions


def _photons(flux: Floats, rng: np.random.Generator) -> Floats:
    """Count photons, as pulses of uneven height if a multiplier made them, and add read noise."""
    typical = float(flux.mean())
    gain = typical / log_uniform(rng, *((0.1, 60) if rng.random() < 0.8 else (30, 3e3)))
    counts = rng.poisson(flux / gain).astype(np.float32)
    if rng.random() < 0.45:
        shape = log_uniform(rng, 1, 8)
        counts = rng.gamma(counts * shape, 1 / shape).astype(np.float32)
    if rng.random() < 0.7:
        # Each pixel of a CMOS sensor has its own amplifier, which gives the noise long tails.
        spread = np.exp(rng.choice([0, 0, 0.3, 0.5]) * rng.standard_normal(flux.shape, np.float32))
        read = log_uniform(rng, 0.03, 1.5) * max(typical / gain, 1) ** 0.5
        counts += read * spread * rng.standard_normal(flux.shape, np.float32)
    return np.stack([counts * gain, flux])


def _additive(flux: Floats, rng: np.random.Generator) -> Floats:
    sigma = log_uniform(rng, 0.01, 0.5)
    return np.stack([flux + sigma * rng.standard_normal(flux.shape, np.float32), flux])


def _speckle(flux: Floats, rng: np.random.Generator) -> Floats:
    """Detect speckle as intensity, as amplitude, or on a nearly logarithmic scale."""
    if rng.random() < 0.6:  # fields, water and towns, which a radar resolves to the pixel
        flux = flux ** rng.choice([0, rng.uniform(0, 0.6)]) * regions(rng, flux.shape)
    looks, flux = int(log_uniform(rng, 1, 6)), flux ** rng.uniform(1, 1.5) + 1e-4
    width = rng.choice([0, 1]) * log_uniform(rng, 0.35, 1.1)
    if width:  # grains wider than a pixel: each look is a blurred complex field
        fields = [random_field(rng, flux.shape, width) for _ in range(2 * looks)]
        noisy = flux * np.mean(np.square(fields), axis=0)
    else:
        noisy = flux * rng.gamma(looks**2, 1 / looks**2, flux.shape).astype(np.float32)
    frames = np.stack([noisy, flux]) ** rng.choice([1, 1, 0.5, 0.1])
    frames[1] *= np.mean(frames[0] / frames[1])
    return frames


def rician(flux: Floats, rng: np.random.Generator, sigma: float) -> Floats:
    """Add Rician noise, as in MRI: the magnitude of `flux` plus complex noise of `sigma`."""
    real, imaginary = sigma * rng.standard_normal((2, *flux.shape), np.float32)
    return np.hypot(flux + real, imaginary)


def _magnitude(flux: Floats, rng: np.random.Generator) -> Floats:
    sigma = log_uniform(rng, 0.02, 0.25)
    mean = np.sqrt(flux**2 + sigma**2 * (1 + 0.57 * np.exp(-0.5 * (flux / sigma) ** 2)))
    return np.stack([rician(flux, rng, sigma), mean])


def _uneven(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Return a map of the noise's gain where shading was corrected, or tiles were stitched."""
    if rng.random() < 0.5:
        return np.exp(rng.uniform(0.2, 0.7) * random_field(rng, shape, rng.uniform(25, 70)))
    rows, columns = (np.arange(side) >= rng.integers(side) for side in shape)
    return np.exp(rng.normal(0, 0.6, (2, 2)))[np.ix_(rows * 1, columns * 1)].astype(np.float32)


def _trailed(frames: Floats, rng: np.random.Generator) -> Floats:
    """Smear frames along the scan lines, as an amplifier that is slower than the scan does."""
    choice = rng.random()
    if choice < 0.3:
        return ndimage.gaussian_filter1d(frames, rng.uniform(0.35, 1.6), axis=2)
    if choice < 0.65:
        share = rng.uniform(0.05, 0.5)
        return ndimage.convolve1d(frames, [1 - share, share], axis=2)
    pole = rng.uniform(0.1, 0.8)
    return signal.lfilter([1 - pole], [1, -pole], frames, axis=2, zi=pole * frames[..., :1])[0]


def _resampled(frames: Floats, rng: np.random.Generator) -> Floats:
    """Correlate neighbouring pixels by a blur, a shift, demosaicing, or a turn and a zoom."""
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
        return ndimage.convolve(frames * sites, [CROSS if is_green else SQUARE], mode="mirror")
    angle, zoom = rng.choice([0, 1]) * rng.normal(0, 0.2), rng.uniform(1, 2)
    matrix = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) / zoom
    order = rng.choice([1, 3])
    return np.stack(
        [ndimage.affine_transform(f, matrix, order=order, mode="mirror") for f in frames]
    )


_DETECTORS = {_photons: 0.65, _additive: 0.12, _speckle: 0.19, _magnitude: 0.04}


def measured(flux: Floats, rng: np.random.Generator) -> Floats:
    """Simulate a random instrument imaging `flux`, an (H, W) intensity with highlights near 1.

    Returns (2, H, W): one noisy frame, and the noise-free mean of such frames.
    """
    detector = list(_DETECTORS)[rng.choice(len(_DETECTORS), p=list(_DETECTORS.values()))]
    frames = detector(flux, rng)
    noise = frames[0] - frames[1]
    if rng.random() < 0.15:
        noise *= _uneven(flux.shape, rng)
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
