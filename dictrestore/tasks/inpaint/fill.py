"""Inpainting with the non-local filter, and with the cascade where most of a picture needs it."""

from dataclasses import dataclass

import numpy as np

from dictrestore.cascade.white import cascade_denoise
from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.progress import tracked
from dictrestore.imaging.masks import wide_holes
from dictrestore.imaging.matching import find_groups
from dictrestore.imaging.patches import box_mean
from dictrestore.imaging.resample import resize
from dictrestore.tasks.inpaint.mixing import Mixing, Strength

_FIRST_SIGMA = 0.06  # of the picture's contrast
_STEPS = 3  # with each filter
_RELAXATION, _MOMENTUM = 2.6, 0.7
_CASCADE_GAIN = 1.7
_USUAL_PULL, _MOST_PULL, _PULL_WINDOW = 0.4, 0.5, 15
# The cascade works on every pixel, so it pays only where this share of them is missing.
_DENSE = 0.25


@dataclass(frozen=True)
class Schedule:
    """How much work a fill takes. The first four are as for `find_groups`, in the last round."""

    size: int
    count: int
    stride: int
    radius: int
    rounds: int  # each matches patches, and builds two filters
    extra_side: int = 6  # patches start this much larger, and shrink
    last_sigma: float = 0.005  # of the picture's contrast
    cascade: bool = True


def is_dense_mask(mask: Mask) -> bool:
    """Whether much is missing all over, and not only in wide holes."""
    least = _DENSE * mask.size
    return bool(
        np.count_nonzero(mask) > least and np.count_nonzero(mask & ~wide_holes(mask)) > least
    )


def fill_by_groups(
    planes: Floats, mask: Mask, schedule: Schedule, contrast: float, noise: float
) -> Floats:
    """Fill the (H, W) `mask` of planes (C, H, W), starting from the values that they hold there.

    Each step moves the masked pixels toward the filtered picture F(x), with momentum:

        v = momentum v + relaxation mask (F(x) - x),    x = x + v

    F's sigma falls geometrically from filter to filter, but not under `noise`, so coarse structure
    settles before detail. Under a dense mask, each filter's first step also moves toward the
    cascade's result. `contrast` and `noise` are on the 0-255 scale.
    """
    planes = _bridge_wide_holes(planes, mask, schedule, contrast, noise)
    contrast, filters = max(contrast, 1e-2), 2 * schedule.rounds
    is_dense = is_dense_mask(mask)
    sigmas = contrast * np.geomspace(_FIRST_SIGMA, schedule.last_sigma, filters)
    velocity, pull = np.zeros_like(planes), np.float32(_RELAXATION) * mask
    # Beside a stroke, colour is smooth and settles in one step for each filter.
    moving = 1 if len(planes) == 3 and not is_dense else len(planes)

    def move(excess: Floats) -> None:
        part = slice(len(excess))
        excess *= pull
        velocity[part] *= _MOMENTUM
        velocity[part] -= excess
        planes[part] += velocity[part]

    for index, sigma in enumerate(tracked(sigmas.tolist(), "inpainting")):
        # Under a dense mask, a few grids of patches would leave their trace.
        if index % 2 == 0 or (is_dense and schedule.rounds <= 3):
            side = schedule.size + round(schedule.extra_side * (1 - index / filters))
            side = min(side, *mask.shape)
            groups = find_groups(
                planes if is_dense else planes[:1],
                size=side,
                count=schedule.count,
                stride=round(schedule.stride * side / schedule.size),
                radius=schedule.radius,
                offset=index,
                where=mask,
            )
            mixing = Mixing(groups, side, mask)
        excess = mixing.renew(planes, Strength(sigma, noise, contrast))
        if is_dense and schedule.cascade:
            level = max(_CASCADE_GAIN * sigma, noise)
            excess += _weighed(_cascade_excess(planes, level, index), excess)
        move(excess)
        for _ in range(_STEPS - 1):
            move(mixing.discarded(planes[:moving]))
    return planes


def _cascade_excess(planes: Floats, sigma: float, turn: int) -> Floats:
    """What the cascade removes, from a view that is flipped in turn so that its errors vary."""
    flips = np.s_[:, :: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]
    return planes - cascade_denoise(planes[flips], sigma)[flips]


def _weighed(cascade_excess: Floats, group_excess: Floats) -> Floats:
    """The cascade's pull: weak where it removes much that the groups keep, as on fabric."""
    energies = [np.square(each).sum(axis=0) for each in (group_excess, cascade_excess)]
    of_groups, of_cascade = box_mean(np.stack(energies), _PULL_WINDOW) + 1e-6
    ratio = of_groups / of_cascade
    pull = np.minimum(_USUAL_PULL * (ratio / np.median(ratio)) ** 1.5, _MOST_PULL)
    return pull * cascade_excess


def _bridge_wide_holes(
    planes: Floats, mask: Mask, schedule: Schedule, contrast: float, noise: float
) -> Floats:
    """A copy in which edges cross wide holes: at half the size, a patch spans them."""
    _, height, width = planes.shape
    holes = wide_holes(mask)
    if not holes.any() or min(height, width) < 4 * (schedule.size + schedule.extra_side):
        return planes.copy()
    half = height // 2, width // 2
    unknown = resize(holes[None], *half)[0] > 0.5
    coarse = fill_by_groups(resize(planes, *half), unknown, schedule, contrast, noise / 2)
    return np.where(holes, resize(coarse, height, width), planes)
