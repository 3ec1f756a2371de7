"""White Gaussian noise, of one level in each channel."""

import numpy as np

from dictrestore.noise.base import Evidence, Finding, Grid, Noise
from dictrestore.noise.blocks import Blocks
from dictrestore.noise.channels import combined
from dictrestore.noise.clipping import allowing_for_clipping
from dictrestore.noise.fine import PLAIN_RATIO, Reading
from dictrestore.noise.levels import Levels
from dictrestore.noise.plain import NoNoise, WhiteNoise

_BLOCKS_A_CROP = 400


def of_channel(reading: Reading) -> Noise:
    """The level that one channel's finest detail allows."""
    sigma = reading.level.sigma
    if reading.is_drawn and not reading.level.is_white:
        return NoNoise()
    return allowing_for_clipping(WhiteNoise(sigma), reading.levels) if sigma else NoNoise()


def stated(evidence: Evidence) -> Noise:
    """White noise of the user's sigma in every channel."""
    if not evidence.sigma:
        return NoNoise()
    return allowing_for_clipping(WhiteNoise(evidence.sigma), Levels.of(evidence.samples))


def stated_or(evidence: Evidence, noise: Noise) -> Finding:
    """`noise` at the user's sigma, if there is one. White noise stands in where none was found."""
    return Finding(evidence.at_stated_level(noise) if noise.sigma else stated(evidence))


def estimated(evidence: Evidence) -> Noise:
    """Each channel's level."""
    return combined(evidence, [*map(of_channel, evidence.readings)])


def is_plain(evidence: Evidence) -> bool:
    """Whether each channel has white noise of one level, all over the frame."""
    if not all(reading.is_plainly_white for reading in evidence.readings):
        return False
    first = evidence.readings[0]
    unclipped = (first.unclipped(blocks, first.level.sigma) for blocks in _crop_blocks(evidence))
    levels = np.sort([blocks.variance() ** 0.5 for blocks in unclipped])
    # Quartiles, since texture raises the reading of a few crops, and uneven noise that of many.
    return bool(levels[3 * len(levels) // 4] <= PLAIN_RATIO * levels[len(levels) // 4])


def level_across(evidence: Evidence, noise: Noise) -> Grid | None:
    """The noise's own map; or for independent noise, one that is read from the finest detail."""
    if noise.across or noise.kind not in ("white", "photon"):
        return noise.across
    levels = [blocks.variance() ** 0.5 for blocks in _crop_blocks(evidence)]
    return evidence.across(levels) if np.isfinite(levels).all() else None


def _crop_blocks(evidence: Evidence) -> list[Blocks]:
    return [Blocks.of([crop[0]], 8, _BLOCKS_A_CROP) for crop in evidence.crops]


def find(evidence: Evidence) -> Finding:
    """The user's sigma, or else each channel's."""
    return Finding(estimated(evidence) if evidence.sigma is None else stated(evidence))
