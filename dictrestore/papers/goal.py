"""`goal`: restoration with a learned analysis operator (hawe2013).

Each task is a linear degradation, so one solver of the paper's problem (49) serves them all.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np

from dictrestore import contract
from dictrestore.contract import Context, Learned, Learner, Method, Solver, fill_unset
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError, UsageError, option
from dictrestore.core.model import Model, shipped_model
from dictrestore.imaging import operators
from dictrestore.imaging.colour import decorrelate, recorrelate
from dictrestore.imaging.operators import Operator, edge_padding
from dictrestore.imaging.patches import sample_patches, sum_patches
from dictrestore.imaging.resample import enlarge_bicubic
from dictrestore.imaging.transforms import patch_dct_basis
from dictrestore.papers.orthogonal import quick_denoise
from dictrestore.sparse import analysis
from dictrestore.sparse.optimisers import Objective, lbfgs

_BLOCK_SHAPE = (32, 128)  # rows and columns of patches whose responses fit the cache
_FLAT_SPREAD = 2.0  # patches that vary less, on the 0-255 scale, hold only noise and rounding
# On the 0-255 scale, lambda = _WEIGHT sigma^(2 - p) / atoms and nu = (_SMOOTHING sigma)^2.
# `_WEIGHT` was fitted on the tuning pictures, with the shipped operator.
# `tools/fit_constants.py` checks it, most of the others here, and kappa and mu.
_WEIGHT, _SMOOTHING = 1.8, 0.06
# What is added to those where pixels are missing, so that the prior acts even without noise.
_INPAINTING_WEIGHT, _ENLARGING_WEIGHT, _CLEAN_SMOOTHING = 0.005, 0.003, 1.5
_ENLARGING_GAIN = 1.5  # over the scale, it multiplies the noise's lambda
_DEBLURRING_GAIN = 0.5  # it multiplies the noise's lambda


@dataclass(frozen=True)
class AnalysisPrior:
    """The prior g: the sum of (response^2 + nu)^(p/2) over all patches and rows of `operator`."""

    operator: Floats
    exponent: float
    smoothing: float

    @property
    def typical_curvature(self) -> float:
        """The second derivative of g along one pixel, at responses a few times the root of nu."""
        return len(self.operator) * self.exponent * (10 * self.smoothing) ** (self.exponent / 2 - 1)

    def __call__(self, planes: Floats) -> tuple[float, Floats]:
        """Return g at planes (C, H, W), and its gradient: equation (46)."""
        size = round(self.operator.shape[1] ** 0.5)
        padding = edge_padding(size // 2)
        values: list[float] = []

        def slope(patches: Floats, _: int) -> Floats:
            responses = self.operator @ patches
            powers = analysis.smoothed_power(responses, self.exponent, self.smoothing)
            values.append(float(powers.sum()))
            return np.matmul(self.operator.T, responses, out=patches)

        gradient = sum_patches(padding.forward(planes), size, slope, block_shape=_BLOCK_SHAPE)
        # fsum is exact, so the order in which threads finish does not matter.
        return math.fsum(values), self.exponent * padding.adjoint(gradient)


def reconstruction_cost(
    observed: Floats,
    degradation: Operator,
    prior: AnalysisPrior,
    weight: float,
    bounds: tuple[float, float],
) -> Objective:
    """Return the objective |A s - y|^2 / 2 + b(s) + lambda g(s) of planes s (C, H, W): (49).

    y is `observed`, A is `degradation` and lambda is `weight`. b is equation (48): the squared
    distance of the pixels, in their own colours, beyond `bounds`.
    """

    def objective(planes: Floats) -> tuple[float, Floats]:
        misfit = degradation.forward(planes) - observed
        pixels = recorrelate(planes)
        excess = pixels - pixels.clip(*bounds)
        roughness, slope = prior(planes)
        value = 0.5 * _sum_of_squares(misfit) + _sum_of_squares(excess) + weight * roughness
        return value, degradation.adjoint(misfit) + 2 * decorrelate(excess) + weight * slope

    return objective


def _sum_of_squares(values: Floats) -> float:
    return float(np.square(values).sum(dtype=np.float64))


class GoalParams(contract.Params, frozen=True, kw_only=True):
    """The parameters of `goal`; configs/goal.yaml explains them."""

    iterations: contract.Iterations = contract.AUTO
    exponent: Annotated[float, msgspec.Meta(gt=0, le=1)] = 0.4
    weight: contract.Positive = contract.AUTO
    smoothing: contract.Positive = contract.AUTO
    blur: operators.Blur = "bicubic"
    patch_size: contract.PatchSize = 8
    atoms: contract.Atoms = 128
    train_patches: contract.TrainPatches = 200_000
    rank_weight: contract.Positive = 3e4
    coherence_weight: contract.NonNegative = 3.0


def _resolve_learning(params: GoalParams, context: Context) -> GoalParams:
    if params.atoms < params.patch_size**2:
        raise UsageError(f"atoms must be at least patch_size^2 = {params.patch_size**2}")
    return fill_unset(params, iterations=300, smoothing=1e-4)


def _noise_terms(params: GoalParams, context: Context) -> tuple[float, float]:
    """Return the weight lambda and the smoothing nu that the noise alone calls for."""
    if context.model is None and (params.patch_size, params.atoms) != (8, 128):
        raise UsageError(
            "the shipped operator has patch_size 8 and 128 atoms; "
            f"for other sizes, learn a model and give it with {option('model')}"
        )
    # These powers of sigma keep the cost's two terms in step when the units change.
    weight = _WEIGHT / params.atoms * context.sigma ** (2 - params.exponent)
    return weight, (_SMOOTHING * context.sigma) ** 2


def _resolve_denoising(params: GoalParams, context: Context) -> GoalParams:
    weight, smoothing = _noise_terms(params, context)
    return fill_unset(params, iterations=12, weight=weight + 1e-9, smoothing=smoothing + 1e-9)


def _resolve_inpainting(params: GoalParams, context: Context) -> GoalParams:
    weight, smoothing = _noise_terms(params, context)
    weight = weight * (1 - context.missing) ** 0.25 + _INPAINTING_WEIGHT
    return fill_unset(params, iterations=80, weight=weight, smoothing=smoothing + _CLEAN_SMOOTHING)


def _resolve_enlarging(params: GoalParams, context: Context) -> GoalParams:
    weight, smoothing = _noise_terms(params, context)
    weight = weight * _ENLARGING_GAIN / context.scale + _ENLARGING_WEIGHT
    return fill_unset(params, iterations=70, weight=weight, smoothing=smoothing + _CLEAN_SMOOTHING)


def _resolve_deblurring(params: GoalParams, context: Context) -> GoalParams:
    weight, smoothing = _noise_terms(params, context)
    weight, smoothing = weight * _DEBLURRING_GAIN + 1e-9, smoothing + _CLEAN_SMOOTHING
    return fill_unset(params, iterations=60, weight=weight, smoothing=smoothing)


def _solve(
    observed: Floats,
    degradation: operators.Degradation,
    start: Floats,
    params: GoalParams,
    context: Context,
) -> Floats:
    """Return the planes (C, H, W) that `degradation` turned into `observed`, by solving (49)."""
    operator = (context.model or shipped_model("goal")).arrays["operator"]
    # Float images may hold real values beyond black and white.
    pixels, spread = recorrelate(start), 6 * context.sigma
    bounds = min(0.0, float(pixels.min()) + spread), max(255.0, float(pixels.max()) - spread)
    prior = AnalysisPrior(operator, params.exponent, params.smoothing)
    cost = reconstruction_cost(observed, degradation, prior, params.weight, bounds)
    damping = params.weight * prior.typical_curvature
    found = lbfgs(cost, start, params.iterations, lambda x: degradation.damped_inverse(x, damping))
    return found.point


def _denoise(planes: Floats, params: GoalParams, context: Context) -> Floats:
    start = quick_denoise(planes, context.sigma, context.seed)
    return _solve(planes, operators.identity(), start, params, context)


def _inpaint(planes: Floats, params: GoalParams, context: Context) -> Floats:
    masking = operators.masking(context.mask)
    return _solve(masking.forward(planes), masking, planes, params, context)


def _superres(planes: Floats, params: GoalParams, context: Context) -> Floats:
    reduction = operators.blur_and_decimate(planes.shape[1:], context.scale, params.blur)
    return _solve(planes, reduction, enlarge_bicubic(planes, context.scale), params, context)


def _deblur(planes: Floats, params: GoalParams, context: Context) -> Floats:
    blur = context.blur
    assert blur
    return _solve(blur.measured(planes), blur.as_degradation(), planes, params, context)


def _learn(images: Sequence[Floats], params: GoalParams, context: Context) -> Learned:
    """Return the operator that Algorithm 2 learns from patches of brightness that are not flat."""
    rng = np.random.default_rng(context.seed)
    brightness = [image[:1] / len(image) ** 0.5 for image in images]
    patches = sample_patches(brightness, params.patch_size, 2 * params.train_patches, rng)
    varied = rng.permutation(np.flatnonzero(patches.std(axis=0) > _FLAT_SPREAD))
    if varied.size == 0:
        raise InputError("the images are flat, so there is nothing to learn from")
    random_start = rng.standard_normal((params.atoms, params.patch_size**2))
    minimum = analysis.learn(
        patches[:, varied[: params.train_patches]],
        context.model.arrays["operator"] if context.model else random_start,
        patch_dct_basis(params.patch_size)[:, 1:],  # all but the constant patch
        exponent=params.exponent,
        smoothing=params.smoothing,
        rank_weight=params.rank_weight,
        coherence_weight=params.coherence_weight,
        iterations=params.iterations,
    )
    operator = minimum.point
    singular_values = np.linalg.svd(operator, compute_uv=False)[:-1]  # the constant patch's is 0
    info = {
        "condition_number": float(singular_values[0] / singular_values[-1]),
        "coherence": float(np.abs(np.triu(operator @ operator.T, 1)).max()),
        "cost": minimum.costs[-1],
        "stopped": minimum.reason,
    }
    return Learned({"operator": operator}, info, objective=minimum.costs)


def _check_model(model: Model) -> Mapping[str, Any]:
    """Return the parameters that a model dictates; raise InputError if it is damaged."""
    operator = contract.model_array(model, "operator", 2)
    if not np.allclose(np.linalg.norm(operator, axis=1), 1, atol=1e-2):
        raise InputError("damaged goal model: the rows of its operator lack unit norm")
    return {"atoms": len(operator), "patch_size": contract.patch_side(model, operator.shape[1])}


GOAL = Method(
    summary="Learned filters (an analysis operator); slow, and does every task",
    paper="Hawe, Kleinsteuber and Diepold, IEEE TIP 2013",
    params=GoalParams,
    solvers={
        "denoise": Solver(_denoise, _resolve_denoising),
        "inpaint": Solver(_inpaint, _resolve_inpainting),
        "superres": Solver(_superres, _resolve_enlarging),
        "deblur": Solver(_deblur, _resolve_deblurring),
    },
    learner=Learner(
        learn=_learn,
        family="analysis",
        check=_check_model,
        atoms=lambda model: [contract.square_atoms(model.arrays["operator"].T)],
        adaptive=False,
        resolve=_resolve_learning,
        unused=("weight",),
    ),
)
