"""The parameters of `nonlocal`, and how those left open are chosen."""

import math
from typing import Annotated

import msgspec

from dictrestore.methods import base
from dictrestore.methods.base import Context, fill_unset

# (highest sigma over the picture's own contrast, (patch side, stride)), from the tuning pictures.
_GEOMETRY = ((0.06, (5, 5)), (0.175, (6, 6)), (0.32, (7, 6)), (math.inf, (9, 8)))


class NonlocalParams(base.Params, frozen=True, kw_only=True):
    patch_size: base.PatchSize = base.AUTO
    stride: base.Stride = base.AUTO
    group_size: Annotated[int, msgspec.Meta(ge=2, le=256)] = base.AUTO
    search_radius: Annotated[int, msgspec.Meta(ge=2, le=100)] = base.AUTO
    iterations: Annotated[int, msgspec.Meta(ge=0, le=100)] = base.AUTO
    passes: Annotated[int, msgspec.Meta(ge=1, le=8)] = base.AUTO
    texture: Annotated[float, msgspec.Meta(ge=0, le=2)] = 0.8


def resolve(params: NonlocalParams, context: Context) -> NonlocalParams:
    """Patches and stride grow with the noise."""
    size, stride = base.by_sigma(_GEOMETRY, context.sigma / max(context.contrast, 1e-9))
    effort = 1 if context.is_large or context.is_mixed else 2
    params = fill_unset(params, iterations=effort, passes=effort, group_size=32, search_radius=12)
    params = fill_unset(params, patch_size=max(size, params.stride or 0))
    # Beyond a few rounds, denser groups add more than further rounds do.
    stride = max(stride // 2, 3) if params.iterations > 6 else stride
    return fill_unset(params, stride=min(stride, params.patch_size))
