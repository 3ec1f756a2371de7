"""The noise profile of a whole frame, for a network that sees only a small part of it at a time.

Noise is everywhere and detail is not. So in each band of frequencies, and at each brightness, the
quietest areas show the noise. Nothing is decided here: the network learns what the figures mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dictrestore.core.arrays import EqualByValue, Floats
from dictrestore.imaging.pyramid import (
    binomial,
    cell_means,
    double,
    halve,
    padded_to,
    pixel_shuffle,
    pixel_unshuffle,
)

# The shipped models were trained with all of these.
_CELL = 8  # pixels
_OCTAVES = 3
_BRIGHTNESS_QUANTILES = (0, 0.25, 0.5, 0.75, 0.92, 1)
_QUIET, _QUIETEST = 0.2, 0.04  # quantiles
MAIN_BAND = 3  # the finest octave of the first plane


@dataclass(frozen=True, eq=False)
class Profile(EqualByValue):
    """The mean size of the detail in each band, where a frame is quiet."""

    brightness: Floats  # (bins,), rising
    quiet: Floats  # (bands, bins)
    quietest: Floats  # (bands,), whatever the brightness
    evenness: Floats  # (bands,): quiet areas over ordinary ones, near 1 if noise is all there is
    constant: float  # the share of the frame that has no detail at all
    black: float  # about the lowest value
    step: float  # between neighbouring values

    @staticmethod
    def of(samples: Sequence[Floats], step: float) -> "Profile":
        """Measure decorrelated planes (C, H, W) that sample a frame, with values `step` apart."""
        cells = [_cells(padded_to(sample, 2 * _CELL)) for sample in samples]
        table = np.concatenate([each.reshape(len(each), -1) for each in cells], axis=1)
        varies = table[-1] > 0.9
        table = table[:, varies] if varies.sum() >= 16 else table
        table = table[:, np.argsort(table[0], kind="stable")]
        means, sizes = table[0], table[1:-1]
        edges = (np.array(_BRIGHTNESS_QUANTILES) * (len(means) - 1)).astype(int)
        bins = [slice(low, high + 1) for low, high in pairwise(edges)]
        quiet, usual = np.stack(
            [np.quantile(sizes[:, each], (_QUIET, 0.6), axis=1) for each in bins], axis=2
        ).astype(np.float32)
        return Profile(
            np.array([means[each].mean() for each in bins]),
            quiet,
            np.quantile(sizes, _QUIETEST, axis=1).astype(np.float32),
            (quiet / (usual + 1e-20)).mean(axis=1),
            1 - float(varies.mean()),
            min(float(np.quantile(sample[0, ::3, ::3], 0.002)) for sample in samples),
            step,
        )

    @property
    def planes(self) -> int:
        """Return how many planes it describes: 1 for brightness alone, or 3 with colour."""
        return 3 if len(self.quiet) > MAIN_BAND + _OCTAVES else 1

    def quiet_at(self, brightness: Floats) -> Floats:
        """Return each band's quiet level at each value of a map (h, w), as (bands, h, w)."""
        places = np.interp(brightness, self.brightness, np.arange(len(self.brightness)))
        knots = np.arange(len(self.brightness), dtype=np.float32)[:, None, None]
        return np.tensordot(self.quiet, (1 - abs(places.astype(np.float32) - knots)).clip(0), 1)


def finest_octave(unshuffled: Floats) -> Floats:
    """Return the detail that a pixel-unshuffled picture loses by being halved."""
    return unshuffled - double(halve(unshuffled))


def _cells(planes: Floats) -> Floats:
    """Return maps of the brightness, each band's mean size, and the share that varies, by cell.

    The bands are the finest detail across, down and diagonally, and then the octaves of the first
    plane and of the colour planes. Each map is smoothed over neighbouring cells.
    """
    phases = pixel_unshuffle(planes[:1])
    top, bottom = phases[0] - phases[1], phases[2] - phases[3]
    left, right = phases[0] - phases[2], phases[1] - phases[3]
    finest = cell_means(abs(np.stack([top + bottom, left + right, top - bottom])) / 2, _CELL // 2)
    octaves, level = [], planes
    for octave in range(_OCTAVES):
        unshuffled = pixel_unshuffle(level)
        level = halve(unshuffled)
        octaves.append(cell_means(abs(pixel_shuffle(unshuffled - double(level))), _CELL >> octave))
    colours = [each[1:].mean(axis=0, keepdims=True) for each in octaves if len(planes) > 1]
    varies = (finest.sum(axis=0, keepdims=True) > 0).astype(np.float32)
    rows = [cell_means(planes[:1], _CELL), finest, *(each[:1] for each in octaves), *colours]
    return binomial(np.concatenate([*rows, varies]), 1)
