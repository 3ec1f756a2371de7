"""Remove white noise of a known sigma from planes and from volumes, with trained cascades."""

from functools import partial

import numpy as np

from dictrestore.cascade.inference import Encoded, apply_cascade
from dictrestore.cascade.weights import Cascade, shipped_cascade
from dictrestore.core.arrays import Floats
from dictrestore.core.model import Model
from dictrestore.imaging.joining import map_joined
from dictrestore.imaging.patches import box_mean
from dictrestore.imaging.resample import bordered, cell_means, local_mean, pixel_unshuffle
from dictrestore.imaging.transforms import dct_basis

CHANNELS = {"grey": 1, "colour": 3}  # of each cascade that a user's model may hold
_SHIFTS = (0, 0), (1, 3), (2, 2), (3, 1)
# Noise of sigma 1 all but never has a higher mean square over 12x12 pixels, or a larger value.
_MOST_POWER, _LARGEST = 1.6, 6.0

PAGES = 4  # that the cascade for volumes sees at once
# The middle pages of a window have neighbours on both sides, so they are restored better.
_WEIGHTS = np.array([1, 2, 2, 1], np.float32).reshape(PAGES, 1, 1)
# Squared frequencies, where the finest is 1: below the first, all axes count alike, and below
# the second, the volume at half its size knows better.
_EVEN_BELOW, _COARSE_BELOW = 0.01, 0.07
_SHORTEST_TO_HALVE = 24


def encode_white(planes: Floats, sigma: float = 1.0) -> Encoded:
    """Return the input of a network for white noise of level `sigma`, from planes (C, H, W).

    They are pixel-unshuffled, less their local means, and divided by `sigma`.
    """
    unshuffled = pixel_unshuffle(planes)
    detail = unshuffled - local_mean(unshuffled)
    detail *= 1 / sigma
    return Encoded(detail, sigma)


def removed_noise(cascade: Cascade, planes: Floats, sigma: float, passes: int = 1) -> Floats:
    """Return the noise or artefacts that the network `cascade` finds in planes (C, H, W).

    `sigma` is their level. The result is the mean of `passes` flips and rotations.
    """
    encode = partial(encode_white, sigma=sigma)
    return apply_cascade(cascade, planes, encode, passes, shifts=_SHIFTS, limit=_no_more_than_noise)


def _no_more_than_noise(removed: Floats) -> Floats:
    """Give back what cannot have been noise, in place.

    A cascade copies detail to about a part in a hundred. Beside a source that is thousands of
    sigmas bright, that error is larger than the noise. Where the mean square removed is p > 1,
    the noise's share of it is 1 / p.
    """
    squares = bordered(cell_means(np.einsum("fij,fij->ij", removed, removed)[None], 2))
    power = box_mean(squares, 3)[:, 1:-1, 1:-1] / len(removed)
    if power.max() > _MOST_POWER:
        removed /= (power - _MOST_POWER + 1).clip(1).repeat(2, 1).repeat(2, 2)
    return removed.clip(-_LARGEST, _LARGEST, out=removed)


def cascade_denoise(
    planes: Floats,
    sigma: float,
    passes: int = 1,
    model: Model | None = None,
    is_short: bool = False,
) -> Floats:
    """Return decorrelated planes (C, H, W) without their white Gaussian noise of `sigma`.

    The networks are those of `model`, or else the shipped ones. Three planes go through the colour
    network together; others go through the grey one in turn. The result is the mean of `passes`
    flips and rotations. `is_short` takes the fastest shipped network; otherwise, over two passes
    take the largest.
    """
    name = "colour" if len(planes) == 3 else "grey"
    if model:
        name = name if any(key.startswith(name) for key in model.arrays) else "grey"
        cascade = Cascade.from_arrays(model.arrays, name)
    else:
        size = "-short" if is_short else f"-large-{name}" if passes > 2 else ""
        cascade = shipped_cascade(f"cascade{size}", name)
    groups = np.split(planes, len(planes) // CHANNELS[name])
    return planes - np.concatenate([removed_noise(cascade, each, sigma, passes) for each in groups])


def noise_across(volume: Floats, sigma: float, axis: int = 0, stride: int = 2) -> Floats:
    """Return the white noise of `sigma` in a volume (Z, H, W), denoised as slices along `axis`.

    The network sees the DCT across four neighbouring slices at a time. Those groups start `stride`
    slices apart, and are averaged where they overlap.
    """
    pages = np.moveaxis(volume, axis, 0)
    cascade, dct = shipped_cascade("cascade-pages", "pages"), dct_basis(PAGES)
    last = len(pages) - PAGES
    starts = [*range(0, last, stride), last]

    # Every second window is turned over, so that those which overlap err differently.
    turns = [(slice(None, None, -1 if index % 2 else 1),) * 3 for index in range(len(starts))]
    windows = [pages[start:][:PAGES][turn] for start, turn in zip(starts, turns, strict=True)]

    def in_window(window: Floats) -> Floats:
        planes = np.tensordot(dct.T, window, 1)
        return _WEIGHTS * np.tensordot(dct, removed_noise(cascade, planes, sigma), 1)

    total, weights = np.zeros(pages.shape, np.float32), np.zeros((len(pages), 1, 1), np.float32)
    for start, turn, noise in zip(starts, turns, map_joined(in_window, windows), strict=True):
        total[start : start + PAGES] += noise[turn]
        weights[start : start + PAGES] += _WEIGHTS
    total /= weights
    return np.moveaxis(total, 0, axis)


def noise_from_three_sides(volume: Floats, sigma: float, stride: int = 2) -> Floats:
    """Return the white noise of `sigma` in a volume, fused from `noise_across` all three axes.

    Each axis has most weight at the frequencies that it sees best. One axis sees far within its
    slices but only four deep, so it leaves faint streaks: errors that change from slice to slice
    and are smooth within each. The other two axes replace those. `stride` is passed on.
    """
    from scipy import fft

    squares = np.ix_(*(np.square(np.arange(n, dtype=np.float32) / n) for n in volume.shape))
    total = squares[0] + squares[1] + squares[2] + 3 * _EVEN_BELOW
    fused = np.zeros_like(volume)
    for axis, own in enumerate(squares):
        spectrum = fft.dctn(noise_across(volume, sigma, axis, stride), norm="ortho")
        spectrum *= 0.5 - 0.5 * (own + _EVEN_BELOW) / total
        fused += spectrum
    if min(volume.shape) >= _SHORTEST_TO_HALVE:
        # The lower half of the DCT is a smaller volume, in white noise of the same level.
        low = tuple(slice(length // 2) for length in volume.shape)
        small = fft.idctn(fft.dctn(volume, norm="ortho")[low], norm="ortho")
        coarse = fft.dctn(noise_from_three_sides(small, sigma, stride), norm="ortho")
        fused[low] += np.exp((3 * _EVEN_BELOW - total[low]) / _COARSE_BELOW) * (coarse - fused[low])
    return fft.idctn(fused, norm="ortho")
