"""What the K-SVD methods share: Figure 1 of mairal2007, with the coder and the update left open.

`ksvd` and `ksvd-approx`: K-SVD denoising (Elad and Aharon 2006), coded by OMP.

Each patch y of n pixels takes the fewest atoms for which |y - D x|^2 <= n (C sigma)^2, as in
Figure 1 of mairal2007. C is `noise_gain`.

`ksvd-pdas`: K-SVD_P (xiao2020), coded by the primal-dual active set method.

Each patch minimises |y - D x|^2 with at most T0 atoms, equation (2). T0 is `sparsity`.

`ksvd-bpdn`: K-SVD coded by basis pursuit denoising, equation (9) of xiao2020.

Each patch minimises |y - D x|^2 + lambda |x|_1, with lambda = `penalty` x sigma. What the default
was fitted on is not recorded; `tools/fit_constants.py` checks it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np

from dictrestore import contract
from dictrestore.contract import Context, Learned, Learner, Method, Solver
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.core.model import Model
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.bases import overcomplete_dct
from dictrestore.imaging.patches import average_patches, sample_patches
from dictrestore.sparse.active_set import lasso, pdas
from dictrestore.sparse.codes import SparseCodes
from dictrestore.sparse.ksvd import BlockCoder, RankOneFit, approximate_fit, exact_fit, learn_ksvd
from dictrestore.sparse.pursuit import pursue, until_below

# Blocks are large, because each ends in rounds with few patches left, whose short numpy calls keep
# the other threads waiting for the GIL.
_BLOCK_VALUES = 1 << 19
_FEWEST_BLOCKS = 4
# With fewer pixels than this for each atom, the atoms learn the noise by heart and give it back.
_PIXELS_AN_ATOM = 16
_HARMLESS_SIGMA = 1.0  # less noise than this matters less than how well the atoms fit


class OvercompleteParams(contract.Params, frozen=True, kw_only=True):
    patch_size: contract.PatchSize = 8
    atoms: contract.Atoms = 256
    iterations: contract.Iterations = 10
    train_patches: contract.TrainPatches = 25_000
    stride: contract.Stride = 1
    noisy_weight: contract.NonNegative = 30.0


P = TypeVar("P", bound=OvercompleteParams)


def centred_rows(patches: Floats) -> Floats:
    """Patches (n, m) as the rows of a new array, without their means."""
    return np.subtract(patches.T, patches.mean(axis=0)[:, None], order="C")


def subtract_residuals(patches: Floats, coder: BlockCoder) -> Floats:
    """Patches (n, m) replaced, in place, by their means plus their sparse approximations."""
    patches -= coder(centred_rows(patches)).residuals.T
    return patches


def check_unit_atoms(model: Model, name: str) -> Floats:
    """The dictionary `name` of a model, or an error unless its columns have unit norm."""
    dictionary = contract.model_array(model, name, 2)
    if not np.allclose(np.linalg.norm(dictionary, axis=0), 1, atol=1e-2):
        raise InputError(f"damaged {model.method} model: the atoms of {name!r} lack unit norm")
    return dictionary


def overcomplete_method(
    summary: str,
    paper: str,
    params: type[P],
    make_coder: Callable[[Floats, P, float], BlockCoder],
    fit: RankOneFit,
    cost: Callable[[SparseCodes, P, float], float],
    resolve: Callable[[P, Context], P] | None = None,
) -> Method[P]:
    """A method that learns D (n, k) from the noisy patches, codes every patch, and averages them.

    `make_coder(atoms as rows, params, sigma)` is the sparse coding step, `fit` the rank-one update
    (3), and `cost(codes, params, sigma)` the objective to report. The average is equation (4), in
    which the noisy pixel has the weight `noisy_weight` / sigma, on the 0-255 scale.
    """

    def learn(images: Sequence[Floats], params: P, context: Context) -> Learned:
        size = params.patch_size
        rng = np.random.default_rng(context.seed)

        def draw() -> list[Floats]:
            patches = sample_patches(images, size, params.train_patches, rng)
            count = patches.shape[1]
            blocks = spans(count, min(_BLOCK_VALUES // size**2, -(-count // _FEWEST_BLOCKS)))
            return list(map_blocks(lambda span: centred_rows(patches[:, span]), blocks))

        if context.model:
            start = context.arrays["dictionary"]
        else:  # patches are coded without their means, so the constant atom is left out
            start = overcomplete_dct(size, params.atoms + 1)[:, 1:]
        is_tiny = 0 < context.pixels < _PIXELS_AN_ATOM * params.atoms
        if is_tiny and params.iterations and context.sigma > _HARMLESS_SIGMA:
            advice = f"it is too small to learn {params.atoms} atoms from, so fixed ones were used"
            return Learned({"dictionary": start}, advice=(advice,))
        result = learn_ksvd(
            draw,
            np.ascontiguousarray(start.T),
            lambda table: make_coder(table, params, context.sigma),
            fit,
            params.iterations,
            lambda codes: cost(codes, params, context.sigma),
        )
        return Learned(
            {"dictionary": result.dictionary.T}, timings=result.timings, objective=result.objective
        )

    def denoise(planes: Floats, params: P, context: Context) -> Floats:
        table = np.ascontiguousarray(context.arrays["dictionary"].T)
        coder = make_coder(table, params, context.sigma)
        return average_patches(
            planes,
            params.patch_size,
            lambda patches, _: subtract_residuals(patches, coder),
            stride=params.stride,
            input_weight=params.noisy_weight / context.sigma / params.stride**2,
            block_shape=(max(_BLOCK_VALUES // params.patch_size**2 // 128, 4), 128),
        )

    def atoms(model: Model) -> list[Floats]:
        return [contract.square_atoms(model.arrays["dictionary"])]

    learner = Learner(learn, "overcomplete", _check, atoms, resolve=resolve)
    return Method(summary, paper, params, {"denoise": Solver(denoise, resolve)}, learner)


def _check(model: Model) -> Mapping[str, Any]:
    pixels, atoms = check_unit_atoms(model, "dictionary").shape
    return {"patch_size": contract.patch_side(model, pixels), "atoms": atoms}


class KsvdParams(OvercompleteParams, frozen=True, kw_only=True):
    noise_gain: contract.NonNegative = 1.15
    sparsity: contract.Atoms | None = None


def _omp_coder(table: Floats, params: KsvdParams, sigma: float) -> BlockCoder:
    pixels = table.shape[1]
    rule = until_below(pixels * (params.noise_gain * sigma) ** 2)
    return lambda patches: pursue(patches, table, rule, params.sparsity or pixels)


KSVD = overcomplete_method(
    "K-SVD: learns a dictionary from the picture; the classic method",
    "Elad and Aharon, IEEE TIP 2006",
    KsvdParams,
    _omp_coder,
    exact_fit,
    lambda codes, *_: codes.mean_size(),
)
KSVD_APPROX = overcomplete_method(
    "A quicker ksvd, with one power step for each atom",
    "Rubinstein, Zibulevsky and Elad, Technion 2008",
    KsvdParams,
    _omp_coder,
    approximate_fit,
    lambda codes, *_: codes.mean_size(),
)


# (highest sigma, (patch side, sparsity)). Past sigma 60, one atom of 8x8 keeps too much noise.
# These replace the paper's Table 1, whose settings do not reach its figures. What they were fitted
# on is not recorded; `tools/fit_constants.py` checks them.
_BY_SIGMA = (
    (7, (8, 20)),
    (12, (8, 9)),
    (17, (8, 5)),
    (22, (8, 3)),
    (32, (8, 2)),
    (60, (8, 1)),
    (float("inf"), (11, 1)),
)


class PdasParams(OvercompleteParams, frozen=True, kw_only=True):
    patch_size: contract.PatchSize = contract.AUTO
    train_patches: contract.TrainPatches = 10_000
    sparsity: contract.Atoms = contract.AUTO
    rounds: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 8


def _resolve(params: PdasParams, context: contract.Context) -> PdasParams:
    size, sparsity = contract.by_sigma(_BY_SIGMA, context.sigma)
    return contract.fill_unset(params, patch_size=size, sparsity=sparsity)


def _pdas_coder(table: Floats, params: PdasParams, sigma: float) -> BlockCoder:
    gram, sparsity = table.astype(float) @ table.T, params.sparsity
    return lambda patches: pdas(patches, table, gram, sparsity, params.rounds)


KSVD_PDAS = overcomplete_method(
    "K-SVD_P: a fixed number of atoms, chosen by a primal-dual active set",
    "Xiao, Wen and Yan, WACV 2020",
    PdasParams,
    _pdas_coder,
    exact_fit,
    lambda codes, *_: codes.mean_error(),
    _resolve,
)


class BpdnParams(OvercompleteParams, frozen=True, kw_only=True):
    train_patches: contract.TrainPatches = 10_000
    penalty: contract.Positive = 4.0


def _lasso_coder(table: Floats, params: BpdnParams, sigma: float) -> BlockCoder:
    gram = table.astype(float) @ table.T
    return lambda patches: lasso(patches, table, gram, params.penalty * sigma)


def _cost(codes: SparseCodes, params: BpdnParams, sigma: float) -> float:
    size = float(abs(codes.values).sum()) / len(codes.residuals)
    return codes.mean_error() + params.penalty * sigma * size


KSVD_BPDN = overcomplete_method(
    "K-SVD coded by the lasso",
    "Xiao, Wen and Yan, WACV 2020",
    BpdnParams,
    _lasso_coder,
    exact_fit,
    _cost,
)
