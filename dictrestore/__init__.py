"""Denoise, deblur, inpaint and enlarge images with learned dictionaries.

The names in ``__all__`` here, in `sparse` and in `estimators`, and ``coding.omp``, are the public
interface. Every other module is internal. To read the code, start at `api`, and then `tasks`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dictrestore.core.errors import DictrestoreError, InputError, RestorationWarning, UsageError
from dictrestore.core.resources import VERSION

if TYPE_CHECKING:
    from dictrestore.api import (
        Model,
        NoiseEstimate,
        Picture,
        apply,
        deblur,
        denoise,
        estimate_noise,
        inpaint,
        learn,
        load_model,
        read,
        superres,
        write,
    )

__version__ = VERSION
__all__ = [
    "DictrestoreError",
    "InputError",
    "Model",
    "NoiseEstimate",
    "Picture",
    "RestorationWarning",
    "UsageError",
    "apply",
    "deblur",
    "denoise",
    "estimate_noise",
    "inpaint",
    "learn",
    "load_model",
    "read",
    "superres",
    "write",
]


def __getattr__(name: str) -> Any:
    # Lazy, so that `dictrestore --help` does not wait for numpy.
    if name in ("coding", "estimators", "sparse"):
        return import_module(f"dictrestore.{name}")
    if name in __all__:
        return getattr(import_module("dictrestore.api"), name)
    raise AttributeError(f"module 'dictrestore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "coding", "sparse"]  # not `estimators`, which needs scikit-learn
