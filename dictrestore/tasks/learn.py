"""Learn a model from any number of images, in bounded memory."""

from collections.abc import Iterable, Sequence

import msgspec
import numpy as np

from dictrestore.contract import Context, resolved
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.core.model import Model
from dictrestore.core.threads import using_cores
from dictrestore.imaging.colour import to_planes
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.source import Source, pad_to_fit
from dictrestore.pipeline.tiles import grid_tiles
from dictrestore.tasks.denoise.noise.blocks import estimate_sigma
from dictrestore.tasks.planning import learner_of

_PIECE_SIDE = 512
_MAX_PIECES = 128
# Thresholds follow sigma, and clean pictures have none: prepare for moderate noise (0-255).
_LOWEST_ASSUMED_SIGMA = 10.0


def train(plan: Plan, sources: Iterable[Source]) -> tuple[Model, Sequence[float]]:
    """Return a model, and the objective at each iteration. `sources` is iterated only once."""
    request, learner = plan.request, learner_of(plan.name)
    with using_cores(request.jobs):
        pieces, sigma, unit = _gather(plan, sources)
        if learner.adaptive:
            sigma = sigma or max(estimate_sigma(pieces), _LOWEST_ASSUMED_SIGMA)
        context = Context(
            sigma=sigma,
            scale=int(plan.enlargement.factor),
            model=request.model,
            seed=request.seed,
            minutes=request.minutes,
        )
        params = resolved(plan.params, learner, context)
        learned = learner.learn([pad_to_fit(piece, params) for piece in pieces], params, context)
    info = {**({"sigma": sigma * unit} if learner.adaptive else {}), **learned.info}
    return Model(plan.name, learned.arrays, msgspec.to_builtins(params), info), learned.objective


def model_atoms(model: Model) -> Sequence[Floats]:
    """Return a model's atoms as pictures: one (count, side, side) array for each scale."""
    return learner_of(model.method).atoms(model)


def _gather(plan: Plan, sources: Iterable[Source]) -> tuple[list[Floats], float, float]:
    """Return a uniform sample of the images' pieces, the given sigma (or 0), and its unit."""
    rng = np.random.default_rng(plan.request.seed)
    pieces: list[Floats] = []
    levels, seen = [], 0
    for source in sources:
        unit = source.scaling.unit
        levels.append(((plan.sigma(source.scaling.span) or 0.0) / unit, unit))
        for tile in grid_tiles(source.shape, _PIECE_SIDE, 0):
            if source.hidden is not None and source.hidden[tile.window].all():
                continue
            seen += 1
            if seen <= _MAX_PIECES:
                pieces.append(to_planes(source.planes(tile.window)))
            elif (slot := int(rng.integers(seen))) < _MAX_PIECES:  # reservoir sampling
                pieces[slot] = to_planes(source.planes(tile.window))
    if not pieces:
        raise InputError("there are no images to learn from")
    sigma, unit = np.median(levels, axis=0).tolist()
    return pieces, sigma, unit
