"""The K-SVD denoisers: Figure 1 of mairal2007, with a choice of coder and of atom update.

Each codes a patch y of n pixels, without its mean, in a dictionary D learned from the picture.

- `ksvd` and `ksvd-approx` (Elad and Aharon 2006) take the fewest atoms, by OMP, for which
  |y - D x|^2 <= n (`noise_gain` sigma)^2.
- `ksvd-pdas` (K-SVD_P) minimises |y - D x|^2 with `sparsity` atoms: xiao2020, (2).
- `ksvd-bpdn` minimises |y - D x|^2 + `penalty` sigma |x|_1: xiao2020, (9).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np

from dictrestore import contract
from dictrestore.contract import Context, Learned, Learner, Method, Solver
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.core.model import Model
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.patches import average_patches, sample_patches
from dictrestore.imaging.transforms import overcomplete_dct
from dictrestore.sparse import ksvd
from dictrestore.sparse.coders import Coder, SparseCodes, lasso_coder, omp_coder, pdas_coder
from dictrestore.sparse.ksvd import RankOneFit, approximate_fit, exact_fit

# Blocks are large, because each ends in rounds with few patches left, whose short numpy calls keep
# the other threads waiting for the GIL.
_BLOCK_VALUES = 1 << 19
_FEWEST_BLOCKS = 4
_XIAO = "Xiao, Wen and Yan, WACV 2020"
# With fewer pixels than this for each atom, the atoms learn the noise by heart and give it back.
_PIXELS_PER_ATOM = 16
_HARMLESS_SIGMA = 1.0  # less noise than this matters less than how well the atoms fit
# K-SVD_P's (highest sigma, (patch side, sparsity)). Past 60, one 8x8 atom is too noisy.
# These replace the paper's Table 1, whose settings do not reach its figures.
# `tools/fit_constants.py` checks them, and the lasso's `penalty`.
_PDAS_BY_SIGMA = (
    (7, (8, 20)),
    (12, (8, 9)),
    (17, (8, 5)),
    (22, (8, 3)),
    (32, (8, 2)),
    (60, (8, 1)),
    (float("inf"), (11, 1)),
)


class OvercompleteParams(contract.Params, frozen=True, kw_only=True):
    """The parameters that the K-SVD denoisers share; configs/ksvd.yaml explains them."""

    patch_size: contract.PatchSize = 8
    atoms: contract.Atoms = 256
    iterations: contract.Iterations = 10
    train_patches: contract.TrainPatches = 25_000
    stride: contract.Stride = 1
    noisy_weight: contract.NonNegative = 30.0

    def coder(self, atoms: Floats, sigma: float) -> Coder:
        """Return the sparse coding step for unit `atoms` (k, n), at the noise level `sigma`."""
        raise NotImplementedError

    def cost(self, codes: SparseCodes, sigma: float) -> float:
        """Return the objective per patch that the coder minimises, for the report."""
        return codes.mean_error()


P = TypeVar("P", bound=OvercompleteParams)


def centred_rows(patches: Floats) -> Floats:
    """Return patches (n, m) as the rows of a new array (m, n), without their means."""
    return np.subtract(patches.T, patches.mean(axis=0)[:, None], order="C")


def approximate_patches(patches: Floats, coder: Coder) -> Floats:
    """Overwrite patches (n, m) with their means plus their sparse approximations; return them."""
    patches -= coder(centred_rows(patches)).residuals.T
    return patches


def check_unit_atoms(model: Model, name: str) -> Floats:
    """Return the dictionary `name` of a model; raise InputError unless its columns are unit."""
    dictionary = contract.model_array(model, name, 2)
    if not np.allclose(np.linalg.norm(dictionary, axis=0), 1, atol=1e-2):
        raise InputError(f"damaged {model.method} model: the atoms of {name!r} lack unit norm")
    return dictionary


def overcomplete_method(
    summary: str,
    paper: str,
    params: type[P],
    fit: RankOneFit = exact_fit,
    resolve: Callable[[P, Context], P] | None = None,
) -> Method[P]:
    """Return a method that learns D (n, k) from noisy patches, codes them all and averages them.

    `params` supplies the coder, and `fit` is the rank-one update (3). The average is equation (4),
    in which the noisy pixel has the weight `noisy_weight` / sigma, on the 0-255 scale.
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
        is_tiny = 0 < context.pixels < _PIXELS_PER_ATOM * params.atoms
        if is_tiny and params.iterations and context.sigma > _HARMLESS_SIGMA:
            advice = f"it is too small to learn {params.atoms} atoms from, so fixed ones were used"
            return Learned({"dictionary": start}, advice=(advice,))
        coder = partial(params.coder, sigma=context.sigma)
        cost = partial(params.cost, sigma=context.sigma)
        result = ksvd.learn(draw, start.T.copy(), coder, fit, params.iterations, cost)
        arrays = {"dictionary": result.dictionary.T}
        return Learned(arrays, timings=result.timings, objective=result.objective)

    def denoise(planes: Floats, params: P, context: Context) -> Floats:
        coder = params.coder(np.ascontiguousarray(context.arrays["dictionary"].T), context.sigma)
        return average_patches(
            planes,
            params.patch_size,
            lambda patches, _: approximate_patches(patches, coder),
            stride=params.stride,
            input_weight=params.noisy_weight / context.sigma / params.stride**2,
            block_shape=(max(_BLOCK_VALUES // params.patch_size**2 // 128, 4), 128),
        )

    def atom_pictures(model: Model) -> list[Floats]:
        return [contract.square_atoms(model.arrays["dictionary"])]

    learner = Learner(learn, "overcomplete", _check_model, atom_pictures, resolve=resolve)
    return Method(summary, paper, params, {"denoise": Solver(denoise, resolve)}, learner)


def _check_model(model: Model) -> Mapping[str, Any]:
    """Return the parameters that a model dictates; raise InputError if it is damaged."""
    pixels, atoms = check_unit_atoms(model, "dictionary").shape
    return {"patch_size": contract.patch_side(model, pixels), "atoms": atoms}


class KsvdParams(OvercompleteParams, frozen=True, kw_only=True):
    noise_gain: contract.NonNegative = 1.15
    sparsity: contract.Atoms | None = None

    def coder(self, atoms: Floats, sigma: float) -> Coder:
        return omp_coder(atoms, self.sparsity, atoms.shape[1] * (self.noise_gain * sigma) ** 2)

    def cost(self, codes: SparseCodes, sigma: float) -> float:
        return codes.mean_size()


KSVD = overcomplete_method(
    "K-SVD: learns a dictionary from the picture; the classic method",
    "Elad and Aharon, IEEE TIP 2006",
    KsvdParams,
)
KSVD_APPROX = overcomplete_method(
    "A quicker ksvd, with one power step for each atom",
    "Rubinstein, Zibulevsky and Elad, Technion 2008",
    KsvdParams,
    approximate_fit,
)


class PdasParams(OvercompleteParams, frozen=True, kw_only=True):
    patch_size: contract.PatchSize = contract.AUTO
    train_patches: contract.TrainPatches = 10_000
    sparsity: contract.Atoms = contract.AUTO
    rounds: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 8

    def coder(self, atoms: Floats, sigma: float) -> Coder:
        return pdas_coder(atoms, self.sparsity, self.rounds)


def _resolve_pdas(params: PdasParams, context: Context) -> PdasParams:
    """Return `params` with the patch size and the sparsity that suit the noise level."""
    size, sparsity = contract.by_sigma(_PDAS_BY_SIGMA, context.sigma)
    return contract.fill_unset(params, patch_size=size, sparsity=sparsity)


KSVD_PDAS = overcomplete_method(
    "K-SVD_P: a fixed number of atoms, chosen by a primal-dual active set",
    _XIAO,
    PdasParams,
    resolve=_resolve_pdas,
)


class BpdnParams(OvercompleteParams, frozen=True, kw_only=True):
    train_patches: contract.TrainPatches = 10_000
    penalty: contract.Positive = 4.0

    def coder(self, atoms: Floats, sigma: float) -> Coder:
        return lasso_coder(atoms, self.penalty * sigma / 2)  # the paper's error is not halved

    def cost(self, codes: SparseCodes, sigma: float) -> float:
        return codes.mean_error() + self.penalty * sigma * codes.mean_l1_norm()


KSVD_BPDN = overcomplete_method("K-SVD coded by the lasso", _XIAO, BpdnParams)
