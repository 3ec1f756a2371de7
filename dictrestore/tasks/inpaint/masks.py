"""Grow a mask as asked, and say when it is probably not the one that was meant.

Read a painted mask, with a warning if it is probably not the one that was meant.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.errors import InputError, option
from dictrestore.files.masks import Painting, erased_part, read_painting
from dictrestore.files.picture import Page
from dictrestore.imaging.mask_signs import (
    damage_spills,
    has_soft_edge,
    is_faint,
    is_scattered,
    looks_inverted,
)
from dictrestore.imaging.masks import grown
from dictrestore.imaging.nodata import absent_samples

_STEPS = (1, 2, 3, 4, 6, 9, 14)  # of growth, that a warning may advise


def array_mask(levels: Array, grow: int) -> tuple[Array, str | None]:
    """The grown mask of an array that marks what is not zero, and any doubt of it."""
    if levels.dtype.kind not in "buif" or levels.ndim not in (2, 3) or not levels.size:
        return levels, None  # `make_source` says what is wrong with it
    mask = np.asarray(np.atleast_3d(levels != 0).any(axis=2))
    doubt = inversion_warning(mask, f"pass {option('invert_mask', python='~mask')}")
    if levels.dtype.kind in "ui" and is_faint(levels, 255) and is_scattered(mask):
        doubt = (
            f"the mask holds only faint noise, of levels {level_range(levels)}, and fills "
            f"{percentage(mask)} of the picture; pass an array of booleans"
        )
    return grow_mask(mask, grow), doubt


def grow_mask(mask: Mask, pixels: int) -> Mask:
    """The mask widened by `pixels`. Raises InputError if that leaves nothing to fill it from."""
    if not pixels or mask.all():
        return mask
    wider = grown(mask, pixels)
    if wider.all():
        raise InputError(f"with {option('grow', pixels)} the mask covers every pixel; give less")
    return wider


def inversion_warning(mask: Mask, remedy: str) -> str | None:
    """For a mask that covers all but a few shapes. `remedy` is what would fill those instead."""
    if not looks_inverted(mask):
        return None
    return (
        f"the mask looks inverted: it fills {percentage(mask)} of the picture; "
        f"to fill the rest instead, {remedy}"
    )


def edge_warning(page: Page, mask: Mask, grow: int, painting: Painting | None = None) -> str | None:
    """A mask that stops short of the damage leaves its ghost, which the fill then spreads."""
    unreadable = _unreadable(page)

    def fault(tried: Mask) -> str | None:
        # Strokes on a layer are cut off at a lower level, and have no JPEG's smudges around them.
        if painting and has_soft_edge(painting.levels, tried, min(painting.share, 0.5) / 8):
            return "the mask has a soft edge"
        if damage_spills(page.colour_samples, tried, unreadable):
            return "the pixels just outside the mask look like the damage"
        return None

    if (cause := fault(mask)) is None:
        return None
    more = next((step for step in _STEPS if not fault(grown(mask, step))), _STEPS[-1])
    return f"{cause}, so a ghost may remain; try {option('grow', grow + more)}"


def _unreadable(page: Page) -> Mask | None:
    if page.nodata is None and page.missing is None:
        return None
    absent = absent_samples(page.colour_samples, page.nodata, page.missing)
    return None if absent is None else np.asarray(absent.any(axis=2))


def level_range(levels: Array) -> str:
    return f"{float(levels.min()):g} to {float(levels.max()):g}"


def percentage(mask: Mask) -> str:
    """The share that is marked, never rounded up to all of it.

    >>> percentage(np.arange(100_000) > 0)
    '99.9%'
    """
    share = 100 * np.count_nonzero(mask) / mask.size
    return f"{share if mask.all() else min(share, 99.9):.3g}%"


@dataclass(frozen=True)
class _Reading:
    mask: Mask
    warning: str | None = None
    painting: Painting | None = None  # whose high levels are the mask


def painted_mask(page: Page, painted: Page, invert: bool, grow: int) -> tuple[Mask, str | None]:
    """The grown mask that the picture `painted` marks on `page`, and any doubt of it."""
    reading = _from_picture(painted, invert)
    mask = grow_mask(reading.mask, grow)
    remedy = f"{'leave out' if invert else 'give'} {option('invert_mask')}"
    warning = reading.warning or inversion_warning(reading.mask, remedy)
    return mask, warning or edge_warning(page, mask, grow, reading.painting)


def _from_picture(painted: Page, invert: bool) -> _Reading:
    if (erased := erased_part(painted)) is not None:
        # To invert an opaque sheet is to ask for its holes, too.
        warning = (
            "the mask was erased rather than painted, so its transparent part is filled: "
            f"{percentage(erased)} of the picture; {option('invert_mask')} asks for that"
        )
        return _Reading(erased, None if invert else warning)
    painting = read_painting(painted)
    mask, levels = painting.marked != invert, painting.levels
    check = f"{option('save_mask')} shows which"
    if is_faint(levels, painting.white):
        if is_scattered(painting.marked) and not invert:
            return _Reading(
                np.zeros_like(mask),
                f"the mask holds only faint noise, of levels {level_range(levels)}, which would "
                f"fill {percentage(mask)} of the picture; it is taken for empty. Paint the damage "
                f"in white, or give another {option('mask')}",
            )
        return _Reading(
            mask,
            f"the mask is nearly black, with levels {level_range(levels)}, and fills "
            f"{percentage(mask)} of the picture; {check} pixels",
        )
    top = float(levels.max())
    if np.count_nonzero((levels > top / 5) & (levels < 4 * top / 5)) > levels.size / 3:
        return _Reading(
            mask,
            f"the mask is largely grey, not black and white, and fills {percentage(mask)} of the "
            f"picture; {check} pixels",
        )
    return _Reading(mask, None, painting.negative() if invert else painting)


def masks_and_doubt(found: Sequence[tuple[Mask, str | None]]) -> tuple[list[Mask], list[str]]:
    """From each page's mask and any doubt of it: the masks, and one warning at most."""
    masks, doubts = [mask for mask, _ in found], [doubt for _, doubt in found if doubt]
    if not any(mask.any() for mask in masks):
        doubts.append("the mask is empty, so nothing was filled")
    return masks, doubts[:1]
