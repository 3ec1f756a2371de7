"""Let long loops be watched, without printing anything here."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Watcher = Callable[[Iterable[Any], str, int | None], Iterable[Any]]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    """Pass every `tracked` loop of this thread through `watcher(items, label, total)`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def tracked(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Return `items`, wrapped in a progress bar called `label` if anyone is watching."""
    watcher = _watcher.get()
    if watcher is None:
        return items
    return watcher(items, label, len(items) if isinstance(items, Sized) else total)
