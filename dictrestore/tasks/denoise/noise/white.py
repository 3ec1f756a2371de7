"""White Gaussian noise, of one level in each channel."""

import numpy as np

from dictrestore.tasks.denoise.noise.base import Grid, Noise, NoNoise, WhiteNoise
from dictrestore.tasks.denoise.noise.blocks import Blocks, ChannelStatistics
from dictrestore.tasks.denoise.noise.channels import PerChannel, combined
from dictrestore.tasks.denoise.noise.histogram import Histogram, allowing_for_clipping
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics

_BLOCKS_A_CROP = 400


def of_channel(measured: ChannelStatistics) -> Noise:
    """Estimate the white noise in one channel, allowing for clipping. Clean line art has none."""
    sigma = measured.level.sigma
    if measured.is_drawn and not measured.level.is_white:
        return NoNoise()
    return allowing_for_clipping(WhiteNoise(sigma), measured.histogram) if sigma else NoNoise()


def stated(stats: SampleStatistics) -> Noise:
    """Return white noise of the sigma that the user gave, `stats.sigma`; no noise without one."""
    if not stats.sigma:
        return NoNoise()
    if stats.has_independent_channels:
        return PerChannel([stated(stats.of_channel(i)) for i in range(stats.channel_count)])
    return allowing_for_clipping(WhiteNoise(stats.sigma), Histogram.of(stats.samples))


def stated_or(stats: SampleStatistics, noise: Noise) -> Estimate:
    """Return the estimated `noise`, rescaled to `stats.sigma` if the user gave that.

    If `noise` has no level to rescale, the result is white noise of that sigma.
    """
    return Estimate(stats.at_stated_level(noise) if noise.sigma else stated(stats))


def estimated(stats: SampleStatistics) -> Noise:
    """Estimate white Gaussian noise from an image's samples, with a sigma for each channel."""
    return combined(stats, [*map(of_channel, stats.per_channel)])


def level_across(stats: SampleStatistics, noise: Noise) -> Grid | None:
    """Return the standard deviation of `noise` on a coarse grid over the image, or None.

    White and photon noise are measured here, unless `noise` has such a map already.
    """
    if noise.across or noise.kind not in ("white", "photon"):
        return noise.across
    levels = [Blocks.of([crop[0]], 8, _BLOCKS_A_CROP).variance() ** 0.5 for crop in stats.crops]
    return stats.across(levels) if np.isfinite(levels).all() else None


def find(stats: SampleStatistics) -> Estimate:
    """Estimate white noise, unless the user gave its sigma."""
    return Estimate(estimated(stats) if stats.sigma is None else stated(stats))
