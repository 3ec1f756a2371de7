"""Undo the shift that clipped noise gives to shadows and highlights.

A denoiser finds the mean of the clipped values, which `censoring` relates to the true level. So the
difference is taken off afterwards.
"""

from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.tasks.denoise.noise import histogram
from dictrestore.tasks.denoise.noise.base import Noise, Place, Whitened, Wrapper
from dictrestore.tasks.denoise.noise.histogram import Histogram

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
            near = np.flatnonzero(inward * values < inward * limit + histogram.REACH * sigma)
            means = inward * (values[near] - limit) / sigma
            expected = max(histogram.clipped_share(means).sum(), 1) / values.size
            clipped = np.count_nonzero(inward * noisy < inward * limit + _ROUNDING * sigma)
            # Too few clipped pixels mean that sigma was overstated.
            trust = _TRUST * min(1.25 * clipped / noisy.size / expected, 1)
            values[near] -= (
                inward * sigma * np.minimum(trust * histogram.rise(means), means.clip(0))
            )
        return result


def allowing_for_clipping(noise: Noise, levels: Histogram) -> Noise:
    """`noise`, as `Clipped` if the values pile up at either end."""
    limits = levels.limits(noise.sigma)
    return Clipped(noise, limits) if np.isfinite(limits).any() else noise
