"""Errors whose message is meant for the user."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class DictrestoreError(ValueError):
    """A fault that the user can mend. The message gives the cause and what to do."""


class UsageError(DictrestoreError):
    """A wrong call, parameter or config (exit status 2)."""


class InputError(DictrestoreError):
    """An image, mask, model or output that cannot be used (exit status 1)."""


@contextmanager
def blaming(culprit: object) -> Iterator[None]:
    """Put the name of a file, or the like, in front of any of our errors from the block."""
    try:
        yield
    except DictrestoreError as error:
        raise type(error)(f"{culprit}: {error}") from error


def unknown_name(kind: str, name: object, choices: Iterable[str]) -> UsageError:
    """The error for a name that is not among `choices`, pointing to the nearest one."""
    names = list(choices)
    if not names:
        return UsageError(f"unknown {kind} {name!r}; there are none to choose from")
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    return UsageError(f"unknown {kind} {name!r}{hint} (valid: {', '.join(names)})")
