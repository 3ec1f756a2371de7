"""`orth`: restoration with a learned orthogonal dictionary (bao2013, Algorithms 2 and 3).

It also denoises a volume, in cubes: the same patch of neighbouring pages. `dct`, the paper's
baseline, thresholds the same patches in the fixed DCT.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any

import msgspec
import numpy as np

from dictrestore import contract
from dictrestore.contract import Context, Learned, Learner, Method, Solver, fill_unset
from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.errors import InputError, UsageError
from dictrestore.core.model import Model
from dictrestore.core.progress import tracked
from dictrestore.imaging.patches import average_cubes, average_patches, sample_cubes, sample_patches
from dictrestore.imaging.transforms import dct_basis, patch_dct_basis
from dictrestore.sparse import orthogonal
from dictrestore.sparse.alternation import Alternation

# Rarely used atoms would otherwise follow the errors of the fill, and rounding. Fitted on the
# tuning pictures, with half of the pixels missing.
_FILL_INERTIA = 4e-3
# `tools/fit_constants.py` checks this, and the parameters of inpainting.
_QUICK_THRESHOLD = 2.5  # in sigmas
_CUBE_SIDE, _MOST_SIDE = 0.6, 8  # as a share of `patch_size`, and in pixels

_AtomIndex = Annotated[int, msgspec.Meta(ge=0)]


class OrthParams(contract.Params, frozen=True, kw_only=True):
    """The parameters of `orth`; configs/orth.yaml explains them."""

    patch_size: contract.PatchSize = contract.AUTO
    iterations: contract.Iterations = contract.AUTO
    train_patches: contract.TrainPatches = contract.AUTO
    stride: contract.Stride = contract.AUTO
    fixed_atoms: tuple[_AtomIndex, ...] = (0,)
    learn_threshold: contract.NonNegative = 3.5
    threshold: contract.NonNegative = 2.7
    first_threshold: contract.Positive = 1.5
    last_threshold: contract.Positive = 0.08
    relaxation: Annotated[float, msgspec.Meta(gt=0, lt=2)] = 1.9


class DctParams(contract.Params, frozen=True, kw_only=True):
    """The parameters of `dct`; configs/dct.yaml explains them."""

    patch_size: contract.PatchSize = 8
    threshold: contract.NonNegative = 2.7
    stride: contract.Stride = 1


def _resolve(params: OrthParams, context: Context) -> OrthParams:
    params = fill_unset(params, patch_size=8, iterations=30, train_patches=40_000, stride=1)
    if max(params.fixed_atoms, default=0) >= params.patch_size**2:
        raise UsageError(f"fixed_atoms must be below patch_size^2 = {params.patch_size**2}")
    return params


def _resolve_inpainting(params: OrthParams, context: Context) -> OrthParams:
    size = 12 if context.missing > 0.65 else 8
    params = fill_unset(params, patch_size=size, iterations=40, train_patches=20_000)
    return _resolve(params, context)


def _hold_fixed(dictionary: Floats, params: OrthParams) -> tuple[Floats, int]:
    """Return `dictionary` with its `fixed_atoms` moved to the front, and their number."""
    order = orthogonal.fixed_first(len(dictionary), params.fixed_atoms)
    return dictionary[:, order], len(set(params.fixed_atoms))


def _dictionary(params: OrthParams | DctParams, model: Model | None) -> Floats:
    return model.arrays["dictionary"] if model else patch_dct_basis(params.patch_size)


def _learn_from(
    patches: Floats, start: Floats, params: OrthParams, sigma: float
) -> Alternation[Floats]:
    """Run Algorithm 1 on patches or cubes (n, m), with lambda = `learn_threshold` x sigma."""
    start, fixed = _hold_fixed(start, params)
    threshold = params.learn_threshold * sigma
    return orthogonal.learn(
        patches, start, fixed=fixed, threshold=threshold, iterations=params.iterations
    )


def _shrinker(dictionary: Floats, threshold: float) -> Callable[[Floats, int], Floats]:
    """Return the map from patches G (n, m) to D T(D'G), for T a hard threshold. It overwrites G."""
    # Sparing a constant first atom makes dark and bright areas behave alike.
    exempt = int(np.ptp(dictionary[:, 0]) < 1e-6)

    def shrink(patches: Floats, _: int) -> Floats:
        codes = orthogonal.hard_threshold(patches, dictionary, threshold, exempt)
        return np.matmul(dictionary, codes, out=patches)

    return shrink


def threshold_patches(
    planes: Floats, dictionary: Floats, threshold: float, stride: int, where: Mask | None = None
) -> Floats:
    """Return the average of the hard-thresholded patches of each plane: Algorithm 2, steps 3 and 4.

    `planes` is (C, H, W), `dictionary` is orthonormal (n, n), and coefficients no larger than
    `threshold`, in the planes' units, are dropped. With `where`, only those pixels change.
    """
    size, shrink = round(len(dictionary) ** 0.5), _shrinker(dictionary, threshold)
    return average_patches(planes, size, shrink, stride=stride, where=where)


def _learn(images: Sequence[Floats], params: OrthParams, context: Context) -> Learned:
    """Return the dictionary learned from a sample of the patches: Algorithm 2, steps 1 and 2."""
    rng = np.random.default_rng(context.seed)
    patches = sample_patches(images, params.patch_size, params.train_patches, rng)
    result = _learn_from(patches, _dictionary(params, context.model), params, context.sigma)
    arrays = {"dictionary": result.dictionary}
    return Learned(arrays, timings=result.timings, objective=result.objective)


def _denoise(planes: Floats, params: OrthParams | DctParams, context: Context) -> Floats:
    """Return the planes thresholded at `threshold` x sigma, in the model or else in the DCT."""
    dictionary = _dictionary(params, context.model)
    return threshold_patches(planes, dictionary, params.threshold * context.sigma, params.stride)


def quick_denoise(planes: Floats, sigma: float, seed: int) -> Floats:
    """Return planes (C, H, W) roughly and quickly denoised, for other methods to start from."""
    patches = sample_patches([planes], 8, 10_000, np.random.default_rng(seed))
    learned = _learn_from(patches, patch_dct_basis(8), OrthParams(iterations=6), sigma).dictionary
    return np.array(threshold_patches(planes, learned, _QUICK_THRESHOLD * sigma, stride=2))


def _inpaint(planes: Floats, params: OrthParams, context: Context) -> Floats:
    """Return the planes filled by Algorithm 3, with a falling threshold and over-relaxed steps.

    Each iteration learns for one step from the present picture g, thresholds its patches to give h,
    and sets g = g + relaxation (h - g) under the mask. The paper's relaxation is 1.
    """
    rng = np.random.default_rng(context.seed)
    dictionary, fixed = _hold_fixed(_dictionary(params, context.model), params)
    # Thresholds follow the picture's own contrast, so its units do not matter.
    contrast = max(float(planes[0].std()), 1e-3)
    floor = max(params.last_threshold * contrast, context.sigma)
    first = max(params.first_threshold * contrast, floor)
    learn_a_step = partial(orthogonal.learn, fixed=fixed, iterations=1, inertia=_FILL_INERTIA)
    for threshold in tracked(np.geomspace(first, floor, params.iterations).tolist(), "inpainting"):
        if context.model is None:
            patches = sample_patches([planes], params.patch_size, params.train_patches, rng)
            dictionary = learn_a_step(patches, dictionary, threshold=threshold).dictionary
        sparse = threshold_patches(planes, dictionary, threshold, params.stride, where=context.mask)
        planes = planes + params.relaxation * (sparse - planes)
    if context.sigma == 0:
        return planes
    return threshold_patches(planes, dictionary, params.threshold * context.sigma, params.stride)


def denoise_volume(
    volume: Floats, params: OrthParams, context: Context, spacing: float | None = None
) -> Floats:
    """Return a volume (N, C, H, W) denoised by Algorithm 2 on cubes, each channel by itself.

    A cube is about as deep as it is wide, so it spans fewer pages if they are `spacing` pixels
    apart. `fixed_atoms` index the cube's 3-D DCT, and `stride` steps along all three axes.
    """
    side = min(max(round(_CUBE_SIDE * params.patch_size), 2), _MOST_SIDE)
    depth = min(max(round(side / max(spacing or 1, 1)), 2), len(volume))
    start = np.kron(dct_basis(depth), patch_dct_basis(side))
    if max(params.fixed_atoms, default=0) >= len(start):
        raise UsageError(
            f"fixed_atoms must be below {len(start)} for this volume's {depth}x{side}x{side} cubes"
        )
    rng, result = np.random.default_rng(context.seed), np.empty_like(volume)
    for channel in range(volume.shape[1]):
        cubes = sample_cubes(volume[:, channel], depth, side, params.train_patches, rng)
        dictionary = _learn_from(cubes, start, params, context.sigma).dictionary
        shrink = _shrinker(dictionary, params.threshold * context.sigma)
        result[:, channel] = average_cubes(volume[:, channel], depth, side, shrink, params.stride)
    return result


def _check_model(model: Model) -> Mapping[str, Any]:
    """Return the parameters that a model dictates; raise InputError if it is damaged."""
    dictionary = contract.model_array(model, "dictionary", 2)
    pixels, atoms = dictionary.shape
    if pixels != atoms or not np.allclose(dictionary.T @ dictionary, np.eye(atoms), atol=1e-3):
        raise InputError("damaged orth model: its dictionary is not orthonormal")
    return {"patch_size": contract.patch_side(model, pixels)}


ORTH = Method(
    summary="An orthogonal dictionary learned from the image; very fast",
    paper="Bao, Cai and Ji, ICCV 2013",
    params=OrthParams,
    solvers={
        "denoise": Solver(_denoise, _resolve, volume=denoise_volume),
        "inpaint": Solver(_inpaint, _resolve_inpainting),
    },
    learner=Learner(
        learn=_learn,
        family="orthogonal",
        check=_check_model,
        atoms=lambda model: [contract.square_atoms(model.arrays["dictionary"])],
        resolve=_resolve,
    ),
)


DCT = Method(
    summary="Thresholding in a fixed DCT; the baseline for orth",
    paper="Bao, Cai and Ji, ICCV 2013",
    params=DctParams,
    solvers={"denoise": Solver(_denoise)},
)
