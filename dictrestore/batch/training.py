"""Learn a model from image files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from dictrestore.batch.inputs import Input
from dictrestore.batch.options import Batch
from dictrestore.core.errors import InputError, blaming
from dictrestore.core.model import Model
from dictrestore.files.images import read_picture
from dictrestore.pipeline.axes import as_given, with_axes
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.source import Source, page_source
from dictrestore.tasks.learn import train


@dataclass(frozen=True)
class Training:
    model: Model | None  # None if no file could be read
    errors: Mapping[Path, str]  # the files that were left out
    objective: Sequence[float] = ()  # at each iteration


def train_on_files(plan: Plan, inputs: Sequence[Input], batch: Batch) -> Training:
    """Learn from every page of every file that can be read, holding one file at a time."""
    errors = {}

    def sources() -> Iterator[Source]:
        for each in inputs:
            try:
                picture = read_picture(each.path, batch.max_pixels, axes=plan.request.axes)
                with blaming(each.path):
                    for page in as_given(with_axes(picture, plan.request.axes)).pages:
                        yield page_source(plan.request, page)
            except InputError as error:
                errors[each.path] = error.marked

    try:
        model, objective = train(plan, sources())
        return Training(model, errors, objective)
    except InputError:
        if len(errors) < len(inputs):
            raise
        return Training(None, errors)
