"""Find the inputs that files, folders and globs name, and the mask or reference of each."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache
from itertools import chain
from pathlib import Path

from dictrestore.core.errors import InputError, option
from dictrestore.files.formats import looks_like_image, split_name
from dictrestore.files.refusals import is_zarr
from dictrestore.tasks import TAG_PATTERN
from dictrestore.tasks.recipes import RECIPE_TAG

_OUR_OUTPUT = re.compile(rf"(?i)\.(?P<tag>{TAG_PATTERN}|{RECIPE_TAG})(\.ome)?(\.[^.]*)?(\.gz)?$")
_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True)
class Input:
    """One file to work on."""

    path: Path
    relative: Path  # where it goes within an output folder
    named: bool = False  # given by its own name, not found in a folder or by a glob


def find_inputs(
    arguments: Sequence[str], recursive: bool, excluded: Sequence[Path] = ()
) -> list[Input]:
    """Return the files that `arguments` name, each once.

    Folders and globs pass over hidden files, files that are not images, our own outputs unless the
    glob spells their tag, and whatever is, or lies within, one of `excluded`. A folder that cannot
    be read counts as an input, so that it fails as a file would, and the rest goes on.
    """
    found: dict[Path, Input] = {}
    for argument in arguments:
        path = Path(argument)
        if _is_folder(path):
            inputs = list(_select(_walk(path, recursive), path, excluded))
            if not inputs:
                hint = "" if recursive else f"; {option('recursive')} looks in its folders"
                raise InputError(f"{argument}: no images to restore in this folder{hint}")
        elif _WILDCARD.search(argument) and not os.path.lexists(path):
            root, parts = _split_pattern(path)
            matches = sorted(_match(root, parts), key=str)
            walks = (_walk(m, True) if recursive and _is_folder(m) else [m] for m in matches)
            inputs = list(_select(chain.from_iterable(walks), root, excluded, path.name))
            if not inputs:
                raise InputError(f"{argument}: no such file, and no image matches it as a pattern")
        else:
            inputs = [Input(path, Path(path.name), named=True)]
        for each in inputs:
            found.setdefault(real_path(each.path.parent) / each.path.name, each)
    return list(found.values())


def real_path(path: Path) -> Path:
    """Return the one spelling of a path by which files are compared."""
    return Path(os.path.normcase(os.path.realpath(path)))


def _is_folder(path: Path) -> bool:
    """Return whether it is a folder. A Zarr store is not: it is one input, which fails by name."""
    # Path.is_dir would raise on a locked folder.
    return os.path.isdir(path) and not is_zarr(path)  # noqa: PTH112


def _entries(folder: Path) -> list[Path] | None:
    """Return a folder's sorted contents, or None if they cannot be listed or opened."""
    try:
        os.stat(os.path.join(folder, "."))  # noqa: PTH116, PTH118  (Path would drop the dot)
        return sorted(folder.iterdir())
    except OSError:
        return None


def _split_pattern(pattern: Path) -> tuple[Path, Sequence[str]]:
    """Return the folder that a glob starts from, and the rest. One that exists is no pattern."""
    root, parts = Path(), list(pattern.parts)
    while len(parts) > 1 and (not _WILDCARD.search(parts[0]) or _is_folder(root / parts[0])):
        root /= parts.pop(0)
    return root, parts


def _match(path: Path, parts: Sequence[str]) -> Iterator[Path]:
    if not parts:
        yield path
    elif parts[0] != "**" and os.path.lexists(path / parts[0]) and not re.search(r"[*?]", parts[0]):
        yield from _match(path / parts[0], parts[1:])
    elif _is_folder(path):
        if (entries := _entries(path)) is None:
            yield path
            return
        part, rest = parts[0], parts[1:]
        entries = [each for each in entries if part[0] == "." or each.name[0] != "."]
        if part == "**":
            yield from _match(path, rest or ["*"])
            # Links are followed, except back to where we already are.
            above = {real_path(each) for each in (path, *path.parents)}
            deeper = (each for each in entries if _is_folder(each) and real_path(each) not in above)
            yield from (match for each in deeper for match in _match(each, parts))
        else:
            named = (each for each in entries if fnmatch(each.name, part))
            yield from (match for each in named for match in _match(each, rest))


def _walk(folder: Path, recursive: bool) -> Iterator[Path]:
    if (entries := _entries(folder)) is None:
        yield folder
    for path in entries or ():
        if path.name.startswith("."):
            continue
        if not _is_folder(path):
            yield path
        elif recursive and not path.is_symlink():
            yield from _walk(path, recursive)


def _select(
    paths: Iterable[Path], root: Path, excluded: Sequence[Path], pattern: str = ""
) -> Iterator[Input]:
    barred = [each for each in map(real_path, excluded) if not real_path(root).is_relative_to(each)]
    for path in paths:
        if not any(map(real_path(path).is_relative_to, barred)) and _is_input(path, pattern):
            relative = Path(path.name or "folder") if path == root else path.relative_to(root)
            yield Input(path, relative)


def _is_input(path: Path, pattern: str) -> bool:
    """Return whether it is an image that is wanted, or a folder that cannot be read."""
    if _is_folder(path):
        return _entries(path) is None
    is_image = is_zarr(path) or (os.path.isfile(path) and looks_like_image(path))  # noqa: PTH113
    return is_image and _is_wanted(path.name, pattern)


def _is_wanted(name: str, pattern: str) -> bool:
    """Return false for an earlier output, unless the pattern matches it only by its tag."""
    ours = _OUR_OUTPUT.search(name)
    if ours is None:
        return True
    untagged = name[: ours.start()] + name[ours.end("tag") :]
    renamed = name[: ours.start("tag")] + "\0" + name[ours.end("tag") :]
    return fnmatch(name, pattern) and not (fnmatch(untagged, pattern) or fnmatch(renamed, pattern))


def companion_finder(path: Path | None, kind: str) -> Callable[[Input], Path | None]:
    """Return a function that gives an input's mask or reference, which errors call a `kind`.

    That is `path` itself or, if `path` is a folder, the image in it that has the input's stem.
    """
    if path is not None and not path.exists():
        raise InputError(f"{path}: no such {kind} file or folder")

    @cache
    def by_stem(folder: Path) -> dict[str, list[Path]]:
        images = defaultdict(list)
        for each in sorted(folder.glob("*")):
            if each.is_file() and looks_like_image(each):
                images[split_name(each.name)[0]].append(each)
        return images

    def find(source: Input) -> Path | None:
        if path is None or not path.is_dir():
            return path
        stem = split_name(source.path.name)[0]
        matches = by_stem(path / source.relative.parent)[stem] or by_stem(path)[stem]
        matches = [each for each in matches if each.name == source.path.name] or matches
        if not matches:
            raise InputError(f"{source.path}: no {kind} named {stem}.* in {path}")
        first, *others = matches
        if others:
            raise InputError(f"{source.path}: both {first} and {others[0]} could be its {kind}")
        return first

    return find
