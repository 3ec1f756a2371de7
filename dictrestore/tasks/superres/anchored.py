"""`anchored`: train and apply a cascade of regressions anchored on K-SVD dictionaries."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Annotated, Any

import msgspec
import numpy as np

from dictrestore import contract
from dictrestore.contract import Context, Learned, Learner, Method, Solver, model_array
from dictrestore.core.arrays import Floats, Indices
from dictrestore.core.errors import InputError, UsageError, option
from dictrestore.core.model import Model, shipped_model
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.resample import enlarge_bicubic, reduce_bicubic, resize
from dictrestore.sparse import ksvd
from dictrestore.sparse.coders import largest_columns, omp_coder, squared_norms
from dictrestore.tasks.denoise.methods import denoise_by_default
from dictrestore.tasks.superres.regression import (
    Neighbourhoods,
    Poses,
    Stage,
    feature_count,
    matching_view,
)

_ZOOMS = (1.0, 0.85, 0.7, 0.55)  # each picture is also learned from at these sizes
_BLOCK_PIXELS = 2048  # whose features fit the cache
_DICTIONARY_SAMPLES = 60_000  # the patches that anchors are learned from
# `tools/fit_constants.py` checks the next four.
_FLAT_STEP = 2.0  # a pixel whose neighbours differ less, on the 0-255 scale, has nothing to teach
_ANCHORS_PER_SAMPLE = 4  # a sample trains the maps of this many of its nearest anchors
_RIDGE = 2.0  # in samples of typical contrast
_PULL_TO_GLOBAL = 50.0  # in samples: an anchor with few of its own follows the fit to all


class AnchoredParams(contract.Params, frozen=True, kw_only=True):
    """The parameters of `anchored`; configs/anchored.yaml explains each."""

    stages: Annotated[int, msgspec.Meta(ge=1, le=8)] = contract.AUTO
    back_projections: Annotated[int, msgspec.Meta(ge=0, le=100)] = contract.AUTO
    atoms: contract.Atoms = contract.AUTO
    iterations: contract.Iterations = contract.AUTO
    train_patches: contract.TrainPatches = contract.AUTO


@dataclass
class Example:
    """A sharp plane (1, H, W), its reduction, and the enlargement that the stages so far give."""

    sharp: Floats
    small: Floats
    poses: Poses
    pixels: Indices  # those worth learning from
    estimate: Floats | None = None

    def advance(self, stage: Stage) -> None:
        """Replace the enlargement by the one that a further `stage` makes of it."""
        self.estimate = stage.apply(self.small, self.poses, self.estimate)

    def samples(self, scale: int) -> tuple[Floats, Floats]:
        """Return each pixel's features and the detail that it lacks, in the standard pose."""
        around = Neighbourhoods(self.small, self.poses, scale, self.estimate)
        start = enlarge_bicubic(self.small, scale) if self.estimate is None else self.estimate
        signs = self.poses.signs[self.pixels, None]
        missing = (self.sharp - start).ravel()[around.targets(self.pixels)]
        return around.features(self.pixels)[0] * signs, missing * signs


def draw_examples(
    planes: Sequence[Floats], scale: int, samples: int, rng: np.random.Generator
) -> Iterator[Example]:
    """Yield the planes at several sizes and offsets, in random order, up to `samples` pixels."""
    zoomed = list(product(planes, _ZOOMS))
    offsets = [rng.permutation(scale**2) for _ in zoomed]
    for repeat, index in product(range(scale**2), rng.permutation(len(zoomed))):
        plane, zoom = zoomed[index]
        top, left = divmod(offsets[index][repeat], scale)
        sharp = resize(plane[None], *(round(n * zoom) for n in plane.shape))[:, top:, left:]
        sharp = sharp[:, : sharp.shape[1] // scale * scale, : sharp.shape[2] // scale * scale]
        small = np.rint(reduce_bicubic(sharp, scale))  # inputs will have been rounded too
        padded = np.pad(small[0], 1, mode="edge")
        steps = np.hypot(padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2])
        pixels = np.flatnonzero(steps > _FLAT_STEP)[:samples]
        if pixels.size:
            yield Example(sharp, small, Poses.of(small[0]), pixels)
        samples -= pixels.size
        if samples == 0:
            return


def learn(images: Sequence[Floats], params: AnchoredParams, context: Context) -> Learned:
    """Return the stages that undo bicubic reduction, learned from the brightness of sharp images.

    The objective is the mean squared error that each stage started from.
    """
    if context.model:
        raise UsageError(f"anchored cannot go on from a model; leave out {option('model')}")
    scale, rng = context.scale, np.random.default_rng(context.seed)
    planes = [image[0] / len(image) ** 0.5 for image in images]
    examples = list(draw_examples(planes, scale, params.train_patches, rng))
    if not examples:
        raise InputError("the images are flat, so there is nothing to learn from")
    arrays, objective, stage = dict[str, Floats](), [], None
    for index in tracked(range(params.stages), "stages"):
        if stage:
            list(map_blocks(partial(Example.advance, stage=stage), examples))
        pairs = map_blocks(partial(Example.samples, scale=scale), examples)
        features, details = map(np.concatenate, zip(*pairs, strict=True))
        objective.append(float(squared_norms(details).mean(dtype=np.float64)) / scale**2)
        anchors = _learn_anchors(features, matching_view(scale, index > 0), params, rng)
        stage = Stage(anchors, _fit_maps(features, details, anchors))
        arrays |= {f"anchors{index}": stage.anchors, f"maps{index}": stage.maps}
    return Learned(arrays, {"scale": scale}, objective=objective)


def _learn_anchors(
    features: Floats, projection: Floats, params: AnchoredParams, rng: np.random.Generator
) -> Floats:
    """Return anchors (features, atoms), learned by K-SVD with one atom for each patch.

    A patch is a row of `features` times `projection`, drawn in proportion to its contrast.
    """
    contrast = np.sqrt(squared_norms(features), dtype=np.float64) + 1e-9
    drawn = rng.choice(len(features), _DICTIONARY_SAMPLES, p=contrast / contrast.sum())
    patches = features[drawn] @ projection
    patches /= np.linalg.norm(patches, axis=1, keepdims=True) + 1e-9
    blocks = [patches[span] for span in spans(len(patches), _BLOCK_PIXELS)]
    start, coder = patches[: params.atoms], partial(omp_coder, sparsity=1)
    result = ksvd.learn(lambda: blocks, start, coder, ksvd.approximate_fit, params.iterations)
    return projection @ result.dictionary.T


def _fit_maps(features: Floats, details: Floats, anchors: Floats) -> Floats:
    """Return each anchor's map M, which minimises |W (F M - T)|^2 + ridge |M|^2.

    F (m, features) and T (m, scale^2) are the rows of `features` and `details` that have the anchor
    among their nearest; both are overwritten. W weights the samples by their contrast.
    """
    length, atoms = anchors.shape
    # Unweighted, the few strongest edges would hold most of the squared error and decide the fit.
    contrast = np.sqrt(squared_norms(features) / length)
    weights = (contrast + 5) ** -0.5
    weights /= np.sqrt(np.mean(np.square(weights * contrast)))
    features *= weights[:, None]
    details *= weights[:, None]
    count = min(_ANCHORS_PER_SAMPLE, atoms)
    blocks = spans(len(features), _BLOCK_PIXELS)
    found = map_blocks(lambda rows: largest_columns(features[rows] @ anchors, count), blocks)
    nearest = np.concatenate(list(found))
    order = np.argsort(nearest.astype(np.int16), axis=None, kind="stable") // count
    members = np.split(order, np.cumsum(np.bincount(nearest.ravel(), minlength=atoms))[:-1])

    def moments(rows: Indices) -> Floats:
        chosen = features[rows].astype(np.float64)
        return np.hstack([chosen.T @ chosen, chosen.T @ details[rows]])

    sums = np.stack(list(map_blocks(moments, members)))
    sums += _PULL_TO_GLOBAL * sums.sum(axis=0) / nearest.size
    maps = np.linalg.solve(sums[..., :length] + _RIDGE * np.eye(length), sums[..., length:])
    return maps.astype(np.float32)


def _model(context: Context) -> Model:
    return context.model or shipped_model(f"anchored-x{context.scale}")


def _resolve(params: AnchoredParams, context: Context) -> AnchoredParams:
    """Return what will really run: the model's atoms, and no more stages than it has."""
    stages = _stages(_model(context))
    return AnchoredParams(
        stages=min(params.stages or 3, len(stages)),
        back_projections=params.back_projections or 0,
        atoms=len(stages[0].maps),
    )


def _resolve_learning(params: AnchoredParams, context: Context) -> AnchoredParams:
    return contract.fill_unset(params, stages=4, atoms=256, iterations=12, train_patches=1_000_000)


def _stages(model: Model) -> list[Stage]:
    return [
        Stage(model_array(model, f"anchors{index}", 2), model_array(model, f"maps{index}", 3))
        for index in range(max(len(model.arrays) // 2, 1))
    ]


def _superres(planes: Floats, params: AnchoredParams, context: Context) -> Floats:
    """Start from bicubic, and let each stage add the detail that it predicts.

    A back-projection then adds U(y - R x), for the input y, reduction R and enlargement U.
    """
    if context.sigma > 0:
        planes = denoise_by_default(planes, context)
    poses, (first, *others) = Poses.of(planes[0]), _stages(_model(context))[: params.stages]
    estimate = first.apply(planes, poses, None)
    for stage in others:
        estimate = stage.apply(planes, poses, estimate)
    for _ in range(params.back_projections):
        estimate += enlarge_bicubic(planes - reduce_bicubic(estimate, context.scale), context.scale)
    return estimate


def _check(model: Model) -> Mapping[str, Any]:
    stages = _stages(model)
    atoms, scale = len(stages[0].maps), round(stages[0].maps.shape[2] ** 0.5)
    for index, stage in enumerate(stages):
        length = feature_count(scale, refining=index > 0)
        shapes = stage.anchors.shape, stage.maps.shape
        if scale not in (2, 3, 4) or shapes != ((length, atoms), (atoms, length, scale**2)):
            raise InputError(f"damaged anchored model: stage {index} has the wrong shape")
    return {"scale": scale, "atoms": atoms}


ANCHORED = Method(
    summary="Adds detail learned from sharp pictures, by regressions anchored on K-SVD atoms",
    paper="after Timofte, De Smet and Van Gool, ACCV 2014 (A+)",
    params=AnchoredParams,
    solvers={
        "superres": Solver(
            _superres, _resolve, noise="auto", unused=("iterations", "train_patches")
        )
    },
    learner=Learner(
        learn=learn,
        family="anchored",
        check=_check,
        atoms=lambda model: [contract.square_atoms(model.arrays["anchors0"])],
        adaptive=False,
        for_one_scale=True,
        resolve=_resolve_learning,
        unused=("back_projections",),
    ),
    presets={"fast": {"stages": 1}, "best": {"stages": 4, "back_projections": 1}},
)
