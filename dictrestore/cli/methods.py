"""`dictrestore methods`."""

import json
import textwrap
from typing import Annotated

from typer import Argument

from dictrestore.cli.console import examples
from dictrestore.core.errors import unknown_name
from dictrestore.tasks import TASKS
from dictrestore.tasks.methods import get_method, method_names, method_tasks

EXAMPLES = examples("methods", "methods orth > my-config.yaml")


def command(
    name: Annotated[
        str | None,
        Argument(
            metavar="NAME",
            help="Print this method's parameters, explained, as a file for --config.",
            autocompletion=lambda: method_names(),
        ),
    ] = None,
) -> int:
    """List each method with its tasks, paper and parameters."""
    import msgspec

    from dictrestore.core.resources import CONFIGS

    if name is not None:
        if name not in method_names():
            raise unknown_name("method", name, method_names())
        print((CONFIGS / f"{name}.yaml").read_text(), end="")
        return 0
    for each in method_names():
        method = get_method(each)
        tasks = (
            task + " (default)" * (TASKS[task].default_method == each)
            for task in method_tasks(each)
        )
        defaults = msgspec.to_builtins(method.params())
        params = " ".join(f"{key}={json.dumps(value)}" for key, value in defaults.items())
        print(f"{each}: {method.summary}\n  tasks:  {', '.join(tasks)}\n  paper:  {method.paper}")
        print(
            textwrap.fill(
                params or "none", 100, initial_indent="  params: ", subsequent_indent=" " * 10
            ),
            end="\n\n",
        )
    print(
        "An atom is a small learned pattern, and a dictionary is a set of them. A parameter that\n"
        "is null is chosen from the task and the image. `dictrestore methods NAME` explains each."
    )
    return 0
