"""`ksvd-multiscale`: K-SVD with atoms at several scales of a quadtree (mairal2007)."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from dictrestore import contract
from dictrestore.contract import Context, Learned, Learner, Method, Solver
from dictrestore.core.arrays import Floats, Indices
from dictrestore.core.errors import InputError
from dictrestore.core.model import Model, shipped_model
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.patches import average_patches, sample_patches
from dictrestore.imaging.resample import resize
from dictrestore.imaging.statistics import chi_square_quantile
from dictrestore.imaging.transforms import overcomplete_dct
from dictrestore.papers.ksvd import approximate_patches, centred_rows, check_unit_atoms
from dictrestore.sparse import multiscale
from dictrestore.sparse.coders import Coder, SparseCodes, jointly_until_below, pursue, unit_rows
from dictrestore.sparse.ksvd import FITS
from dictrestore.sparse.multiscale import Quadtree

# Table 1 of the paper: (highest sigma, (patch side, C, m)).
_ONE_SCALE = (
    (12.5, (8, 1.128, 1)),
    (17.5, (8, 1.041, 4)),
    (37.5, (8, 1.023, 4)),
    (math.inf, (8, 1.018, 4)),
)
_TWO_SCALES = (
    (7.5, (10, 1.069, 3)),
    (12.5, (12, 1.042, 3)),
    (22.5, (16, 1.026, 4)),
    (37.5, (16, 1.020, 4)),
    (75, (20, 1.010, 5)),
    (math.inf, (20, 1.008, 5)),
)
# The shipped starting dictionaries: patch sides for each number of scales.
SHIPPED_SIZES = {1: (8,), 2: (10, 12, 16, 20), 3: (20,)}
_BLOCK_PATCHES = 1024  # coded together; each keeps two scores for every joint atom


class MultiscaleParams(contract.Params, frozen=True, kw_only=True):
    """The parameters of `ksvd-multiscale`; configs/ksvd-multiscale.yaml explains them."""

    scales: Literal[1, 2, 3] = 2
    patch_size: contract.PatchSize = contract.AUTO
    atoms: Annotated[int, msgspec.Meta(ge=2, le=1024)] = 256
    iterations: contract.Iterations = 20
    train_patches: contract.TrainPatches = 12_000
    stride: contract.Stride = 1
    noise_gain: contract.NonNegative = contract.AUTO
    neighbours: Annotated[int, msgspec.Meta(ge=1, le=16)] = contract.AUTO
    sparsity: contract.Atoms | None = None
    constant_preference: contract.Positive = 2.5
    noisy_weight: contract.NonNegative = 0.45
    update: Literal["approximate", "exact"] = "approximate"
    start: Literal["shipped", "dct"] = "shipped"
    atom_denoising: Annotated[float, msgspec.Meta(ge=0, le=100)] = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        parts = 2 ** (self.scales - 1)
        if self.patch_size and (self.patch_size % parts or self.patch_size < 2 * parts):
            raise ValueError(
                f"with {self.scales} scales, patch_size must be a multiple of {parts}, "
                f"and {2 * parts} or more"
            )


def _resolve(params: MultiscaleParams, context: Context) -> MultiscaleParams:
    """Return `params` with the patch size, C and m of Table 1, extended to other sizes."""
    table = _ONE_SCALE if params.scales == 1 else _TWO_SCALES
    size, gain, neighbours = contract.by_sigma(table, context.sigma)
    # The paper has no C for three scales, or for other sides. The noise's norm over m patches
    # spreads as 1 / (side sqrt(m)), so C - 1 does too. Its m is about a quarter of the side.
    side = params.patch_size or (20 if params.scales == 3 else size)
    usual = params.scales == 1 or side == (20 if params.scales == 3 else size)
    run = params.neighbours or (neighbours if usual else max(-(-side // 4), 2))
    gain = round(1 + (gain - 1) * size / side * (neighbours / run) ** 0.5, 3)
    return contract.fill_unset(params, patch_size=side, noise_gain=gain, neighbours=run)


def _scales_of(arrays: Mapping[str, Floats]) -> list[Floats]:
    """Return each scale's atoms, as rows, from the arrays of a model."""
    return [np.ascontiguousarray(arrays[f"scale{s}"].T) for s in range(len(arrays))]


def _starting_atoms(params: MultiscaleParams) -> list[Floats]:
    """Return each scale's first atoms: a DCT, overlaid by the nearest shipped ones if asked."""
    size = params.patch_size
    scales = [overcomplete_dct(size >> s, params.atoms).T.copy() for s in range(params.scales)]
    if params.start == "shipped":
        nearest = min(SHIPPED_SIZES[params.scales], key=lambda side: abs(side - size))
        shipped = _scales_of(shipped_model(f"multiscale-{params.scales}-{nearest}").arrays)
        for scale, (atoms, trained) in enumerate(zip(scales, shipped, strict=True)):
            pictures = contract.square_atoms(trained[: params.atoms].T)
            resized = resize(pictures, size >> scale, size >> scale)
            atoms[: len(resized)] = unit_rows(resized.reshape(len(resized), -1))
    return scales


def _coder(tree: Quadtree, groups: Indices, params: MultiscaleParams, sigma: float) -> Coder:
    """Return the order-recursive OMP for one block of patches, which stop together in `groups`.

    Each row of `groups` lists m patches side by side, padded with -1. They stop when their errors
    sum to m n (C sigma)^2 (section 3.2), where n is the pixels of a patch, m is `neighbours` and C
    is `noise_gain`. Each patch also has a looser bound of its own.
    """
    pixels, members = params.patch_size**2, (groups >= 0).sum(axis=1)
    # The radius that holds 93% of pure noise.
    own_gain = max(chi_square_quantile(0.93, pixels) ** 0.5, params.noise_gain)
    # The noise of a group cut short by the border varies more.
    gains = 1 + (params.noise_gain - 1) * np.sqrt(params.neighbours / members)
    noise = pixels * sigma**2
    rule = jointly_until_below(noise * own_gain**2, groups, noise * members * gains**2)
    atoms, sparsity = tree.joint_atoms, params.sparsity or pixels // 2
    return lambda patches: pursue(patches, atoms, rule, sparsity, tree.chooser(len(patches)))


def _learn(images: Sequence[Floats], params: MultiscaleParams, context: Context) -> Learned:
    """Return the atoms of each scale, learned from runs of patches that lie side by side."""
    run = min(params.neighbours, max(image.shape[2] for image in images) // params.patch_size)
    rng = np.random.default_rng(context.seed)

    def draw() -> list[Floats]:
        patches = sample_patches(images, params.patch_size, params.train_patches, rng, run)
        runs = spans(patches.shape[1] // run, _BLOCK_PATCHES // run)
        blocks = [patches[:, span.start * run : span.stop * run] for span in runs]
        return list(map_blocks(centred_rows, blocks))

    def make_coder(tree: Quadtree) -> Coder:
        def code(block: Floats) -> SparseCodes:
            groups = np.arange(len(block)).reshape(-1, run)
            return _coder(tree, groups, params, context.sigma)(block)

        return code

    scales = _scales_of(context.arrays) if context.model else _starting_atoms(params)
    start, fit = Quadtree(scales, params.constant_preference), FITS[params.update]
    noise_variance = params.atom_denoising * context.sigma**2
    result = multiscale.learn(draw, start, make_coder, fit, params.iterations, noise_variance)
    arrays = {f"scale{s}": atoms.T for s, atoms in enumerate(result.dictionary.scales)}
    return Learned(arrays, timings=result.timings, objective=result.objective)


def _denoise(planes: Floats, params: MultiscaleParams, context: Context) -> Floats:
    """Return the average of every patch's approximation in the joint dictionary: equation (4)."""
    tree = Quadtree(_scales_of(context.arrays), params.constant_preference)
    apart = -(-params.patch_size // params.stride)  # columns between patches that just touch

    def transform(patches: Floats, columns: int) -> Floats:
        grid = np.arange(patches.shape[1]).reshape(-1, columns)
        grid = np.pad(grid, ((0, 0), (0, -columns % apart)), constant_values=-1)
        groups = grid.reshape(len(grid), -1, apart).swapaxes(1, 2).reshape(len(grid) * apart, -1)
        coder = _coder(tree, groups[groups[:, 0] >= 0], params, context.sigma)
        return approximate_patches(patches, coder)

    width = apart * params.neighbours
    return average_patches(
        planes,
        params.patch_size,
        transform,
        stride=params.stride,
        input_weight=params.noisy_weight * (params.patch_size / params.stride) ** 2 / context.sigma,
        block_shape=(max(_BLOCK_PATCHES // width, 1), width),
    )


def _check_model(model: Model) -> Mapping[str, Any]:
    """Return the parameters that a model dictates; raise InputError if it is damaged."""
    count = min(max(len(model.arrays), 1), 3)
    shapes = [check_unit_atoms(model, f"scale{s}").shape for s in range(count)]
    pixels, atoms = shapes[0]
    if shapes != [(pixels / 4**s, atoms) for s in range(len(model.arrays))]:
        raise InputError("damaged ksvd-multiscale model: its scales do not form a quadtree")
    return {"scales": count, "patch_size": contract.patch_side(model, pixels), "atoms": atoms}


KSVD_MULTISCALE = Method(
    summary="K-SVD on large patches, with atoms at each scale of a quadtree",
    paper="Mairal, Sapiro and Elad, ICIP 2007",
    params=MultiscaleParams,
    solvers={"denoise": Solver(_denoise, _resolve)},
    learner=Learner(
        learn=_learn,
        family="multiscale",
        check=_check_model,
        atoms=lambda model: [contract.square_atoms(atoms.T) for atoms in _scales_of(model.arrays)],
        resolve=_resolve,
    ),
)
