"""Check a request against its method, before any pixel is read."""

import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import product
from typing import Any

import msgspec
import numpy as np

from dictrestore.core.errors import InputError, UsageError, option, unknown_name
from dictrestore.methods import get_method, method_names, method_tasks
from dictrestore.methods.base import Context, Learner, Method, Params, resolved
from dictrestore.pipeline.enlargement import WHOLE_SCALES, Enlargement
from dictrestore.pipeline.mask_rules import check_mask_rule
from dictrestore.pipeline.psfs import Psf, open_psf
from dictrestore.pipeline.request import CONFIG_KEYS, Request, parse_sigma

# (sigma, share missing) of pictures that span the choices of every method.
_PICTURES = tuple(product((25.0, 0.0, 5.0, 15.0, 50.0, 100.0), (0.1, 0.5, 0.9)))


@dataclass(frozen=True)
class Plan:
    """A request that has passed its checks. It can be pickled, to go to another process."""

    request: Request
    name: str  # of the method
    params: Params  # those that depend on the image are still `AUTO`
    enlargement: Enlargement  # none, unless the task enlarges or learns to
    psf: Psf | None = None

    @property
    def method(self) -> Method[Any]:
        return get_method(self.name)

    @property
    def needs_volumes(self) -> bool:
        """Whether it makes sense only for a whole z-stack."""
        return self.psf is not None and self.psf.is_3d

    def axes_of(self, dimensions: int) -> str | None:
        """Those to give a bare array: the request's, or those that a 3-D PSF implies."""
        return self.request.axes or ("ZYX" if self.needs_volumes and dimensions == 3 else None)

    def with_jobs(self, jobs: int) -> "Plan":
        return replace(self, request=replace(self.request, jobs=jobs))

    def sigma(self, data_range: float) -> float | None:
        """The requested sigma in the image's units."""
        value, relative = parse_sigma(self.request.sigma)
        return value * data_range / 100 if relative and value is not None else value


def make_plan(request: Request) -> Plan:
    """Check a request; raises UsageError, or InputError for a damaged model."""
    request.check()
    if request.mask_from is not None:
        check_mask_rule(request.mask_from)
    task, model = request.task, request.model
    dictated = dict(learner_of(model.method).check(model)) if model else {}
    name = request.method or (model.method if model else _default_method(request))
    if name not in (able := method_names(task.name)):
        if model and not request.method:
            raise UsageError(
                f"the model is for {name!r}, which cannot {task.name}; leave out {option('model')}"
            )
        if name in method_names():
            raise UsageError(
                f"method {name!r} cannot {task.name} (it can: {', '.join(method_tasks(name))});"
                f" choose from {', '.join(able)}"
            )
        raise unknown_name("method", name, able)
    method = get_method(name)
    learner = method.learner
    if model and method.guided_by == learner_of(model.method).family:
        dictated = {}  # those are the parameters of the model's own method
    elif model and not (learner and learner.family == learner_of(model.method).family):
        raise UsageError(f"method {name!r} cannot use a model learned by {model.method!r}")
    if model and task.name in method.solvers and not method.solvers[task.name].takes_model:
        raise UsageError(f"a model learned by {name!r} cannot be used to {task.name}")
    if request.minutes and not task.tag and not (learner and learner.timed):
        raise UsageError(
            f"method {name!r} cannot train for {option('minutes')}; set its iterations instead, "
            f"or give {option('method', 'cascade')}"
        )
    if request.adapt and not (model and learner and learner.adaptive):
        raise UsageError(
            f"{option('adapt')} needs a model of a method that learns from the noisy image: "
            f"give {option('model')} one learned by orth or a ksvd method"
        )

    given = {key: _plain(value) for key, value in (request.params or {}).items()}
    is_whole = request.scale in WHOLE_SCALES  # any other is resampled from the model's
    asked = {**given, "scale": int(request.scale) if request.scale and is_whole else None}
    for key, value in dictated.items():
        if asked.get(key) not in (None, value):
            raise UsageError(f"{key} is {asked[key]!r}, but the model was learned with {value}")
    enlargement = _enlargement(request, learner, dictated.pop("scale", None))
    values = {**given, **dictated}
    own = method.solvers[task.name].presets if task.name in method.solvers else {}
    for key, value in {**method.presets, **own}.get(request.preset, {}).items():
        if values.get(key) is None:  # as it is in a config that `dictrestore methods` prints
            values[key] = value
    psf = open_psf(request.psf) if task.needs_psf else None
    plan = Plan(request, name, _convert(values, method.params), enlargement, psf)
    _check_resolves(plan)
    return plan


def _check_resolves(plan: Plan) -> None:
    """Refuse now parameters that clash with what the method would choose for any picture."""
    solver, errors = plan.method.solvers.get(plan.request.task.name), []
    if solver is None:
        return
    scale = plan.enlargement.whole or (2 if plan.request.task.enlarges else 1)
    for sigma, missing in _PICTURES:
        context = Context(sigma=sigma, scale=scale, missing=missing, model=plan.request.model)
        try:
            resolved(plan.params, solver, context)
        except UsageError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def _default_method(request: Request) -> str:
    """The task's, unless the parameters given are those of its former default."""
    former, keys = request.task.former_method, set(request.params or ())
    if former and keys and keys <= set(get_method(former).params.__struct_fields__):
        return former
    return request.task.default_method


def _enlargement(request: Request, learner: Learner[Any] | None, whole: int | None) -> Enlargement:
    """What the request asks for. A model may dictate the `whole` scale that the method uses."""
    if not request.task.enlarges:
        if not (learner and learner.for_one_scale):
            return Enlargement()
        if request.scale not in (None, *WHOLE_SCALES):
            raise UsageError(f"a model is learned for a scale of 2, 3 or 4, not {request.scale:g}")
    elif request.width or request.height:
        if request.scale:
            sides = f"{option('width')} and {option('height')}"
            raise UsageError(f"give either {option('scale')}, or one or both of {sides}")
        return Enlargement(width=request.width, height=request.height, whole=whole)
    return Enlargement(request.scale or whole or 2, whole=whole)


def learner_of(name: str) -> Learner[Any]:
    """How the method `name` learns. The name may come from a model file."""
    learner = get_method(name).learner if name in method_names() else None
    if learner is None:
        raise InputError(f"the model is for {name!r}, which this release cannot use")
    return learner


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _convert(values: Mapping[str, Any], kind: type[Params]) -> Params:
    """The values as checked parameters. None stands for the default."""
    for key in values:
        if key not in kind.__struct_fields__:
            near_option = get_close_matches(str(key), CONFIG_KEYS, n=1, cutoff=0.8)
            raise unknown_name("parameter", key, [*kind.__struct_fields__, *near_option])
    try:
        chosen = {key: value for key, value in values.items() if value is not None}
        return msgspec.convert(chosen, kind, strict=False)
    except msgspec.ValidationError as error:
        found = re.fullmatch(r"(.*) - at `\$\.(\w+).*`", str(error))
        if found is None:
            raise UsageError(str(error)) from error
        reason, key = found[1].replace("`", ""), found[2]
        raise UsageError(
            f"bad value {reprlib.repr(values[key])} for {key}: {reason[0].lower()}{reason[1:]}"
        ) from error
