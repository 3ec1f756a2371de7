"""Read YAML as people write it."""

import json
import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from dictrestore.core.errors import UsageError
from dictrestore.core.limits import MAX_CONFIG_BYTES

_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """YAML 1.2's scalars (1e-6 is a number, 010 is ten, no is text), and no repeated keys."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in seen:
                problem = f"key {key.value!r} is given twice" if key.id == "scalar" else "bad key"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)


for _kind, _pattern in {
    "null": r"~|null|",
    "bool": r"true|false",
    "int": r"[-+]?\d[\d_]*",
    "float": r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"(?:{_pattern})$", re.I), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value.replace("_", "")))


def parse_yaml(text: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        where = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise UsageError(f"bad YAML{where}: {error.problem}") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise UsageError(f"bad YAML: {str(error).splitlines()[0]}") from error


def read_mapping(path: Path, newest_format: int) -> dict[str, Any]:
    """The keys of a YAML file in UTF-8, 16 or 32, less its optional `format` version."""
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read: {error.strerror}") from error
    if len(content) > MAX_CONFIG_BYTES:
        raise UsageError(f"it is over the limit of {MAX_CONFIG_BYTES >> 20} MB")
    # Stray bytes of a legacy code page do no harm in a comment, and are refused in a key or value.
    text = content.decode(json.detect_encoding(content), errors="replace")
    mapping = parse_yaml(text.replace("\N{NO-BREAK SPACE}", " "))
    if not isinstance(mapping, dict | None):
        raise UsageError("it must hold `key: value` lines")
    mapping = {str(key): value for key, value in (mapping or {}).items()}
    version = mapping.pop("format", newest_format)
    if str(version) not in map(str, range(1, newest_format + 1)):
        raise UsageError(
            f"format {version!r} is not one that this release reads (up to {newest_format}); "
            "upgrade dictrestore"
        )
    return mapping
