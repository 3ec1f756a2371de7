"""`ksvd-pdas`: K-SVD_P (xiao2020), coded by the primal-dual active set method."""

from typing import Annotated

import msgspec

from dictrestore.coding.pdas import pdas
from dictrestore.core.arrays import Floats
from dictrestore.learning.ksvd import BlockCoder, exact_fit
from dictrestore.methods import base
from dictrestore.methods.overcomplete import OvercompleteParams, overcomplete_method

# (highest sigma, sparsity)
_SPARSITY_BY_SIGMA = ((7, 20), (12, 9), (17, 6), (22, 3), (32, 2), (float("inf"), 1))


class PdasParams(OvercompleteParams, frozen=True, kw_only=True):
    train_patches: base.TrainPatches = 10_000
    sparsity: base.Atoms | None = None
    rounds: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 8


def _resolve(params: PdasParams, context: base.Context) -> PdasParams:
    return base.fill_unset(params, sparsity=base.by_sigma(_SPARSITY_BY_SIGMA, context.sigma))


def _pdas_coder(table: Floats, params: PdasParams, sigma: float) -> BlockCoder:
    assert params.sparsity
    gram, sparsity = table.astype(float) @ table.T, params.sparsity
    return lambda patches: pdas(patches, table, gram, sparsity, params.rounds)


KSVD_PDAS = overcomplete_method(
    "K-SVD_P: a fixed number of atoms, chosen by a primal-dual active set",
    "Xiao, Wen and Yan, WACV 2020",
    PdasParams,
    _pdas_coder,
    exact_fit,
    _resolve,
)
