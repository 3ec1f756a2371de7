"""Printed screens and dither: how they are recognised, and turned back into tones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dictrestore.cascade.specialists import removed_dots
from dictrestore.cascade.weights import shipped_cascade
from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.errors import option
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.resample import resize
from dictrestore.tasks.denoise.noise import white
from dictrestore.tasks.denoise.noise.base import Description, Prefilter
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics, squares

# The cascade knows screens of up to 9 pixels. A coarser one holds no detail that reducing loses.
_COARSEST_PERIOD, _REDUCED_PERIOD = 9.5, 6.0
_PASSES = 4  # for brightness; colour gains nothing from more than one


class Dots(NamedTuple):
    name: str
    period: float | None = None  # of a screen, in pixels


@dataclass(frozen=True)
class Halftone(Prefilter):
    """Dots, with the scanner's noise among them; and any `inner` noise that the user states."""

    dots: Dots | None
    kind = "halftone"

    def filtered(self, channels: Floats, unknown: Mask | None = None) -> Floats:
        tones = to_channels(self._tones(to_planes(channels)))
        return channels + np.float32(self.strength) * (tones - channels)

    def _tones(self, planes: Floats) -> Floats:
        _, height, width = planes.shape
        period = (self.dots and self.dots.period) or 0
        if period > _COARSEST_PERIOD:
            size = (max(round(side * _REDUCED_PERIOD / period), 1) for side in (height, width))
            planes = resize(planes, next(size), next(size), "lanczos")
        cascade = shipped_cascade("cascade-halftone")
        dots = [
            removed_dots(cascade, plane[None], 1 if index else _PASSES)
            for index, plane in enumerate(planes)
        ]
        tones = planes - np.concatenate(dots)
        return resize(tones, height, width, "lanczos") if period > _COARSEST_PERIOD else tones

    def describe_artefact(self, unit: float) -> Description:
        summary, period = "halftone", self.dots and self.dots.period
        if self.dots:
            summary += f", {self.dots.name}" + (f" {period:.2g} pixels apart" if period else "")
        return {"summary": summary, "period": period}


def find(stats: SampleStatistics) -> Estimate:
    """Return the estimate for a halftone image, whether or not its dots were recognised.

    The network that removes the dots finds them itself.
    """
    return Estimate(Halftone(white.stated(stats), find_dots(stats.samples)))


def halftone_advice(stats: SampleStatistics, before_another_task: bool = False) -> str | None:
    """Return a warning if the image is a halftone or dithered, and else None.

    The dots may be wanted, so they are removed only on request. `before_another_task` words the
    warning for a task other than denoising.
    """
    if not stats.is_for_display or (dots := find_dots(stats.samples)) is None:
        return None
    remedy = option("noise", "halftone")
    if before_another_task:
        return f"it is made of {dots.name}, which was kept; for tones, first denoise with {remedy}"
    return f"it is made of {dots.name}; {remedy} turns that into tones"


_SIDE, _SMALLEST_SIDE, _MOST_WINDOWS = 128, 48, 12
_FEWEST_CYCLES = 4  # of a screen in a window
_PROMINENCE = 150.0  # of a screen's peak, over the usual power at its distance from the centre
_FAINTEST = 6.0  # amplitude of that peak, on the 0-255 scale
_MOST_COLOURS, _MOST_GREYS = 256, 32  # of a palette
# The mean square step to the next pixel, over that to the next but one. In white noise it is 1, and
# in a picture less. Dither hands each error to the neighbours, which raises it.
_GREY_ROUGHNESS, _COLOUR_ROUGHNESS = 1.05, 0.88
_NARROWEST = 32  # range of levels; a few colours within less are counts of photons


def find_dots(samples: Sequence[Floats]) -> Dots | None:
    """Detect a halftone screen or dither in samples (C, H, W); None if most show neither."""
    side = min(max(min(sample.shape[1:]) for sample in samples), _SIDE)
    if side < _SMALLEST_SIDE:
        return None
    windows = squares([sample[:3] for sample in samples], side, side // 2)
    chosen = np.unique(np.linspace(0, len(windows) - 1, _MOST_WINDOWS).astype(int))
    stack = np.stack([windows[index] for index in chosen])
    periods = [period for channel in stack.swapaxes(0, 1) if (period := _screen_period(channel))]
    if periods:
        return Dots("a screen of dots", float(np.median(periods)))
    return Dots("dither") if _is_dithered(stack) else None


def _screen_period(windows: Floats) -> float | None:
    """Return the period in pixels of a screen in windows (N, side, side), if they show one.

    A screen has the same two peaks, at right angles, in the spectrum of most windows.
    """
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
    """Return whether windows (N, C, H, W) have few colours, and alternate between them."""
    is_colour = bool(np.ptp(windows, axis=1).any())
    colours = np.tensordot(np.array([1, 1e3, 1e6])[: windows.shape[1]], windows, (0, 1))
    if len(np.unique(colours)) > (_MOST_COLOURS if is_colour else _MOST_GREYS):
        return False
    least = _COLOUR_ROUGHNESS if is_colour else _GREY_ROUGHNESS
    is_wide = bool(np.ptp(windows) > _NARROWEST)
    return is_wide and (_roughness(windows) + _roughness(windows.mT)) / 2 > least


def _roughness(windows: Floats) -> float:
    """Return the mean square step to the next pixel in a row, over that to the next but one.

    It is that of the median window, in the mixture of colours where it is greatest.
    """
    powers = []
    for gap in (1, 2):
        steps = (windows[..., gap:] - windows[..., :-gap]).reshape(*windows.shape[:2], -1)
        powers.append(steps.astype(np.float64) @ steps.mT / steps.shape[2])
    ratios = np.linalg.solve(powers[1] + 0.01 * np.eye(windows.shape[1]), powers[0])
    return float(np.median(np.linalg.eigvals(ratios).real.max(axis=1)))
