"""The values that a channel takes: how far apart they lie, and where they were clipped.

Under Gaussian noise, a grey level t sigmas above a limit has the share Q(t) of its pixels clipped,
where Q is the tail of the normal density phi. Its mean is higher by phi(t) - t Q(t) sigmas. Only
that mean can be observed, so the functions here take it, in sigmas from the limit. A denoiser finds
that mean too, and `Clipped` takes the rise off its result.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.tasks.denoise.noise.base import Noise, Place, Whitened, Wrapper

_MOST_VALUES = 1 << 17
_FEWEST_PILED = 8


@dataclass(frozen=True)
class Histogram:
    """What the histogram of one channel shows."""

    lowest: float
    highest: float
    step: float  # between neighbouring values: 1 for 8 bits, and next to nothing for true floats
    count: int  # of different values
    piled: tuple[bool, bool]  # whether the lowest and the highest values look clipped

    @staticmethod
    def of(planes: Sequence[Floats]) -> "Histogram":
        """Return the histogram of (H, W) planes, whose equal pixels must be equal exactly."""
        values = np.concatenate([plane.ravel() for plane in planes])
        lowest, highest = float(values.min()), float(values.max())
        # An odd stride does not keep to a few columns of a picture whose width is even.
        distinct, counts = np.unique(values[:: len(values) // _MOST_VALUES | 1], return_counts=True)
        if len(distinct) < 3:
            return Histogram(lowest, highest, highest - lowest, len(distinct), (False, False))
        # The gap that a typical pixel has beside it: interpolated pixels lie between the steps.
        gaps, weights = np.diff(distinct), np.minimum(counts[1:], counts[:-1])
        order = np.argsort(gaps)
        totals = np.cumsum(weights[order])
        step = float(gaps[order[np.searchsorted(totals, totals[-1] / 2)]])
        low, high = (
            bool(end[0] >= max(_FEWEST_PILED, 1.3 * end[1])) for end in (counts, counts[::-1])
        )
        return Histogram(lowest, highest, step, len(distinct), (low, high))

    def limits(self, sigma: float) -> tuple[float, float]:
        """Return the values at which noise of `sigma` was clipped; infinite where it was not.

        Values that lie about a sigma apart are counts, which gather at zero of their own accord.
        """
        low, high = (piled and self.step < 0.7 * sigma for piled in self.piled)
        return self.lowest if low else -np.inf, self.highest if high else np.inf


_REACH = 3.0  # farther from a limit than this, clipping does nothing
_LEVELS = np.linspace(0, _REACH, 61)
_SHARES = np.array([0.5 * math.erfc(level / 2**0.5) for level in _LEVELS])
_DENSITIES = np.exp(-0.5 * _LEVELS**2) / math.sqrt(2 * math.pi)
_RISES = _DENSITIES - _LEVELS * _SHARES
_MEANS = _LEVELS + _RISES
_VARIANCES = (1 + _LEVELS**2) * (1 - _SHARES) + _LEVELS * _DENSITIES - _MEANS**2


def clipped_share(means: Array) -> Array:
    """Return the share of noisy pixels that were clipped, in areas with these `means`.

    The noise is Gaussian, and each observed mean is in sigmas from the clipping limit.
    """
    return np.interp(means, _MEANS, _SHARES)


def rise(means: Array) -> Array:
    """Return the bias that clipping Gaussian noise has added to each of the observed `means`.

    The means are in sigmas from the clipping limit, and the bias is in sigmas too.
    """
    return np.interp(means, _MEANS, _RISES)


def variance_left(means: Array) -> Array:
    """Return the share of Gaussian noise's variance that survives clipping.

    `means` are the observed local means, in sigmas from the clipping limit.
    """
    return np.interp(means, [0, *_MEANS], [0, *_VARIANCES], right=1)


_ROUNDING = 1e-3  # sigmas
_TRUST = 0.95  # filters lean toward the clipped pixels, and so undo some of the rise themselves


@dataclass(frozen=True)
class Clipped(Wrapper):
    """Noise of one level at every brightness, cut off at `limits`, either of which may be infinite.

    The result may be larger than the noisy channels.
    """

    limits: tuple[float, float]

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        measured = channels if place.unknown is None else channels[:, ~place.unknown]
        return self.inner.whiten(channels, place).then(lambda done: self._undo(done, measured))

    def _undo(self, denoised: Floats, noisy: Floats) -> Floats:
        sigma, result = self.sigma, np.array(denoised, order="C")
        values = result.reshape(-1)
        for limit, inward in zip(self.limits, (1, -1), strict=True):
            if not (np.isfinite(limit) and sigma and noisy.size):
                continue
            near = np.flatnonzero(inward * values < inward * limit + _REACH * sigma)
            means = inward * (values[near] - limit) / sigma
            expected = max(clipped_share(means).sum(), 1) / values.size
            clipped = np.count_nonzero(inward * noisy < inward * limit + _ROUNDING * sigma)
            # Too few clipped pixels mean that sigma was overstated.
            trust = _TRUST * min(1.25 * clipped / noisy.size / expected, 1)
            values[near] -= inward * sigma * np.minimum(trust * rise(means), means.clip(0))
        return result


def allowing_for_clipping(noise: Noise, levels: Histogram) -> Noise:
    """Return `noise`, with a correction for clipping if the histogram piles up at either end."""
    limits = levels.limits(noise.sigma)
    return Clipped(noise, limits) if np.isfinite(limits).any() else noise
