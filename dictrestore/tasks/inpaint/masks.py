"""Turn the pictures and arrays that people give as masks into arrays where true means fill.

A mask that is probably not the one that was meant comes with a warning. The signs of that
are at the end, from `looks_inverted` on.
"""

import math
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from dictrestore.core.arrays import Array, Indices, Mask
from dictrestore.core.errors import InputError, option
from dictrestore.files.arrays import aligned
from dictrestore.files.images import companion
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.masks import grown
from dictrestore.imaging.nodata import absent_samples

Found = tuple[Mask, str | None]  # a page's mask, and any warning about it

_STEPS = (1, 2, 3, 4, 6, 9, 14)  # of growth, that a warning may advise

_FAINT = 1 / 8  # of white
_CLEAR_RUN = 8  # pixels from a mask's edge to where the picture is taken to be undamaged
_MOST_CROSSINGS = 20_000
_DIRECTIONS = ((0, 1), (0, -1), (1, 0), (-1, 0))


@dataclass(frozen=True)
class Painting:
    """A mask picture as one plane of grey levels, of which the high ones are marked."""

    levels: Array
    white: float
    share: float = 0.5  # of the highest level: so 0/1 reads as 0/255, and a JPEG's smudges drop out

    @property
    def marked(self) -> Mask:
        return self.levels > max(float(self.levels.max()), 0) * self.share

    def negative(self) -> "Painting":
        return Painting(self.levels.max() - self.levels, self.white, 1 - self.share)


def file_masks(path: Path, picture: Picture, invert: bool, grow: int, limit: int) -> list[Found]:
    """Return each page's grown mask from a file that has one page, or as many as the picture."""
    found = []
    for page, painted in zip(picture.pages, companion(path, picture, limit, True), strict=True):
        if painted.pixels.shape[:2] != page.pixels.shape[:2]:
            raise InputError(f"the mask {path} is {painted.size}, but the image is {page.size}")
        found.append(painted_mask(page, painted, invert, grow))
    return found


def array_masks(mask: Any, picture: Picture, invert: bool, grow: int) -> list[Found]:
    """Return each page's grown mask from an array or `Picture` shaped as one page, or as all."""
    levels = aligned(mask, picture).pixels if isinstance(mask, Picture) else np.asarray(mask)
    levels, pages = np.logical_not(levels) if invert else levels, len(picture.pages)
    is_named = bool(picture.series) or pages > 1
    if not is_named or (levels.ndim == 2 and len(picture.shape) > 2) or picture.axes == "YX":
        is_turned = is_named and picture.axes.index("X") < picture.axes.index("Y")
        return [_array_mask(levels.T if is_turned else levels, grow)] * pages
    whole = picture.whole
    if whole.channels and levels.ndim < len(whole.axes):
        levels = np.expand_dims(levels, min(whole.axes.rindex(whole.channels), levels.ndim))
    parts = zip(whole.axes, levels.shape, picture.shape, strict=False)
    if levels.ndim != len(whole.axes) or any(a != b and n != whole.channels for n, a, b in parts):
        raise InputError(
            f"the mask has shape {levels.shape}, which is neither that of one page nor the "
            f"image's {picture.shape}"
        )
    return [_array_mask(each, grow) for each in whole.split(levels)]


def _array_mask(levels: Array, grow: int) -> Found:
    """Return the grown mask of an array's non-zero pixels, and a warning or None."""
    if levels.dtype.kind not in "buif" or levels.ndim not in (2, 3) or not levels.size:
        return levels, None  # `make_source` says what is wrong with it
    mask = np.asarray(np.atleast_3d(levels != 0).any(axis=2))
    warning = inversion_warning(mask, f"pass {option('invert_mask', python='~mask')}")
    if levels.dtype.kind in "ui" and _is_faint(levels, 255) and _is_scattered(mask):
        warning = (
            f"the mask holds only faint noise, of levels {_level_range(levels)}, and fills "
            f"{percentage(mask)} of the picture; pass an array of booleans"
        )
    return grow_mask(mask, grow), warning


def grow_mask(mask: Mask, pixels: int) -> Mask:
    """Return the mask widened by `pixels`. Raises InputError if no pixel would be left."""
    if not pixels or mask.all():
        return mask
    wider = grown(mask, pixels)
    if wider.all():
        raise InputError(f"with {option('grow', pixels)} the mask covers every pixel; give less")
    return wider


def inversion_warning(mask: Mask, remedy: str) -> str | None:
    """Return a warning that ends in `remedy` if the mask looks inverted, or else None."""
    if not looks_inverted(mask):
        return None
    return (
        f"the mask looks inverted: it fills {percentage(mask)} of the picture; "
        f"to fill the rest instead, {remedy}"
    )


def edge_warning(page: Page, mask: Mask, grow: int, painting: Painting | None = None) -> str | None:
    """Return a warning if the mask, already dilated by `grow` pixels, stops short of the damage.

    `painting` holds the grey levels of the image that the mask was thresholded from, if any.
    """
    invalid = pixels_without_data(page)

    def fault(tried: Mask) -> str | None:
        # Strokes on a layer are cut off at a lower level, and have no JPEG's smudges around them.
        if painting and _has_soft_edge(painting.levels, tried, min(painting.share, 0.5) / 8):
            return "the mask has a soft edge"
        if _damage_spills(page.colour_samples, tried, invalid):
            return "the pixels just outside the mask look like the damage"
        return None

    if (cause := fault(mask)) is None:
        return None
    more = next((step for step in _STEPS if not fault(grown(mask, step))), _STEPS[-1])
    return f"{cause}, so a ghost may remain; try {option('grow', grow + more)}"


def pixels_without_data(page: Page) -> Mask:
    """Return the (H, W) mask of a page's pixels that lack data in any channel."""
    absent = absent_samples(page.colour_samples, page.nodata, page.missing)
    return np.zeros(page.pixels.shape[:2], bool) if absent is None else np.asarray(absent.any(2))


def _level_range(levels: Array) -> str:
    """Return the lowest and highest grey level as text."""
    return f"{float(levels.min()):g} to {float(levels.max()):g}"


def percentage(mask: Mask) -> str:
    """Return the marked share as text, never rounded up to 100%.

    >>> percentage(np.arange(100_000) > 0)
    '99.9%'
    """
    share = 100 * np.count_nonzero(mask) / mask.size
    return f"{share if mask.all() else min(share, 99.9):.3g}%"


def painted_mask(page: Page, painted: Page, invert: bool, grow: int) -> Found:
    """Return the grown mask that the picture `painted` marks on `page`, and a warning or None."""
    if (marked := _erased_part(painted)) is not None:
        # To invert an opaque sheet is to ask for its holes, too.
        erased = (
            "the mask was erased rather than painted, so its transparent part is filled: "
            f"{percentage(marked)} of the picture; {option('invert_mask')} asks for that"
        )
        warning, painting = None if invert else erased, None
    else:
        painting = read_painting(painted)
        marked, warning = _thresholded(painting, invert)
        painting = painting.negative() if invert else painting
    mask = grow_mask(marked, grow)
    remedy = f"{'leave out' if invert else 'give'} {option('invert_mask')}"
    warning = warning or inversion_warning(marked, remedy)
    return mask, warning or edge_warning(page, mask, grow, painting)


def _thresholded(painting: Painting, invert: bool) -> Found:
    """Return a painting's mask, and a warning if it is not clearly black and white."""
    mask, levels, top = painting.marked != invert, painting.levels, float(painting.levels.max())
    fills = f"fills {percentage(mask)} of the picture; {option('save_mask')} shows which pixels"
    if _is_faint(levels, painting.white):
        if _is_scattered(painting.marked) and not invert:
            return np.zeros_like(mask), (
                f"the mask holds only faint noise, of levels {_level_range(levels)}, which would "
                f"fill {percentage(mask)} of the picture; it is taken for empty. Paint the damage "
                f"in white, or give another {option('mask')}"
            )
        return mask, f"the mask is nearly black, with levels {_level_range(levels)}, and {fills}"
    is_grey = np.count_nonzero((levels > top / 5) & (levels < 4 * top / 5)) > levels.size / 3
    return mask, f"the mask is largely grey, not black and white, and {fills}" if is_grey else None


def read_painting(page: Page) -> Painting:
    """Return a mask picture's brightness, or the opacity of strokes on a transparent layer."""
    flat = Painting(_brightness(page), page.peak)
    if not page.alpha or (strokes := _opacity(page).marked).all():
        return flat
    is_white = page.colour_samples[strokes].min(axis=1) > 0.9 * page.peak
    if is_white.any() and not flat.marked[strokes].all():
        return Painting(flat.levels * strokes, page.peak)
    return _opacity(page)


def _erased_part(page: Page) -> Mask | None:
    """Return the holes in a mostly opaque picture, or None if its strokes are the mask."""
    if not page.alpha:
        return None
    opacity = _opacity(page).levels
    kept = opacity >= 0.9 * float(opacity.max())
    if opacity.max() < 0.9 * page.peak or not looks_inverted(kept):
        return None
    sheet = _brightness(page)[kept]
    is_black = sheet <= float(sheet.max()) / 50
    if 0.5 < is_black.mean() < 1:
        return None
    # Dark strokes on white are a mask too, though probably an inverted one.
    is_white = sheet >= 0.98 * float(sheet.max())
    is_drawn = is_black.any() and not is_black.all() and (is_black | is_white).mean() > 0.98
    return None if is_drawn else ~kept


def _brightness(page: Page) -> Array:
    samples = page.colour_samples
    brightness = np.nan_to_num(reduce(np.maximum, np.moveaxis(samples, 2, 0)))
    if brightness.dtype == bool:
        return brightness.astype(np.uint8)
    return page.peak - brightness if page.colour == "cmyk" else brightness


def _opacity(page: Page) -> Painting:
    return Painting(np.nan_to_num(page.pixels[..., -1]), page.peak, share=0.1)


def looks_inverted(mask: Mask) -> bool:
    """Return whether a mask covers most of the picture, and spares shapes, not stray pixels."""
    spared = ~mask
    share = np.count_nonzero(spared) / mask.size
    if not 0 < share < 0.5:
        return False
    if share < 0.3 and _clumping(spared) > 0.4:
        return True
    # Pixels spared at random would put 16 in each cell.
    side = max(min(math.ceil(4 / math.sqrt(share)), min(mask.shape) // 2), 1)
    rows, columns = (length // side for length in mask.shape)
    cells = spared[: rows * side, : columns * side].reshape(rows, side, columns, side)
    return bool(np.mean(cells.any(axis=(1, 3))) < 0.7)


def _is_faint(levels: Array, white: float) -> bool:
    """Return whether a mask's grey levels are all near black, and form no two clear groups."""
    top = float(levels.max())
    if not 0 < top <= _FAINT * white or top == 255:  # 8 bits, stored in a wider type
        return False
    between = np.count_nonzero((levels > top / 4) & (levels < 3 * top / 4))
    return bool(between > np.count_nonzero(levels >= 3 * top / 4) / 2)


def _is_scattered(mask: Mask) -> bool:
    """Return whether a mask's pixels lie much as they would by chance."""
    return _clumping(mask) < 0.3


def _has_soft_edge(levels: Array, mask: Mask, least: float) -> bool:
    """Return whether the brush shows just outside `mask`, at `least` of its highest level."""
    beyond = _crossings(mask)
    if not len(beyond):
        return False
    profile = _at(levels, beyond).astype(np.float64).mean(axis=0)
    return bool(profile[0] - profile[-1] > least * float(levels.max()))


def _damage_spills(pixels: Array, mask: Mask, invalid: Mask) -> bool:
    """Return whether an (H, W, C) picture looks, just outside `mask`, like what it covers.

    On each line out of the mask, a pixel at distance a from the damage's colour is compared with
    one farther out, at distance b. In an undamaged picture (b - a) / max(a, b) averages zero.
    """
    beyond = _crossings(mask)
    if len(beyond) < 16:
        return False
    inside = np.flatnonzero(mask)
    covered = _at(pixels, inside[:: len(inside) // _MOST_CROSSINGS + 1]).astype(np.float64)
    lines = _at(pixels, beyond).astype(np.float64)
    usable = (np.abs(lines) < 1e30).all(axis=(1, 2)) & ~_at(invalid, beyond).any(axis=1)
    if usable.sum() < 16 or not (np.abs(covered) < 1e30).all():
        return False
    damage = np.median(covered, axis=0)
    distances = np.linalg.norm(lines[usable] - damage, axis=2)
    near, far = distances[:, 0], distances[:, -1]
    # Where the picture itself has the damage's colour, nothing can be told.
    floor = max(np.percentile(distances, 90) / 4, 1e-30)
    likeness = (far - near) / np.maximum(np.maximum(near, far), floor)
    # Neighbouring lines are much alike, so only one in eight counts as evidence.
    chance = 3 * likeness.std() / math.sqrt(len(likeness) / 8)
    is_one_colour = np.median(np.linalg.norm(covered - damage, axis=1)) < np.median(far) / 3
    return bool(is_one_colour and likeness.mean() > max(0.12, chance))


def _clumping(mask: Mask) -> float:
    """Return the correlation between neighbouring pixels, down or across, whichever is less."""
    share = np.count_nonzero(mask) / mask.size
    if min(mask.shape) < 2 or not 0 < share < 1:
        return 0.0
    pairs = mask[1:] & mask[:-1], mask[:, 1:] & mask[:, :-1]
    both = min(np.count_nonzero(each) / each.size for each in pairs)
    return float((both / share - share) / (1 - share))


def _crossings(mask: Mask) -> Indices:
    """Return unmasked runs that lead straight out of the mask, as (n, run) flat indices."""
    height, width = mask.shape
    runs = []
    for down, across in _DIRECTIONS:
        outside = np.roll(mask, (-down, -across), axis=(0, 1))
        found = np.flatnonzero(np.greater(mask, outside, out=outside))
        found = found[:: len(found) // _MOST_CROSSINGS + 1]
        rows, columns = found // width + _CLEAR_RUN * down, found % width + _CLEAR_RUN * across
        found = found[(rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)]
        run = found[:, None] + (down * width + across) * np.arange(1, _CLEAR_RUN + 1)
        runs.append(run[~_at(mask, run).any(axis=1)])
    return np.concatenate(runs)


def _at(array: Array, positions: Indices) -> Array:
    return np.asarray(array[np.divmod(positions, array.shape[1])])
