"""The package's version, and where the files that ship with it are."""

from pathlib import Path

VERSION = "0.4.0.dev0"

_PACKAGE = Path(__file__).resolve().parents[1]

SAMPLES = _PACKAGE / "data" / "samples"
MODELS = _PACKAGE / "data" / "models"
# A wheel holds configs/ inside the package; a checkout, beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
