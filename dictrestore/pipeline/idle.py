"""Name the options that had no effect, so that none is ignored in silence."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import msgspec

from dictrestore.core.errors import option
from dictrestore.pipeline.pieces import Restoration
from dictrestore.pipeline.request import SHARED_OPTIONS, Plan, Request

_OF_SOME_TASKS = [each.name for each in fields(Request) if each.name not in SHARED_OPTIONS]
_OF_THE_METHOD = ("method", "preset", "model", "adapt")


def idle_options(plan: Plan, restored: Sequence[Restoration] = ()) -> list[str]:
    """Return one warning for each reason. `restored` is empty for a task that restores nothing."""
    given, warnings = _given(plan), []
    for names, reason in _reasons(plan, restored):
        if idle := [given.pop(name) for name in names if name in given]:
            listed = " and ".join(filter(None, [", ".join(idle[:-1]), idle[-1]]))
            warnings.append(f"{listed} had no effect, as {reason}")
    return warnings


def _given(plan: Plan) -> dict[str, str]:
    """Return the options and parameters that are not at their defaults, as messages name them."""
    request, given = plan.request, {}
    for each in fields(request):
        if _differs(getattr(request, each.name), each.default):
            given[each.name] = option(each.name)
    for param in msgspec.structs.fields(plan.params):
        is_stated = (request.params or {}).get(param.name) is not None
        if is_stated and _differs(getattr(plan.params, param.name), param.default):
            given[param.name] = f"the parameter {param.name}"
    return given


def _differs(value: object, default: object) -> bool:
    return value is not None if default is None else value != default


def _reasons(plan: Plan, restored: Sequence[Restoration]) -> Iterator[tuple[Sequence[str], str]]:
    """Yield options that can have had no effect, given or not, with the reason."""
    request, task, method = plan.request, plan.request.task, plan.method
    foreign = [name for name in _OF_SOME_TASKS if name not in task.options]
    yield foreign, f"{task.name} has no use for it"
    if restored and not any(each.method_ran for each in restored):
        work = restored[0].used
        reason = f"{work} did all the work" if work else "the method had nothing to do"
        yield (*_OF_THE_METHOD, *(request.params or ())), reason
    if request.preset not in method.presets:
        yield ["preset"], f"{plan.name} has no preset {request.preset!r}"
    if (solver := method.solvers.get(task.name)) is None:
        return
    yield (*solver.ignores, *solver.unused), f"{plan.name} does not use it to {task.name}"
    if not any(each.has_level for each in restored):
        levels = ["sigma"] if plan.sigma(1) else []
        yield [*levels, "strength"], "no noise that has a level was removed"
    if not any(each.sigma or each.used for each in restored):
        yield ["grain"], "no noise was removed"
    if request.mask_rule not in ("dust", "infrared"):
        yield ["sensitivity"], "no dirt was looked for"
    if len(restored) == 1:
        yield ["separately"], "there is only one page"
