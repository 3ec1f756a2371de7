"""Merge flags, `--set` and the config file into one request."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import msgspec

from dictrestore.api import load_model
from dictrestore.core.errors import UsageError, blaming
from dictrestore.files.configs import config_text, parse_settings, read_config
from dictrestore.methods.base import Task
from dictrestore.pipeline.request import OPTIONS, Request, make_plan


def build_request(task: Task, flags: Mapping[str, Any]) -> Request:
    """`flags` holds a subcommand's arguments by name, with None for those not given."""
    stored = read_config(flags["config"]) if flags["config"] else {}
    typed = parse_settings(flags["settings"] or ())
    typed |= {name: flags[name] for name in OPTIONS if flags.get(name) is not None}
    model_file: Path | None = flags["model"]
    model = load_model(model_file) if model_file else None

    def checked(values: dict[str, Any]) -> Request:
        request = Request(
            task,
            params={name: value for name, value in values.items() if name not in OPTIONS},
            model=model,
            adapt=flags.get("adapt", False),
            jobs=flags["jobs"],
            **{name: values[name] for name in OPTIONS if values.get(name) is not None},
        )
        make_plan(request)
        return request

    try:
        return checked(stored | typed)
    except UsageError:
        # Name the file only if the command line is sound without it.
        checked({"method": stored.get("method")} | typed if typed.keys() - set(OPTIONS) else typed)
        with blaming(flags["config"]) if stored else nullcontext():
            raise


def request_as_config(request: Request) -> str:
    plan = make_plan(request)
    defaults = Request(request.task)
    given = {n: getattr(request, n) for n in OPTIONS if getattr(request, n) != getattr(defaults, n)}
    return config_text({"method": plan.name} | given | msgspec.to_builtins(plan.params))
