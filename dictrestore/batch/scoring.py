"""Score a page against its clean reference."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.errors import InputError
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.metrics import psnr, ssim
from dictrestore.imaging.nodata import absent_samples
from dictrestore.imaging.resample import resize
from dictrestore.tasks.steps import mean_of_known

# Under the 4 between 8 and 10 bits, and far over what restoring does to a picture.
_OTHER_SCALE = 3
_SAMPLED_ROWS = 256
_SCORES = ("psnr_before", "ssim_before", "psnr", "ssim")

Resizing = Callable[[int, int], tuple[int, int]]  # from (height, width) to the result's


def reference_pixels(clean: Page, page: Page, enlarged: Resizing, name: str) -> Page:
    """Return the reference in the page's units. Raise InputError, by `name`, unless it fits."""
    height, width, channels = page.colour_samples.shape
    scale = math.ceil(enlarged(height, width)[0] / height)
    height, width = enlarged(height, width)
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


def scale_warnings(after: Page, clean: Page, name: str) -> list[str]:
    """Return a warning if the mean and spread of either page are many times those of the other."""
    rows = slice(None, None, max(len(clean.pixels) // _SAMPLED_ROWS, 1))
    known = ~(_absent(after, rows) | _absent(clean, rows))
    result, truth = (page.colour_samples[rows][known].astype(float) for page in (after, clean))
    if not known.any():
        return []

    def dwarfs(large: Array, small: Array) -> bool:
        is_higher = np.abs(large).mean() > _OTHER_SCALE * np.abs(small).mean()
        return bool(is_higher and large.std() >= _OTHER_SCALE * small.std())

    if not (dwarfs(result, truth) or dwarfs(truth, result)):
        return []
    return [
        f"{name} runs from {truth.min():.4g} to {truth.max():.4g}, but the result "
        f"from {result.min():.4g} to {result.max():.4g}; the scores mean nothing until both are "
        "on one scale"
    ]


def scores(
    before: Picture, after: Picture, references: Sequence[Page], data_range: float | None
) -> dict[str, float | None]:
    """Return the mean of each score over the pages, by its name in reports."""
    pages = zip(before.pages, after.pages, references, strict=False)
    columns = zip(*(_score(*each, data_range) for each in pages), strict=True)
    return dict(zip(_SCORES, map(mean_of_known, columns), strict=False))


def _score(
    before: Page, after: Page, clean: Page, data_range: float | None
) -> Sequence[float | None]:
    """Return PSNR and SSIM before, then after. For an enlargement, "before" is bicubic.

    Samples that the result or the reference lacks are left out of PSNR, and are equal for SSIM.
    """
    if (gaps := _absent(clean) | _absent(after)).all():
        return (None,) * 4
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
    found: list[float | None] = []
    for image in start, result:
        found.append(psnr(image, truth, peak) + 10 * math.log10(1 - gaps.mean()))
        found.append(ssim(image, truth, peak))
    return found


def _absent(page: Page, rows: slice = slice(None)) -> Mask:
    samples = page.colour_samples[rows]
    absent = absent_samples(samples, page.nodata, None)
    return np.zeros(samples.shape, bool) if absent is None else absent
