"""Find the noise in a volume with the cascade that sees four neighbouring pages at once."""

import numpy as np

from dictrestore.cascade.weights import shipped_cascade
from dictrestore.cascade.white import removed_noise
from dictrestore.core.arrays import Floats
from dictrestore.imaging.bases import dct_basis
from dictrestore.imaging.joining import map_joined

PAGES = 4
# The middle pages of a window have neighbours on both sides, so they are restored better.
_WEIGHTS = np.array([1, 2, 2, 1], np.float32).reshape(PAGES, 1, 1)
# Squared frequencies, where the finest is 1: below the first, all views count alike, and below
# the second, the volume at half its size knows better.
_EVEN_BELOW, _COARSE_BELOW = 0.01, 0.07
_SHORTEST_TO_HALVE = 24


def noise_across(volume: Floats, sigma: float, axis: int = 0, stride: int = 2) -> Floats:
    """What to subtract from a volume in white noise, seen as pages across its `axis`.

    Windows of four pages start `stride` apart. The cascade takes the cosines along each window as
    its four planes.
    """
    pages = np.moveaxis(volume, axis, 0)
    cascade, cosines = shipped_cascade("cascade-pages", "pages"), dct_basis(PAGES)
    last = len(pages) - PAGES
    starts = [*range(0, last, stride), last]

    # Every second window is turned over, so that those which overlap err differently.
    turns = [(slice(None, None, -1 if index % 2 else 1),) * 3 for index in range(len(starts))]
    windows = [
        pages[start : start + PAGES][turn] for start, turn in zip(starts, turns, strict=True)
    ]

    def in_window(window: Floats) -> Floats:
        planes = np.tensordot(cosines.T, window, 1)
        return _WEIGHTS * np.tensordot(cosines, removed_noise(cascade, planes, sigma), 1)

    total, weights = np.zeros(pages.shape, np.float32), np.zeros((len(pages), 1, 1), np.float32)
    for start, turn, noise in zip(starts, turns, map_joined(in_window, windows), strict=True):
        total[start : start + PAGES] += noise[turn]
        weights[start : start + PAGES] += _WEIGHTS
    total /= weights
    return np.moveaxis(total, 0, axis)


def noise_from_three_sides(volume: Floats, sigma: float, stride: int = 2) -> Floats:
    """The same from the front and both sides, each weighted at the frequencies that it sees best.

    A view sees far within its pages but only four deep, so it leaves faint streaks: errors that
    change from page to page and are smooth within each. The other two views replace those.
    """
    from scipy import fft

    squares = _squared_frequencies(volume.shape)
    total = squares[0] + squares[1] + squares[2] + 3 * _EVEN_BELOW
    fused = np.zeros_like(volume)
    for axis, own in enumerate(squares):
        view = fft.dctn(noise_across(volume, sigma, axis, stride), norm="ortho")
        view *= 0.5 - 0.5 * (own + _EVEN_BELOW) / total
        fused += view
    if min(volume.shape) >= _SHORTEST_TO_HALVE:
        # The lower half of the cosines is a smaller volume, in white noise of the same level.
        low = tuple(slice(length // 2) for length in volume.shape)
        small = fft.idctn(fft.dctn(volume, norm="ortho")[low], norm="ortho")
        coarse = fft.dctn(noise_from_three_sides(small, sigma, stride), norm="ortho")
        fused[low] += np.exp((3 * _EVEN_BELOW - total[low]) / _COARSE_BELOW) * (coarse - fused[low])
    noise: Floats = fft.idctn(fused, norm="ortho")
    return noise


def _squared_frequencies(shape: tuple[int, ...]) -> tuple[Floats, ...]:
    """Of a volume's cosines, along each axis."""
    lines = (np.square(np.arange(length, dtype=np.float32) / length) for length in shape)
    return tuple(np.meshgrid(*lines, indexing="ij", sparse=True))
