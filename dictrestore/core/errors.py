"""Errors whose message is meant for the user, and the limits beyond which input is refused.

A message that names an option marks it with `option`. Python then reads the keyword in
``str(error)``, and the command line turns the marks in ``error.marked`` into its flags.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# No file name or command line can hold a NUL, so a user's text is never taken for a mark.
MARK = re.compile("\0(?P<name>\\w+)\1(?P<value>.*?)\1(?P<python>.*?)\0", re.DOTALL)


def option(name: str, value: object = "", *, python: str = "") -> str:
    """Return an option's name, marked for a message. `python` replaces it where it is no keyword.

    >>> str(UsageError(f"give {option('data_range')}"))
    'give `data_range`'
    """
    return f"\0{name}\1{value}\1{python or (f'{name}={value!r}' if value else name)}\0"


class DictrestoreError(ValueError):
    """A fault that the user can mend. The message gives the cause and what to do."""

    def __init__(self, message: object = "", *details: object) -> None:
        self.marked = str(message)
        super().__init__(as_keywords(self.marked), *details)


class UsageError(DictrestoreError):
    """A wrong call, parameter or config (exit status 2)."""


class InputError(DictrestoreError):
    """An image, mask, model or output that cannot be used (exit status 1)."""


class RestorationWarning(UserWarning):
    """Whatever the command line would print as a warning."""


def as_keywords(message: str) -> str:
    """Return a message with each option that it marks spelled as in Python."""
    return MARK.sub(r"`\g<python>`", message)


@contextmanager
def blaming(culprit: object) -> Iterator[None]:
    """Put the name of a file, or the like, in front of any of our errors from the block."""
    try:
        yield
    except DictrestoreError as error:
        raise type(error)(f"{culprit}: {error.marked}") from error


def unknown_name(kind: str, name: object, choices: Iterable[str]) -> UsageError:
    """Return the error for a name that is not among `choices`, pointing to the nearest one."""
    names, shown = list(choices), repr(name)
    shown = shown[:40] + "..." if len(shown) > 80 else shown
    if not names:
        return UsageError(f"unknown {kind} {shown}; there are none to choose from")
    nearest = get_close_matches(str(name)[:80].lower(), names, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    return UsageError(f"unknown {kind} {shown}{hint} (valid: {', '.join(names)})")


# docs/files.md lists these.
MAX_PIXELS = 500_000_000
MAX_WEBP_PIXELS = 178_956_970  # as in Pillow: a few kilobytes of WebP can unpack to a gigabyte
MAX_CHANNELS = 16
MAX_PATCH_SIZE = 32
MAX_ATOMS = 4096
MAX_CONFIG_BYTES = 1 << 20
MAX_MODEL_BYTES = 1 << 28
MAX_CONFIG_VALUES = 20_000  # with every alias written out
MAX_CONFIG_DEPTH = 32
MAX_CONFIG_TEXT = 10_000  # characters in one value
