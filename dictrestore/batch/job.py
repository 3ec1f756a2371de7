"""Restore one file: read, run, score, write. The same code runs locally and on a cluster."""

import statistics
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from dictrestore.batch.by_products import mask_picture, write_mask, write_psf
from dictrestore.batch.options import Batch
from dictrestore.batch.scoring import reference_pixels, scale_warnings, score
from dictrestore.core.arrays import Mask
from dictrestore.core.atomic import prepare_output
from dictrestore.core.errors import DictrestoreError, InputError, blaming, option
from dictrestore.core.model import read_array_header
from dictrestore.files.conversion import conversion_warnings
from dictrestore.files.formats import FORMATS, Format, stand_in_format
from dictrestore.files.images import read_picture, write_picture
from dictrestore.files.picture import Page, Picture
from dictrestore.pipeline.axes import as_given
from dictrestore.pipeline.depth import blank_at_depth
from dictrestore.pipeline.pictures import as_requested, restore_picture
from dictrestore.pipeline.pieces import Spread, one_by_one
from dictrestore.pipeline.request import DEPTHS, Plan
from dictrestore.reports.previews import file_previews
from dictrestore.reports.report import Result
from dictrestore.tasks.inpaint.mask_rules import ruled_mask
from dictrestore.tasks.inpaint.masks import masks_and_doubt, painted_mask


@dataclass(frozen=True)
class Job:
    """One input, with the files that were found for it."""

    plan: Plan
    batch: Batch
    input: Path
    output: Path
    format: str | None = None  # None keeps the input's
    mask: Path | None = None
    reference: Path | None = None
    by_product: Path | None = None  # where to save the mask or the PSF that was used

    def failed(self, error: str) -> Result:
        task, method = self.plan.request.task.name, self.plan.name
        return Result(input=str(self.input), task=task, method=method, status="failed", error=error)


def run_job(job: Job, spread: Spread = one_by_one) -> Result:
    """Never raises: one bad file must not stop the rest. Messages keep their options' marks."""
    try:
        return _run(job, spread)
    except DictrestoreError as error:
        return job.failed(error.marked)
    except MemoryError:
        return job.failed(f"{job.input}: out of memory")
    except Exception as error:
        return job.failed(f"{job.input}: internal error, please report it: {error!r}")


def _run(job: Job, spread: Spread) -> Result:
    enlargement, request = job.plan.enlargement, job.plan.request
    axes = job.plan.axes_of(_array_dimensions(job.input))
    picture = read_picture(job.input, job.batch.max_pixels, enlargement, axes)
    target = FORMATS[job.format] if job.format else stand_in_format(FORMATS[picture.format])
    with blaming(job.input):
        picture = as_requested(picture, request)
        masks, doubts = _masks(job, picture)
        saved_mask = mask_picture(masks, job.by_product) if masks and job.by_product else None
        losses = _output_warnings(job, picture, target)
        references = [
            None if clean is None else reference_pixels(clean, page, enlargement, job.reference)
            for page, clean in zip(
                picture.pages, _companions(job, job.reference, picture), strict=True
            )
        ]
    prepare_output(job.output)
    if job.by_product:
        prepare_output(job.by_product)

    started = time.perf_counter()
    with blaming(job.input):
        restored = restore_picture(job.plan, picture, masks, spread=spread)
    seconds = time.perf_counter() - started
    write_picture(job.output, restored.picture, target, job.batch.quality)
    if job.by_product and saved_mask:
        write_mask(job.by_product, saved_mask)
    elif job.by_product:
        losses += write_psf(job.by_product, [each.psf for each in restored.pages])

    output, first = restored.unrounded, restored.pages[0]
    filled = _mean(float(mask.mean()) for mask in masks or ())
    scores = [
        score(before, after, clean, request.data_range)
        for before, after, clean in zip(picture.pages, output.pages, references, strict=True)
    ]
    doubts += scale_warnings(output.pages[0], references[0], job.reference)
    psnr_before, ssim_before, psnr, ssim = map(_mean, zip(*scores, strict=True))
    previews = file_previews(picture, output, references, masks) if job.batch.previews else {}
    return Result(
        input=str(job.input),
        output=str(job.output),
        task=request.task.name,
        method=first.method,
        params=first.params,
        sigma=_mean(each.sigma for each in restored.pages),
        sigma_estimated=first.sigma_estimated,
        noise=first.noise,
        seconds=seconds,
        psnr=psnr,
        ssim=ssim,
        psnr_before=psnr_before,
        ssim_before=ssim_before,
        filled=filled,
        warnings=[*doubts, *losses, *restored.warnings],
        objective=first.objective or None,
        method_ran=any(each.method_ran for each in restored.pages),
        used=restored.used,
        assumed=first.assumed,
        previews=previews,
    )


def _output_warnings(job: Job, picture: Picture, target: Format) -> list[str]:
    """What the output will lack. Raises InputError if it cannot be written at all."""
    request, quality, warnings = job.plan.request, job.batch.quality, []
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
    return warnings + conversion_warnings(expected, target, job.plan.enlargement, quality)


def _masks(job: Job, picture: Picture) -> tuple[list[Mask] | None, list[str]]:
    """The pixels to fill in each page, and the first doubt of them."""
    request, invert = job.plan.request, job.batch.invert_mask
    if not request.task.needs_mask:
        return None, []
    picture, found = as_given(picture), []
    for page, painted in zip(picture.pages, _companions(job, job.mask, picture), strict=True):
        if painted and painted.pixels.shape[:2] != page.pixels.shape[:2]:
            raise InputError(f"the mask {job.mask} is {painted.size}, but the image is {page.size}")
        if painted:
            found.append(painted_mask(page, painted, invert, request.grow))
        else:
            found.append(ruled_mask(page, request, invert))
    return masks_and_doubt(found)


def _companions(job: Job, path: Path | None, picture: Picture) -> list[Page | None]:
    """The page of a mask or reference for each page of the picture."""
    if path is None:
        return [None] * len(picture.pages)
    # An array has no axes of its own, so one for a whole stack takes the picture's.
    is_stack = len(picture.pages) > 1 and _array_dimensions(path) > 2
    axes = picture.whole.axes if is_stack else None
    pages: list[Page | None] = [*read_picture(path, job.batch.max_pixels, axes=axes).pages]
    if len(pages) not in (1, len(picture.pages)):
        raise InputError(f"it has {len(picture.pages)} pages, but {path} has {len(pages)}")
    return pages * (len(picture.pages) // len(pages))


def _array_dimensions(path: Path) -> int:
    """Those of a .npy file; 0 for any other."""
    with suppress(Exception):  # reading it will say what is wrong
        if path.is_file():  # a look at a pipe would use it up
            with path.open("rb") as stream:
                return len(read_array_header(stream)[0])
    return 0


def _mean(values: Iterable[float | None]) -> float | None:
    present = [value for value in values if value is not None]
    return statistics.fmean(present) if present else None
