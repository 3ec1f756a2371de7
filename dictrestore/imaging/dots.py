"""Recognise a picture that is made of dots: a printed screen, or dither."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Floats

_SIDE, _SMALLEST_SIDE, _MOST_WINDOWS = 128, 48, 12
_FEWEST_CYCLES = 4  # of a screen in a window
_PROMINENCE = 150.0  # of a screen's peak, over the usual power at its distance from the centre
_FAINTEST = 6.0  # amplitude of that peak, on the 0-255 scale
_MOST_COLOURS, _MOST_GREYS = 256, 32  # of a palette
# The mean square step to the next pixel, over that to the next but one. In white noise it is 1, and
# in a picture less. Dither hands each error to the neighbours, which raises it.
_GREY_ROUGHNESS, _COLOUR_ROUGHNESS = 1.05, 0.88
_NARROWEST = 32  # range of levels; a few colours within less are counts of photons


class Dots(NamedTuple):
    name: str
    period: float | None = None  # of a screen, in pixels


def find_dots(samples: Sequence[Floats]) -> Dots | None:
    """What most of the picture is made of, judged from channels (C, H, W) that stand for it."""
    side = min(max(min(sample.shape[1:]) for sample in samples), _SIDE)
    if side < _SMALLEST_SIDE:
        return None
    windows = [
        sample[:3, top : top + side, left : left + side]
        for sample in samples
        for top in range(0, sample.shape[1] - side + 1, side // 2)
        for left in range(0, sample.shape[2] - side + 1, side // 2)
    ]
    chosen = np.unique(np.linspace(0, len(windows) - 1, _MOST_WINDOWS).astype(int))
    stack = np.stack([windows[index] for index in chosen])
    periods = [period for channel in stack.swapaxes(0, 1) if (period := _screen_period(channel))]
    if periods:
        return Dots("a screen of dots", float(np.median(periods)))
    return Dots("dither") if _is_dithered(stack) else None


def _screen_period(windows: Floats) -> float | None:
    """A screen has the same two peaks, at right angles, in the spectrum of most windows."""
    side = windows.shape[1]
    taper = np.outer(np.hanning(side), np.hanning(side))
    spectra = np.fft.fft2((windows - windows.mean(axis=(1, 2), keepdims=True)) * taper)
    amplitudes = np.median(np.abs(spectra), axis=0) * 2 / taper.sum()
    cycles = np.fft.fftfreq(side, 1 / side)
    radii = np.hypot(cycles[:, None], cycles)
    rings = radii.round().astype(int).clip(max=side // 2)
    usual = np.array([np.median(amplitudes[rings == ring]) for ring in range(side // 2 + 1)])[rings]
    is_peak = (amplitudes**2 > _PROMINENCE * usual**2) & (amplitudes > _FAINTEST)
    turned = np.roll(is_peak.T[::-1], 1, axis=0)
    for axis in 0, 1:
        turned = turned | np.roll(turned, 1, axis) | np.roll(turned, -1, axis)
    is_peak &= turned & (radii >= _FEWEST_CYCLES)
    if not is_peak.any():
        return None
    return float(side / radii[is_peak][amplitudes[is_peak].argmax()])


def _is_dithered(windows: Floats) -> bool:
    """Dither has few colours, and goes back and forth between them, both down and across."""
    is_colour = bool(np.ptp(windows, axis=1).any())
    colours = np.tensordot(np.array([1, 1e3, 1e6])[: windows.shape[1]], windows, (0, 1))
    if len(np.unique(colours)) > (_MOST_COLOURS if is_colour else _MOST_GREYS):
        return False
    least = _COLOUR_ROUGHNESS if is_colour else _GREY_ROUGHNESS
    is_wide = bool(np.ptp(windows) > _NARROWEST)
    return is_wide and (_roughness(windows) + _roughness(windows.mT)) / 2 > least


def _roughness(windows: Floats) -> float:
    """Along rows, in the mixture of colours where it is greatest, and in the median window."""
    powers = []
    for gap in (1, 2):
        steps = (windows[..., gap:] - windows[..., :-gap]).reshape(*windows.shape[:2], -1)
        powers.append(steps.astype(np.float64) @ steps.mT / steps.shape[2])
    ratios = np.linalg.solve(powers[1] + 0.01 * np.eye(windows.shape[1]), powers[0])
    return float(np.median(np.linalg.eigvals(ratios).real.max(axis=1)))
