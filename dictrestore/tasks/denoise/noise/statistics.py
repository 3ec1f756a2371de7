"""The level of white noise that the finest detail of one channel allows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.tasks.denoise.noise import histogram
from dictrestore.tasks.denoise.noise.blocks import Blocks, band
from dictrestore.tasks.denoise.noise.histogram import Histogram

# Large blocks reach higher frequencies; small ones fit between lines of print.
_SIDES = (8, 4)
# Upper middle frequencies over the highest, in the flat blocks. It is 1 for white noise, and over
# this for nearly every picture, whose spectrum goes on falling.
_WHITE_TILT = 1.3
_LEAST_VARIANCE_LEFT = 0.3
_LEAST_NOISY_SHARE = 0.5
_FEWEST_BLOCKS, _GAP_SHARE = 48, 0.08  # of the blocks, that lie between lines of print


class NoiseLevel(NamedTuple):
    """The white noise that some blocks may hold, and the tilt of their spectrum: 1 if flat."""

    sigma: float
    tilt: float

    @property
    def is_white(self) -> bool:
        return 1 / _WHITE_TILT < self.tilt < _WHITE_TILT


def _white_level(large: Blocks, small: Blocks) -> NoiseLevel:
    """Return the estimate from 8x8 blocks, unless 4x4 ones give less by more than chance."""
    # The bands meet at the diagonal of 4x4 blocks, and lie on either side of it in larger ones.
    variance, blocks, lower, upper = large.variance(), large, (6, 8), 11
    if (of_small := small.variance()) < 0.85 * variance:
        variance, blocks, lower, upper = of_small, small, (3, 3), 5
    if not 0 < variance < np.inf:
        return NoiseLevel(0.0, np.inf)
    flat = blocks[blocks.flat(band(blocks.side, lower[0]), variance)]
    bands = band(blocks.side, *lower), band(blocks.side, upper)
    middle, finest = (float(flat.energies(each).mean()) for each in bands)
    return NoiseLevel(variance**0.5, (middle / finest) ** 0.5 if finest else np.inf)


class ChannelStatistics:
    """The measurements of one channel, each made when it is first asked for."""

    def __init__(self, planes: Sequence[Floats]) -> None:
        self.planes = planes
        self.histogram = Histogram.of(planes)

    @cached_property
    def _all(self) -> list[Blocks]:
        return [Blocks.of(self.planes, side) for side in _SIDES]

    @cached_property
    def blocks(self) -> list[Blocks]:
        """Return blocks of each size, without those of constant areas."""
        return [each[each.may_hold_noise(self.histogram.step)] for each in self._all]

    @cached_property
    def level(self) -> NoiseLevel:
        """Return the level of white noise, as it was before any clipping."""
        if self.histogram.count < 3:
            return NoiseLevel(0.0, np.inf)
        level = _white_level(*self.blocks)
        for _ in range(3 if np.isfinite(self.histogram.limits(level.sigma)).any() else 0):
            unclipped = [self._unclipped(each, level.sigma) for each in self.blocks]
            before, level = level, _white_level(*unclipped)
            if level.sigma == 0 or abs(level.sigma / before.sigma - 1) < 0.02:
                return level if level.sigma else before
        return level

    @property
    def bright_level(self) -> NoiseLevel:
        """Return the level of white noise in the brightest tenth of the blocks."""
        return _white_level(*(x[x.means >= np.quantile(x.means, 0.9)] for x in self.blocks))

    def _unclipped(self, blocks: Blocks, sigma: float) -> Blocks:
        """Return the blocks, with what clipping took from noise of `sigma` given back."""
        low, high = self.histogram.limits(sigma)
        above, below = (blocks.means - low) / sigma, (high - blocks.means) / sigma
        left = histogram.variance_left(above) * histogram.variance_left(below)
        usable = left > _LEAST_VARIANCE_LEFT
        raised = np.divide(blocks.coefficients[usable], np.sqrt(left[usable, None]), dtype="f4")
        return replace(blocks[usable], coefficients=raised)

    @cached_property
    def gaps(self) -> tuple[float, float]:
        """Return the sigma of the quietest small blocks, and that of the quietest large ones."""
        if len(self._all[0]) < _FEWEST_BLOCKS:
            return 0.0, 0.0
        large, small = (each.floor(band(each.side, 1), _GAP_SHARE) ** 0.5 for each in self._all)
        return small, large

    @property
    def gap_ratio(self) -> float:
        """Return the ratio of `gaps`: near 1 under noise, and low in dense print."""
        small, large = self.gaps
        return small / large if large else 1.0

    @cached_property
    def is_drawn(self) -> bool:
        """Return whether most detail stands on a perfectly flat ground, as in line art."""
        blocks = self._all[0]
        # Beside a limit, flat ground may be a burnt-out area, but then little detail touches it.
        noisy = np.count_nonzero(blocks.may_hold_noise(self.histogram.step))
        varying = np.count_nonzero(blocks.spans)
        return self.histogram.count < 3 or bool(noisy <= _LEAST_NOISY_SHARE * varying)
