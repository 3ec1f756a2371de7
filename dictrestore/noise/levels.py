"""The values that a channel takes: how far apart they lie, and where they were cut off."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Floats

_MOST_VALUES = 1 << 17
_FEWEST_PILED = 8


@dataclass(frozen=True)
class Levels:
    """What the histogram of one channel shows."""

    lowest: float
    highest: float
    step: float  # between neighbouring values: 1 for 8 bits, and next to nothing for true floats
    count: int  # of different values
    piled: tuple[bool, bool]  # whether the lowest and the highest values look clipped

    @staticmethod
    def of(planes: Sequence[Floats]) -> "Levels":
        """From (H, W) planes, whose equal pixels must be equal exactly."""
        values = np.concatenate([plane.ravel() for plane in planes])
        lowest, highest = float(values.min()), float(values.max())
        # An odd stride does not keep to a few columns of a picture whose width is even.
        distinct, counts = np.unique(values[:: len(values) // _MOST_VALUES | 1], return_counts=True)
        if len(distinct) < 3:
            return Levels(lowest, highest, highest - lowest, len(distinct), (False, False))
        # The gap that a typical pixel has beside it: interpolated pixels lie between the steps.
        gaps, weights = np.diff(distinct), np.minimum(counts[1:], counts[:-1])
        order = np.argsort(gaps)
        totals = np.cumsum(weights[order])
        step = float(gaps[order[np.searchsorted(totals, totals[-1] / 2)]])
        low, high = (
            bool(end[0] >= max(_FEWEST_PILED, 1.3 * end[1])) for end in (counts, counts[::-1])
        )
        return Levels(lowest, highest, step, len(distinct), (low, high))

    def limits(self, sigma: float) -> tuple[float, float]:
        """Where noise of this level was clipped; infinite on a side where it was not.

        Values that lie about a sigma apart are counts, which gather at zero of their own accord.
        """
        low, high = (piled and self.step < 0.7 * sigma for piled in self.piled)
        return self.lowest if low else -np.inf, self.highest if high else np.inf
