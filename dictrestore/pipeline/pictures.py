"""Restore a whole picture. The command line and the Python functions both come through here."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pkgutil import resolve_name

import numpy as np
from numpy.typing import ArrayLike

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.deferred import Spool
from dictrestore.core.errors import InputError, option
from dictrestore.core.origin import Origin
from dictrestore.core.threads import using_cores
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.nodata import marker
from dictrestore.pipeline.axes import as_given, as_picture, check_can_enlarge, put_back, with_axes
from dictrestore.pipeline.depth import at_depth, depth_warnings, page_depths
from dictrestore.pipeline.idle import idle_options
from dictrestore.pipeline.padding import mark_padding
from dictrestore.pipeline.pieces import Restoration, Spread, one_by_one
from dictrestore.pipeline.request import Plan, Request


@dataclass(frozen=True)
class RestoredPicture:
    """The result, and how it was made."""

    picture: Picture  # its `notes` are gone: they are among the warnings
    unrounded: Picture  # in the input's units, before any change of depth
    pages: Sequence[Restoration]  # one for each page of `as_given(picture)`
    warnings: Sequence[str]  # with `core.errors.option` marks

    @property
    def used(self) -> str | None:
        """What did the work, where the method's name does not say it all."""
        counted = _counted([[each.used] for each in self.pages if each.used], len(self.pages))
        return "; ".join(counted) or None


def as_requested(picture: Picture, request: Request) -> Picture:
    """Return the picture with the request's axes and no-data value in place of its own."""
    picture = with_axes(picture, request.axes)
    if request.mask_rule == "infrared":  # a last channel that the file calls associated alpha
        picture = replace(picture, pages=[page.with_stored_colours() for page in picture.pages])
    if request.task.enlarges:
        check_can_enlarge(picture)
    return picture if request.nodata is None else _with_nodata(picture, request.nodata)


def restore_picture(
    plan: Plan,
    picture: Picture,
    masks: Sequence[Mask | None] | None = None,
    spread: Spread = one_by_one,
) -> RestoredPicture:
    """Do the plan's task on a picture that has been through `as_requested`.

    The task's entry cuts the work into pieces, and `spread` runs them. `masks` are for the pages of
    `as_given(picture)`.
    """
    request, arranged = plan.request, as_given(picture)
    pages, masks = arranged.pages, masks or [None] * len(arranged.pages)
    # Enlarging and filling continue an anti-aliased outline, so to them it is part of the picture.
    valid = mark_padding(arranged, masks, request.task.enlarges or request.task.needs_mask)
    depths = page_depths(request, pages, masks) if request.depth else []
    with using_cores(request.jobs):
        pieces = resolve_name(request.task.entry)(plan, valid.picture, valid.masks)
    done, spool = dict[int, Restoration](), Spool()
    for position, outcomes in spread(plan, pieces):
        for index, each in zip(pieces[position].numbers, outcomes, strict=True):
            image = spool.keep(_fitted(each.image, pages[index]))
            assumed = {**each.assumed, "padding": valid.shares[index]}
            done[index] = replace(each, image=image, assumed=assumed)
    restored = [done[index] for index in range(len(pages))]
    results = [
        page.with_pixels(each.image, mask)
        for page, each, mask in zip(pages, restored, masks, strict=True)
    ]
    warnings = [
        *picture.notes,
        *depth_warnings(depths, picture),
        *_counted([each.advice for each in restored], len(pages)),
        *idle_options(plan, restored),
    ]
    unrounded = put_back(results, replace(picture, notes=()))
    final = put_back(at_depth(results, depths), unrounded) if depths else unrounded
    return RestoredPicture(final, unrounded, restored, warnings)


def _counted(remarks: Iterable[Iterable[str]], pages: int) -> list[str]:
    """Return each remark on a page once, and for how many pages if not for all."""
    counts = Counter(remark for each in remarks for remark in each)
    return [
        remark if count == pages else f"on {count} of {pages} pages, {remark}"
        for remark, count in counts.items()
    ]


def _with_nodata(picture: Picture, nodata: float) -> Picture:
    given, notes = option("nodata", f"{nodata:.9g}", python=f"nodata={nodata:.9g}"), []
    for page in picture.pages:
        if not _can_hold(page, nodata):
            fault = f"its {page.pixels.dtype} pixels cannot be {given}"
            if picture.format:  # it would be written into the file
                raise InputError(f"{fault}; give a value that they can hold")
            notes.append(f"{fault}, so that has no effect")
        if page.nodata is not None and math.isfinite(page.nodata) and page.nodata != nodata:
            notes.append(f"its own no-data value, {page.nodata:g}, is now taken for data")
    pages = [replace(page, nodata=nodata) for page in picture.pages]
    return replace(picture, pages=pages, notes=(*picture.notes, *dict.fromkeys(notes)))


def _can_hold(page: Page, value: float) -> bool:
    dtype = page.pixels.dtype
    return marker(value, dtype) is not None or (dtype.kind == "f" and not math.isfinite(value))


def _fitted(image: Array, page: Page) -> Array:
    """Return an (H, W, C) result with its page's number of axes, clipped in place to its white."""
    if page.white:
        is_data = page.nodata is None or image != page.nodata
        np.clip(image, 0, page.white - (page.nodata == page.white), out=image, where=is_data)
    return image if page.pixels.ndim == 3 else image[..., 0]


def restore(
    plan: Plan,
    image: ArrayLike,
    mask: ArrayLike | None = None,
    alpha: bool | None = None,
    origin: Origin | None = None,
) -> Restoration:
    """Do the plan's task on one (H, W) or (H, W, C) array. `origin` is what its file would say."""
    page = replace(as_picture(image, None, alpha).pages[0], origin=origin or Origin())
    masks = None if mask is None else [np.asarray(mask)]
    return restore_picture(plan, Picture([page]), masks).pages[0]
