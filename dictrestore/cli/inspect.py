"""`dictrestore inspect` and `dictrestore methods`, the commands that only describe."""

import json
import os
import textwrap
from collections.abc import Iterable
from pathlib import Path

from dictrestore.cli.console import Console, as_flags, complain
from dictrestore.cli.options import ATOMS_PNG, Flags, ReadingFlags, flag
from dictrestore.core.errors import InputError, UsageError, blaming, unknown_name
from dictrestore.core.resources import CONFIGS
from dictrestore.tasks import DENOISE, TASKS
from dictrestore.tasks.methods import get_method, method_names, method_tasks


class Inspect(ReadingFlags):
    """Show what a picture or a model holds, and a picture's noise."""

    examples = ("inspect photo.jpg", "inspect mine.npz --atoms-png atoms.png")

    names: list[str] = flag(
        "FILE", "Pictures, folders or globs of them, or models; - is a picture on stdin.", ...
    )
    atoms_png: Path | None = ATOMS_PNG

    def run(self) -> int:
        """Describe each file, and return 1 if any could not be read."""
        from dictrestore.batch.describing import is_model, picture_facts
        from dictrestore.batch.inputs import find_inputs
        from dictrestore.batch.options import Batch
        from dictrestore.batch.pipes import piped
        from dictrestore.files.images import read_picture
        from dictrestore.pipeline.request import Request
        from dictrestore.tasks.planning import make_plan

        plan, status = make_plan(Request(DENOISE, **self.given(Request))), 0
        with piped(self.names, Batch(out=os.devnull)) as pipes:
            paths = [each.path for each in find_inputs(pipes.names, recursive=False)]
            if self.atoms_png and len(paths) > 1:
                raise UsageError("--atoms-png draws one model, so name only one FILE")
            for path in paths:
                try:
                    if is_model(path, wanted=bool(self.atoms_png)):
                        _show_model(path, self.atoms_png)
                        continue
                    picture = read_picture(path, self.max_pixels, axes=self.axes)
                    with blaming(path):
                        if self.atoms_png:
                            raise UsageError("--atoms-png draws a model, and this is a picture")
                        _show(pipes.worded(str(path)), picture_facts(plan, picture))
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
    Console().say(name)
    for label, text in facts:
        Console().say(f"  {label + ':':11} {as_flags(text)}")


class Methods(Flags):
    """List each method with its tasks, paper and parameters."""

    examples = ("methods", "methods orth > my-config.yaml")

    name: str | None = flag(
        "NAME", "Print its parameters, explained, as a file for --config.", among=method_names()
    )

    def run(self) -> int:
        """Print the list, or one method's config."""
        import msgspec

        if self.name is not None:
            if self.name not in method_names():
                raise unknown_name("method", self.name, method_names())
            print((CONFIGS / f"{self.name}.yaml").read_text(), end="")
            return 0
        wrapper = textwrap.TextWrapper(100, "  params: ", " " * 10)
        for name in method_names():
            method, able = get_method(name), method_tasks(name)
            tasks = (task + " (default)" * (TASKS[task].default_method == name) for task in able)
            defaults = msgspec.to_builtins(method.params())
            params = " ".join(f"{key}={json.dumps(value)}" for key, value in defaults.items())
            print(f"{name}: {method.summary}\n  tasks:  {', '.join(tasks)}")
            print(f"  paper:  {method.paper}\n{wrapper.fill(params or 'none')}\n")
        print(
            "An atom is a small learned pattern, and a dictionary is a set of them. A parameter\n"
            "that is null is chosen from the task and the image. `dictrestore methods NAME`\n"
            "explains each."
        )
        return 0
