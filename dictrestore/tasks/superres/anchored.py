"""`anchored`: enlarge by a cascade of regressions anchored on K-SVD dictionaries."""

from collections.abc import Mapping
from typing import Any

from dictrestore import contract
from dictrestore.contract import Context, Learner, Method, Solver, model_array
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.core.model import Model, shipped_model
from dictrestore.imaging.resample import enlarge_bicubic, reduce_bicubic
from dictrestore.tasks.denoise.methods import denoise_by_default
from dictrestore.tasks.superres.regression import Poses, Stage, feature_count
from dictrestore.tasks.superres.training import AnchoredParams, learn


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
