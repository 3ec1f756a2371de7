"""`orth`: restoration with a learned orthogonal dictionary (bao2013, Algorithms 2 and 3).

It also denoises a volume, in cubes: the same patch of neighbouring pages. `dct`, the paper's
baseline, thresholds the same patches in the fixed DCT.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dictrestore import contract
from dictrestore.contract import Context, Learned, Learner, Method, Solver, fill_unset
from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.errors import InputError, UsageError
from dictrestore.core.model import Model
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.bases import dct_basis, patch_dct_basis
from dictrestore.imaging.patches import (
    Transform,
    add_patches,
    average_patches,
    block_windows,
    extract_patches,
    sample_patches,
    sliding,
)
from dictrestore.sparse import orthogonal
from dictrestore.sparse.alternation import Alternation

# Rarely used atoms would otherwise follow the errors of the fill, and rounding. Fitted on the
# tuning pictures, with half of the pixels missing.
_FILL_INERTIA = 4e-3
# `tools/fit_constants.py` checks this, and the parameters of inpainting.
_QUICK_THRESHOLD = 2.5  # in sigmas
_CUBE_SIDE, _MOST_SIDE = 0.6, 8  # as a share of `patch_size`, and in pixels
_CUBE_BLOCK_SHAPE = 16, 128  # rows and columns of cubes that fit the cache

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


def _shrinker(dictionary: Floats, threshold: float) -> Transform:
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
    return Learned(
        {"dictionary": result.dictionary}, timings=result.timings, objective=result.objective
    )


def _denoise(planes: Floats, params: OrthParams | DctParams, context: Context) -> Floats:
    """Return the planes thresholded at `threshold` x sigma, in the model or else in the DCT."""
    dictionary = _dictionary(params, context.model)
    return threshold_patches(planes, dictionary, params.threshold * context.sigma, params.stride)


def quick_denoise(planes: Floats, sigma: float, seed: int) -> Floats:
    """Return planes (C, H, W) roughly and quickly denoised, for other methods to start from."""
    patches = sample_patches([planes], 8, 10_000, np.random.default_rng(seed))
    learned = orthogonal.learn(
        patches, patch_dct_basis(8), fixed=1, threshold=3.5 * sigma, iterations=6
    )
    return np.array(
        threshold_patches(planes, learned.dictionary, _QUICK_THRESHOLD * sigma, stride=2)
    )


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
    thresholds = np.geomspace(
        max(params.first_threshold * contrast, floor), floor, params.iterations
    )
    for threshold in tracked(thresholds.tolist(), "inpainting"):
        if context.model is None:
            patches = sample_patches([planes], params.patch_size, params.train_patches, rng)
            dictionary = orthogonal.learn(
                patches,
                dictionary,
                fixed=fixed,
                threshold=threshold,
                iterations=1,
                inertia=_FILL_INERTIA,
            ).dictionary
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


def sample_cubes(
    volume: Floats, depth: int, side: int, count: int, rng: np.random.Generator
) -> Floats:
    """Return up to `count` random cubes of a volume (N, H, W), as (depth side^2, m)."""
    cubes = sliding_window_view(volume, (depth, side, side))
    places = int(np.prod(cubes.shape[:3]))
    chosen = np.sort(rng.choice(places, min(count, places), replace=False))
    return cubes[np.unravel_index(chosen, cubes.shape[:3])].reshape(len(chosen), -1).T


def average_cubes(
    volume: Floats, depth: int, side: int, transform: Transform, stride: int = 1
) -> Floats:
    """Return the average of the cubes of a volume (N, H, W), each passed through `transform`.

    Cubes lie `stride` apart, or just touch along an axis on which they are shorter than that.
    """
    sizes = np.array([depth, side, side])
    steps = np.minimum(sizes, stride).tolist()
    # Extend the volume so that strided cubes reach its last page, row and column.
    padded = np.pad(volume, [(0, extra) for extra in (sizes - volume.shape) % steps], "symmetric")
    blocks = [
        (slice(first, first + depth), *window)
        for first in range(0, len(padded) - depth + 1, steps[0])
        for window in block_windows(padded.shape[1:], side, steps[1], _CUBE_BLOCK_SHAPE)
    ]

    def process(block: tuple[slice, ...]) -> Floats:
        pages = padded[block]
        cubes = np.concatenate([extract_patches(page, side, steps[1]) for page in pages])
        layers = np.split(transform(cubes, (pages.shape[2] - side) // steps[1] + 1), depth)
        return np.stack([add_patches(each, pages.shape[1:], side, steps[1]) for each in layers])

    total = np.zeros_like(padded)
    for block, block_sum in zip(blocks, map_blocks(process, blocks), strict=True):
        total[block] += block_sum
    for axis, (size, step) in enumerate(zip(sizes, steps, strict=True)):
        along = np.moveaxis(total, axis, -1)
        along /= np.bincount(sliding(np.arange(along.shape[-1]), size, 0, step).ravel())
    return total[tuple(map(slice, volume.shape))]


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
