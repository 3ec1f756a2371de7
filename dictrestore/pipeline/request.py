"""What the user asked for, checked before any pixel is read."""

import math
import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import msgspec
import numpy as np

from dictrestore.core.errors import InputError, UsageError, unknown_name
from dictrestore.core.model import Model
from dictrestore.methods import DEFAULT_METHODS, PRESETS, get_method, method_names, method_tasks
from dictrestore.methods.base import Context, Method, Params, Task

SCALES = (2, 3, 4)
# The fields of a request that a config may set beside the method's parameters.
OPTIONS = ("method", "preset", "sigma", "strength", "scale", "data_range", "seed")


@dataclass(frozen=True)
class Request:
    """A task with its options, as given."""

    task: Task
    method: str | None = None
    preset: str = "default"
    params: Mapping[str, Any] = field(default_factory=dict)
    sigma: float | str | None = None  # in the image's units, or "N%" of its data range
    strength: float = 1.0
    data_range: float | None = None
    scale: int | None = None
    model: Model | None = None
    adapt: bool = False  # when denoising, go on learning from `model`
    seed: int = 0
    jobs: int | None = None


@dataclass(frozen=True)
class Plan:
    """A request that has passed its checks. It can be pickled, to go to another process."""

    request: Request
    name: str
    params: Params  # those that depend on the image are still None
    scale: int  # 1 unless the task enlarges or learns to

    @property
    def method(self) -> Method[Any]:
        return get_method(self.name)

    def with_jobs(self, jobs: int) -> "Plan":
        return replace(self, request=replace(self.request, jobs=jobs))

    def resolved(self, context: Context) -> Params:
        """The parameters with nothing left to choose."""
        if self.method.resolve is None:
            return self.params
        try:
            return self.method.resolve(self.params, context)
        except ValueError as error:  # a choice can clash with a parameter that was given
            raise UsageError(str(error)) from error

    def sigma(self, data_range: float) -> float | None:
        """The requested sigma in the image's units."""
        value, relative = _parse_sigma(self.request.sigma)
        return value * data_range / 100 if relative and value is not None else value


def make_plan(request: Request) -> Plan:
    """Check a request; raises UsageError, or InputError for a damaged model."""
    _check_options(request)
    model = request.model
    dictated = dict(check_model(model)) if model else {}
    name = request.method or (model.method if model else DEFAULT_METHODS[request.task])
    if name not in method_names(request.task):
        if name in method_names():
            raise UsageError(
                f"method {name!r} cannot {request.task} (it can: {', '.join(method_tasks(name))});"
                f" choose from {', '.join(method_names(request.task))}"
            )
        raise unknown_name("method", name, method_names(request.task))
    method = get_method(name)
    if model and _family(name) != _family(model.method):
        raise UsageError(f"method {name!r} cannot use a model learned by {model.method!r}")
    if request.adapt and not (model and method.learner and method.learner.adaptive):
        raise UsageError("adapt needs a model of a method that learns from the noisy image")

    given = {key: _plain(value) for key, value in request.params.items()}
    asked = {**given, "scale": request.scale}
    for key, value in dictated.items():
        if asked.get(key) not in (None, value):
            raise UsageError(f"{key} is {asked[key]!r}, but the model was learned with {value}")
    scale = dictated.pop("scale", request.scale or 2)
    values = {**method.presets.get(request.preset, {}), **given, **dictated}
    enlarges = request.task == "superres" or (request.task == "learn" and method.denoise is None)
    return Plan(request, name, _convert(values, method.params), scale if enlarges else 1)


def check_model(model: Model) -> Mapping[str, Any]:
    """Raise InputError unless the model suits its method; return the parameters it dictates."""
    learner = get_method(model.method).learner if model.method in method_names() else None
    if learner is None:
        raise InputError(f"the model is for {model.method!r}, which this release cannot use")
    return learner.check(model)


def _family(name: str) -> str | None:
    learner = get_method(name).learner
    return learner.family if learner else None


def _check_options(request: Request) -> None:
    _parse_sigma(request.sigma)
    if request.preset not in PRESETS:
        raise unknown_name("preset", request.preset, PRESETS)
    if request.model is not None and not isinstance(request.model, Model):
        raise UsageError("model must come from learn() or load_model()")
    if request.scale is not None and not (_is_whole(request.scale, 2) and request.scale in SCALES):
        raise UsageError(f"scale must be 2, 3 or 4, not {request.scale!r}")
    if not _is_amount(request.strength):
        raise UsageError(f"strength must be a number of 0 or more, not {request.strength!r}")
    if request.data_range is not None and not (
        _is_amount(request.data_range) and request.data_range
    ):
        raise UsageError(f"data range must be a number above 0, not {request.data_range!r}")
    if not _is_whole(request.seed, 0):
        raise UsageError(f"seed must be a whole number of 0 or more, not {request.seed!r}")
    if request.jobs is not None and not _is_whole(request.jobs, 1):
        raise UsageError(f"jobs must be a whole number of 1 or more, not {request.jobs!r}")


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _is_whole(value: Any, lowest: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= lowest


def _parse_sigma(sigma: float | str | None) -> tuple[float | None, bool]:
    """Sigma as a number, and whether that is a percentage."""
    if sigma is None:
        return None, False
    text = str(sigma).strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    if not _is_amount(value):
        raise UsageError(f"sigma must be 0 or more, as a number or a percentage, not {text!r}")
    return value, text.endswith("%")


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _convert(values: Mapping[str, Any], kind: type[Params]) -> Params:
    for key in values:
        if key not in kind.__struct_fields__:
            near_option = get_close_matches(str(key), OPTIONS, n=1, cutoff=0.8)
            raise unknown_name("parameter", key, [*kind.__struct_fields__, *near_option])
    try:
        return msgspec.convert(values, kind, strict=False)
    except msgspec.ValidationError as error:
        found = re.fullmatch(r"(.*) - at `\$\.(\w+).*`", str(error))
        if found is None:
            raise UsageError(str(error)) from error
        reason, key = found[1].replace("`", ""), found[2]
        raise UsageError(
            f"bad value {reprlib.repr(values[key])} for {key}: {reason[0].lower()}{reason[1:]}"
        ) from error
