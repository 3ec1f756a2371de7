"""Find the noise in planes of any size and contrast with a trained cascade."""

from functools import partial

import numpy as np

from dictrestore.cascade.running import run_cascade
from dictrestore.cascade.self_ensemble import self_ensemble_sum
from dictrestore.cascade.steps import mean_around, spread_quads, sum_quads
from dictrestore.cascade.weights import Cascade, shipped_cascade
from dictrestore.core.arrays import Floats
from dictrestore.core.model import Model
from dictrestore.imaging.pyramid import bordered, local_mean, pixel_shuffle, pixel_unshuffle

_MULTIPLE = 16  # of the sides that `local_mean` takes
# Noise of sigma 1 all but never has a higher mean square over 12x12 pixels, or a larger value.
_MOST_POWER, _LARGEST = 1.6, 6.0


def removed_noise(cascade: Cascade, planes: Floats, sigma: float, passes: int = 1) -> Floats:
    """What to subtract from planes (C, H, W) that hold damage of level `sigma`.

    With several `passes` (up to 8) it is the mean over flipped, turned and shifted views.
    """
    total = self_ensemble_sum(partial(_one_pass, cascade, sigma), planes, passes)
    total *= sigma / passes
    return total


def _one_pass(cascade: Cascade, sigma: float, planes: Floats, index: int) -> Floats:
    """In units of sigma. `index` moves the picture against the grid of sites."""
    _, height, width = planes.shape
    top, left = index % 4, 3 * index % 4
    multiple = max(_MULTIPLE, cascade.multiple)
    padding = (0, 0), (top, -(top + height) % multiple), (left, -(left + width) % multiple)
    unshuffled = pixel_unshuffle(
        np.pad(planes, padding, "symmetric") if np.any(padding) else planes
    )
    detail = unshuffled - local_mean(unshuffled)
    detail *= 1 / sigma
    noise = _no_more_than_noise(run_cascade(cascade, detail))
    return pixel_shuffle(noise)[:, top : top + height, left : left + width]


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


CHANNELS = {"grey": 1, "colour": 3}


def cascade_names(model: Model) -> list[str]:
    """The cascades that it holds."""
    return ["grey", "colour"][: 1 + any(name.startswith("colour") for name in model.arrays)]


def cascade_denoise(
    planes: Floats,
    sigma: float,
    passes: int = 1,
    model: Model | None = None,
    is_short: bool = False,
) -> Floats:
    """Remove white noise from planes (C, H, W), with `model` or the shipped cascades.

    Three planes go through the colour cascade together; others go through the grey one in turn.
    Over two passes ask for the best result, and so take the large cascades.
    """
    name = "colour" if len(planes) == 3 else "grey"
    if model:
        name = name if name in cascade_names(model) else "grey"
        cascade = Cascade.from_arrays(model.arrays, name)
    else:
        size = "-short" if is_short else f"-large-{name}" if passes > 2 else ""
        cascade = shipped_cascade(f"cascade{size}", name)
    groups = np.split(planes, len(planes) // CHANNELS[name])
    return planes - np.concatenate([removed_noise(cascade, each, sigma, passes) for each in groups])
