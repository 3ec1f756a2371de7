"""Check a request against its method, before any pixel is read."""

import re
import reprlib
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from itertools import product
from typing import Any

import msgspec
import numpy as np

from dictrestore.contract import Context, Learner, Params, resolved
from dictrestore.core.errors import InputError, UsageError, option, unknown_name
from dictrestore.pipeline.request import CONFIG_KEYS, WHOLE_SCALES, Enlargement, Plan, Request
from dictrestore.tasks.denoise.learning import check_pairs, is_fine_tuned
from dictrestore.tasks.denoise.noise import KINDS
from dictrestore.tasks.methods import PRESETS, get_method, method_names, method_path, method_tasks

# (sigma, share missing) of pictures that span the choices of every method.
_PICTURES = tuple(product((25.0, 0.0, 5.0, 15.0, 50.0, 100.0), (0.1, 0.5, 0.9)))


def make_plan(request: Request) -> Plan:
    """Check a request; raises UsageError, or InputError for a damaged model."""
    _check_options(request)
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
    if request.has_pairs or is_fine_tuned(model):
        check_pairs(request, name)
    method = get_method(name, task.name)
    learner, solver = method.learner, method.solvers.get(task.name)
    if model and method.guided_by == learner_of(model.method).family:
        dictated = {}  # those are the parameters of the model's own method
    elif model and not (learner and learner.family == learner_of(model.method).family):
        raise UsageError(f"method {name!r} cannot use a model learned by {model.method!r}")
    if model and solver and not solver.takes_model:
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
    presets = {**method.presets, **(solver.presets if solver else {})}
    for key, value in presets.get(request.preset, {}).items():
        if values.get(key) is None:  # as it is in a config that `dictrestore methods` prints
            values[key] = value
    params = _convert(values, method.params)
    plan = Plan(request, name, method_path(name, task.name), params, enlargement)
    if solver:
        _check_resolves(plan)
    if task.needs_psf:
        from dictrestore.tasks.deblur.psfs import requested_psf

        return replace(plan, psf=requested_psf(request))
    return plan


def _check_options(request: Request) -> None:
    """Raise UsageError for an option that is wrong whatever the method."""
    request.check()
    if request.preset not in PRESETS:
        raise unknown_name("preset", request.preset, PRESETS)
    if request.noise is not None and request.noise not in list(KINDS):
        raise unknown_name("kind of noise", request.noise, KINDS)
    if request.mask_from is not None:
        from dictrestore.tasks.inpaint.mask_rules import check_mask_rule

        check_mask_rule(request.mask_from)


def _check_resolves(plan: Plan) -> None:
    """Refuse now parameters that clash with what the method would choose for any picture."""
    scale, errors = plan.enlargement.whole or (2 if plan.request.task.enlarges else 1), []
    for sigma, missing in _PICTURES:
        context = Context(sigma=sigma, scale=scale, missing=missing, model=plan.request.model)
        try:
            resolved(plan.params, plan.solver, context)
        except UsageError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def _default_method(request: Request) -> str:
    """Return the task's, unless the parameters given are those of its former default."""
    if request.has_pairs:
        return "cascade"
    former, keys = request.task.former_method, set(request.params or ())
    if former and keys and keys <= set(get_method(former).params.__struct_fields__):
        return former
    return request.task.default_method


def _enlargement(request: Request, learner: Learner[Any] | None, whole: int | None) -> Enlargement:
    """Return the change of size that is asked for.

    A model may dictate the method's `whole` scale.
    """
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
    """Return how the method `name` learns. The name may come from a model file."""
    learner = get_method(name).learner if name in method_names() else None
    if learner is None:
        raise InputError(f"the model is for {name!r}, which this release cannot use")
    return learner


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _convert(values: Mapping[str, Any], kind: type[Params]) -> Params:
    """Return the values as checked parameters. None stands for the default."""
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
