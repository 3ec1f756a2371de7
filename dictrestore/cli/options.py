"""The options that subcommands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from dictrestore.methods import DEFAULT_METHODS, PRESETS, method_names


def method_option(task: str) -> Any:
    names = method_names(task)
    text = f"{', '.join(names)}. Default: {DEFAULT_METHODS[task]}, or the model's."
    return Option("--method", metavar="NAME", help=text, autocompletion=lambda: names)


def sigma_option(meaning: str) -> Any:
    units = "in the file's own units (0-255 at 8 bits, 0-65535 at 16), or N% of the data range"
    return Option(
        "--sigma", metavar="S", help=f"Standard deviation of the noise, {units}. {meaning}"
    )


def _text(flag: str, metavar: str, text: str, *short: str, **more: Any) -> Any:
    return Option(flag, *short, metavar=metavar, help=text, **more)


Inputs = Annotated[
    list[str] | None,
    Argument(metavar="INPUT", help="Image files, folders or globs.", show_default=False),
]
Out = Annotated[
    str | None,
    _text(
        "--output",
        "OUT",
        "A file for one input, else a folder that mirrors the inputs. "
        "Default: beside each input, with a tag in its name.",
        "-o",
    ),
]
Format = Annotated[
    str | None, _text("--format", "EXT", "Write this format, such as png. Default: the input's.")
]
Recursive = Annotated[bool, Option("--recursive", "-r", help="Look in folders within folders.")]
Preset = Annotated[
    str | None,
    _text(
        "--preset",
        "|".join(PRESETS),
        "Time against quality, for nonlocal and anchored. Default: the middle one.",
        autocompletion=lambda: list(PRESETS),
    ),
]
Config = Annotated[
    Path | None, _text("--config", "FILE.yaml", "Read the method's parameters from a file.")
]
Settings = Annotated[
    list[str] | None,
    _text(
        "--set", "KEY=VALUE", "Set a parameter; repeatable. Flags beat --set, which beats --config."
    ),
]
PrintConfig = Annotated[
    bool, Option("--print-config", help="Print the resulting config as YAML and exit.")
]
ModelFile = Annotated[
    Path | None, _text("--model", "FILE.npz", "Use this dictionary or operator, and its method.")
]
Scale = Annotated[
    int | None, _text("--scale", "2|3|4", "How many times larger. Default: the model's, or 2.")
]
DataRange = Annotated[
    float | None,
    _text(
        "--data-range",
        "SPAN",
        "The span from black to white, in the file's units. "
        "Default: 255 at 8 bits, else taken from the pixels.",
    ),
]
Reference = Annotated[
    Path | None,
    _text(
        "--reference", "PATH", "A clean file, or a folder matched by stem: adds PSNR (dB) and SSIM."
    ),
]
Reports = Annotated[
    list[str] | None,
    _text(
        "--report",
        "FILE",
        "Write a .json, .csv, .md or .html report; repeatable. - is JSON on stdout.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace outputs that exist.")]
SkipExisting = Annotated[
    bool, Option("--skip-existing", help="Leave outputs that exist: resumes a batch.")
]
MaxPixels = Annotated[
    int, _text("--max-pixels", "N", "Refuse an input or output with more pixels.", min=1)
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
Seed = Annotated[
    int | None, _text("--seed", "N", "Seeds the choice of training patches. Default: 0.")
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]
