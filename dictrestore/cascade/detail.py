"""Find the detail that interpolation misses with a trained cascade.

Each pixel of the small plane is one site, which holds the scale x scale pixels that it becomes.
"""

import numpy as np

from dictrestore.cascade.running import run_cascade
from dictrestore.cascade.self_ensemble import self_ensemble_sum
from dictrestore.cascade.weights import Cascade
from dictrestore.core.arrays import Floats
from dictrestore.imaging.patches import box_mean
from dictrestore.imaging.pyramid import pixel_shuffle, pixel_unshuffle
from dictrestore.imaging.resample import resize

UNIT = 10.0  # the cascade counts in this many levels of the 0-255 scale


def cascade_input(small: Floats, scale: int) -> Floats:
    """Planes (C, h, w) less their local means, enlarged by Lanczos, and folded by `scale`."""
    detail = (small - box_mean(small, 5)) * (1 / UNIT)
    return pixel_unshuffle(
        resize(detail, scale * small.shape[1], scale * small.shape[2], "lanczos"), scale
    )


def missed_detail(cascade: Cascade, small: Floats, scale: int, passes: int = 1) -> Floats:
    """What to add to the Lanczos enlargement of one plane (1, h, w).

    With several `passes` (up to 8) it is the mean over flipped and turned views.
    """

    def one_pass(view: Floats, _: int) -> Floats:
        height, width = view.shape[1:]
        even = np.pad(view, ((0, 0), (0, height % 2), (0, width % 2)), "edge")
        return pixel_shuffle(
            run_cascade(cascade, cascade_input(even, scale))[:, :height, :width], scale
        )

    total = self_ensemble_sum(one_pass, small, passes)
    total *= -UNIT / passes
    return total
