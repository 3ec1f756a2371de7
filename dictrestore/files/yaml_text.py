"""Read YAML as people write it."""

import json
import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from dictrestore.core import errors
from dictrestore.core.errors import UsageError
from dictrestore.files.chatter import brief

_TAG = "tag:yaml.org,2002:"
_KINDS = ("str", "int", "float", "bool", "null", "seq", "map")
_PLAIN_TAGS = (None, "!", *(_TAG + kind for kind in _KINDS))
_MOST_DIGITS = 40
_NUMBER = re.compile(r"[-+]?[\d_]+")
_FLOAT = r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|[-+]?\.inf|\.nan"
_FastLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_FastLoader):  # type: ignore[misc]
    """A loader with YAML 1.2's scalars (1e-6 is a number, no is text) and no repeated keys."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(problem="bad key", problem_mark=key.start_mark)
            if key.value in seen:
                problem = f"key {key.value[:40]!r} is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)


for _kind, _pattern in {
    "null": r"~|null|",
    "bool": r"true|false",
    "int": r"[-+]?\d[\d_]*",
    "float": _FLOAT,
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"(?:{_pattern})$", re.I), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value.replace("_", "")))


def parse_yaml(text: str) -> Any:
    """Return the value of a YAML text. Raises UsageError if it is malformed or too large."""
    try:
        _check_size(text)
        return yaml.load(text, _Loader)
    except UsageError:
        raise
    except yaml.MarkedYAMLError as error:
        where = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = brief(error.problem)
        if error.problem_mark and problem.startswith("found character"):
            letter = text[error.problem_mark.index :][:1]
            problem = "indent with spaces, not tabs" if letter == "\t" else f"stray {letter!r}"
        raise UsageError(f"bad YAML{where}: {problem}") from error
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError) as error:
        # PyYAML lets these escape where a value does not suit its tag.
        raise UsageError(f"bad YAML: {brief(str(error).splitlines()[0])}") from error


def _check_size(text: str) -> None:
    """Refuse, before anything is built, what would take long to load, check or print."""
    count, sizes = 0, dict[str, int]()
    begun: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _FastLoader):
        if isinstance(event, yaml.AliasEvent):
            count += sizes.get(event.anchor or "", 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            begun.append((event.anchor, count))
            sizes[event.anchor or ""] = errors.MAX_CONFIG_VALUES  # endless, if it holds itself
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = begun.pop()
            sizes[anchor or ""] = count - start
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor or ""] = 1 + len(event.value) // 100
            count += sizes[event.anchor or ""]
        if problem := _problem(event, count, len(begun)):
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise UsageError(f"bad YAML on line {line}: {brief(problem)}")


def _problem(event: yaml.Event, count: int, depth: int) -> str | None:
    value, tag = getattr(event, "value", ""), getattr(event, "tag", None)
    if count > (most := errors.MAX_CONFIG_VALUES):
        return f"with aliases written out, it is over the limit of {most:,} values"
    if depth > errors.MAX_CONFIG_DEPTH:
        return f"it is nested over the limit of {errors.MAX_CONFIG_DEPTH} levels"
    if tag not in _PLAIN_TAGS:
        return f"the tag {tag} is not allowed"
    if len(value) > _MOST_DIGITS and _NUMBER.fullmatch(value) and not getattr(event, "style", None):
        return f"a number of {len(value):,} digits is too large"
    if len(value) > errors.MAX_CONFIG_TEXT:
        return f"a value is over the limit of {errors.MAX_CONFIG_TEXT:,} characters"
    return None


def unquoted(value: Any) -> Any:
    """Return the number that a text spells, as exported settings do; other values unchanged."""
    spells_number = isinstance(value, str) and re.fullmatch(_FLOAT, value, re.I | re.A)
    return parse_yaml(value) if spells_number else value


def read_mapping(path: Path, newest_format: int) -> dict[str, Any]:
    """Return the mapping in a YAML file, less its `format` version, which is checked."""
    try:
        with path.open("rb") as stream:
            content = stream.read(errors.MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read: {error.strerror}") from error
    if len(content) > errors.MAX_CONFIG_BYTES:
        raise UsageError(f"it is over the limit of {errors.MAX_CONFIG_BYTES >> 20} MB")
    # Stray bytes of a legacy code page do no harm in a comment, and are refused in a key or value.
    text = content.decode(json.detect_encoding(content), errors="replace")
    mapping = parse_yaml(text.replace("\N{NO-BREAK SPACE}", " "))
    if not isinstance(mapping, dict | None):
        raise UsageError("it must hold `key: value` lines")
    mapping = {str(key): value for key, value in (mapping or {}).items()}
    version = mapping.pop("format", newest_format)
    if str(version).removesuffix(".0") not in map(str, range(1, newest_format + 1)):
        raise UsageError(
            f"format {brief(repr(version))} is not one that this release reads "
            f"(up to {newest_format}); upgrade dictrestore"
        )
    return mapping
