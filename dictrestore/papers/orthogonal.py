"""`orth`: restoration with a learned orthogonal dictionary (bao2013, Algorithms 2 and 3).

`dct`: hard thresholding of overlapping patches in the DCT, the baseline of bao2013.
"""

from collections.abc import Mapping, Sequence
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
from dictrestore.imaging.bases import dct_basis, patch_dct_basis
from dictrestore.imaging.patches import average_patches, sample_patches
from dictrestore.papers.cubes import average_cubes, sample_cubes
from dictrestore.sparse.orthogonal import hard_threshold, learn_orthogonal

# Rarely used atoms would otherwise follow the errors of the fill, and rounding. Fitted on the
# tuning pictures, with half of the pixels missing.
_FILL_INERTIA = 4e-3
# What this, the inpainting patch sizes and the last three parameters were fitted on is not
# recorded. `tools/fit_constants.py` checks them all. The other thresholds follow the paper.
_QUICK_THRESHOLD = 2.5  # in sigmas
_CUBE_SIDE, _MOST_SIDE = 0.6, 8  # as a share of `patch_size`, and in pixels

_AtomIndex = Annotated[int, msgspec.Meta(ge=0)]


class OrthParams(contract.Params, frozen=True, kw_only=True):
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


def _resolve(params: OrthParams, context: Context) -> OrthParams:
    params = fill_unset(params, patch_size=8, iterations=30, train_patches=40_000, stride=1)
    if max(params.fixed_atoms, default=0) >= params.patch_size**2:
        raise UsageError(f"fixed_atoms must be below patch_size^2 = {params.patch_size**2}")
    return params


def _resolve_inpainting(params: OrthParams, context: Context) -> OrthParams:
    size = 12 if context.missing > 0.65 else 8
    params = fill_unset(params, patch_size=size, iterations=40, train_patches=20_000)
    return _resolve(params, context)


def _start(params: OrthParams, model: Model | None) -> tuple[Floats, int]:
    """The starting dictionary with its fixed atoms first, and their number."""
    dictionary = model.arrays["dictionary"] if model else patch_dct_basis(params.patch_size)
    fixed = sorted(set(params.fixed_atoms))
    free = [index for index in range(len(dictionary)) if index not in fixed]
    return dictionary[:, fixed + free], len(fixed)


def _learn(images: Sequence[Floats], params: OrthParams, context: Context) -> Learned:
    """Algorithm 1 on a sample of the patches, with lambda = `learn_threshold` x sigma."""
    rng = np.random.default_rng(context.seed)
    start, fixed = _start(params, context.model)
    result = learn_orthogonal(
        sample_patches(images, params.patch_size, params.train_patches, rng),
        start,
        fixed=fixed,
        threshold=params.learn_threshold * context.sigma,
        iterations=params.iterations,
    )
    return Learned(
        {"dictionary": result.dictionary}, timings=result.timings, objective=result.objective
    )


def _denoise(planes: Floats, params: OrthParams, context: Context) -> Floats:
    """Steps 3 and 4 of Algorithm 2, with lambda_1 = `threshold` x sigma."""
    dictionary = context.arrays["dictionary"]
    return threshold_patches(planes, dictionary, params.threshold * context.sigma, params.stride)


def denoise_volume(
    volume: Floats, params: OrthParams, context: Context, spacing: float | None = None
) -> Floats:
    """Algorithm 2 on the cubes of a volume (N, C, H, W), whose pages are `spacing` pixels apart.

    A cube is about as deep as it is wide, so pages that lie far apart give it fewer of them.
    """
    side = min(max(round(_CUBE_SIDE * params.patch_size), 2), _MOST_SIDE)
    depth = min(max(round(side / max(spacing or 1, 1)), 2), len(volume))
    start = np.kron(dct_basis(depth), patch_dct_basis(side))
    rng, result = np.random.default_rng(context.seed), np.empty_like(volume)
    for plane in range(volume.shape[1]):
        dictionary = learn_orthogonal(
            sample_cubes(volume[:, plane], depth, side, params.train_patches, rng),
            start,
            fixed=1,
            threshold=params.learn_threshold * context.sigma,
            iterations=params.iterations,
        ).dictionary
        shrink = partial(_shrink_cubes, dictionary, params.threshold * context.sigma)
        result[:, plane] = average_cubes(volume[:, plane], depth, side, shrink)
    return result


def _shrink_cubes(dictionary: Floats, threshold: float, cubes: Floats) -> Floats:
    return dictionary @ hard_threshold(cubes, dictionary, threshold, exempt=1)


def quick_denoise(planes: Floats, sigma: float, seed: int) -> Floats:
    """A rough result in a fraction of the time, for other methods to start from."""
    patches = sample_patches([planes], 8, 10_000, np.random.default_rng(seed))
    learned = learn_orthogonal(
        patches, patch_dct_basis(8), fixed=1, threshold=3.5 * sigma, iterations=6
    )
    return np.array(
        threshold_patches(planes, learned.dictionary, _QUICK_THRESHOLD * sigma, stride=2)
    )


def _inpaint(planes: Floats, params: OrthParams, context: Context) -> Floats:
    """Algorithm 3, with a falling threshold and over-relaxed steps.

    Each iteration learns for one step from the present picture g, thresholds its patches to give h,
    and sets g = g + relaxation (h - g) under the mask. The paper's relaxation is 1.
    """
    rng = np.random.default_rng(context.seed)
    dictionary, fixed = _start(params, context.model)
    # Thresholds follow the picture's own contrast, so its units do not matter.
    contrast = max(float(planes[0].std()), 1e-3)
    floor = max(params.last_threshold * contrast, context.sigma)
    thresholds = np.geomspace(
        max(params.first_threshold * contrast, floor), floor, params.iterations
    )
    for threshold in tracked(thresholds.tolist(), "inpainting"):
        if context.model is None:
            patches = sample_patches([planes], params.patch_size, params.train_patches, rng)
            dictionary = learn_orthogonal(
                patches,
                dictionary,
                fixed=fixed,
                threshold=threshold,
                iterations=1,
                inertia=_FILL_INERTIA,
            ).dictionary
        sparse = threshold_patches(planes, dictionary, threshold, params.stride, where=context.mask)
        planes = planes + params.relaxation * (sparse - planes)
    if context.sigma > 0:
        return threshold_patches(
            planes, dictionary, params.threshold * context.sigma, params.stride
        )
    return planes


def _check(model: Model) -> Mapping[str, Any]:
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
        check=_check,
        atoms=lambda model: [contract.square_atoms(model.arrays["dictionary"])],
        resolve=_resolve,
    ),
)


class DctParams(contract.Params, frozen=True, kw_only=True):
    patch_size: contract.PatchSize = 8
    threshold: contract.NonNegative = 2.7
    stride: contract.Stride = 1


def threshold_patches(
    planes: Floats, dictionary: Floats, threshold: float, stride: int, where: Mask | None = None
) -> Floats:
    """Average D T(D'g) over the patches g of each plane: bao2013, Algorithm 2, steps 3 and 4.

    `planes` is (C, H, W), `dictionary` is an orthonormal D (n, n), and T zeroes the coefficients no
    larger than `threshold`, in the planes' units. With `where`, only those pixels change.
    """
    size = round(len(dictionary) ** 0.5)
    # Sparing a constant first atom makes dark and bright areas behave alike.
    exempt = int(np.ptp(dictionary[:, 0]) < 1e-6)

    def shrink(patches: Floats, _: int) -> Floats:
        codes = hard_threshold(patches, dictionary, threshold, exempt)
        return np.matmul(dictionary, codes, out=patches)

    return average_patches(planes, size, shrink, stride=stride, where=where)


def _denoise_in_dct(planes: Floats, params: DctParams, context: Context) -> Floats:
    dictionary = patch_dct_basis(params.patch_size)
    return threshold_patches(planes, dictionary, params.threshold * context.sigma, params.stride)


DCT = Method(
    summary="Thresholding in a fixed DCT; the baseline for orth",
    paper="Bao, Cai and Ji, ICCV 2013",
    params=DctParams,
    solvers={"denoise": Solver(_denoise_in_dct)},
)
