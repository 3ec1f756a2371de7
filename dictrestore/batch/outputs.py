"""Decide where each input goes, and find clashes before any work is done."""

import hashlib
import os
import tempfile
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dictrestore.batch.inputs import Input, real_path
from dictrestore.core.errors import UsageError, blaming, option
from dictrestore.files.formats import (
    format_for_extension,
    format_for_name,
    output_extension,
    split_name,
)

_LONGEST_NAME = 255  # bytes, on nearly every file system


@dataclass(frozen=True)
class Output:
    """Where the result of one input goes, and in what format."""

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
        outputs = [
            Output(each, _renamed(each.path, tag, extension or output_extension(each.path)), chosen)
            for each in inputs
        ]
        # A shell's *.png also brings in the outputs of an earlier run.
        ours = {real_path(each.path) for each in outputs}
        outputs = [each for each in outputs if real_path(each.source.path) not in ours]
    elif _names_a_file(out, inputs):
        with blaming(out):
            named = format_for_name(out).name
            if chosen not in (None, named):
                raise UsageError(f"the name disagrees with {option('format', chosen)}")
        outputs = [Output(inputs[0], Path(out), named)]
    else:
        if Path(out).is_file() or (_has_image_extension(out) and not Path(out).is_dir()):
            raise UsageError(
                f"{out}: for several inputs, or a folder, {option('output')} must be a folder"
            )
        outputs = [_within(out, each, extension, chosen) for each in inputs]
    _check_collisions(outputs)
    return outputs


def is_folder_name(name: str) -> bool:
    """Return whether a name that was typed means a folder, which need not exist yet."""
    return name.endswith(("/", os.sep)) or not Path(name).suffix or os.path.isdir(name)  # noqa: PTH112


def plan_by_products(
    outputs: Sequence[Output], name: str, flag: str, extension: Callable[[Input], str]
) -> list[Path]:
    """Return where the by-product `flag` of each input goes: the file `name`, or that folder."""
    if name == "-":
        raise UsageError(f"{option(flag)} takes a file or a folder, not stdout")
    if not is_folder_name(name):
        if len(outputs) > 1:
            raise UsageError(f"{name}: for several inputs, {option(flag)} must be a folder")
        return [Path(name)] * len(outputs)
    saved = [_within(name, each.source, extension(each.source)) for each in outputs]
    with blaming(option(flag)):
        _check_collisions(saved)
    return [each.path for each in saved]


def refuse_existing(paths: Sequence[Path], remedy: str) -> None:
    """Raise UsageError, which advises the options in `remedy`, if any of `paths` exists."""
    existing = [path for path in paths if os.path.lexists(path)]
    if existing:
        others = f" (and {len(existing) - 1} more)" if len(existing) > 1 else ""
        raise UsageError(f"{existing[0]}{others}: already exists; pass {remedy}")


def refuse_replacing(written: Sequence[Path], needed: Sequence[Path]) -> None:
    """Raise UsageError if a file to be `written` is one that the call reads or outputs."""
    if not written:
        return
    identity = _identities([*written, *needed])
    taken = {identity[path] for path in needed}
    for path in written:
        if identity[path] in taken:
            raise UsageError(
                f"{path}: that would replace a file this call needs; give it another name"
            )


def _within(folder: str, source: Input, extension: str | None, format: str | None = None) -> Output:
    name = _renamed(source.relative, "", extension or output_extension(source.path))
    return Output(source, folder / name, format)


def _names_a_file(out: str, inputs: Sequence[Input]) -> bool:
    return len(inputs) == 1 and inputs[0].named and not is_folder_name(out)


def _has_image_extension(name: str) -> bool:
    try:
        return not name.endswith(("/", os.sep)) and bool(format_for_name(name))
    except UsageError:
        return False


def _renamed(path: Path, tag: str, extension: str) -> Path:
    # Readers know an OME-TIFF by its double extension.
    stem, own = split_name(path.name)
    ending = tag + (own[:4] if own.lower().startswith(".ome.") else "") + extension
    if len(os.fsencode(stem + ending)) > _LONGEST_NAME:
        # The digest keeps apart names that differ only in the part that is cut.
        ending = f"~{hashlib.sha256(os.fsencode(stem)).hexdigest()[:8]}{ending}"
        while stem and len(os.fsencode(stem + ending)) > _LONGEST_NAME:
            stem = stem[:-1]
    return path.parent / (stem + ending)


def _identities(paths: Sequence[Path]) -> dict[Path, str]:
    """Return for each path a name that two share only if they would be one file."""
    real = {path: real_path(path) for path in paths}
    spellings: dict[str, set[Path]] = {}
    for each in real.values():
        spellings.setdefault(_folded(each), set()).add(each)
    doubtful = {each.parent for alike in spellings.values() if len(alike) > 1 for each in alike}
    blind = set(filter(_ignores_case, doubtful))
    return {
        path: _folded(each) if each.parent in blind else str(each) for path, each in real.items()
    }


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFD", str(path)).casefold()


def _ignores_case(folder: Path) -> bool:
    """Return whether names in a folder ignore letter case. That depends on the disk, so try it."""
    existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    try:
        with tempfile.NamedTemporaryFile(prefix=".dictrestore-", dir=existing) as probe:
            return os.path.lexists(existing / Path(probe.name).name.upper())
    except OSError:  # then nothing can be written there
        return False


def _check_collisions(outputs: Sequence[Output]) -> None:
    identity = _identities([path for each in outputs for path in (each.source.path, each.path)])
    readers = {identity[each.source.path]: each for each in outputs}
    writers: dict[str, Output] = {}
    for each in outputs:
        target = identity[each.path]
        if (other := writers.setdefault(target, each)) is not each:
            raise UsageError(
                f"{other.source.path} and {each.source.path} would both be written to {each.path}; "
                "rename one, or restore them separately"
            )
        if readers.get(target, each) is not each:
            raise UsageError(
                f"the output of {each.source.path} would replace the input {each.path}"
            )
