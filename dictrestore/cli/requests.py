"""Merge flags, `--set` and the config file into one plan."""

from collections.abc import Mapping
from typing import Any

import msgspec

from dictrestore.api import load_model
from dictrestore.core.errors import UsageError, blaming
from dictrestore.files.configs import config_text, parse_settings, read_config
from dictrestore.methods.base import Task
from dictrestore.pipeline.request import OPTIONS, Plan, Request, make_plan


def plan_from_flags(task: Task, flags: Mapping[str, Any]) -> Plan:
    """`flags` holds a subcommand's arguments by name, with None for those not given."""
    stored = read_config(flags["config"]) if flags["config"] else {}
    typed = parse_settings(flags["settings"] or ())
    typed |= {name: flags[name] for name in OPTIONS if flags.get(name) is not None}
    model = load_model(flags["model"]) if flags["model"] else None

    def plan(values: dict[str, Any]) -> Plan:
        params = {name: value for name, value in values.items() if name not in OPTIONS}
        options = {name: values[name] for name in OPTIONS if values.get(name) is not None}
        adapt, jobs = flags.get("adapt", False), flags["jobs"]
        return make_plan(
            Request(task, params=params, model=model, adapt=adapt, jobs=jobs, **options)
        )

    try:
        return plan(stored | typed)
    except UsageError:
        if stored:  # name the file if the fault shows without the rest of the command line
            with blaming(flags["config"]):
                plan(stored | {name: typed[name] for name in typed.keys() & {"method"}})
        raise


def plan_as_config(plan: Plan) -> str:
    request, defaults = plan.request, Request(plan.request.task)
    given = {n: getattr(request, n) for n in OPTIONS if getattr(request, n) != getattr(defaults, n)}
    return config_text({"method": plan.name} | given | msgspec.to_builtins(plan.params))
