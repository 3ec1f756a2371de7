"""Learn a model from image files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from dictrestore.batch.inputs import Input
from dictrestore.core.errors import InputError, blaming
from dictrestore.core.model import Model
from dictrestore.files.images import read_picture
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.source import Source, make_source
from dictrestore.pipeline.train import train


@dataclass(frozen=True)
class Training:
    model: Model | None  # None if no file could be read
    errors: Mapping[Path, str]  # the files that were left out


def train_on_files(plan: Plan, inputs: Sequence[Input], max_pixels: int) -> Training:
    errors = {}

    def sources() -> Iterator[Source]:
        for each in inputs:
            try:
                for page in read_picture(each.path, max_pixels).pages:
                    with blaming(each.path):
                        yield make_source(
                            page.pixels, None, page.alpha, plan.request.data_range or page.white
                        )
            except InputError as error:
                errors[each.path] = str(error)

    try:
        return Training(train(plan, sources()), errors)
    except InputError:
        if len(errors) < len(inputs):
            raise
        return Training(None, errors)
