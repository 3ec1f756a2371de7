"""Decide where each input goes, and find clashes before any work is done."""

import hashlib
import os
import tempfile
import unicodedata
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from dictrestore.batch.inputs import Input, real_path
from dictrestore.core.errors import UsageError, blaming, option
from dictrestore.files.formats import (
    format_for_extension,
    format_for_name,
    looks_like_image,
    output_extension,
    split_name,
)

_LONGEST_NAME = 255  # bytes, on nearly every file system

Outputs = dict[Input, Path]


def plan_outputs(
    inputs: Sequence[Input], out: str | None, tag: str, extension: str | None
) -> tuple[Outputs, str | None]:
    """Return the output of each input, and the name of their format unless each keeps its own.

    Outputs go to the file or folder `out`, or else beside their inputs with `tag` in the name.
    """
    extension = extension and "." + extension.lower().lstrip(".")
    chosen = format_for_extension(extension).name if extension else None

    def ending(each: Input) -> str:
        return extension or output_extension(each.path)

    if out is None:
        outputs = {each: _renamed(each.path, tag, ending(each)) for each in inputs}
        # A shell's *.png also brings in the outputs of an earlier run.
        ours = set(map(real_path, outputs.values()))
        outputs = {each: path for each, path in outputs.items() if real_path(each.path) not in ours}
    elif len(inputs) == 1 and inputs[0].named and not is_folder_name(out):
        with blaming(out):
            if chosen not in (None, named := format_for_name(out).name):
                raise UsageError(f"the name disagrees with {option('format', chosen)}")
        outputs, chosen = {inputs[0]: Path(out)}, named
    elif Path(out).is_file() or (looks_like_image(Path(out)) and not is_folder_name(out)):
        raise UsageError(f"{out}: unless INPUT is one file, {option('output')} must be a folder")
    else:
        outputs = {each: out / _renamed(each.relative, "", ending(each)) for each in inputs}
    _check_collisions(outputs)
    return outputs, chosen


def is_folder_name(name: str) -> bool:
    """Return whether a name that was typed means a folder, which need not exist yet."""
    return name.endswith(("/", os.sep)) or not Path(name).suffix or os.path.isdir(name)  # noqa: PTH112


def plan_by_products(
    inputs: Collection[Input], name: str, flag: str, extension: Callable[[Input], str]
) -> Outputs:
    """Return where the by-product `flag` of each input goes: the file `name`, or that folder."""
    if name == "-":
        raise UsageError(f"{option(flag)} takes a file or a folder, not stdout")
    if not is_folder_name(name):
        if len(inputs) > 1:
            raise UsageError(f"{name}: for several inputs, {option(flag)} must be a folder")
        return dict.fromkeys(inputs, Path(name))
    saved = {each: name / _renamed(each.relative, "", extension(each)) for each in inputs}
    with blaming(option(flag)):
        _check_collisions(saved)
    return saved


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


def _check_collisions(outputs: Outputs) -> None:
    identity = _identities([*(each.path for each in outputs), *outputs.values()])
    readers, writers = {identity[each.path]: each for each in outputs}, dict[str, Input]()
    for each, path in outputs.items():
        if (other := writers.setdefault(identity[path], each)) is not each:
            raise UsageError(
                f"{other.path} and {each.path} would both be written to {path}; "
                "rename one, or restore them separately"
            )
        if readers.get(identity[path], each) is not each:
            raise UsageError(f"the output of {each.path} would replace the input {path}")
