"""Decide which pixels to fill. Start at `page_masks`.

A mask is given, and read by `masks`; or a rule of `mask_from` finds it in the picture itself.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dictrestore.core.arrays import Mask
from dictrestore.core.errors import MAX_PIXELS, InputError, UsageError, option
from dictrestore.core.threads import using_cores
from dictrestore.files.picture import Page, Picture
from dictrestore.pipeline.axes import as_given
from dictrestore.pipeline.padding import mark_padding
from dictrestore.pipeline.request import Request
from dictrestore.pipeline.source import page_source
from dictrestore.tasks.inpaint import masks
from dictrestore.tasks.inpaint.dust import find_dust
from dictrestore.tasks.inpaint.masks import looks_inverted, percentage

USUAL_SENSITIVITY = 0.5
_NO_DIRT = f"no dirt was found, so nothing was filled; a higher {option('sensitivity')} finds more"
_FINDERS, _COLOUR = ("dust", "infrared"), "#[0-9a-f]{6}"
_DUST, _INFRARED, _ALPHA = (option("mask_from", rule) for rule in ("dust", "infrared", "alpha"))
# Alpha may fill up to the first share of any picture, and up to the second if what it leaves is
# spread evenly, as when pixels were dropped at random.
_MOST_OF_ANY, _MOST_OF_SCATTERED = 0.9, 0.98
_MOST_LEAK = 0.4  # dyes leak a tenth or two of their contrast into infrared, and silver all of it


def check_mask_rule(rule: str) -> None:
    """Raise UsageError unless `rule` is a value that `mask_from` takes."""
    if not isinstance(rule, str) or not re.fullmatch("|".join([*_RULES, _COLOUR]), rule.lower()):
        choices = f"{', '.join(_RULES)} or a colour like '#ff00ff'"
        raise UsageError(f"{option('mask_from')} takes {choices}, not {rule!r}")


def page_masks(
    mask: Any, picture: Picture, request: Request, invert: bool = False, limit: int = MAX_PIXELS
) -> tuple[list[Mask], list[str]]:
    """Return the pixels to fill in each page of `as_given(picture)`, and at most one warning.

    `mask` is the path of a file of at most `limit` pixels, a `Picture` or an array; or None, for
    the request's rule. A task that fills nothing gets no masks.
    """
    if not request.task.needs_mask:
        return [], []
    if (mask is None) == (request.mask_from is None):
        raise UsageError(f"give either `mask` or {option('mask_from')}")
    picture = as_given(picture)
    if mask is None:
        found = _ruled_masks(picture, request, invert)
    elif isinstance(mask, Path):
        found = masks.file_masks(mask, picture, invert, request.grow, limit)
    else:
        found = masks.array_masks(mask, picture, invert, request.grow)
    marked, warnings = [each for each, _ in found], [warning for _, warning in found if warning]
    if not any(each.any() for each in marked):
        warnings.append("the mask is empty, so nothing was filled")
    return marked, warnings[:1]


def _ruled_masks(picture: Picture, request: Request, invert: bool) -> list[masks.Found]:
    # A border is no dirt, and must not enter the estimates that find it.
    pages = (mark_padding(picture).picture if request.mask_rule in _FINDERS else picture).pages
    shapes = [page.pixels.shape for page in pages]
    if request.mask_rule == "infrared" and shapes == [(*shapes[-1], 3), shapes[-1]]:
        # The second page is the infrared of the first.
        found = ruled_mask(replace(pages[0], infrared=pages[1].pixels), request, invert)
        return [found, (np.zeros_like(found[0]), None)]
    return [ruled_mask(page, request, invert) for page in pages]


def ruled_mask(page: Page, request: Request, invert: bool = False) -> masks.Found:
    """Return a page's mask by the request's rule, grown as it asks; and a warning or None."""
    rule = request.mask_rule
    marked = _RULES.get(rule, _of_one_colour)(page, request)
    found = marked != invert
    remedy = f"{'leave out' if invert else 'give'} {option('invert_mask', python='mask')}"
    share = found.mean() if rule == "alpha" else 0
    if share > _MOST_OF_SCATTERED or (share > _MOST_OF_ANY and looks_inverted(found)):
        raise InputError(
            f"{_ALPHA} would fill {percentage(found)} of the picture; to fill the rest, {remedy}; "
            f"for a film scan, give {_INFRARED}"
        )
    mask = masks.grow_mask(found, request.grow)
    if rule in ("nan", "nodata") and not invert:
        return mask, None  # missing data is missing, whatever its shape
    warning = masks.inversion_warning(found, remedy)
    if rule in _FINDERS:  # nobody painted these edges
        return mask, warning if marked.any() else _NO_DIRT
    return mask, warning or masks.edge_warning(page, mask, request.grow)


def ends_in_infrared(page: Page) -> bool:
    """Return whether the rule "infrared" would take a page's last channel for its infrared."""
    return page.infrared is None and page.channels in (2, 4) and page.colour != "cmyk"


def _sensitivity(request: Request) -> float:
    return USUAL_SENSITIVITY if request.sensitivity is None else request.sensitivity


def _dusty(page: Page, request: Request) -> Mask:
    with using_cores(request.jobs):
        return find_dust(page_source(request, page), _sensitivity(request))


def _dark_in_infrared(page: Page, request: Request) -> Mask:
    from dictrestore.tasks.inpaint.infrared import infrared_dirt  # scipy is slow to import

    colours, infrared = page.colour_samples, page.infrared
    if ends_in_infrared(page):
        colours, infrared = page.pixels[..., :-1], page.pixels[..., -1]
    if infrared is None:
        raise InputError(f"it has no infrared channel or page after its grey or RGB; try {_DUST}")
    invalid = page_source(request, replace(page, pixels=colours, alpha=False)).hidden
    mask, leak = infrared_dirt(colours, infrared, 4 ** (1 - 2 * _sensitivity(request)), invalid)
    if leak > _MOST_LEAK:
        raise InputError(
            "its infrared channel shows the picture itself, as with silver film, and so cannot "
            f"tell dirt from it; try {_DUST}"
        )
    return mask


def _not_opaque(page: Page, _: Request) -> Mask:
    if not page.alpha:
        hint = f"; if its last is infrared, give {_INFRARED}" * ends_in_infrared(page)
        raise InputError(f"it has no alpha channel for {_ALPHA}{hint}")
    alpha = page.pixels[..., -1]
    mask = (alpha < alpha.max()) | (alpha == 0)
    if np.mean(mask & (alpha > 0)) > 0.5:
        raise InputError(
            f"its alpha channel marks no holes: {percentage(mask)} of the picture is less than "
            f"opaque; if that is a film scanner's channel, give {_INFRARED}"
        )
    return mask


def _not_finite(page: Page, _: Request) -> Mask:
    return np.asarray(~np.isfinite(np.atleast_3d(page.pixels)).all(axis=2))


def _without_data(page: Page, _: Request) -> Mask:
    if page.nodata is None and page.missing is None and page.pixels.dtype.kind != "f":
        raise InputError(f"it states no no-data value; give one with {option('nodata')}")
    return masks.pixels_without_data(page)


def _of_one_colour(page: Page, request: Request) -> Mask:
    if page.colour not in ("grey", "rgb"):
        raise InputError(f"{option('mask_from')} with a colour needs a grey or RGB image")
    colours = page.colour_samples
    marked = np.ones(colours.shape[:2], bool)
    for channel, level in enumerate(bytes.fromhex(request.mask_rule[1:])):
        wanted, tolerance = level * page.peak / 255, 0.5
        if colours.dtype.kind == "f":  # which may have been divided at a lesser precision
            tolerance = wanted * (1e-3 if colours.itemsize == 2 else 1e-6)
        marked &= np.abs(colours[..., channel % colours.shape[2]] - wanted) <= tolerance
    return marked


_RULES: dict[str, Callable[[Page, Request], Mask]] = {
    "dust": _dusty,
    "infrared": _dark_in_infrared,
    "alpha": _not_opaque,
    "nan": _not_finite,
    "nodata": _without_data,
}
