"""Find which of two denoisers is nearer the truth, from the noisy picture alone.

Some pixels are hidden, and each denoiser predicts them from the rest. If the noise is independent
from pixel to pixel, no denoiser can predict it, so the better prediction has the better picture
(Batson and Royer's Noise2Self).
"""

from functools import cached_property

import numpy as np

from dictrestore.cascade.weights import shipped_cascade
from dictrestore.cascade.white import removed_noise
from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks
from dictrestore.tasks.denoise.noise.base import Noise, Place
from dictrestore.tasks.denoise.noise.samples import SampleStatistics

_HIDDEN = np.s_[:, 2:-1:4, 2:-1:4]
_FEWEST = 100  # hidden pixels
_DOUBT = 2.0  # standard errors, by which a challenger must win


class Contest:
    """The crops of some evidence, with every sixteenth pixel replaced by its neighbours' mean."""

    def __init__(self, stats: SampleStatistics) -> None:
        self._stats = stats
        self._predictions: dict[int, tuple[Noise, Floats]] = {}

    def challengers_share(self, holder: Noise, challenger: Noise) -> float:
        """In the best mixture of their results; zero unless it is clearly more than that."""
        if len(self._truth) < _FEWEST:
            return 0.0
        held, other = self._predicted(holder), self._predicted(challenger)
        # Near a limit, a denoiser that allows for clipping rightly departs from the pixels.
        low, high = self._stats.per_channel[0].histogram.limits(holder.sigma)
        is_free = (held > low + 2 * holder.sigma) & (held < high - 2 * holder.sigma)
        kept = is_free if is_free.mean() > 0.25 else np.s_[:]
        gap, error = (other - held)[kept].astype(float), (self._truth - held)[kept]
        share = gap @ error / (gap @ gap + 1e-300)
        doubt = np.linalg.norm(gap * (error - share * gap)) / (gap @ gap + 1e-300)
        return float(min(share, 1)) if share > _DOUBT * doubt else 0.0

    @cached_property
    def _truth(self) -> Floats:
        return np.concatenate([crop[_HIDDEN].ravel() for crop in self._stats.crops])

    def _predicted(self, noise: Noise) -> Floats:
        if id(noise) not in self._predictions:
            crops = self._stats.crops
            results = map_blocks(lambda crop: _quickly_denoised(_masked(crop), noise), crops)
            values = np.concatenate([each[_HIDDEN].ravel() for each in results])
            self._predictions[id(noise)] = noise, values  # kept alive, so its id is not reused
        return self._predictions[id(noise)][1]


def _masked(crop: Floats) -> Floats:
    masked = crop.copy()
    around = (np.roll(crop, shift, axis)[_HIDDEN] for shift in (1, -1) for axis in (1, 2))
    masked[_HIDDEN] = sum(around) / 4
    return masked


def _quickly_denoised(channels: Floats, noise: Noise) -> Floats:
    def solve(planes: Floats, sigma: float) -> Floats:
        cascade = shipped_cascade("cascade-short", "colour" if len(planes) == 3 else "grey")
        return planes - removed_noise(cascade, planes, sigma)

    layers, inverse_transform = noise.whiten(channels, Place())
    return inverse_transform([solve(*layer) for layer in layers])
