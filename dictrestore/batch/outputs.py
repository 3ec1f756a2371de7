"""Decide where each input goes, and find clashes before any work is done."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dictrestore.batch.inputs import Input, real_path
from dictrestore.core.errors import UsageError, blaming
from dictrestore.files.formats import format_for_extension


@dataclass(frozen=True)
class Output:
    source: Input
    path: Path
    format: str | None  # None keeps the input's


def plan_outputs(
    inputs: Sequence[Input], out: str | None, tag: str, extension: str | None
) -> list[Output]:
    """Pair inputs with outputs: beside them with `tag` in the name, or at `out`."""
    extension = extension and "." + extension.lower().lstrip(".")
    chosen = format_for_extension(extension).name if extension else None
    if out is None:
        outputs = [Output(each, _renamed(each.path, tag, extension), chosen) for each in inputs]
        # A shell's *.png also brings in the outputs of an earlier run.
        ours = {real_path(each.path) for each in outputs}
        outputs = [each for each in outputs if real_path(each.source.path) not in ours]
    elif _names_a_file(out, inputs):
        with blaming(out):
            named = format_for_extension(Path(out).suffix).name
            if chosen not in (None, named):
                raise UsageError(f"the name disagrees with --format {chosen}")
        outputs = [Output(inputs[0], Path(out), named)]
    else:
        if Path(out).is_file() or (_has_image_extension(out) and not Path(out).is_dir()):
            raise UsageError(f"{out}: for several inputs, or a folder, -o must be a folder")
        outputs = [
            Output(each, out / _renamed(each.relative, "", extension), chosen) for each in inputs
        ]
    _check_collisions(outputs)
    return outputs


def refuse_existing(paths: Sequence[Path], remedy: str) -> None:
    existing = [path for path in paths if os.path.lexists(path)]
    if existing:
        others = f" (and {len(existing) - 1} more)" if len(existing) > 1 else ""
        raise UsageError(f"{existing[0]}{others}: already exists; pass {remedy}")


def _names_a_file(out: str, inputs: Sequence[Input]) -> bool:
    is_folder = out.endswith(("/", os.sep)) or not Path(out).suffix or Path(out).is_dir()
    return len(inputs) == 1 and inputs[0].named and not is_folder


def _has_image_extension(name: str) -> bool:
    try:
        return bool(format_for_extension(os.path.splitext(name)[1]))  # noqa: PTH122  (keeps a last /)
    except UsageError:
        return False


def _renamed(path: Path, tag: str, extension: str | None) -> Path:
    # Readers know an OME-TIFF by its double extension.
    ome = path.stem[-4:] if path.stem.lower().endswith(".ome") else ""
    return path.parent / (path.stem.removesuffix(ome) + tag + ome + (extension or path.suffix))


def _check_collisions(outputs: Sequence[Output]) -> None:
    readers = {real_path(each.source.path): each for each in outputs}
    writers: dict[Path, Output] = {}
    for each in outputs:
        target = real_path(each.path)
        if (other := writers.setdefault(target, each)) is not each:
            raise UsageError(
                f"{other.source.path} and {each.source.path} would both be written to {each.path}; "
                "rename one, or restore them separately"
            )
        if readers.get(target, each) is not each:
            raise UsageError(
                f"the output of {each.source.path} would replace the input {each.path}"
            )
