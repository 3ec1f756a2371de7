"""`dictrestore inspect`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Argument

from dictrestore.cli import options
from dictrestore.cli.console import Console, as_flags, complain, examples
from dictrestore.core.errors import InputError, UsageError, blaming
from dictrestore.core.limits import MAX_PIXELS

EXAMPLES = examples("inspect photo.jpg", "inspect mine.npz --atoms-png atoms.png")


def command(
    names: Annotated[
        list[str],
        Argument(
            metavar="FILE",
            help="Pictures, folders or globs of them, or models; - is a picture on stdin.",
            show_default=False,
        ),
    ],
    atoms_png: options.AtomsPng = None,
    nodata: options.Nodata = None,
    axes: options.Axes = None,
    max_pixels: options.MaxPixels = MAX_PIXELS,
) -> int:
    """Show what a picture or a model holds, and a picture's noise."""
    from dictrestore.batch.describing import is_model, picture_facts
    from dictrestore.batch.inputs import find_inputs
    from dictrestore.batch.pipes import read_from
    from dictrestore.files.images import read_picture
    from dictrestore.pipeline.axes import with_axes
    from dictrestore.pipeline.request import Request
    from dictrestore.tasks import DENOISE
    from dictrestore.tasks.planning import make_plan

    plan, status = make_plan(Request(DENOISE, nodata=nodata, axes=axes)), 0
    with read_from(names) as pipes:
        paths = [each.path for each in find_inputs(pipes.names, recursive=False)]
        if atoms_png and len(paths) > 1:
            raise UsageError("--atoms-png draws one model, so name only one FILE")
        for path in paths:
            try:
                if is_model(path, wanted=bool(atoms_png)):
                    _show_model(path, atoms_png)
                    continue
                picture = read_picture(path, max_pixels, axes=axes)
                if atoms_png:
                    raise UsageError(f"{path}: --atoms-png draws a model, and this is a picture")
                with blaming(path):
                    facts = picture_facts(plan, with_axes(picture, axes))
                    _show(pipes.worded(str(path)), facts)
            except InputError as error:
                complain(pipes.worded(error.marked))
                status = 1
    return status


def _show_model(path: Path, atoms_png: Path | None) -> None:
    from dictrestore.batch.describing import model_facts
    from dictrestore.core.atomic import prepare_output
    from dictrestore.files.atoms import check_sheet_name, is_atom_sheet, write_atoms
    from dictrestore.tasks.learn import model_atoms
    from dictrestore.tasks.models import open_model

    if atoms_png:
        check_sheet_name(atoms_png)
        if atoms_png.is_file() and not is_atom_sheet(atoms_png):
            raise UsageError(f"{atoms_png}: already exists, and is no drawing of atoms to replace")
    model = open_model(path)
    _show(str(path), model_facts(model))
    if atoms_png:
        prepare_output(atoms_png)
        write_atoms(atoms_png, model_atoms(model))
        Console().say(f"The atoms are drawn in {atoms_png}")


def _show(name: str, facts: Iterable[tuple[str, str]]) -> None:
    console = Console()
    console.say(name)
    for label, text in facts:
        console.say(f"  {label + ':':11} {as_flags(text)}")
