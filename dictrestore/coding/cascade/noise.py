"""Find the noise in planes of any size and contrast with a trained cascade."""

from functools import partial

import numpy as np

from dictrestore.coding.cascade.running import run_cascade
from dictrestore.coding.cascade.steps import mean_around, spread_quads, sum_quads
from dictrestore.coding.cascade.weights import Cascade
from dictrestore.core.arrays import Floats
from dictrestore.imaging.folding import bordered, fold, local_mean, unfold
from dictrestore.imaging.views import sum_over_views

_MULTIPLE = 16  # of the sides that `local_mean` takes
# Noise of sigma 1 all but never has a higher mean square over 12x12 pixels, or a larger value.
_MOST_POWER, _LARGEST = 1.6, 6.0


def removed_noise(cascade: Cascade, planes: Floats, sigma: float, passes: int = 1) -> Floats:
    """What to subtract from planes (C, H, W) that hold damage of level `sigma`.

    With several `passes` (up to 8) it is the mean over flipped, turned and shifted views.
    """
    total = sum_over_views(partial(_one_pass, cascade, sigma), planes, passes)
    total *= sigma / passes
    return total


def _one_pass(cascade: Cascade, sigma: float, planes: Floats, index: int) -> Floats:
    """In units of sigma. `index` moves the picture against the grid of sites."""
    _, height, width = planes.shape
    top, left = index % 4, 3 * index % 4
    multiple = max(_MULTIPLE, cascade.multiple)
    padding = (0, 0), (top, -(top + height) % multiple), (left, -(left + width) % multiple)
    folded = fold(np.pad(planes, padding, "symmetric") if np.any(padding) else planes)
    detail = folded - local_mean(folded)
    detail *= 1 / sigma
    noise = _no_more_than_noise(run_cascade(cascade, detail))
    return unfold(noise)[:, top : top + height, left : left + width]


def _no_more_than_noise(removed: Floats) -> Floats:
    """Give back what cannot have been noise, in place.

    A cascade copies detail to about a part in a hundred. Beside a source that is thousands of
    sigmas bright, that error is larger than the noise. Where the mean square removed is p > 1,
    the noise's share of it is 1 / p.
    """
    channels, _, width = removed.shape
    squares = np.einsum("fij,fij->ij", removed, removed).reshape(1, -1)
    power = mean_around(bordered(sum_quads(squares, width))) / channels
    if power.max() > _MOST_POWER:
        shares = np.zeros_like(squares)
        spread_quads(1 / (power - _MOST_POWER + 1).clip(1), shares)
        removed *= shares.reshape(-1, width)
    return removed.clip(-_LARGEST, _LARGEST, out=removed)
