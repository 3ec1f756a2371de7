"""The files that a job can save beside its output: the mask, the PSF and the residual.

Each is a row of one table, under the name of its option. A later call can take a saved mask or PSF
as its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from dictrestore.batch.inputs import Input
from dictrestore.core.arrays import Array
from dictrestore.core.deferred import deferred
from dictrestore.core.errors import InputError, UsageError, blaming, option
from dictrestore.files.formats import format_for_name
from dictrestore.files.picture import Metadata, Page, Picture, array_picture, plain_page
from dictrestore.imaging.nodata import absent_samples
from dictrestore.tasks.steps import Applied, Step

# Inputs that may be stacks, with a mask for each page.
_STACKS = (".tif", ".tiff", ".btf", ".fits", ".fit", ".fts", ".nii", ".gz", ".mrc", ".map", ".npy")
_WITH_FLOATS = ("TIFF", "NPY", "FITS")


@dataclass(frozen=True)
class ByProduct:
    """How one kind of file is named, checked and made."""

    # Returns why the steps' by-product cannot be saved in the format of this name, if it cannot.
    fault: Callable[[str, Sequence[Step]], str | None]
    # Returns it from the input, the result and its path. Its `notes` are warnings.
    make: Callable[[Picture, Applied, Path], Picture]
    extension: Callable[[Input], str] = lambda _: ".tif"  # within a folder

    def check(self, path: Path, steps: Sequence[Step]) -> None:
        """Raise UsageError unless it can be saved at `path`."""
        with blaming(path):
            if fault := self.fault(format_for_name(path.name).name, steps):
                raise UsageError(fault)


def _mask_fault(format: str, steps: Sequence[Step]) -> str | None:
    if not any(step.request.task.needs_mask for step in steps):
        return f"no step is `inpaint`, so there is no mask; leave out {option('save_mask')}"
    is_lossy = format in ("JPEG", "AVIF", "HEIC")
    return f"{format} would smudge the mask; use .png or .tif" if is_lossy else None


def _mask(_: Picture, done: Applied, path: Path) -> Picture:
    """Return the masks as white on black, in one page if all are alike."""
    masks = done.masks[:1] if _are_alike(done.masks) else done.masks
    if len(masks) > 1 and not format_for_name(path.name).pages:
        raise InputError(f"its pages have different masks, which {path} cannot hold; use .tif")
    return Picture([plain_page(mask * np.uint8(255)) for mask in masks])


def _psf_fault(format: str, steps: Sequence[Step]) -> str | None:
    is_3d = any(step.plan.needs_volumes for step in steps)
    if format in _WITH_FLOATS or (format == "PNG" and not is_3d):
        return None
    return f"{format} cannot hold this PSF; use .tif{', .png' * (not is_3d)} or .npy"


def _psf(_: Picture, done: Applied, path: Path) -> Picture:
    """Return the first page's PSF, as floats that sum to 1, or as 16 bits whose peak is white."""
    values: Array = done.psfs[0]
    if format_for_name(path.name).name not in _WITH_FLOATS:
        values = np.rint(values.clip(0) * (65535 / values.max())).astype(np.uint16)
    note = f"each page has its own PSF, and {path} holds only the first"
    notes = () if _are_alike(done.psfs) else (note,)
    return replace(array_picture(values, "ZYX"[-values.ndim :]), notes=notes)


def _are_alike(arrays: Sequence[Array]) -> bool:
    return all(np.array_equal(arrays[0], each) for each in arrays[1:])


def _residual_fault(format: str, _: Sequence[Step]) -> str | None:
    return None if format == "TIFF" else "the residual is a TIFF of floats; end its name in .tif"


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


BY_PRODUCTS = {
    "save_mask": ByProduct(
        _mask_fault, _mask, lambda each: ".tif" if each.path.suffix.lower() in _STACKS else ".png"
    ),
    "save_psf": ByProduct(_psf_fault, _psf),
    "save_residual": ByProduct(_residual_fault, _residual),
}
