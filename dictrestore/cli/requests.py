"""Merge flags, `--set` and the config file into one step."""

from dataclasses import replace

import msgspec

from dictrestore.cli.options import TaskFlags
from dictrestore.core.errors import UsageError, blaming
from dictrestore.files.configs import config_text, parse_settings, read_config
from dictrestore.pipeline.request import CONFIG_KEYS, WHOLE_SCALES, Plan, Request
from dictrestore.tasks.recipes import MASK_RULE_KEYS, make_step
from dictrestore.tasks.steps import Step

_SIZE_KEYS = {"scale", "width", "height"}


def step_from_flags(flags: TaskFlags) -> Step:
    """Return the checked step. Flags beat `--set`, which beats the config file."""
    stored = read_config(flags.config) if flags.config else {}
    given = flags.given(Request) | flags.given(Step)
    typed = parse_settings(flags.settings or ())
    typed |= {name: given.pop(name) for name in CONFIG_KEYS if name in given}
    if typed.keys() & _SIZE_KEYS:  # a size that is typed replaces the config's, however it is put
        stored = {name: value for name, value in stored.items() if name not in _SIZE_KEYS}
    if "mask" in given:  # and a mask that is typed replaces the config's rule
        stored = {name: value for name, value in stored.items() if name not in MASK_RULE_KEYS}
    # A config can be printed before there is a PSF to put in it.
    task = replace(flags.task, needs_psf=False) if flags.print_config else flags.task
    try:
        return make_step(task, stored | typed, **given)
    except UsageError:
        if stored:  # name the file if the fault shows without the rest of the command line
            with blaming(flags.config):
                make_step(task, stored | {k: typed[k] for k in typed.keys() & {"method"}}, **given)
        raise


def plan_as_config(plan: Plan) -> str:
    """Return YAML for `--config`: the options not at their defaults, and every parameter."""
    values, defaults = vars(plan.request), vars(Request(plan.request.task))
    given = {name: values[name] for name in CONFIG_KEYS if values[name] != defaults[name]}
    if given.get("scale") in WHOLE_SCALES:
        given["scale"] = int(given["scale"])
    return config_text({"method": plan.name} | given | msgspec.to_builtins(plan.params))
