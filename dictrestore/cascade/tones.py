"""Find the dots of a screen or of dither with a trained cascade, which is told nothing of them."""

import numpy as np

from dictrestore.cascade.running import run_cascade
from dictrestore.cascade.self_ensemble import self_ensemble_sum
from dictrestore.cascade.weights import Cascade
from dictrestore.core.arrays import Floats
from dictrestore.imaging.pyramid import local_mean, padded_to, pixel_shuffle, pixel_unshuffle

_MULTIPLE = 16  # of the sides that `local_mean` takes


def dots_input(planes: Floats) -> tuple[Floats, Floats]:
    """Planes (C, H, W) less their local means, in units of their fine detail; and those units.

    Both are folded.
    """
    unshuffled = pixel_unshuffle(planes)
    units = np.sqrt(local_mean(np.square(unshuffled - local_mean(unshuffled, 2))) + 1)
    return (unshuffled - local_mean(unshuffled)) / units, units


def removed_dots(cascade: Cascade, plane: Floats, passes: int = 1) -> Floats:
    """What to subtract from one plane (1, H, W), as the mean over `passes` flips and turns."""

    def one_pass(view: Floats, _: int) -> Floats:
        _, height, width = view.shape
        seen, units = dots_input(padded_to(view, _MULTIPLE))
        return pixel_shuffle(run_cascade(cascade, seen) * units)[:, :height, :width]

    return self_ensemble_sum(one_pass, plane, passes) / passes
