"""How a command declares its flags, the flags that commands share, and the restoring commands.

A command is a subclass of `Flags` whose annotated attributes are made by `flag`. Each fills the
field of the same name in `pipeline.request.Request` or `batch.options.Batch`.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar

from typer import Argument, Option
from typer.models import ParameterInfo

from dictrestore.core.errors import MAX_PIXELS
from dictrestore.pipeline.task import Task
from dictrestore.tasks import DENOISE, INPAINT, SUPERRES
from dictrestore.tasks.denoise.noise import KINDS
from dictrestore.tasks.methods import PRESETS, method_names


def flag(usage: str, text: str, default: Any = None, among: Sequence[str] = (), **more: Any) -> Any:
    """Return a flag declared by its usage, such as "--jobs -j N", and its help text.

    With no word for a value it is a switch, and with no dash a positional argument. The shell
    completes the values in `among`. `more` goes to typer.
    """
    names = [word for word in usage.split() if word.startswith("-")]
    value = usage.split()[len(names) :]
    more |= {"help": text, "autocompletion": (lambda: list(among)) if among else None}
    if not names:
        return Argument(default, metavar=usage, show_default=bool(default), **more)
    return Option(default if value else False, *names, metavar="".join(value) or None, **more)


def method_flag(task: Task) -> Any:
    """Return `--method`, with the methods that can do `task`."""
    names = method_names(task.name)
    text = f"{', '.join(names)}. Default: {task.default_method}, or the model's. "
    return flag("--method NAME", text + "`dictrestore methods` describes them.", among=names)


def sigma_flag(meaning: str) -> Any:
    """Return `--sigma`, whose help ends with what it means to one task."""
    units = "in the file's own units (0-255 at 8 bits, 0-65535 at 16), or N% of the data range"
    return flag("--sigma S", f"Standard deviation of the noise, {units}. {meaning}")


def saving_flag(name: str, what: str) -> Any:
    """Return `--save-NAME`, which writes one of `batch.job.BY_PRODUCTS`."""
    return flag(f"--save-{name} PATH", f"Write {what}: a file, or a folder for several inputs.")


ATOMS_PNG = flag("--atoms-png FILE", "Draw the model's atoms, its learned patterns, as a PNG.")
SCHEDULER = flag("--scheduler ADDRESS", "Run on this Dask cluster, which shares the file system.")


class Flags:
    """The parsed flags of a command, whose help is the docstring. None means not given."""

    examples: ClassVar[Sequence[str]] = ()

    def run(self) -> int:
        """Do the command, and return its exit status."""
        raise NotImplementedError

    def given(self, declared: type[Any]) -> dict[str, Any]:
        """Return the flags that were given and are fields of the dataclass `declared`."""
        values = {each.name: getattr(self, each.name, None) for each in fields(declared)}
        values.pop("task", None)
        return {name: v for name, v in values.items() if v is not None and v is not False}

    @classmethod
    def as_function(cls) -> Callable[..., int]:
        """Return a function for typer that takes these flags, inherited ones last, and runs."""

        def command(**given: Any) -> int:
            flags = cls()
            vars(flags).update(given)
            return flags.run()

        kinds: dict[str, Any] = {}
        for each in cls.__mro__:
            kinds |= {k: v for k, v in inspect.get_annotations(each).items() if k not in kinds}
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [
            inspect.Parameter(name, keyword, default=getattr(cls, name), annotation=kinds[name])
            for name in sorted(kinds, key=lambda name: name != "out")
            if isinstance(getattr(cls, name, None), ParameterInfo)
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__doc__ = cls.__doc__
        return command


class ReadingFlags(Flags):
    """The flags that say how to read a picture."""

    nodata: float | None = flag(
        "--nodata VALUE",
        "Pixels of this value, like NaN, hold no measurement: they are never read, and stay. "
        "Default: the file's own.",
    )
    axes: str | None = flag(
        "--axes LETTERS",
        "One letter for each axis, such as ZYX or YXC: Y, X, Z (depth), T (time), "
        "C (channels or bands), S (colours), Q (unknown). Default: the file's own.",
    )
    max_pixels: int = flag(
        "--max-pixels N", "Refuse an input or output with more pixels.", MAX_PIXELS, min=1
    )


class RunningFlags(Flags):
    """The flags of every command that does long work and reports on it."""

    reports: list[str] | None = flag(
        "--report FILE",
        "Write a .json, .csv, .md or .html report; repeatable. - is JSON on stdout.",
    )
    jobs: int | None = flag(
        "--jobs -j N", "Cores to use. Default: all that are allowed; 1 for each cluster job.", min=1
    )
    quiet: bool = flag("--quiet -q", "Print only warnings and errors.")


class InputFlags(ReadingFlags, RunningFlags):
    """The flags of every command that makes files from the user's pictures."""

    inputs: list[str] | None = flag("INPUT", "Image files, folders or globs; - is stdin.")
    recursive: bool = flag("--recursive -r", "Look in folders within folders.")
    overwrite: bool = flag("--overwrite", "Replace outputs that exist.")
    skip_existing: bool = flag("--skip-existing", "Leave outputs that exist: resumes a batch.")
    seed: int | None = flag("--seed N", "Seeds the random choices, so runs repeat. Default: 0.")
    data_range: float | None = flag(
        "--data-range SPAN",
        "The span from black to white, in the file's units. "
        "Default: 255 at 8 bits, else taken from the pixels.",
    )


class TaskFlags(InputFlags):
    """The flags of every command that does one task, by a method of the user's choice."""

    task: ClassVar[Task]

    preset: str | None = flag(
        "--preset " + "|".join(PRESETS),
        "Quicker or better. A method that has no such preset says so.",
        among=PRESETS,
    )
    config: Path | None = flag("--config FILE.yaml", "Read the method's parameters from a file.")
    settings: list[str] | None = flag(
        "--set KEY=VALUE", "Set a parameter; repeatable. Flags beat --set, which beats --config."
    )
    print_config: bool = flag("--print-config", "Print the resulting config as YAML and exit.")
    model: Path | None = flag(
        "--model FILE",
        "Use a model from `dictrestore learn` (.npz), which implies its method, or a "
        "dictionary from scikit-learn or SPAMS (.npy).",
    )


class OutputFlags(InputFlags):
    """The flags of every command that writes pictures."""

    out: str | None = flag(
        "--output -o OUT",
        "A file for one input, else a folder that mirrors the inputs; - is stdout. "
        "Default: beside each input, under a new name.",
    )
    format: str | None = flag("--format EXT", "Such as png or tif. Default: the input's format.")
    quality: int | None = flag(
        "--quality N",
        "From 1 (small) to 100 (faithful), for lossy formats. "
        "Default: 95 for JPEG and AVIF; the others are lossless.",
        min=1,
        max=100,
    )
    depth: str | None = flag(
        "--depth 8|16|float",
        "Bits for each value of the output; floats keep the input's units. Default: the input's.",
        among=("8", "16", "float"),
    )
    reference: Path | None = flag(
        "--reference PATH",
        "The clean picture, or a folder of them with the inputs' names. Scores the result "
        "against it, by PSNR (dB) and SSIM; higher is better.",
    )
    scheduler: str | None = SCHEDULER


class RestoringFlags(OutputFlags, TaskFlags):
    """The flags of every command that restores pictures by one task."""

    def run(self) -> int:
        """Restore the inputs, and return the exit status."""
        from dictrestore.cli.restoring import run_task

        return run_task(self)


class Denoise(RestoringFlags):
    """Remove noise. Writes NAME.denoised.EXT unless -o is given."""

    task = DENOISE
    examples = (
        "denoise photo.jpg",
        "denoise cells.tif --noise photon --depth float",
        "denoise stack.tif --sigma 400 --preset best -o clean.tif",
        "denoise cube.npy --axes YXC",
        "denoise noisy/ -o out/ --reference clean/ --report report.html",
        "denoise a.png --method orth --set patch_size=16",
    )

    method: str | None = method_flag(DENOISE)
    sigma: str | None = sigma_flag("Default: estimated.")
    noise: str | None = flag(
        "--noise KIND",
        "The kind of noise. Default: auto, which leaves alone what it is unsure of; "
        "white with --sigma, and for methods other than nonlocal and cascade. The others: "
        "white for even, fine noise, as in simulations; photon for microscopes, telescopes and "
        "X-rays; camera for photographs and film grain; jpeg for the blocks and ringing of "
        "compression; impulse for dead or hot pixels; stripes for offsets of whole rows or "
        "columns, as from line scanners and thermal cameras; rician for magnitude MRI; speckle for "
        "radar and ultrasound; halftone for scans of print, and dither.",
        among=list(KINDS),
    )
    strength: float | None = flag("--strength FACTOR", "Above 1 is smoother. Default: 1.")
    grain: float | None = flag(
        "--grain 0..1",
        "Keep this share of the luminance noise, so that fur and film do not turn waxy. "
        "At 1, only colour noise goes. Default: 0.",
    )
    adapt: bool = flag("--adapt", "Go on learning from each image, starting at --model.")
    separately: bool = flag(
        "--separately",
        "Restore each page of a stack alone. Default: neighbouring pages are used "
        "wherever a trial shows that they help.",
    )
    save_residual: str | None = saving_flag("residual", "input minus output, as a float TIFF")


class Inpaint(RestoringFlags):
    """Fill missing or damaged pixels. Writes NAME.inpainted.EXT unless -o is given."""

    task = INPAINT
    examples = (
        "inpaint scan.png --mask-from dust --save-mask found.png",
        "inpaint scan.png --mask scratches.png",
        "inpaint scan.png --mask brushed.png --grow 2 --save-mask used.png",
        "inpaint scans/ --mask masks/ -o mended/",
        "inpaint marked.png --mask-from '#ff00ff'",
        "inpaint heights.tif --mask-from nodata",
    )

    method: str | None = method_flag(INPAINT)
    mask: Path | None = flag(
        "--mask PATH", "White marks the pixels to fill. A file, or a folder matched by stem."
    )
    mask_from: str | None = flag(
        "--mask-from dust|infrared|alpha|nan|nodata|#RRGGBB",
        "Fill dust and scratches, found from the picture or from a scanner's infrared; "
        "or the pixels that are not opaque, are NaN, hold no data, or have this colour.",
    )
    sensitivity: float | None = flag(
        "--sensitivity 0..1", "How eager dust and infrared are, from 0 to 1. Default: 0.5."
    )
    invert_mask: bool = flag("--invert-mask", "Fill the other pixels.")
    grow: int | None = flag("--grow N", "Widen the mask by this many pixels. Default: 0.")
    save_mask: str | None = saving_flag("mask", "the mask as it was used")
    sigma: str | None = sigma_flag("With it, the whole picture is denoised too. Default: it isn't.")


class Superres(RestoringFlags):
    """Enlarge up to 8 times. Writes NAME.x2.EXT, and so on, unless -o is given."""

    task = SUPERRES
    examples = (
        "superres photo.png --scale 3",
        "superres small/ --scale 4 --preset best -o large/",
        "superres scan.jpg --width 3000",
        "superres noisy.png --sigma 8",
    )

    method: str | None = method_flag(SUPERRES)
    scale: float | None = flag(
        "--scale FACTOR", "How many times larger, such as 1.5. Default: the model's, or 2."
    )
    width: int | None = flag("--width N", "Enlarge to this many pixels wide, in place of --scale.")
    height: int | None = flag("--height N", "Or this many high. With both, exactly that size.")
    sigma: str | None = sigma_flag("Give it to remove noise too. Default: noise is kept.")


class Apply(OutputFlags):
    """Do several steps, or repeat a run. Writes NAME.restored.EXT unless -o is given."""

    examples = (
        "apply old-prints scans/ -o restored/ --save-mask masks/ --report restored.html",
        "apply old-prints scan.jpg --mask edited.png",
        "apply mine.yaml photo.jpg",
        "apply report.json photo.jpg",
    )

    recipe: str = flag(
        "RECIPE",
        "A YAML file of steps, the JSON report of an earlier run, or one of old-prints, "
        "film-scans and high-iso.",
        ...,
    )
    mask: Path | None = flag(
        "--mask PATH", "Fill this mask, or a folder of them, in place of the recipe's first."
    )
    save_mask: str | None = saving_flag("mask", "the first mask as it was used")

    def run(self) -> int:
        """Apply the recipe to the inputs, and return the exit status."""
        from dictrestore.cli.restoring import run_recipe
        from dictrestore.pipeline.request import Request
        from dictrestore.tasks.recipes import RECIPE_TAG, open_recipe, recipe_file

        recipe = open_recipe(self.recipe, mask=self.mask, **self.given(Request))
        return run_recipe(self, recipe, "apply", RECIPE_TAG, recipe_file(self.recipe))
