"""Config files and `--set`: a flat mapping of options and method parameters."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dictrestore.core.errors import UsageError, blaming, option

FORMAT_VERSION = 1


def read_config(path: Path) -> dict[str, Any]:
    """Return the keys and values of a config file. Raises UsageError that names the file."""
    from dictrestore.files.yaml_text import read_mapping, unquoted

    with blaming(path):
        return {key: unquoted(value) for key, value in read_mapping(path, FORMAT_VERSION).items()}


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Return KEY=VALUE strings as a mapping, with each value read as YAML."""
    parsed = {}
    for setting in settings:
        from dictrestore.files.yaml_text import parse_yaml

        key, equals, value = setting.partition("=")
        if not equals or not value.strip():
            raise UsageError(f"{option('set')} takes KEY=VALUE, not {setting[:60]!r}")
        with blaming(option("set", setting[:60])):
            parsed[key.strip()] = parse_yaml(value)
    return parsed


def config_text(values: Mapping[str, Any]) -> str:
    """Return settings as YAML that `read_config` takes back."""
    import yaml

    return yaml.safe_dump({"format": FORMAT_VERSION, **values}, sort_keys=False)
