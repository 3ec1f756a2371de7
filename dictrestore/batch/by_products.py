"""Write the mask that was used: where it goes, and in what form.

Write the PSF that was used, in a form that a later call can take as its PSF.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dictrestore.batch.inputs import Input
from dictrestore.batch.outputs import plan_by_products
from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.errors import InputError, UsageError, blaming
from dictrestore.files.formats import Format, format_for_name
from dictrestore.files.images import write_picture
from dictrestore.files.picture import Picture, array_picture, plain_page

# Inputs that may be stacks, with a mask for each page.
_STACKS = (".tif", ".tiff", ".btf", ".fits", ".fit", ".fts", ".nii", ".gz", ".mrc", ".map", ".npy")


def plan_saved_masks(inputs: Sequence[Input], name: str) -> list[Path]:
    """The file `name`, or files in that folder which a later call can take as its masks."""
    paths = plan_by_products(
        inputs,
        name,
        "save_mask",
        lambda each: ".tif" if each.path.suffix.lower() in _STACKS else ".png",
    )
    for path in paths[:1]:
        _format_of(path)
    return paths


def mask_picture(used: Sequence[Mask | None], path: Path) -> Picture:
    """White on black, in one page if all are alike. Raises InputError if `path` cannot hold it."""
    masks = [mask for mask in used if mask is not None]
    if all(np.array_equal(mask, masks[0]) for mask in masks[1:]):
        masks = masks[:1]
    if len(masks) > 1 and not _format_of(path).pages:
        raise InputError(f"its pages have different masks, which {path} cannot hold; use .tif")
    return Picture([plain_page(mask * np.uint8(255)) for mask in masks])


def write_mask(path: Path, picture: Picture) -> None:
    write_picture(path, picture, _format_of(path))


def _format_of(path: Path) -> Format:
    with blaming(path):
        found = format_for_name(path.name)
        if found.name in ("JPEG", "AVIF", "HEIC"):
            raise UsageError(f"{found.name} would smudge the mask; use .png or .tif")
    return found


_WITH_FLOATS = ("TIFF", "NPY", "FITS")


def psf_format(path: Path, is_3d: bool) -> Format:
    """Raises UsageError unless a file of this name can hold the PSF faithfully."""
    with blaming(path):
        found = format_for_name(path.name)
        if found.name not in _WITH_FLOATS and (is_3d or found.name != "PNG"):
            others = " or .npy" if is_3d else ", .npy or .png"
            raise UsageError(f"{found.name} cannot hold this PSF; use .tif{others}")
    return found


def write_psf(path: Path, used: Sequence[Floats | None]) -> list[str]:
    """Write the first of the pages' kernels, and return any warning.

    Floats sum to 1. A PNG has 16 bits, and its brightest pixel is white.
    """
    first, *others = (kernel for kernel in used if kernel is not None)
    target = psf_format(path, first.ndim == 3)
    levels = np.rint(first.clip(0) * (65535 / first.max())).astype(np.uint16)
    values = first if target.name in _WITH_FLOATS else levels
    write_picture(path, array_picture(values, "ZYX"[-first.ndim :]), target)
    if all(np.array_equal(first, other) for other in others):
        return []
    return [f"each page has its own PSF, and {path} holds only the first"]
