"""The table of methods. Reading it imports no numpy, so help and completion stay quick."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dictrestore.contract import Method

PRESETS = ("fast", "default", "best")
_LEARNED = ("denoise", "learn")

# name: (its module, its `Method` there, its tasks). "{}" stands for the task's own folder.
_TABLE = {
    "nonlocal": ("tasks.{}.methods", "NONLOCAL", ("denoise", "inpaint")),
    "cascade": ("tasks.{}.methods", "CASCADE", ("denoise", "superres", "deblur", "learn")),
    "orth": ("papers.orthogonal", "ORTH", ("denoise", "inpaint", "learn")),
    "dct": ("papers.orthogonal", "DCT", ("denoise",)),
    "ksvd": ("papers.ksvd", "KSVD", _LEARNED),
    "ksvd-approx": ("papers.ksvd", "KSVD_APPROX", _LEARNED),
    "ksvd-multiscale": ("papers.multiscale", "KSVD_MULTISCALE", _LEARNED),
    "ksvd-pdas": ("papers.ksvd", "KSVD_PDAS", _LEARNED),
    "ksvd-bpdn": ("papers.ksvd", "KSVD_BPDN", _LEARNED),
    "anchored": ("tasks.superres.anchored", "ANCHORED", ("superres", "learn")),
    "goal": ("papers.goal", "GOAL", ("denoise", "inpaint", "superres", "deblur", "learn")),
    "bicubic": ("tasks.superres.methods", "BICUBIC", ("superres",)),
    "nearest": ("tasks.superres.methods", "NEAREST", ("superres",)),
}


def method_names(task: str | None = None) -> list[str]:
    """Return the names of the methods that can do `task`; all of them for None."""
    return [name for name, (_, _, tasks) in _TABLE.items() if task is None or task in tasks]


def method_tasks(name: str) -> tuple[str, ...]:
    """Return the names of the tasks that a method can do."""
    return _TABLE[name][2]


def method_path(name: str, task: str | None = None) -> str:
    """Return the "module:attribute" of the `Method` that has a solver for `task`.

    For learning, or with no task, that of the method's first task serves.
    """
    module, attribute, tasks = _TABLE[name]
    return f"dictrestore.{module.format(tasks[0] if task in (None, 'learn') else task)}:{attribute}"


def get_method(name: str, task: str | None = None) -> "Method[Any]":
    """Import the `Method` that `method_path` names."""
    return resolve_name(method_path(name, task))
