"""The flags that subcommands share.

A subcommand is a dataclass of its flags, and `as_command` hands it to typer. A flag
fills the field of the same name in `pipeline.request.Request` or `batch.options.Batch`.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, ClassVar

from typer import Argument, Option

from dictrestore.core.limits import MAX_PIXELS
from dictrestore.pipeline.task import Task
from dictrestore.tasks.methods import PRESETS, method_names


def method_option(task: Task) -> Any:
    names = method_names(task.name)
    text = f"{', '.join(names)}. Default: {task.default_method}, or the model's. "
    text += "`dictrestore methods` describes them."
    return Option("--method", metavar="NAME", help=text, autocompletion=lambda: names)


def sigma_option(meaning: str) -> Any:
    units = "in the file's own units (0-255 at 8 bits, 0-65535 at 16), or N% of the data range"
    return Option(
        "--sigma", metavar="S", help=f"Standard deviation of the noise, {units}. {meaning}"
    )


def _text(flag: str, metavar: str, text: str, *short: str, **more: Any) -> Any:
    return Option(flag, *short, metavar=metavar, help=text, **more)


Reports = Annotated[
    list[str] | None,
    _text(
        "--report",
        "FILE",
        "Write a .json, .csv, .md or .html report; repeatable. - is JSON on stdout.",
    ),
]
Jobs = Annotated[
    int | None,
    _text(
        "--jobs",
        "N",
        "Cores to use. Default: all that are allowed; 1 for each cluster job.",
        "-j",
        min=1,
    ),
]
Scheduler = Annotated[
    str | None,
    _text("--scheduler", "ADDRESS", "Run on this Dask cluster, which shares the file system."),
]
Nodata = Annotated[
    float | None,
    _text(
        "--nodata",
        "VALUE",
        "Pixels of this value, like NaN, hold no measurement: they are never read, and stay. "
        "Default: the file's own.",
    ),
]
Axes = Annotated[
    str | None,
    _text(
        "--axes",
        "LETTERS",
        "One letter for each axis, such as ZYX or YXC: Y, X, Z (depth), T (time), "
        "C (channels or bands), S (colours), Q (unknown). Default: the file's own.",
    ),
]
MaxPixels = Annotated[
    int, _text("--max-pixels", "N", "Refuse an input or output with more pixels.", min=1)
]
AtomsPng = Annotated[
    Path | None,
    _text("--atoms-png", "FILE", "Draw the model's atoms, the patterns that it learned, as a PNG."),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]


@dataclass(frozen=True, kw_only=True)
class TaskFlags:
    """The flags of every task. None stands for a flag that was not given."""

    task: ClassVar[Task]

    inputs: Annotated[
        list[str] | None,
        Argument(
            metavar="INPUT", help="Image files, folders or globs; - is stdin.", show_default=False
        ),
    ] = None
    preset: Annotated[
        str | None,
        _text(
            "--preset",
            "|".join(PRESETS),
            "Quicker or better. A method that has no such preset says so.",
            autocompletion=lambda: list(PRESETS),
        ),
    ] = None
    config: Annotated[
        Path | None, _text("--config", "FILE.yaml", "Read the method's parameters from a file.")
    ] = None
    settings: Annotated[
        list[str] | None,
        _text(
            "--set",
            "KEY=VALUE",
            "Set a parameter; repeatable. Flags beat --set, which beats --config.",
        ),
    ] = None
    print_config: Annotated[
        bool, Option("--print-config", help="Print the resulting config as YAML and exit.")
    ] = False
    model: Annotated[
        Path | None,
        _text(
            "--model",
            "FILE",
            "Use a model from `dictrestore learn` (.npz), which implies its method, or a "
            "dictionary from scikit-learn or SPAMS (.npy).",
        ),
    ] = None
    data_range: Annotated[
        float | None,
        _text(
            "--data-range",
            "SPAN",
            "The span from black to white, in the file's units. "
            "Default: 255 at 8 bits, else taken from the pixels.",
        ),
    ] = None
    nodata: Nodata = None
    axes: Axes = None
    reports: Reports = None
    recursive: Annotated[
        bool, Option("--recursive", "-r", help="Look in folders within folders.")
    ] = False
    overwrite: Annotated[bool, Option("--overwrite", help="Replace outputs that exist.")] = False
    skip_existing: Annotated[
        bool, Option("--skip-existing", help="Leave outputs that exist: resumes a batch.")
    ] = False
    max_pixels: MaxPixels = MAX_PIXELS
    jobs: Jobs = None
    seed: Annotated[
        int | None,
        _text("--seed", "N", "Seeds the random choices, so that runs repeat. Default: 0."),
    ] = None
    quiet: Quiet = False

    def given(self, declared: type[Any]) -> dict[str, Any]:
        """The flags that were given and are fields of the dataclass `declared`."""
        names = {each.name for each in fields(declared)}
        values = {name: value for name, value in vars(self).items() if name in names}
        return {name: v for name, v in values.items() if v is not None and v is not False}


@dataclass(frozen=True, kw_only=True)
class RestoringFlags(TaskFlags):
    """The flags of every task that writes pictures."""

    out: Annotated[
        str | None,
        _text(
            "--output",
            "OUT",
            "A file for one input, else a folder that mirrors the inputs; - is stdout. "
            "Default: beside each input, under a new name.",
            "-o",
        ),
    ] = None
    format: Annotated[
        str | None,
        _text("--format", "EXT", "Write this format, such as png. Default: the input's."),
    ] = None
    quality: Annotated[
        int | None,
        _text(
            "--quality",
            "N",
            "From 1 (small) to 100 (faithful), for lossy formats. "
            "Default: 95 for JPEG and AVIF; the others are lossless.",
            min=1,
            max=100,
        ),
    ] = None
    depth: Annotated[
        str | None,
        _text(
            "--depth",
            "8|16|float",
            "Bits for each value of the output; floats keep the input's units. "
            "Default: the input's.",
            autocompletion=lambda: ["8", "16", "float"],
        ),
    ] = None
    reference: Annotated[
        Path | None,
        _text(
            "--reference",
            "PATH",
            "The clean picture, or a folder of them with the inputs' names. Scores the result "
            "against it, by PSNR (dB) and SSIM; higher is better.",
        ),
    ] = None
    scheduler: Scheduler = None


def as_command(flags: type[Any], run: Callable[[Any], int]) -> Callable[..., int]:
    """A function for typer that takes the fields of `flags`, shared ones last, and runs them."""

    def command(**given: Any) -> int:
        return run(flags(**given))

    order = ["out", *(name for each in flags.__mro__ for name in inspect.get_annotations(each))]
    parameters = inspect.signature(flags).parameters.values()
    signature = inspect.Signature(sorted(parameters, key=lambda each: order.index(each.name)))
    command.__signature__ = signature  # type: ignore[attr-defined]
    command.__doc__ = flags.__doc__
    return command
