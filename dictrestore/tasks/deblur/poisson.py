"""Deconvolve a volume of photon counts: Richardson-Lucy, with the cascade for stacks as prior.

Read the values of a z-stack as counts of photons.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dictrestore.cascade.pages import noise_across
from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.origin import Origin
from dictrestore.imaging.blurring import canvas_padding, filtered, spectrum
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import make_source
from dictrestore.tasks.deblur.methods import plug_and_play
from dictrestore.tasks.denoise.task import estimate_as

# These were fitted on drawn specimens, from 300 to 2,000 counts at the brightest.
_STEPS_A_ROUND, _FEWEST_STEPS = 4, 28
_LEVEL = 5.0  # of the denoiser, in units of the photon noise
_MOMENTUM, _MOST_GROWTH = 0.9, 3.0
_DARKEST = 1e-4  # counts
_LEAST_SEEN = 0.02  # of a voxel's light; one that is seen less moves more slowly
_FEWEST_PAGES = 4  # that the cascade takes


def deconvolve(
    counts: Floats,
    kernel: Floats,
    *,
    background: float,
    clipped: Mask,
    wraps: bool,
    rounds: int,
) -> Floats:
    """The x >= 0 for which `counts` (Z, H, W) are Poisson(kernel * x + background).

    NaN is unknown, and a `clipped` count is a lower bound. Unless the volume `wraps`, x also fills
    a margin around it, which takes the haze of whatever lies outside (Bertero and Boccacci, 2005).
    """
    # The canvas wraps, so opposite sides share one margin.
    reaches = [0 if wraps else -(-(side // 2) // 2) for side in kernel.shape]
    padding = canvas_padding(counts.shape, reaches)
    inside = tuple(
        slice(first, first + n) for (first, _), n in zip(padding, counts.shape, strict=True)
    )
    is_known = ~np.isnan(counts)
    gains = spectrum(kernel.clip(0), np.pad(is_known, padding).shape)
    back = gains.conj()
    rates = 1 / filtered(np.pad(is_known, padding).astype(np.float32), back).clip(_LEAST_SEEN)
    each_round = max(_STEPS_A_ROUND, _FEWEST_STEPS // rounds)
    axes = [axis for axis, side in enumerate(counts.shape) if side >= _FEWEST_PAGES]

    growth = np.ones_like(rates)

    def fit(light: Floats, index: int) -> Floats:
        """Each step first repeats most of the last one's growth (Biggs and Andrews, 1997).

        The denoiser's own move must not be repeated, so this momentum is not the outer loop's.
        """
        for step in range(index * each_round, (index + 1) * each_round):
            ahead = light * growth ** min(step / (step + 3), _MOMENTUM)
            expected = filtered(ahead, gains)[inside].clip(_DARKEST) + background
            excess = np.where(is_known, counts / expected - 1, 0)
            np.maximum(excess, 0, out=excess, where=clipped)
            ahead *= 1 + rates * filtered(np.pad(excess, padding), back)
            ahead.clip(_DARKEST, out=ahead)
            np.clip(ahead / light, 1 / _MOST_GROWTH, _MOST_GROWTH, out=growth)
            light = ahead
        return light

    def denoise(light: Floats, index: int) -> Floats:
        if axes:
            light[inside] = _denoised(light[inside], axes[index % len(axes)])
        return light

    level = max(float(counts[is_known].mean()) - background, 100 * _DARKEST)
    start = np.full(rates.shape, level, np.float32)
    return plug_and_play(start, fit, denoise, [0.0] * rounds)[inside]


def _denoised(counts: Floats, axis: int) -> Floats:
    """The noise is even in the square roots. Smoothing those loses light, which is put back."""
    roots = 2 * np.sqrt(counts + 1)
    roots -= noise_across(roots, _LEVEL, axis, stride=4)
    smooth = (np.square(roots.clip(0) / 2) - 1).clip(_DARKEST)
    return smooth * np.float32(counts.sum(dtype=float) / smooth.sum(dtype=float))


_SAMPLED_PAGES = 12
# No real PSF is exact, and its error is as large as the noise of this many counts.
_MOST_COUNTS = 20_000


@dataclass(frozen=True)
class Counting:
    """value = zero + gain Poisson(counts). Read noise and a camera's offset both move `zero`."""

    zero: float
    gain: float
    sigma: float  # at the mean level
    description: dict[str, Any] | None = None

    @property
    def background(self) -> float:
        """The counts that lie below a value of 0, where no result may go."""
        return max(-self.zero, 0) / self.gain

    def to_counts(self, values: Array) -> Floats:
        return ((values.astype(np.float64) - self.zero) / self.gain).clip(0).astype(np.float32)

    def to_values(self, light: Floats) -> Array:
        """For counts above the `background`."""
        return max(self.zero, 0) + self.gain * light


def find_counting(plan: Plan, volume: Array, span: float) -> Counting | None:
    """For one channel (Z, H, W), with NaN where it has no data; None if it shows nothing."""
    filled = [index for index, page in enumerate(volume) if not np.isnan(page).all()]
    if not filled:
        return None
    chosen = np.unique(np.linspace(0, len(filled) - 1, _SAMPLED_PAGES).round().astype(int))
    pages = volume[np.take(filled, chosen)]
    lowest, highest = float(np.nanmin(volume)), float(np.nanmax(volume))
    if highest <= max(lowest, 0):
        return None
    scaling, mean = Scaling(lowest, highest - lowest, highest - lowest), float(np.nanmean(pages))
    sources = [replace(make_source(page, None, False, None), scaling=scaling) for page in pages]
    found = estimate_as("photon", sources, Origin())
    noise = found.description or {}

    # Noise that hardly grows with the light would put `zero` so low that nothing converges.
    zero, sigma = -np.inf, found.sigma or 0.0
    if noise.get("gain"):
        zero = noise["offset"] - noise["read_noise"] ** 2 / noise["gain"]
        sigma = max(noise["gain"] * (mean - zero), 0) ** 0.5
    zero = min(max(zero, -abs(mean)), lowest)
    above = max(mean - zero, 1e-6 * (highest - zero))
    if (stated := plan.sigma(span)) is not None:
        sigma = stated
    gain = max(sigma**2 / above, (highest - zero) / _MOST_COUNTS) * plan.request.strength**2
    gain = max(gain, 1e-6 * (highest - zero))
    return Counting(
        zero, gain, (gain * above) ** 0.5, found.description if stated is None else None
    )
