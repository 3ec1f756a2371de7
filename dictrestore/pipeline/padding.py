"""Find padding, and mark it as missing, so that every task treats it as it does no-data and NaN.

Padding is an exactly constant region that touches the edge, beside pixels that are not constant.
Other flat regions are part of the picture, and their rims tell them apart. Clipped shadows and
sparse counts keep returning to the value, a saturated sky is approached gradually, and the marks
of a drawing are flat themselves.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.deferred import Spool
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.masks import bounding_box, nearest_outside, union, widened
from dictrestore.pipeline.source import invalid_pixels

_RIM = 6  # pixels beyond a constant region, on which it is judged
_SHORTEST_RUN = 12  # equal pixels along an edge; noise that is not clipped never has so many
_MOST_LINES = 256  # that are followed inwards from each edge
_MOST_FLAT = 0.5  # share of the rim that may equal its neighbours
# The share of the rim that may have the region's value. A straight bar is evidence in itself.
_MOST_EQUAL, _MOST_EQUAL_BY_A_BAR = 0.2, 0.7
_NEVER_EQUAL = 0.01  # under this share, the picture itself does not reach the value
_ABRUPT = 0.7  # share of the whole step from the value that is made at once


class Marked(NamedTuple):
    """A picture whose pages have their padding among their `missing` pixels."""

    picture: Picture
    masks: list[Mask | None]  # the pixels that are still to be filled
    shares: list[float]  # of each page that is padding


def mark_padding(
    picture: Picture, masks: Sequence[Mask | None] | None = None, sharp_only: bool = False
) -> Marked:
    """Find the padding of every page. A constant page among others is padding as a whole.

    What lies under `masks` is not read, and any of it that lies in padding is given its value.
    With `sharp_only`, a shape with an anti-aliased outline is taken for part of the picture.
    """
    pages, left, shares, spool = [], [], [], Spool()
    for page, mask in zip(picture.pages, masks or [None] * len(picture.pages), strict=True):
        colour, padding = np.asarray(page.colour_samples), None
        fits = mask is None or (mask.shape == colour.shape[:2] and mask.dtype == bool)
        if fits and colour.dtype.kind in "uif":  # `make_source` says what is wrong with others
            unread = union(mask, invalid_pixels(page))
            padding = find_padding(colour, unread, sharp_only)
        if padding is not None and padding.all() and len(picture.pages) == 1:
            padding = None
        if padding is not None and mask is not None:
            page, mask = _continued(page, mask, padding, unread), mask & ~padding
        shares.append(0.0 if padding is None else float(padding.mean()))
        missing = union(page.missing, padding)
        pages.append(replace(page, missing=None if missing is None else spool.keep(missing)))
        left.append(mask)
    if min(shares) == 1:
        return Marked(picture, list(masks or left), [0.0] * len(shares))
    return Marked(replace(picture, pages=pages), left, shares)


def _continued(page: Page, mask: Mask, padding: Mask, unread: Mask | None) -> Page:
    """Return the page with the masked part of its padding set to the nearest padding's value."""
    assert unread is not None
    if not (hidden := mask & padding).any():
        return page
    pixels, nearest = np.array(page.pixels), nearest_outside(unread | ~padding)
    pixels[hidden] = pixels[*nearest[:, hidden]]
    return replace(page, pixels=pixels)


def find_padding(
    colour: Array, unread: Mask | None = None, sharp_only: bool = False
) -> Mask | None:
    """Return the padding (H, W) of pixels (H, W, C), or None. Those that are `unread` are not read.

    Straight bars are taken off each side, and what is left is searched for a shape of one value,
    as around a rotated frame.

    >>> framed = np.pad(np.random.default_rng(0).normal(9, 1, (20, 30)), 2)[..., None]
    >>> int((~find_padding(framed)).sum())
    600
    """
    unread = np.broadcast_to(False, colour.shape[:2]) if unread is None else unread
    box = bounding_box(~unread) if unread.any() else np.s_[: len(colour), : colour.shape[1]]
    padding, inner = np.zeros(unread.shape, bool), box
    for turns in (0, 1, 2, 3) * 2:  # twice, as a bar may end at another of a different value
        lines, gaps, marked = (np.rot90(each[inner], turns) for each in (colour, unread, padding))
        if not lines.size:
            break
        marked[: _bar_depth(lines, gaps)] = True
        if marked[0].all():
            inner = bounding_box(~(padding | unread))
    if (shape := _shape(colour[inner], unread[inner], sharp_only)) is not None:
        padding[inner] = shape
    return padding if padding.any() else None


def _bar_depth(lines: Array, unread: Mask) -> int:
    """Return how many of the top rows of (H, W, C) pixels form a bar of padding."""
    known, depth = lines[0][~unread[0]], 0
    if len(known) < _SHORTEST_RUN:
        return 0
    for row, (line, gaps) in enumerate(zip(lines, unread, strict=True)):
        if (line[~gaps] != known[0]).any():
            rim = _distances(lines[row : row + _RIM], unread[row : row + _RIM], known[0])
            if not (depth and _is_rim_of_padding(rim, _MOST_EQUAL_BY_A_BAR)):
                return 0
            return depth + _is_blended(rim)
        depth = depth if gaps.all() else row + 1
    return len(lines)


def _shape(colour: Array, unread: Mask, sharp_only: bool) -> Mask | None:
    """Return the padding of any shape that has the value of the longest run along an edge."""
    sides = [(np.rot90(colour, turns), np.rot90(unread, turns)) for turns in range(4)]
    if min(unread.shape) <= _RIM or (value := _longest_run(sides)) is None:
        return None
    rims, rises = [], []
    for lines, gaps in sides:
        step = -(-gaps.shape[1] // _MOST_LINES)
        distances = _distances(lines[:, ::step], gaps[:, ::step], value)
        ends = (distances > 0).argmax(axis=0)
        crosses = np.flatnonzero((distances[0] == 0) & (ends > 0) & (ends <= len(lines) - _RIM))
        rims.append(distances[ends[crosses] + np.arange(_RIM)[:, None], crosses])
        rises.append((lines[ends[crosses], crosses * step] > value).any(axis=1))
    rim = np.concatenate(rims, axis=1)
    if not _is_rim_of_padding(rim, _MOST_EQUAL):
        return None
    # A sharp skyline has an outline as soft as a resampled frame's, but its sky is the brighter.
    if (is_blended := _is_blended(rim)) and (sharp_only or np.concatenate(rises).mean() < 0.5):
        return None
    from scipy.ndimage import binary_propagation

    equal = (colour == value).all(axis=2)
    if unread.any():
        equal = equal[*nearest_outside(unread)]
    # An opening drops the pixels that have the value by chance.
    solid = widened(~widened(~np.pad(equal, 2, constant_values=True), 1), 1)
    outside = np.pad(np.zeros_like(equal), 2, constant_values=True)
    shape = binary_propagation(outside, mask=solid)[2:-2, 2:-2]
    if np.mean(rim == 0) < _NEVER_EQUAL:  # then narrow inlets are padding too
        shape = binary_propagation(shape, mask=equal)
    return widened(shape, 1) if is_blended else shape


def _longest_run(sides: Sequence[tuple[Array, Mask]]) -> Array | None:
    """Return the value (C,) of the longest run of equal pixels along an edge, if it is long."""
    edge = np.concatenate([lines[0][~gaps[0]][::-1] for lines, gaps in sides[::-1]])
    starts = np.flatnonzero(np.r_[True, (edge[1:] != edge[:-1]).any(axis=1), True])
    lengths = np.diff(starts)
    return edge[starts[lengths.argmax()]] if lengths.max() >= _SHORTEST_RUN else None


def _distances(pixels: Array, unread: Mask, value: Array) -> Floats:
    """Return how far each of (H, W, C) pixels is from `value`, or NaN where it is unread."""
    known = np.where(unread[..., None], value, pixels).astype(np.float64)
    return np.where(unread, np.nan, np.abs(known / 2 - value / 2).max(axis=2))


def _is_rim_of_padding(rim: Floats, most_equal: float) -> bool:
    """Return whether a rim lies beside padding. It holds distances, one row for each step in."""
    if len(rim) < _RIM or np.isfinite(rim).sum(axis=1).min() < _SHORTEST_RUN // 2:
        return False
    is_flat = (rim[2:, 1:] == rim[1:-1, 1:]) & (rim[2:, 1:] == rim[2:, :-1])
    are_known = np.isfinite(rim[2:, 1:] + rim[1:-1, 1:] + rim[2:, :-1])
    equal = (rim == 0).sum(axis=1) / np.isfinite(rim).sum(axis=1)
    steps = np.nanmean(rim, axis=1)
    return bool(
        is_flat.sum() <= _MOST_FLAT * are_known.sum()
        and max(equal[0], equal[1:].mean()) <= most_equal
        and steps[1] >= _ABRUPT * steps[-1]
    )


def _is_blended(rim: Floats) -> bool:
    """Return whether resampling has mixed the rim's first pixels with the padding."""
    return bool(np.nanmean(rim[0]) < _ABRUPT * np.nanmean(rim[1]))
