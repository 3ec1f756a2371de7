"""The cascade's solver for deblurring: plug and play, after Zhang et al.'s DPIR.

Each round takes a data step, with a pull of weight lambda sigma^2 / s^2 towards the last result,
and then denoises at the noise level s, which falls from round to round. Only the data term differs
between photographs, star fields and volumes.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dictrestore.cascade.white import cascade_denoise, noise_across
from dictrestore.contract import Context, Solver, fill_unset
from dictrestore.core.arrays import Floats
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.blurring import Blur
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.masks import bounding_box
from dictrestore.imaging.resample import binomial, resize
from dictrestore.pipeline.tiles import TILE_SIDE
from dictrestore.tasks.deblur.data_terms import LeastSquares, Poisson
from dictrestore.tasks.denoise import methods as denoising
from dictrestore.tasks.denoise.methods import FOR_LEARNING, CascadeParams, denoise_by_default


class _Schedule(NamedTuple):
    """How the noise level falls, and the effort of each data step."""

    first: float  # as a share of the picture's contrast; for photons, in sigmas
    last: float  # in sigmas
    lingering: float  # an exponent: borders settle only while the level is high
    steps: int


# All were fitted on the tuning pictures and on drawn specimens.
_THOROUGH, _QUICK = _Schedule(0.25, 1.1, 3.0, 12), _Schedule(0.22, 4.5, 1.2, 4)
_FOR_PHOTONS = _Schedule(8.0, 3.0, 1.0, 7)
_IN_GLARE = _Schedule(0.4, 1.1, 3.0, 20)  # a lamp has far more contrast than the picture shows
_LEAST_WEIGHT, _WEIGHT_FOR_NOISE = 0.155, 0.6  # lambda is the first, plus a share of the second
_BORDER_MOMENTUM = 0.85  # the share of a round's move that is repeated where the data see little
_FEW_ROUNDS = 6  # up to so many are quick; of more, the last so many take the better denoisers
_EDGE_ENERGY = 3.0  # noise variances a plane; the half-size denoiser keeps steeper squared slopes


def cascade_deblur(planes: Floats, blur: Blur, rounds: int, context: Context) -> Floats:
    """Deconvolve `planes` by alternating a data step and a denoiser for `rounds` iterations.

    The planes are decorrelated channels on the 0-255 scale, padded as the masks of `blur` are: (C,
    H, W), or (1, Z, H, W) under Poisson noise. `context` gives the noise level and any user's
    model. The result has the same shape.
    """
    sigma, schedule = context.sigma, _QUICK if rounds <= _FEW_ROUNDS else _THOROUGH
    if blur.photons:
        schedule = _FOR_PHOTONS
    elif blur.has_glare:
        schedule, rounds = _IN_GLARE, max(rounds, 2 * _FEW_ROUNDS)
    last = sigma * schedule.last
    first = max(schedule.first * (sigma if blur.photons else context.contrast), 2 * last)
    levels = first * (last / first) ** np.linspace(0, 1, rounds) ** schedule.lingering
    is_hurried = rounds <= _FEW_ROUNDS and context.pixels > TILE_SIDE**2
    kind = Poisson if blur.photons else partial(LeastSquares, fills_once=is_hurried)
    terms = [kind(blur, *each, schedule.steps, sigma) for each in enumerate(to_channels(planes))]
    guess = previous = np.stack([term.start for term in terms])
    momentum = 0 if blur.photons or is_hurried else _BORDER_MOMENTUM * _near_gaps(blur)
    for index, level in enumerate(tracked(levels.tolist(), "deblurring")):
        weight = _weight(blur, (sigma / level) ** 2)
        # The first move is too large to repeat.
        ahead, previous = guess + momentum * (guess - previous) if index > 1 else guess, guess
        steps = [(term, each, weight) for term, each in zip(terms, ahead, strict=True)]
        fitted = np.stack(list(map_blocks(lambda each: each[0].step(*each[1:]), steps)))
        left, at_level = rounds - 1 - index, replace(context, sigma=level)
        if fitted.ndim == 4:
            guess = _denoised_volume(fitted, blur, level, index)
        elif is_hurried and left:
            guess = to_channels(_denoised_coarsely(to_planes(fitted), at_level, min(left, 2)))
        else:
            guess = _denoised(fitted, index, rounds, at_level)
    return to_planes(np.stack([term.finish(each) for term, each in zip(terms, guess, strict=True)]))


def _near_gaps(blur: Blur) -> Floats:
    """Return weights that are near 1 within the kernel's reach of unmeasured samples, else 0."""
    from scipy.ndimage import uniform_filter

    share = (blur.unknown | blur.clipped).any(axis=0).astype(np.float32)
    for _ in range(2):
        share = uniform_filter(share, max(blur.kernel.shape), mode="wrap")
    return (4 * share).clip(0, 1)


def _weight(blur: Blur, ratio: float) -> float:
    """Return lambda times `ratio`. A kernel that lets more noise through a data step needs more."""
    weight, power = 0.2 * ratio, np.square(np.abs(blur.gains[0][..., ::2, ::2]))
    passed = float(np.mean(weight * power / np.square(power + weight)))
    return (_LEAST_WEIGHT + _WEIGHT_FOR_NOISE * passed) * ratio


def _denoised(channels: Floats, index: int, rounds: int, context: Context) -> Floats:
    """Return channels (C, H, W) denoised for round `index`. Later rounds take better denoisers."""
    # The cascade errs differently in each flip, so its errors do not pile up.
    flip = np.s_[:, :: -1 if index & 1 else 1, :: -1 if index & 2 else 1]
    planes, left = to_planes(channels)[flip], rounds - 1 - index
    is_short = rounds <= _FEW_ROUNDS or left >= _FEW_ROUNDS
    if left in (1, 3) and not (is_short or context.model or context.is_large):
        planes = denoise_by_default(planes, context)
    else:
        planes = cascade_denoise(planes, context.sigma, 1, context.model, is_short)
    return to_channels(planes[flip])


def _denoised_coarsely(planes: Floats, context: Context, halvings: int) -> Floats:
    """Return planes denoised by the cascade at a size that is halved so many times.

    Each finer octave takes one step of Perona and Malik's diffusion, which costs far less.
    """
    if not halvings:
        return cascade_denoise(planes, context.sigma, 1, context.model, is_short=True)
    count, height, width = planes.shape
    energy = np.zeros((height, width), np.float32)
    for plane in planes:
        energy[:-1] += np.square(plane[1:] - plane[:-1])
        energy[:, :-1] += np.square(plane[:, 1:] - plane[:, :-1])
    threshold = _EDGE_ENERGY * (count + 1.5) * context.sigma**2  # noise varies less in more planes
    conductance, fine = threshold / 4 / binomial(energy[None], 1)[0].clip(threshold), planes.copy()
    for plane in fine:
        for lines, rates in (plane, conductance), (plane.T, conductance.T):
            flow = (lines[1:] - lines[:-1]) * rates[:-1]
            lines[:-1] += flow
            lines[1:] -= flow
    noisy, diffused = (resize(each, height // 2, width // 2, "lanczos") for each in (planes, fine))
    coarse = _denoised_coarsely(noisy, replace(context, sigma=context.sigma / 2), halvings - 1)
    return fine + resize(coarse - diffused, height, width, "lanczos")


def _denoised_volume(channels: Floats, blur: Blur, level: float, index: int) -> Floats:
    """Return (1, Z, H, W) denoised in place, across another axis in each round.

    The canvas's margins, which can be most of it, only take up haze, and are left as they are.
    """
    volume = channels[0][bounding_box(~blur.unknown[0])]
    if axes := [axis for axis, side in enumerate(volume.shape) if side >= 4]:
        volume -= noise_across(volume, level, axes[index % len(axes)], stride=4)
    return channels


def _deblur(planes: Floats, params: CascadeParams, context: Context) -> Floats:
    assert context.blur
    return cascade_deblur(planes, context.blur, params.rounds, context)


def _resolve(params: CascadeParams, context: Context) -> CascadeParams:
    return fill_unset(params, rounds=10 if context.is_large else 16)


CASCADE = replace(
    denoising.CASCADE,
    solvers={"deblur": Solver(_deblur, _resolve, unused=(*FOR_LEARNING, "passes"))},
)
