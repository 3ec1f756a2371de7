"""Learn a model from any number of pictures, or of pairs of them, in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import msgspec
import numpy as np

from dictrestore.contract import Context, Learned, resolved
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError, blaming, option
from dictrestore.core.model import Model
from dictrestore.core.origin import Origin
from dictrestore.core.threads import using_cores
from dictrestore.files.picture import Picture
from dictrestore.imaging.colour import to_planes
from dictrestore.pipeline.axes import as_given, as_picture, with_axes
from dictrestore.pipeline.padding import mark_padding
from dictrestore.pipeline.pictures import restore
from dictrestore.pipeline.request import Plan, Request
from dictrestore.pipeline.source import pad_to_fit, page_source
from dictrestore.pipeline.tiles import grid_tiles
from dictrestore.tasks import DENOISE
from dictrestore.tasks.denoise.fine_tuning import fine_tune, pairs_of
from dictrestore.tasks.denoise.noise.blocks import estimate_sigma
from dictrestore.tasks.planning import learner_of, make_plan

_PIECE_SIDE = 512
_MAX_PIECES = 128
# Thresholds follow sigma, and clean pictures have none: prepare for moderate noise (0-255).
_LOWEST_ASSUMED_SIGMA = 10.0


def pieces_of(plan: Plan, picture: Picture, target: Picture | None = None) -> Iterator[Any]:
    """Yield the training data in one picture, for `train`.

    For training on pairs, each item is a `fine_tuning.Pair` of `picture` and `target`. Otherwise it
    is `(planes, (sigma, unit))`: a decorrelated tile and the user's noise level (or 0), both on the
    0-255 scale, and the size of one step of that scale in the file's units.
    """
    if plan.request.has_pairs:
        yield from pairs_of(plan.request, picture, target)
        return
    for page in mark_padding(picture).picture.pages:
        source = page_source(plan.request, page)
        unit = source.scaling.unit
        sigma = (plan.sigma(source.scaling.span) or 0.0) / unit
        for tile in grid_tiles(source.shape, _PIECE_SIDE, 0):
            if source.hidden is None or not source.hidden[tile.window].all():
                yield to_planes(source.planes(tile.window)), (sigma, unit)


def pieces_in_order(plan: Plan, images: Any, alpha: bool | None) -> Iterator[Any]:
    """Yield the training data in `images`: one array or `Picture`, or an iterable of them.

    The plan's targets, if any, are matched to them by position. `alpha` says whether an array's
    last channel is alpha; for None, that is guessed.
    """
    request = plan.request

    def pictures(given: Any) -> Iterator[Picture]:
        usual = request.axes or ("TYXS" if request.repeats else "YXC")
        is_one = isinstance(given, np.ndarray) and given.ndim <= len(usual)
        for each in [given] if is_one or isinstance(given, Picture) else given:
            is_frames = request.repeats and not isinstance(each, Picture) and np.ndim(each) > 2
            axes = request.axes or (usual[: np.ndim(each)] if is_frames else None)
            yield as_given(with_axes(as_picture(each, axes, alpha), axes))

    targets = () if request.targets is None else pictures(request.targets)
    for index, (picture, target) in enumerate(zip_longest(pictures(images), targets)):
        if picture is None or (target is None) != (request.targets is None):
            raise InputError(f"there must be as many {option('targets')} as images")
        with blaming(f"image {index}{' and its target' * bool(target)}"):
            yield from pieces_of(plan, picture, target)


def train(plan: Plan, pieces: Iterable[Any]) -> tuple[Model, Learned]:
    """Learn a model with the plan's method, from a bounded random sample of `pieces`.

    Those are what `pieces_of` yields. Return the model, and the learner's losses and warnings.
    """
    request, learner = plan.request, learner_of(plan.name)
    scale = int(plan.enlargement.factor)
    context = Context(scale=scale, model=request.model, seed=request.seed, minutes=request.minutes)
    with using_cores(request.jobs):
        sample = _sample(pieces, _MAX_PIECES // (1 + request.has_pairs), request.seed)
        if request.has_pairs:
            params = resolved(plan.params, learner, context)
            learned = fine_tune(sample, params, context, _by_default)
            used = {"iterations": params.iterations, "rate": params.rate}
            return Model(plan.name, learned.arrays, used, learned.info), learned
        planes, levels = zip(*sample, strict=True)
        sigma, unit = np.median(levels, axis=0).tolist()
        if learner.adaptive:
            sigma = sigma or max(estimate_sigma(planes), _LOWEST_ASSUMED_SIGMA)
        context = replace(context, sigma=sigma)
        params = resolved(plan.params, learner, context)
        learned = learner.learn([pad_to_fit(each, params) for each in planes], params, context)
    info = {**({"sigma": sigma * unit} if learner.adaptive else {}), **learned.info}
    return Model(plan.name, learned.arrays, msgspec.to_builtins(params), info), learned


def model_atoms(model: Model) -> Sequence[Floats]:
    """Return a model's atoms as pictures: one (count, side, side) array for each scale."""
    return learner_of(model.method).atoms(model)


def _sample(pieces: Iterable[Any], most: int, seed: int) -> list[Any]:
    """Return up to `most` of the pieces, by reservoir sampling."""
    rng, sample = np.random.default_rng(seed), list[Any]()
    for seen, piece in enumerate(pieces, 1):
        if seen <= most:
            sample.append(piece)
        elif (slot := int(rng.integers(seen))) < most:
            sample[slot] = piece
    if not sample:
        raise InputError("there are no images to learn from")
    return sample


def _by_default(pixels: Array, origin: Origin) -> Array:
    return restore(make_plan(Request(DENOISE, jobs=1)), pixels, origin=origin).image
