"""Deblurring with the cascade as the prior: half-quadratic splitting, after Zhang et al.'s DPIR.

Solve an inverse problem with a denoiser as its prior (Venkatakrishnan et al., 2013).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dictrestore.cascade.white import cascade_denoise
from dictrestore.contract import Context, Solver, fill_unset
from dictrestore.core.arrays import Floats
from dictrestore.core.progress import tracked
from dictrestore.imaging.blurring import Blur, Fit
from dictrestore.tasks.denoise import methods as denoising
from dictrestore.tasks.denoise.methods import FOR_LEARNING, CascadeParams, denoise_by_default

# These were fitted on the tuning pictures, under shaken and Gaussian kernels.
_FIRST_LEVEL = 0.25  # of the picture's contrast
_LAST_LEVEL, _LAST_QUICK_LEVEL = 1.1, 3.0  # times the noise
_LINGERING = 3.0  # an exponent: borders settle only while the level is high
_LEAST_WEIGHT, _WEIGHT_FOR_NOISE = 0.155, 0.6
_MOMENTUM = 0.85
_FEW_ROUNDS = 6
_ROUNDS_IN_GLARE, _LEVEL_IN_GLARE = 12, 200.0  # a lamp has far more contrast than the picture shows


def cascade_deblur(planes: Floats, blur: Blur, rounds: int, context: Context) -> Floats:
    """The sharp canvas behind the blurred `planes` (C, H, W).

    Round k fits the data, with a pull of weight lambda sigma^2 / s_k^2 towards the last result,
    and then denoises at the level s_k, which falls from round to round.
    """
    rounds = max(rounds, _ROUNDS_IN_GLARE) if blur.has_glare else rounds
    sigma, is_quick = context.sigma, rounds <= _FEW_ROUNDS
    last = sigma * (_LAST_QUICK_LEVEL if is_quick else _LAST_LEVEL)
    first = max(_FIRST_LEVEL * context.contrast, _LEVEL_IN_GLARE * blur.has_glare, 2 * last)
    progress = np.linspace(0, 1, rounds) ** (1.5 if is_quick else _LINGERING)
    levels = (first * (last / first) ** progress).tolist()
    fit = Fit(blur, planes, iterations=8 if blur.has_glare else 2 if is_quick else 3)

    haste = 0.85 if is_quick else 1.0  # few rounds must each go further

    def denoise(guess: Floats, index: int) -> Floats:
        left = rounds - 1 - index
        is_rough = is_quick or left >= _FEW_ROUNDS
        # The cascade errs differently in each flip, so its errors do not pile up.
        flip = np.s_[:, :: -1 if index & 1 else 1, :: -1 if index & 2 else 1]
        if not (is_rough or context.model or context.is_large) and left in (1, 3):
            return denoise_by_default(guess[flip], replace(context, sigma=levels[index]))[flip]
        return cascade_denoise(guess[flip], levels[index], 1, context.model, is_rough)[flip]

    # Only what the data hardly see needs momentum, and the first move is too large to repeat.
    momenta: list[Floats | float] = [0.0, 0.0]
    momenta += [_MOMENTUM * blur.doubt] * (rounds - 2)
    return plug_and_play(
        planes,
        lambda guess, index: fit(guess, _weight(blur, haste * (sigma / levels[index]) ** 2)),
        denoise,
        momenta,
    )


def _weight(blur: Blur, ratio: float) -> float:
    """lambda times `ratio`. A kernel that lets more noise through the data step needs more."""
    weight = np.float32(0.2 * ratio)
    passed = float(np.mean(weight * blur.power / np.square(blur.power + weight)))
    return (_LEAST_WEIGHT + _WEIGHT_FOR_NOISE * passed) * ratio


# Both are given a guess and the number of the round.
Step = Callable[[Floats, int], Floats]


def plug_and_play(
    start: Floats, fit: Step, denoise: Step, momenta: Sequence[Floats | float]
) -> Floats:
    """Alternate between `fit`, which moves a guess towards the data, and `denoise`.

    There is a round for each of `momenta`: the share of the last round's move that it repeats
    first. That speeds up whatever the data hardly see, which only the denoiser moves.
    """
    point = previous = start
    for index, momentum in enumerate(tracked(momenta, "deblurring")):
        ahead = point + momentum * (point - previous)
        previous, point = point, denoise(fit(ahead, index), index)
    return point


def _deblur(planes: Floats, params: CascadeParams, context: Context) -> Floats:
    assert context.blur
    return cascade_deblur(planes, context.blur, params.rounds, context)


def resolve_deblurring(params: CascadeParams, context: Context) -> CascadeParams:
    return fill_unset(params, rounds=10 if context.is_large else 16)


CASCADE = replace(
    denoising.CASCADE,
    solvers={"deblur": Solver(_deblur, resolve_deblurring, unused=(*FOR_LEARNING, "passes"))},
)
