"""Recipes: lists of steps, stored as YAML or recorded in reports. `steps` runs them.

A recipe is checked whole when it is opened. docs/commands.md describes the format.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from dictrestore.core.errors import InputError, UsageError, blaming, option, unknown_name
from dictrestore.core.resources import CONFIGS, MODELS, VERSION
from dictrestore.files.formats import format_for_extension, looks_like_image
from dictrestore.pipeline.request import CONFIG_KEYS, SHARED_OPTIONS, Request
from dictrestore.pipeline.task import Task
from dictrestore.tasks import TASKS
from dictrestore.tasks.deblur.psfs import psf_file
from dictrestore.tasks.models import open_model
from dictrestore.tasks.planning import make_plan
from dictrestore.tasks.steps import Step, under

FORMAT_VERSION = 1
RECIPE_TAG = "restored"  # the output of a recipe is NAME.restored.EXT
MASK_RULE_KEYS = ("mask_from", "sensitivity")
_STEP_KEYS = ("model", "adapt", "jobs", "mask", "invert_mask")  # beside those of a config
_BUILT_IN = CONFIGS / "recipes"


class _Output(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    format: str | None = None
    quality: Annotated[int, msgspec.Meta(ge=1, le=100)] | None = None


class _Stored(msgspec.Struct, forbid_unknown_fields=True):
    steps: Annotated[list[Any], msgspec.Meta(min_length=1, max_length=100)]
    output: _Output | None = None
    format: Annotated[int, msgspec.Meta(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION


class _Run(msgspec.Struct):
    """What is needed of a report's result to repeat it. Before 0.4.0 there was no `recipe`."""

    task: str
    method: str | None = None
    params: dict[str, Any] | None = None
    sigma: float | None = None
    sigma_estimated: bool = False
    recipe: dict[str, Any] | None = None
    sha256: dict[str, str] | None = None
    versions: dict[str, str] | None = None


@dataclass(frozen=True)
class Recipe:
    """Checked steps, and how their result is to be written if it goes to a file."""

    steps: Sequence[Step]
    output: Mapping[str, Any] = field(default_factory=dict)  # `format` and `quality`, if stated
    warnings: Sequence[str] = ()  # why a recorded run may not give the same pixels again


def make_step(task: Task, values: Mapping[str, Any], **others: Any) -> Step:
    """Check options and return their step.

    `values` holds the keys of a config. `others` are `mask`, `invert_mask`, and fields of `Request`
    that no config has. `model` and `mask` may be a `Path`.
    """
    params = {name: value for name, value in values.items() if name not in CONFIG_KEYS}
    options = {name: values[name] for name in CONFIG_KEYS if values.get(name) is not None}
    named = {name: path.absolute() for name, path in others.items() if isinstance(path, Path)}
    named["psf"] = _psf_from(Path.cwd(), options.get("psf"))
    mask, invert = others.pop("mask", None), others.pop("invert_mask", False)
    if "model" in named:
        method = options.get("method")
        others["model"] = open_model(others["model"], None if method is None else str(method))
    return Step(make_plan(Request(task, params=params, **options, **others)), mask, invert, named)


def open_recipe(given: Any, **overrides: Any) -> Recipe:
    """Check and return a recipe: a file, a built-in's name, a mapping, or a list of steps.

    Of `overrides` that are not None, `mask` replaces the whole mask of the first step that fills,
    `depth` goes to the last step, and any other option to every step.
    """
    overrides = {name: value for name, value in overrides.items() if value is not None}
    if not isinstance(given, str | os.PathLike):
        content = given if isinstance(given, Mapping) else {"steps": given}
        return _checked(content, Path(), overrides)
    from dictrestore.files.yaml_text import read_mapping

    path = recipe_file(given)
    with blaming(given):
        if looks_like_image(path) or path.suffix.lower() in (".html", ".csv", ".md"):
            raise UsageError("the recipe comes first, and is a YAML file or a JSON report")
        if (run := _recorded_run(path)) is None:
            return _checked(read_mapping(path, FORMAT_VERSION), path.parent, overrides)
        told = {"method": run.method, "sigma": None if run.sigma_estimated else run.sigma or None}
        content = run.recipe or {"steps": [{run.task: {**(run.params or {}), **told}}]}
        recipe = _checked(content, path.parent, overrides)
    # The report names even the default method, which must not be warned of as if it were asked for.
    steps = [step.changed(method=None) for step in recipe.steps]
    return Recipe(steps, recipe.output, [f"{given}: {each}" for each in _changes(run, steps)])


def recipe_file(name: str | os.PathLike[str]) -> Path:
    """Return the file `name` or, if there is none and it has no extension, the built-in recipe."""
    if Path(name).suffix or (os.path.exists(name) and not os.path.isdir(name)):  # noqa: PTH110, PTH112
        return Path(name)
    if str(name) not in (names := sorted(path.stem for path in _BUILT_IN.glob("*.yaml"))):
        raise unknown_name("recipe", str(name), names)
    return _BUILT_IN / f"{name}.yaml"


def _checked(content: Mapping[str, Any], folder: Path, overrides: dict[str, Any]) -> Recipe:
    try:
        stored = msgspec.convert(content, _Stored, strict=False)
    except msgspec.ValidationError as error:
        fault = str(error)[:200].replace("$.", "")
        raise UsageError(f"a recipe has a list of `steps`, and maybe `output`: {fault}") from None
    if stored.output and stored.output.format:
        with blaming("output: format"):
            format_for_extension("." + stored.output.format.lstrip("."))
    mask, depth, steps = overrides.pop("mask", None), overrides.pop("depth", None), []
    for number, entry in enumerate(stored.steps, 1):
        with under(f"step {number}"):
            task, values = _task_and_values(entry, folder)
        with under(label := f"step {number} ({task.name})"):
            if number == len(stored.steps):
                values["depth"] = depth or values.get("depth")
            elif values.get("depth"):
                raise UsageError(f"only the last step may have {option('depth')}")
            if task.needs_mask and mask is not None:  # a saved mask is already grown and inverted
                values |= dict.fromkeys((*MASK_RULE_KEYS, "grow", "invert_mask"))
                values["mask"], mask = Path(mask) if isinstance(mask, str) else mask, None
            steps.append(replace(_step(task, values | overrides), label=label))
    if mask is not None:
        raise UsageError(f"no step is `inpaint`, so none can take {option('mask')}")
    return Recipe(steps, msgspec.to_builtins(stored.output) or {})


def _task_and_values(entry: Any, folder: Path) -> tuple[Task, dict[str, Any]]:
    """Return the task and options of a stored step, whose files are named from `folder`."""
    from dictrestore.files.yaml_text import unquoted

    pairs = list(entry.items()) if isinstance(entry, Mapping) else [(entry, None)]
    if len(pairs) != 1 or not isinstance(pairs[0][1], Mapping | None):
        raise UsageError("it must be one task with its options, such as `denoise: {preset: fast}`")
    (name, options), tasks = pairs[0], [name for name, task in TASKS.items() if task.tag]
    if name not in tasks:
        raise unknown_name("task", name, tasks)
    values = {str(key): unquoted(value) for key, value in (options or {}).items()}
    for key in "model", "mask":
        if isinstance(value := values.get(key), str | os.PathLike):
            values[key] = folder / value
        elif np.isscalar(value):
            raise UsageError(f"{option(key)} must name a file, not {value!r}")
    return TASKS[name], values | {"psf": _psf_from(folder, values.get("psf"))}


def _psf_from(folder: Path, psf: Any) -> Any:
    """Return a PSF, or a list of them, with each file named from `folder`."""
    if isinstance(psf, list):
        return [_psf_from(folder, each) for each in psf]
    return folder / psf if psf_file(psf) else psf


def _step(task: Task, values: dict[str, Any]) -> Step:
    given = {name: value for name, value in values.items() if value is not None}
    for name, value in given.items():
        is_foreign = name in CONFIG_KEYS and name not in _options_of(task)
        if is_foreign or (name in ("mask", "invert_mask") and not task.needs_mask):
            raise UsageError(f"{task.name} has no use for {option(name)}")
        if name in ("adapt", "invert_mask") and not isinstance(value, bool):
            raise UsageError(f"{option(name)} must be true or false")
    others = {name: given.pop(name) for name in _STEP_KEYS if name in given}
    step = make_step(task, given, **others)
    step.check()
    if isinstance(step.mask, Path) and not step.mask.exists():
        raise InputError(f"{step.mask}: no such mask file or folder")
    return step


def _options_of(task: Task) -> list[str]:
    return [name for name in CONFIG_KEYS if name in SHARED_OPTIONS or name in task.options]


def as_stored(steps: Sequence[Step], **output: Any) -> dict[str, Any]:
    """Return the recipe of `steps` as `open_recipe` reads it, with defaults written out."""

    def options(step: Step) -> dict[str, Any]:
        request = step.request
        values = {name: getattr(request, name) for name in _options_of(request.task)}
        values |= {"method": step.plan.name, **(request.params or {}), **step.named}
        values |= {"adapt": request.adapt or None, "invert_mask": step.invert_mask or None}
        return {name: value for name, value in values.items() if value is not None}

    stored = [{step.request.task.name: options(step)} for step in steps]
    content = {"format": FORMAT_VERSION, "steps": stored, "output": _Output(**output)}
    return msgspec.to_builtins(content, enc_hook=str)


def versions() -> dict[str, str]:
    """Return the versions of the packages that compute the pixels."""
    return {"dictrestore": VERSION, "numpy": np.__version__}


def digests(files: Mapping[str, Path]) -> dict[str, str]:
    """Return the SHA-256 of each of `files` that is a regular file, by the same names."""
    found = {}
    for name, path in files.items():
        if path.is_file():  # reading a pipe would use it up
            with suppress(OSError), path.open("rb") as stream:  # its reader says what is wrong
                found[name] = hashlib.file_digest(stream, "sha256").hexdigest()
    return found


def model_digests(steps: Sequence[Step]) -> dict[str, str]:
    """Return one SHA-256 for the shipped models, and one for each model, mask and PSF by path."""
    files = {str(path.absolute()): path for step in steps for path in step.files}
    return {"shipped models": _shipped_digest(), **digests(files)}


@cache
def _shipped_digest() -> str:
    each = digests({path.name: path for path in sorted(MODELS.glob("*.npz"))})
    return hashlib.sha256(json.dumps(each).encode()).hexdigest()


def _recorded_run(path: Path) -> _Run | None:
    """Return a run that a JSON report records, or None if the file is no such report."""
    try:
        report = json.loads(path.read_bytes()) if path.suffix.lower() == ".json" else None
    except (OSError, ValueError, RecursionError):  # reading it as YAML says what is wrong
        return None
    if not (isinstance(report, dict) and "results" in report):
        return None
    try:
        runs = msgspec.convert(report["results"], list[_Run])
    except msgspec.ValidationError as error:
        raise UsageError(f"not a report of dictrestore ({error})") from error
    usable = [run for run in runs if (run.recipe if run.versions else run.params is not None)]
    if not usable:
        raise UsageError("this report records no restoring that could be repeated")
    return max(usable, key=lambda run: bool(run.sha256))


def _changes(run: _Run, steps: Sequence[Step]) -> Iterator[str]:
    """Yield a warning for each thing that is not as it was in the recorded run."""
    if not run.versions:
        yield (
            "reports before 0.4.0 record only the method, its parameters and sigma, so the "
            "pixels may differ; to set other options, write a recipe"
        )
        return
    for name, version in run.versions.items():
        if (now := versions().get(name, version)) != version:
            yield f"it was made with {name} {version}, and this is {now}, so the pixels may differ"
    for name, digest in model_digests(steps).items():
        if (run.sha256 or {}).get(name, digest) != digest:
            yield f"{name}: changed since then, so the pixels may differ"
