"""Learn a model from image files, and from the targets that share their names."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dictrestore.batch.inputs import Input, companion_finder
from dictrestore.batch.options import Batch
from dictrestore.core.errors import InputError, blaming
from dictrestore.core.model import Model
from dictrestore.files.chatter import listing
from dictrestore.files.images import read_picture
from dictrestore.files.picture import Picture
from dictrestore.pipeline.axes import as_given, with_axes
from dictrestore.pipeline.request import Plan
from dictrestore.tasks.learn import pieces_of, train


class Training(NamedTuple):
    """The outcome of `train_on_files`."""

    model: Model | None  # None if no file could be used
    errors: Mapping[Path, str]  # the files that were left out
    objective: Sequence[float] = ()  # at each iteration
    advice: Sequence[str] = ()


def train_on_files(
    plan: Plan, inputs: Sequence[Input], targets: Sequence[Input], batch: Batch
) -> Training:
    """Learn from every page of every file that can be used, holding one file or pair at a time."""
    request, errors = plan.request, {}
    find_target = companion_finder(request.targets, "target")
    unmatched: set[Path | None] = {each.path for each in targets}

    def read(path: Path) -> Picture:
        picture = read_picture(path, batch.max_pixels, axes=request.axes)
        with blaming(path):
            return as_given(with_axes(picture, request.axes))

    def pieces() -> Iterator[Any]:
        for each in inputs:
            try:
                path = find_target(each)
                unmatched.discard(path)
                picture, target = read(each.path), read(path) if path else None
                with blaming(f"{each.path} and {path}" if path else each.path):
                    yield from pieces_of(plan, picture, target)
            except InputError as error:
                errors[each.path] = error.marked

    try:
        model, learned = train(plan, pieces())
    except InputError:
        if len(errors) < len(inputs):
            raise
        return Training(None, errors)
    spare = [f"no input has the name of {listing(sorted(map(str, unmatched)))}"] * bool(unmatched)
    return Training(model, errors, learned.objective, [*spare, *learned.advice])
