"""What the finest detail of one channel says of its noise: how much, where, and how surely."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.tasks.denoise.noise import histogram
from dictrestore.tasks.denoise.noise.blocks import Blocks, band
from dictrestore.tasks.denoise.noise.histogram import Histogram

# Large blocks reach higher frequencies; small ones fit between lines of print.
_SIDES = (8, 4)
_BIN_EDGES = (0, 0.04, 0.12, 0.25, 0.4, 0.55, 0.7, 0.82, 0.91, 0.96, 0.99, 1)
_FEWEST_IN_BIN = 150
# Upper middle frequencies over the highest, in the flat blocks. It is 1 for white noise, and over
# this for nearly every picture, whose spectrum goes on falling.
_WHITE_TILT = 1.3
_LEAST_VARIANCE_LEFT = 0.3
_LEAST_NOISY_SHARE = 0.5
_ROUNDING_STEPS = 0.45  # a sigma of fewer steps than this is the rounding's own
_FLOAT_ROUNDING = 5e-7
_BORDER_RATIO = 4.0
# Readings of one white noise differ by less than this ratio, and its two directions by this share.
PLAIN_RATIO, _PLAIN_BIAS = 1.15, 0.04


class NoiseLevel(NamedTuple):
    """The white noise that some blocks may hold."""

    sigma: float
    tilt: float

    @property
    def is_white(self) -> bool:
        return 1 / _WHITE_TILT < self.tilt < _WHITE_TILT


class Bin(NamedTuple):
    """The level among blocks of one brightness."""

    brightness: float
    level: NoiseLevel
    share: float  # of all the blocks


def measure(sets: Sequence[Blocks]) -> NoiseLevel:
    """The lowest reading from blocks of several sizes, of which the largest come first."""
    per_channel = [(blocks.variance(), blocks) for blocks in sets]
    variance, blocks = per_channel[0]
    for smaller in per_channel[1:]:
        if smaller[0] < 0.85 * variance:  # by more than chance
            variance, blocks = smaller
    if not 0 < variance < np.inf:
        return NoiseLevel(0.0, np.inf)
    # The bands meet at the diagonal of 4x4 blocks, and lie on either side of it in larger ones.
    lower, upper = ((6, 8), 11) if blocks.side == 8 else ((3, 3), 5)
    flat = blocks[blocks.flat(band(blocks.side, lower[0]), variance)]
    middle, finest = (
        float(flat.energies(each).mean())
        for each in (band(blocks.side, *lower), band(blocks.side, upper))
    )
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
        """Blocks of each size, without those of bars and borders."""
        sets = [each[each.may_hold_noise(self.histogram.step)] for each in self._all]
        # A border may have faint noise of its own, around a picture with far more.
        quiet = 6 * measure(sets).sigma
        loud = [each[each.quietest > quiet] for each in sets]
        calm = np.count_nonzero(sets[0].spans <= 1.5 * quiet)
        if len(loud[0]) > max(0.25 * len(sets[0]), 0.8 * (len(sets[0]) - calm)):
            level = measure(loud)
            if abs(level.tilt - 1) < 0.1 and level.sigma > _BORDER_RATIO * quiet / 6:
                return loud
        return sets

    @cached_property
    def level(self) -> NoiseLevel:
        """That of noise which is the same at every brightness, as it was before any clipping."""
        if self.histogram.count < 3:
            return NoiseLevel(0.0, np.inf)
        level = measure(self.blocks)
        for _ in range(3 if np.isfinite(self.histogram.limits(level.sigma)).any() else 0):
            before, level = level, measure([self.unclipped(b, level.sigma) for b in self.blocks])
            if level.sigma == 0 or abs(level.sigma / before.sigma - 1) < 0.02:
                return level if level.sigma else before
        return level

    def variance_left(self, means: Floats, sigma: float) -> Floats:
        """The share of its variance that noise of `sigma` would keep at these brightnesses."""
        low, high = self.histogram.limits(sigma)
        above, below = (means - low) / sigma, (high - means) / sigma
        return histogram.variance_left(above) * histogram.variance_left(below)

    def unclipped(self, blocks: Blocks, sigma: float) -> Blocks:
        """The blocks, with what clipping took from noise of `sigma` given back."""
        left = self.variance_left(blocks.means, sigma)
        usable = left > _LEAST_VARIANCE_LEFT
        return blocks[usable].divided(np.sqrt(left[usable]))

    @cached_property
    def bins(self) -> list[Bin]:
        """The level at each brightness, rising. Clipping is not allowed for."""
        means = self.blocks[0].means
        if len(means) < _FEWEST_IN_BIN:
            return []
        least, shares = _FEWEST_IN_BIN / len(means), [0.0]
        for share in _BIN_EDGES[1:-1]:
            if min(share - shares[-1], 1 - share) >= least:
                shares.append(share)
        edges, bins = [*np.unique(np.quantile(means, shares)), np.inf], []
        for low, high in pairwise(edges):
            sets = [each[(low <= each.means) & (each.means < high)] for each in self.blocks]
            # Noise sorts small blocks by brightness itself, so those count only where it is weak.
            level = measure(sets)
            if high - low < 2 * level.sigma:
                level = measure(sets[:1])
            if level.sigma and len(sets[0]):
                flat = sets[0].means[sets[0].flat(sets[0].fine, level.sigma**2)]
                bins.append(Bin(float(flat.mean()), level, len(sets[0]) / len(means)))
        return bins

    @cached_property
    def contrast(self) -> float:
        """The span of the brightnesses, without the few brightest and darkest."""
        means = self._all[1].means
        return float(np.ptp(np.percentile(means, [0.5, 99.5]))) if len(means) else 0.0

    @cached_property
    def is_drawn(self) -> bool:
        """Whether most detail stands on a perfectly flat ground, as in print and line art."""
        blocks = self._all[0]
        # Beside a limit, flat ground may be a burnt-out area, but then little detail touches it.
        noisy = np.count_nonzero(blocks.may_hold_noise(self.histogram.step))
        varying = np.count_nonzero(blocks.spans)
        return self.histogram.count < 3 or bool(noisy <= _LEAST_NOISY_SHARE * varying)

    @property
    def has_white_noise(self) -> bool:
        """Whether its flattest areas hold noise with a level spectrum, beyond the rounding's."""
        is_white = self.level.is_white and self.exceeds_rounding(self.level.sigma)
        return is_white and not self.is_drawn

    @cached_property
    def is_plainly_white(self) -> bool:
        """Whether that level holds at every brightness, in both directions, with Gaussian tails."""
        if not self.has_white_noise:
            return False
        blocks, sigma = self.blocks[0], self.level.sigma
        flat = blocks[blocks.flat(blocks.fine, sigma**2)]
        across, down = (flat.energies(half).mean() for half in blocks.halves)
        is_round = abs(across - down) < _PLAIN_BIAS * (across + down)
        is_gaussian = flat.floor(blocks.fine, 0.99) < PLAIN_RATIO**2 * sigma**2
        return bool(is_round and is_gaussian and self.is_level)

    @property
    def is_level(self) -> bool:
        """Whether it has white noise that is no stronger at any brightness than at the quietest."""
        levels = [each.level.sigma for each in self.bins if each.level.is_white]
        return self.has_white_noise and max(levels, default=0) < PLAIN_RATIO * self.level.sigma

    def exceeds_rounding(self, sigma: float) -> bool:
        """Whether `sigma` is more than the precision of the values accounts for."""
        means = self.blocks[1].means
        size = float(np.median(np.abs(means))) if len(means) else 0.0
        return sigma > max(_ROUNDING_STEPS * self.histogram.step, _FLOAT_ROUNDING * size)
