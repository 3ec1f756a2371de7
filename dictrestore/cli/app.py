"""The command, and its exit statuses."""

import signal
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from dictrestore import __version__
from dictrestore.cli import bench, deblur, denoise, inpaint, inspect, learn, methods, superres
from dictrestore.cli.console import complain, examples
from dictrestore.cli.options import RestoringFlags, as_command
from dictrestore.cli.process import tune_process
from dictrestore.core.errors import DictrestoreError, UsageError

app = typer.Typer(
    name="dictrestore",
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "denoise photo.jpg",
        "inpaint scan.png --mask scratches.png",
        "superres icons/ --scale 3 -o large/",
    ),
)


def _restore_files(flags: RestoringFlags) -> int:
    from dictrestore.cli.restoring import restore_files

    return restore_files(flags)


for _module in (denoise, inpaint, superres, deblur, inspect, learn, bench, methods):
    if _flags := getattr(_module, "Command", None):
        _command = as_command(_flags, getattr(_flags, "run", _restore_files))
    else:
        _command = _module.command
    app.command(_module.__name__.rpartition(".")[2], epilog=_module.EXAMPLES)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dictrestore {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Denoise, deblur, inpaint and enlarge images with learned dictionaries.

    Exit status: 0 done; 1 an input failed, or bench found a regression; 2 a wrong call or
    config; 130 interrupted.
    """


def _without_types(group: Any) -> Any:
    """Newer versions of typer show each argument's Python type, which means nothing to a user."""
    for command in group.commands.values():
        for each in command.params:
            if each.param_type_name == "argument":
                each.display_type_rich = lambda ctx: None
    return group


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    tune_process()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        command = _without_types(typer.main.get_command(app))
        status = (
            command.main(list(arguments) or ["--help"], "dictrestore", standalone_mode=False) or 0
        )
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except DictrestoreError as error:
        complain(error.marked)
        status = 2 if isinstance(error, UsageError) else 1
    except MemoryError:
        complain("out of memory")
        status = 1
    except OSError as error:
        complain(f"{error.filename or 'output'}: {error.strerror}")
        status = 1
    except Exception as error:
        # Typer's parsing errors are Click's or its own, depending on its version.
        if not hasattr(error, "format_message"):
            raise
        stop = "" if error.format_message().endswith((".", "?", ")")) else "."
        complain(f"{error.format_message()}{stop} See --help.")
        status = 2
    finally:
        signal.signal(signal.SIGTERM, previous)
    if status == 130:
        complain("interrupted")
    return status
