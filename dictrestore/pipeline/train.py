"""Learn a model from any number of images, in bounded memory."""

from collections.abc import Iterable, Sequence

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.core.model import Model
from dictrestore.core.threads import using_cores
from dictrestore.core.white_noise import estimate_sigma
from dictrestore.methods import get_method
from dictrestore.methods.base import Context
from dictrestore.pipeline.request import Plan, Request, make_plan
from dictrestore.pipeline.restore import pad_to_fit
from dictrestore.pipeline.source import make_source
from dictrestore.pipeline.tiles import grid_tiles

_PIECE_SIDE = 512
_MAX_PIECES = 128
# Thresholds follow sigma, and clean pictures have none: prepare for moderate noise (0-255).
_LOWEST_ASSUMED_SIGMA = 10.0


def train(request: Request, images: Iterable[tuple[ArrayLike, bool | None]]) -> Model:
    """Learn from (image, whether its last channel is alpha) pairs, which are read only once."""
    plan = make_plan(request)
    assert plan.method.learner
    with using_cores(request.jobs):
        pieces, sigma = _gather(plan, images)
        sigma = sigma or max(estimate_sigma(pieces), _LOWEST_ASSUMED_SIGMA)
        context = Context(
            "learn", sigma=sigma, scale=plan.scale, model=request.model, seed=request.seed
        )
        params = plan.resolved(context)
        pieces = [pad_to_fit(piece, params) for piece in pieces]
        learned = plan.method.learner.learn(pieces, params, context)
    return Model(plan.name, learned.arrays, msgspec.to_builtins(params), learned.info)


def model_atoms(model: Model) -> Sequence[Floats]:
    """A model's atoms as pictures: one (count, side, side) array for each scale."""
    learner = get_method(model.method).learner
    assert learner
    return learner.atoms(model)


def _gather(
    plan: Plan, images: Iterable[tuple[ArrayLike, bool | None]]
) -> tuple[list[Floats], float]:
    """An even sample of the images' pieces, and the given sigma on their scale (0 if none)."""
    rng = np.random.default_rng(plan.request.seed)
    pieces: list[Floats] = []
    sigmas, seen = [], 0
    for image, alpha in images:
        source = make_source(image, None, alpha, plan.request.data_range)
        sigmas.append((plan.sigma(source.scaling.span) or 0.0) / source.scaling.unit)
        for tile in grid_tiles(source.pixels.shape, _PIECE_SIDE, 0):
            seen += 1
            if seen <= _MAX_PIECES:
                pieces.append(source.planes(tile.window))
            elif (slot := int(rng.integers(seen))) < _MAX_PIECES:  # reservoir sampling
                pieces[slot] = source.planes(tile.window)
    if not pieces:
        raise InputError("there are no images to learn from")
    return pieces, float(np.median(sigmas))
