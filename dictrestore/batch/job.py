"""Restore one file: read it, apply the steps, write the result and its by-products, and score it.

A job runs alike here and on a cluster.
"""

import math
import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dictrestore.batch.inputs import real_path
from dictrestore.batch.options import Batch
from dictrestore.core.arrays import Array, Mask
from dictrestore.core.atomic import atomic_write, prepare_output
from dictrestore.core.deferred import deferred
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
from dictrestore.files.picture import Metadata, Page, Picture, array_picture, plain_page
from dictrestore.imaging.metrics import psnr, ssim
from dictrestore.imaging.nodata import absent_samples
from dictrestore.imaging.resample import resize
from dictrestore.pipeline.depth import blank_at_depth
from dictrestore.pipeline.pictures import as_requested
from dictrestore.pipeline.pieces import Spread, one_by_one
from dictrestore.pipeline.request import DEPTHS
from dictrestore.reports.previews import file_previews
from dictrestore.reports.report import Result
from dictrestore.tasks.recipes import as_stored, digests, model_digests
from dictrestore.tasks.steps import (
    Applied,
    Step,
    apply_steps,
    have_equal_pixels,
    input_axes,
    mean_of_known,
)

# Under the 4 between 8 and 10 bits, and far over what restoring does to a picture.
_OTHER_SCALE = 3
_SAMPLED_ROWS = 256
_SCORES = ("psnr_before", "psnr", "ssim_before", "ssim")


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
        facts = {"task": self.steps[0].request.task.name, "method": self.steps[0].plan.name} | facts
        if len(self.steps) > 1:
            facts |= {"task": "apply", "method": None, "params": None}
        return Result(input=str(self.input), recipe=recipe, **facts)

    def failed(self, error: str) -> Result:
        """Return the result of having failed with this message."""
        return self.result(status="failed", error=error)

    def lost(self, cause: str) -> Result:
        """Return the result of having failed for a cause that does not name the input."""
        return self.failed(f"{self.input}: {cause}")


def run_job(job: Job, spread: Spread = one_by_one) -> Result:
    """Restore the file. It never raises, since one bad file must not stop the rest."""
    try:
        return _run(job, spread)
    except DictrestoreError as error:
        return job.failed(error.marked)
    except MemoryError:
        return job.lost("out of memory")
    except Exception as error:
        return job.lost(f"internal error, please report it: {error!r}")


def _run(job: Job, spread: Spread) -> Result:
    batch, axes = job.batch, input_axes(job.steps, array_dimensions(job.input))
    picture = read_picture(job.input, batch.max_pixels, job.enlarged, axes)
    target = FORMATS[job.format] if job.format else stand_in_format(FORMATS[picture.format])
    with blaming(job.input):
        picture = as_requested(picture, job.steps[0].request)
        losses = [*_output_warnings(job, picture, target), *picture.notes]
        cleans = companion(job.reference, picture, batch.max_pixels) if job.reference else []
        references = list(map(partial(_fitted_reference, job), cleans, picture.pages))
    for path in job.output, *job.by_products.values():
        prepare_output(path)
    # Now, as the output may replace the input.
    hashes = digests({"input": job.input}) | model_digests(job.steps) if batch.hashes else None

    started = time.perf_counter()
    with blaming(job.input):
        done = apply_steps(job.steps, replace(picture, notes=()), spread, batch.max_pixels)
        seconds = time.perf_counter() - started
        saved = {p: BY_PRODUCTS[kind](picture, done, p) for kind, p in job.by_products.items()}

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
    losses += _scale_warnings(job, output.pages[0], references[0]) if references else []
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
        **facts | _scores(job, picture, output, references),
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
    expected = blank_at_depth(request, picture)
    if request.nodata is not None:  # the user knows it, and the file did not hold it
        expected = replace(expected, pages=[replace(page, nodata=None) for page in expected.pages])
    return warnings + conversion_warnings(expected, target, job.enlarged, quality)


def _mask(_: Picture, done: Applied, path: Path) -> Picture:
    """Return the masks as white on black, in one page if all are alike."""
    masks = done.masks[:1] if _are_alike(done.masks) else done.masks
    if len(masks) > 1 and not format_for_name(path.name).pages:
        raise InputError(f"its pages have different masks, which {path} cannot hold; use .tif")
    return Picture([plain_page(mask * np.uint8(255)) for mask in masks])


def _psf(_: Picture, done: Applied, path: Path) -> Picture:
    """Return the first page's PSF, as floats that sum to 1, or as 16 bits whose peak is white."""
    values: Array = done.psfs[0]
    if format_for_name(path.name).name == "PNG":
        values = np.rint(values.clip(0) * (65535 / values.max())).astype(np.uint16)
    note = f"each page has its own PSF, and {path} holds only the first"
    notes = () if _are_alike(done.psfs) else (note,)
    return replace(array_picture(values, "ZYX"[-values.ndim :]), notes=notes)


def _are_alike(arrays: Sequence[Array]) -> bool:
    return all(np.array_equal(arrays[0], each) for each in arrays[1:])


def _residual(picture: Picture, done: Applied, _: Path) -> Picture:
    """Return input minus output, in the input's units. Each page is computed as it is written."""
    pages = []
    for before, after in zip(picture.pages, done.unrounded.pages, strict=True):
        pixels = deferred(before.pixels.shape, np.float32, partial(_difference, before, after))
        # Alpha's residual is 0, which as alpha would hide the rest, so it becomes a plain channel.
        colour = "other" if before.alpha else before.colour
        # The input's offsets, inversion and display range are not true of a difference.
        pages.append(Page(pixels, colour, metadata=Metadata(dpi=before.metadata.dpi)))
    return replace(done.unrounded, pages=pages)


def _difference(before: Page, after: Page) -> Array:
    """Return `before` minus `after`, with NaN where there was no data."""
    start = np.asarray(before.pixels)
    with np.errstate(invalid="ignore"):  # infinity minus itself
        values = np.subtract(start, after.pixels, dtype=np.result_type(start, np.float32))
    if (absent := absent_samples(np.atleast_3d(start), before.nodata, before.missing)) is not None:
        values[absent.reshape(start.shape)] = np.nan
    return values.astype(np.float32, copy=False)


# What can be saved beside the output, by the name of its option. Each is made from the input, the
# result and its own path, and its `notes` are warnings. `outputs` checks that path beforehand.
BY_PRODUCTS = {"save_mask": _mask, "save_psf": _psf, "save_residual": _residual}


def _fitted_reference(job: Job, clean: Page, page: Page) -> Page:
    """Return the reference in the page's units. Raise InputError unless it fits the result."""
    name, channels = f"the reference {job.reference}", page.colour_samples.shape[2]
    height, width = job.enlarged(*page.pixels.shape[:2])
    scale = math.ceil(height / len(page.pixels))
    rows, columns, clean_channels = clean.colour_samples.shape
    # A reference loses its last few rows and columns when it is reduced.
    if not (0 <= rows - height < scale and 0 <= columns - width < scale):
        raise InputError(f"{name} is {clean.size}, but the result is {width}x{height}")
    if clean_channels != channels:
        raise InputError(f"it has {channels} colour channels, {name} {clean_channels}")
    pixels = clean.pixels[:height, :width]
    if not np.isfinite(pixels).any():
        raise InputError(f"{name} holds only NaN or infinity")
    if pixels.dtype.kind == page.pixels.dtype.kind == "u" and clean.peak != page.peak:
        ratio = page.peak / clean.peak
        nodata = clean.nodata and clean.nodata * ratio
        return replace(clean, pixels=pixels * ratio, white=int(page.peak), nodata=nodata)
    return replace(clean, pixels=pixels)


def _scale_warnings(job: Job, after: Page, clean: Page) -> list[str]:
    """Return a warning if the mean and spread of either page are many times those of the other."""
    rows = slice(None, None, max(len(clean.pixels) // _SAMPLED_ROWS, 1))
    known = ~(_absent(after, rows) | _absent(clean, rows))
    result, truth = (page.colour_samples[rows][known].astype(float) for page in (after, clean))

    def dwarfs(large: Array, small: Array) -> bool:
        is_higher = np.abs(large).mean() > _OTHER_SCALE * np.abs(small).mean()
        return bool(is_higher and large.std() >= _OTHER_SCALE * small.std())

    if not (known.any() and (dwarfs(result, truth) or dwarfs(truth, result))):
        return []
    return [
        f"the reference {job.reference} runs from {truth.min():.4g} to {truth.max():.4g}, but the "
        f"result from {result.min():.4g} to {result.max():.4g}; the scores mean nothing until "
        "both are on one scale"
    ]


def _scores(job: Job, before: Picture, after: Picture, cleans: Sequence[Page]) -> dict[str, Any]:
    """Return the mean of each score over the pages, by its name in reports."""
    score = partial(_score, job.steps[0].request.data_range)
    pages = list(map(score, before.pages, after.pages, cleans))
    return {name: mean_of_known(each.get(name) for each in pages) for name in _SCORES}


def _score(data_range: float | None, before: Page, after: Page, clean: Page) -> dict[str, Any]:
    """Return PSNR and SSIM, before and after. For an enlargement, "before" is bicubic.

    Samples that the result or the reference lacks are left out of PSNR, and are equal for SSIM.
    """
    if (gaps := _absent(clean) | _absent(after)).all():
        return {}
    truth, start, result = clean.colour_samples, before.colour_samples, after.colour_samples
    if (holes := _absent(before)).any():
        usual = np.median(start[~holes]) if after.enlarged and not holes.all() else 0
        start = np.where(holes, usual, start)
    if start.shape != truth.shape:
        start = resize(start.transpose(2, 0, 1), len(truth), truth.shape[1]).transpose(1, 2, 0)
    if gaps.any():
        truth = np.where(gaps, truth[~gaps].min(), truth)
        start, result = np.where(gaps, truth, start), np.where(gaps, truth, result)
    peak = data_range or clean.white
    if peak is None and truth.dtype.kind in "iu":
        peak = np.iinfo(truth.dtype).max - np.iinfo(truth.dtype).min
    peak = peak or float(truth.max()) - float(truth.min()) or 1.0
    psnrs = [psnr(each, truth, peak) + 10 * math.log10(1 - gaps.mean()) for each in (start, result)]
    ssims = [ssim(each, truth, peak) for each in (start, result)]
    return dict(zip(_SCORES, psnrs + ssims, strict=True))


def _absent(page: Page, rows: slice = slice(None)) -> Mask:
    samples = page.colour_samples[rows]
    absent = absent_samples(samples, page.nodata, None)
    return np.zeros(samples.shape, bool) if absent is None else absent
