"""The methods `nonlocal` and `cascade`. Other tasks add their own solvers to these.

`nonlocal` refines the cascade's result by groups of similar patches, and blends the two.
The groups work in rounds, after Herbreteau and Kervrann's LIChI: each removes only part of the
noise, and its result guides the next. tools/fit_nonlocal.py fits the blend on the tuning pictures,
and scores the other constants of this module there.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from dictrestore import contract
from dictrestore.cascade.white import cascade_denoise
from dictrestore.contract import Context, Learner, Method, Solver, fill_unset
from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.matching import find_groups
from dictrestore.imaging.patches import box_mean
from dictrestore.tasks.denoise.group_wiener import Shrink, filter_groups, mix_patches, mix_pixels
from dictrestore.tasks.denoise.learning import CascadeParams as CascadeParams  # for other tasks
from dictrestore.tasks.denoise.learning import check, drawn_atoms, learn, resolve_learning

_FIRST_SIDE = 1.5  # the first round's patches are this many times `patch_size`
_SEEN = 0.1  # patches are matched on the guide plus this share of what it lacks
_PULL = 0.5  # the cascade's share of each later guide
_KEPT = 0.8  # the noise left after a round, as a share of the rounds that remain
# Each filter assumes this multiple of the noise that is left. A guide is too smooth, and detail
# that a round removes never returns, so the early rounds assume less than there is.
_FIRST_GAIN, _MIDDLE_GAIN, _LAST_GAIN = 0.7, 0.8, 1.3
# Each round lets some noise into the next guide, so the gains grow with the number of rounds.
_BOOST_EXPONENT = 0.2


# (highest sigma over the picture's own contrast, (patch side, stride)), from the tuning pictures.
_GEOMETRY = ((0.06, (5, 5)), (0.175, (6, 6)), (0.32, (7, 6)), (math.inf, (9, 8)))


class NonlocalParams(contract.Params, frozen=True, kw_only=True):
    """The parameters of `nonlocal`; configs/nonlocal.yaml explains each."""

    patch_size: contract.PatchSize = contract.AUTO
    stride: contract.Stride = contract.AUTO
    group_size: Annotated[int, msgspec.Meta(ge=2, le=256)] = contract.AUTO
    search_radius: Annotated[int, msgspec.Meta(ge=2, le=100)] = contract.AUTO
    iterations: Annotated[int, msgspec.Meta(ge=0, le=100)] = contract.AUTO
    passes: Annotated[int, msgspec.Meta(ge=1, le=8)] = contract.AUTO
    texture: Annotated[float, msgspec.Meta(ge=0, le=2)] = 0.8


def resolve(params: NonlocalParams, context: Context) -> NonlocalParams:
    """Fill in the parameters that the user left unset. Patches and stride grow with the noise."""
    size, stride = contract.by_sigma(_GEOMETRY, context.sigma / max(context.contrast, 1e-9))
    effort = 1 if context.is_large or context.is_mixed else 2
    params = fill_unset(params, iterations=effort, passes=effort, group_size=32, search_radius=12)
    params = fill_unset(params, patch_size=max(size, params.stride or 0))
    # Beyond a few rounds, denser groups add more than further rounds do.
    stride = max(stride // 2, 3) if params.iterations > 6 else stride
    return fill_unset(params, stride=min(stride, params.patch_size))


@dataclass(frozen=True)
class _Round:
    size: int
    shrink: Shrink
    gain: float
    kept: float  # the share of the noise that it leaves for later rounds


def _rounds(params: NonlocalParams) -> Iterator[_Round]:
    count, members = params.iterations, params.group_size / 32
    boost = max(count / 2, 1) ** _BOOST_EXPONENT
    for index in range(count - 1):
        # Patches shrink every second round: large ones match reliably while the guide is rough,
        # and small ones then recover detail.
        size = round(params.patch_size * _FIRST_SIDE ** (1 - index // 2 * 2 / (count - 1)))
        gain = boost * (_MIDDLE_GAIN if index else _FIRST_GAIN) * members**0.1
        yield _Round(size, mix_patches, gain, _KEPT * (1 - (index + 1) / count))
    # Earlier rounds mix a group's patches; the last mixes each patch's pixels. The two filters
    # err differently, so the second removes some of what the first has left.
    gain = boost * (_LAST_GAIN if count > 1 else 1) / members**0.5
    yield _Round(params.patch_size, mix_pixels, gain, 0)


def denoise(planes: Floats, params: NonlocalParams, context: Context) -> Floats:
    """Remove white noise of `context.sigma` from planes (C, H, W).

    The result is g + w (x - g), for the cascade's result g, the groups' result x, and a weight w
    that varies over the picture. Groups are formed only where g has detail.
    """
    sigma = context.sigma
    if params.iterations == 0:
        return cascade_alone(planes, params.passes, context)
    guide = cascade_denoise(planes, sigma, params.passes, context.model)
    if (where := detailed_areas(guide, sigma)).any():
        change = filter_in_rounds(planes, guide, where, params, sigma) - guide
        guide += blend_weights(guide, change, sigma) * change
    return guide


def filter_in_rounds(
    noisy: Floats, first_guide: Floats, where: Mask, params: NonlocalParams, sigma: float
) -> Floats:
    """Return the groups' result around the pixels `where`, and the guide elsewhere.

    With z_0 the noisy planes, g the first guide and x_0 = g, round i computes

        x_i = W((x_{i-1} + g) / 2) z_{i-1}
        z_i = x_i + (kept_i / kept_{i-1}) (z_{i-1} - x_i)

    where W is the Wiener filter of each group of its argument. z_i holds kept_i of the noise.
    """
    guide, left, size = first_guide, 1.0, 0
    # Brightness is filtered apart from the far smoother colour planes.
    parts = [slice(0, 1), slice(1, None)][: len(noisy)]
    for index, step in enumerate(tracked(list(_rounds(params)), "denoising")):
        if step.size != size:
            size = step.size
            groups = find_groups(
                guide + _SEEN * (noisy - guide),
                size=size,
                count=params.group_size,
                stride=min(params.stride, size),
                radius=params.search_radius,
                offset=index,
                where=where,
            )
        level = float(sigma * step.gain * left)
        result = np.empty_like(noisy)
        for at in parts:
            result[at] = filter_groups(noisy[at], guide[at], groups, size, step.shrink, level)
        noisy, left = result + step.kept / left * (noisy - result), step.kept
        guide = result + _PULL * (first_guide - result)
    return result


def denoise_by_default(planes: Floats, context: Context) -> Floats:
    """Remove white noise of `context.sigma` from planes (C, H, W), by `nonlocal`'s defaults."""
    return denoise(planes, resolve(NonlocalParams(), context), context)


_WINDOW = 17
# Below this mean square of detail, in sigmas squared, the groups gain nothing on the cascade.
_LEAST_DETAIL = 0.07
# Of 1 and `blend_features`, in a logistic function. tools/fit_nonlocal.py fits them.
_COEFFICIENTS = (1.17, 0.35, 0.16)


def detailed_areas(guide: Floats, sigma: float) -> Mask:
    """Return the pixels (H, W) around which denoised planes have edges or texture."""
    detail = np.square(guide - box_mean(guide, 9)).sum(axis=0, keepdims=True)
    return box_mean(detail, 9)[0] > _LEAST_DETAIL * sigma**2


def blend_features(guide: Floats, change: Floats, sigma: float) -> list[Floats]:
    """Return maps (H, W) that tell where the groups are more accurate than the cascade.

    They are the logarithms of two local mean squares, in sigmas squared and summed over the planes:
    of the `change` that the groups make, and of the guide's finest detail. Both are high on fine
    repeated texture, which is what the cascade loses.
    """

    def log_power(planes: Floats) -> Floats:
        squares = np.square(planes).sum(axis=0, keepdims=True)
        return np.log(box_mean(squares, _WINDOW)[0] / sigma**2 + 0.003)

    return list(map_blocks(log_power, [change, guide - box_mean(guide, 3)]))


def blend_weights(guide: Floats, change: Floats, sigma: float) -> Floats:
    """Return the share (H, W), from 0 to 1, of the non-local correction to apply at each pixel.

    `guide` (C, H, W) is the cascade's result for noise of `sigma`, and `change` is what filtering
    groups of patches would add to it.
    """
    changed, fine = blend_features(guide, change, sigma)
    constant, of_change, of_detail = _COEFFICIENTS
    return 0.5 + 0.5 * np.tanh((constant + of_change * changed + of_detail * fine) / 2)


def cascade_alone(planes: Floats, passes: int, context: Context) -> Floats:
    """Return planes (C, H, W) with white noise removed by the cascade, as a final result.

    One pass asks for speed, so it takes the short cascade. For colour that loses 0.15 dB, and so
    serves only a large picture, or a result that is mixed with another.
    """
    is_short = passes == 1 and (len(planes) != 3 or context.is_large or context.is_mixed)
    return cascade_denoise(planes, context.sigma, passes, context.model, is_short)


# More passes, rounds or members each gain 0.01 dB or less on the tuning pictures.
_BEST_DENOISING = {"iterations": 2, "passes": 4}

NONLOCAL = Method(
    summary="The cascade, refined by groups of similar patches, each in its own dictionary",
    paper="after Herbreteau and Kervrann's NL-Ridge (2022) and LIChI (2024)",
    params=NonlocalParams,
    solvers={
        "denoise": Solver(denoise, resolve, noise="auto", presets={"best": _BEST_DENOISING}),
    },
    guided_by="cascade",
    presets={
        "fast": {"iterations": 0, "passes": 1},
        "best": {"iterations": 7, "passes": 8, "group_size": 48},
    },
)


FOR_LEARNING = ("steps", "atoms", "iterations")


def resolve_passes(params: CascadeParams, context: Context) -> CascadeParams:
    """Return the parameters with `passes`, the size of the self-ensemble, set to 1 if unset."""
    return fill_unset(params, passes=1)


def _denoise(planes: Floats, params: CascadeParams, context: Context) -> Floats:
    return cascade_alone(planes, params.passes, context)


CASCADE = Method(
    summary="A small trained model of convolutional dictionaries; the quickest",
    paper="after Chen and Pock's TNRD (2017), and Janjusevic et al.'s CDLNet (2022)",
    params=CascadeParams,
    solvers={
        "denoise": Solver(_denoise, resolve_passes, noise="auto", unused=(*FOR_LEARNING, "rounds")),
    },
    learner=Learner(
        learn=learn,
        family="cascade",
        check=check,
        atoms=drawn_atoms,
        adaptive=False,
        timed=True,
        resolve=resolve_learning,
        unused=("passes", "rounds", "iterations"),
    ),
    presets={"fast": {"rounds": 4}, "best": {"passes": 8, "rounds": 32}},
)
