"""Merge flags, `--set` and the config file into one plan."""

from dataclasses import replace
from typing import Any

import msgspec

from dictrestore.cli.options import TaskFlags
from dictrestore.core.errors import UsageError, blaming
from dictrestore.files.configs import config_text, parse_settings, read_config
from dictrestore.pipeline.request import CONFIG_KEYS, Plan, Request
from dictrestore.pipeline.sizes import WHOLE_SCALES
from dictrestore.tasks.models import open_model
from dictrestore.tasks.planning import make_plan

_SIZE_KEYS = {"scale", "width", "height"}
_MASK_KEYS = {"mask_from", "sensitivity"}


def plan_from_flags(flags: TaskFlags) -> Plan:
    """Flags beat `--set`, which beats the config file."""
    stored = read_config(flags.config) if flags.config else {}
    given = flags.given(Request)
    typed = parse_settings(flags.settings or ())
    typed |= {name: given.pop(name) for name in CONFIG_KEYS if name in given}
    if typed.keys() & _SIZE_KEYS:  # a size that is typed replaces the config's, however it is put
        stored = {name: value for name, value in stored.items() if name not in _SIZE_KEYS}
    if getattr(flags, "mask", None):  # and a mask that is typed replaces the config's rule
        stored = {name: value for name, value in stored.items() if name not in _MASK_KEYS}
    if flags.model:
        method = (stored | typed).get("method")
        given["model"] = open_model(flags.model, None if method is None else str(method))

    # A config can be printed before there is a PSF to put in it.
    task = replace(flags.task, needs_psf=False) if flags.print_config else flags.task

    def plan(values: dict[str, Any]) -> Plan:
        params = {name: value for name, value in values.items() if name not in CONFIG_KEYS}
        options = {name: values[name] for name in CONFIG_KEYS if values.get(name) is not None}
        return make_plan(Request(task, params=params, **given, **options))

    try:
        return plan(stored | typed)
    except UsageError:
        if stored:  # name the file if the fault shows without the rest of the command line
            with blaming(flags.config):
                plan(stored | {name: typed[name] for name in typed.keys() & {"method"}})
        raise


def plan_as_config(plan: Plan) -> str:
    """YAML for `--config`: the options that are not at their defaults, and every parameter."""
    values, defaults = vars(plan.request), vars(Request(plan.request.task))
    given = {name: values[name] for name in CONFIG_KEYS if values[name] != defaults[name]}
    if given.get("scale") in WHOLE_SCALES:
        given["scale"] = int(given["scale"])
    return config_text({"method": plan.name} | given | msgspec.to_builtins(plan.params))
