"""Restore one file: read, apply the steps, write, score. It runs alike here and on a cluster."""

import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dictrestore.batch.by_products import BY_PRODUCTS
from dictrestore.batch.inputs import real_path
from dictrestore.batch.options import Batch
from dictrestore.batch.scoring import reference_pixels, scale_warnings, scores
from dictrestore.core.atomic import atomic_write, prepare_output
from dictrestore.core.errors import DictrestoreError, InputError, blaming, option
from dictrestore.files.conversion import clipping_warnings, conversion_warnings
from dictrestore.files.formats import FORMATS, Format, format_for_name, stand_in_format
from dictrestore.files.images import (
    array_dimensions,
    companion,
    read_picture,
    sidecar_notes,
    write_picture,
)
from dictrestore.files.picture import Picture
from dictrestore.pipeline.depth import blank_at_depth
from dictrestore.pipeline.pictures import as_requested
from dictrestore.pipeline.pieces import Spread, one_by_one
from dictrestore.pipeline.request import DEPTHS
from dictrestore.reports.previews import file_previews
from dictrestore.reports.report import Result
from dictrestore.tasks.recipes import as_stored, digests, model_digests
from dictrestore.tasks.steps import Step, apply_steps, have_equal_pixels, input_axes


@dataclass(frozen=True)
class Job:
    """One input, with the files that were found for it. Each step's mask is this input's own."""

    steps: Sequence[Step]
    batch: Batch
    input: Path
    output: Path
    format: str | None = None  # None keeps the input's
    reference: Path | None = None
    by_products: dict[str, Path] = field(default_factory=dict)  # by the name of the option

    def enlarged(self, height: int, width: int) -> tuple[int, int]:
        """Return the (height, width) of a page after every step."""
        for step in self.steps:
            height, width = step.plan.enlargement(height, width)
        return height, width

    def result(self, **facts: Any) -> Result:
        """Return a result that says what was asked, and holds `facts`."""
        extension = self.format and FORMATS[self.format].extensions[0][1:]
        recipe = as_stored(self.steps, format=extension, quality=self.batch.quality)
        if len(self.steps) > 1:
            facts |= {"task": "apply", "method": None, "params": None}
        facts = {"task": self.steps[0].request.task.name, "method": self.steps[0].plan.name} | facts
        return Result(input=str(self.input), recipe=recipe, **facts)

    def failed(self, error: str) -> Result:
        """Return the result of having failed with this message."""
        return self.result(status="failed", error=error)


def run_job(job: Job, spread: Spread = one_by_one) -> Result:
    """Restore the file. It never raises, since one bad file must not stop the rest."""
    try:
        return _run(job, spread)
    except DictrestoreError as error:
        return job.failed(error.marked)
    except MemoryError:
        return job.failed(f"{job.input}: out of memory")
    except Exception as error:
        return job.failed(f"{job.input}: internal error, please report it: {error!r}")


def _run(job: Job, spread: Spread) -> Result:
    batch, axes = job.batch, input_axes(job.steps, array_dimensions(job.input))
    picture = read_picture(job.input, batch.max_pixels, job.enlarged, axes)
    target = FORMATS[job.format] if job.format else stand_in_format(FORMATS[picture.format])
    with blaming(job.input):
        picture = as_requested(picture, job.steps[0].request)
        losses = [*_output_warnings(job, picture, target), *picture.notes]
        cleans = companion(job.reference, picture, batch.max_pixels) if job.reference else []
        name = f"the reference {job.reference}"
        pairs = zip(cleans, picture.pages, strict=False)
        references = [reference_pixels(*pair, job.enlarged, name) for pair in pairs]
    for path in job.output, *job.by_products.values():
        prepare_output(path)
    # Now, as the output may replace the input.
    hashes = digests({"input": job.input}) | model_digests(job.steps) if batch.hashes else None

    started = time.perf_counter()
    with blaming(job.input):
        done = apply_steps(job.steps, replace(picture, notes=()), spread, batch.max_pixels)
        seconds = time.perf_counter() - started
        saved = {p: BY_PRODUCTS[kind].make(picture, done, p) for kind, p in job.by_products.items()}

    pages = zip(picture.pages, done.picture.pages, strict=True)
    is_same = all((a.pixels.dtype, a.white) == (b.pixels.dtype, b.white) for a, b in pages)
    is_same = is_same and have_equal_pixels(picture, done.picture)
    is_lossy = target.is_lossy(batch.quality)
    if is_copied := is_same and can_copy(job, picture, target):
        _copy(job.input, job.output)
        losses = sidecar_notes(job.input)
    else:
        write_picture(job.output, done.picture, target, batch.quality)
        losses += clipping_warnings(done.picture, target)
        if is_lossy and all(step.only_fills for step in job.steps):
            losses.append(
                f"{target.name} is lossy here, so the pixels outside the mask change a little too; "
                f"to keep them bit for bit, write a .png or .tif, as {option('format', 'png')} does"
            )
    for path, each in saved.items():
        write_picture(path, each, format_for_name(path.name))
        losses += each.notes

    output = done.unrounded
    losses += scale_warnings(output.pages[0], references[0], name) if references else []
    # Each fact is that of the first step which has it.
    facts = {name: max((f[name] for f in done.facts), key=_weight) for name in done.facts[0]}
    facts["assumed"] = {k: v for each in done.facts[::-1] for k, v in each["assumed"].items()}
    return job.result(
        output=str(job.output),
        seconds=seconds,
        warnings=[*done.warnings, *losses],
        unchanged=is_copied or (is_same and not is_lossy),
        copied=is_copied,
        steps=done.facts if len(done.facts) > 1 else None,
        sha256=hashes and hashes | digests({"output": job.output}),
        previews=file_previews(picture, output, references, done.masks) if batch.previews else {},
        **facts | scores(picture, output, references, job.steps[0].request.data_range),
    )


def _weight(fact: object) -> int:
    return bool(fact) + (fact is not None)


def can_copy(job: Job, picture: Picture, target: Format) -> bool:
    """Return whether the input's bytes are the output that was asked for, if no pixel changed."""
    is_restated = any(step.request.axes or step.request.nodata is not None for step in job.steps)
    is_repacked = (job.input.suffix.lower() == ".gz") != (job.output.suffix.lower() == ".gz")
    is_kept = target.name == picture.format and not (job.batch.quality and target.takes_quality)
    return is_kept and not (is_restated or is_repacked) and job.input.is_file()


def _copy(source: Path, output: Path) -> None:
    if real_path(source) != real_path(output):
        with atomic_write(output) as stream, source.open("rb") as original:
            shutil.copyfileobj(original, stream)


def _output_warnings(job: Job, picture: Picture, target: Format) -> list[str]:
    """Return what the output will lack. Raise InputError if it cannot be written at all."""
    request, quality, warnings = job.steps[-1].request, job.batch.quality, []
    if request.depth and target.dtypes and DEPTHS[str(request.depth)] not in target.dtypes:
        raise InputError(
            f"{target.name} cannot hold {option('depth', request.depth)}; write a .tif, "
            f"as {option('format', 'tif')} does"
        )
    if job.format is None and target.name != picture.format:
        warnings.append(
            f"{picture.format} is only read, so it is written as {target.name}; "
            f"{option('format')} chooses another"
        )
    if quality and not target.takes_quality:
        warnings.append(f"{target.name} is lossless, so {option('quality')} has no effect")
    expected = blank_at_depth(request, picture)
    if request.nodata is not None:  # the user knows it, and the file did not hold it
        expected = replace(expected, pages=[replace(page, nodata=None) for page in expected.pages])
    return warnings + conversion_warnings(expected, target, job.enlarged, quality)
