"""Find the dots of a screen or of dither with a trained cascade, which is told nothing of them."""

import numpy as np

from dictrestore.coding.cascade.running import run_cascade
from dictrestore.coding.cascade.weights import Cascade
from dictrestore.core.arrays import Floats
from dictrestore.imaging.folding import fold, local_mean, unfold
from dictrestore.imaging.smoothing import padded_to
from dictrestore.imaging.views import sum_over_views

_MULTIPLE = 16  # of the sides that `local_mean` takes


def dots_input(planes: Floats) -> tuple[Floats, Floats]:
    """Planes (C, H, W) less their local means, in units of their fine detail; and those units.

    Both are folded.
    """
    folded = fold(planes)
    units = np.sqrt(local_mean(np.square(folded - local_mean(folded, 2))) + 1)
    return (folded - local_mean(folded)) / units, units


def removed_dots(cascade: Cascade, plane: Floats, passes: int = 1) -> Floats:
    """What to subtract from one plane (1, H, W), as the mean over `passes` flips and turns."""

    def one_pass(view: Floats, _: int) -> Floats:
        _, height, width = view.shape
        seen, units = dots_input(padded_to(view, _MULTIPLE))
        return unfold(run_cascade(cascade, seen) * units)[:, :height, :width]

    return sum_over_views(one_pass, plane, passes) / passes
