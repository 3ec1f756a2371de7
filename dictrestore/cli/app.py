"""The entry point: the table of commands, the exit statuses, and the settings of the process."""

import atexit
import ctypes
import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import typer

from dictrestore import __version__
from dictrestore.cli import bench, deblur, inspect, learn
from dictrestore.cli.console import complain
from dictrestore.cli.options import Apply, Denoise, Flags, Inpaint, Superres, flag
from dictrestore.core.errors import DictrestoreError, UsageError

_COMMANDS: dict[str, type[Flags]] = {
    "denoise": Denoise,
    "inpaint": Inpaint,
    "superres": Superres,
    "deblur": deblur.Command,
    "apply": Apply,
    "inspect": inspect.Inspect,
    "learn": learn.Command,
    "bench": bench.Command,
    "methods": inspect.Methods,
}
# Parameters of glibc's mallopt, as numbered in <malloc.h>.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def _epilog(*commands: str) -> str:
    """Return the closing paragraph of a help text, which \\b stops from being rewrapped."""
    return "\b\nExamples:\n" + "\n".join(f"  dictrestore {command}" for command in commands)


app = typer.Typer(
    name="dictrestore",
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=_epilog(
        "denoise photo.jpg",
        "inpaint scan.png --mask scratches.png",
        "superres icons/ --scale 3 -o large/",
    ),
)


for _name, _flags in _COMMANDS.items():
    app.command(_name, epilog=_epilog(*_flags.examples))(_flags.as_function())


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dictrestore {__version__}")
        raise typer.Exit


_VERSION = flag("--version", "Show the version and exit.", callback=_show_version, is_eager=True)


@app.callback()
def _root(version: bool = _VERSION) -> None:
    """Denoise, deblur, inpaint and enlarge images with learned dictionaries.

    Exit status: 0 done; 1 an input failed, or bench found a regression; 2 a wrong call or
    config; 130 interrupted.
    """


def _run(arguments: list[str]) -> int:
    group: Any = typer.main.get_command(app)
    for each in (each for command in group.commands.values() for each in command.params):
        if each.param_type_name == "argument":  # newer versions of typer show its type in help
            each.display_type_rich = lambda ctx: None
    return group.main(arguments, "dictrestore", standalone_mode=False) or 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    tune_process()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status = _run(list(sys.argv[1:] if arguments is None else arguments) or ["--help"])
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


def tune_process() -> None:
    """Make the settings that save time but that a library must leave to its caller.

    Call it before numpy is imported.
    """
    # We run our own threads; BLAS's would only spin while numpy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage; collecting among them is a tenth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # and so is the last collection, on the way out
    with suppress(AttributeError, OSError, ValueError):  # not every system has glibc
        if os.confstr("CS_GNU_LIBC_VERSION"):
            # Let each tile reuse the last one's memory, which the kernel would otherwise wipe anew.
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_MMAP_THRESHOLD, 31 << 20)
            mallopt(_TRIM_THRESHOLD, 512 << 20)
            mallopt(_ARENA_MAX, 1)  # or each thread would keep its own; numpy allocates serially
