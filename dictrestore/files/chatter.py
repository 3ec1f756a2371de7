"""Word the notes that come with a picture: what was left out, and what libraries said of it."""

import logging
import re
import textwrap
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

NOT_SQUARE = "the shape of its pixels, which are not square"  # for `left_out`
STALE_SIZE = "copied unchanged, so any pixel size there is the old one"

_MOST_NOTES = 3
_OBJECT = re.compile(r"<tifffile\.[^>]*>\s*")
# Warning filters belong to the whole process.
_ONE_AT_A_TIME = threading.RLock()

# These only repeat what is raised, or what we check ourselves.
for _library in ("imagecodecs", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@contextmanager
def overheard() -> Iterator[list[str]]:
    """Yield a list that, after the block, holds a line for each warning that a library gave."""
    notes, logged, logger = list[str](), list[str](), logging.getLogger("tifffile")

    def listen(record: logging.LogRecord) -> bool:
        # We read GDAL's tag ourselves: tifffile refuses float32's usual -3.4e38.
        if record.levelno >= logging.WARNING and "GDAL_NODATA" not in record.getMessage():
            logged.append(_OBJECT.sub("", record.getMessage()))
        return record.levelno < logging.WARNING

    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        logger.addFilter(listen)
        try:
            yield notes
        finally:
            logger.removeFilter(listen)
    said = dict.fromkeys(logged + [str(each.message) for each in caught])
    notes += [f"the decoder reports: {brief(each)}" for each in list(said)[:_MOST_NOTES]]


def brief(message: object) -> str:
    """Return a library's message on one line of at most 140 characters."""
    words = (word[:60] for word in str(message)[:1000].split())
    return textwrap.shorten(" ".join(words), 140, placeholder=" ...")


def applying(conditions: Mapping[str, object]) -> list[str]:
    """Return the keys whose values are true, such as the warnings that apply to a file."""
    return [name for name, applies in conditions.items() if applies]


def left_out(names: Iterable[str]) -> tuple[str, ...]:
    """Return the note that names what a reader cannot carry, in a tuple that is empty if none."""
    listed = listing(names)
    return (f"left out: {listed}",) if listed else ()


def listing(names: Iterable[str], most: int = 12) -> str:
    """Return the distinct names joined by commas, with any beyond `most` only counted."""
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:most]) + f" and {len(unique) - most} more" * (len(unique) > most)
