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
from dictrestore.imaging.patches import Window
from dictrestore.pipeline.source import bands_with_data

_RIM = 6  # pixels beyond a constant region, on which it is judged
_SHORTEST_RUN = 12  # equal pixels along an edge; noise that is not clipped never has so many
_MOST_LINES = 128  # that are followed inwards from each edge
_MOST_FLAT = 0.5  # share of the rim that may equal its neighbours
# The share of the rim that may have the region's value. A straight bar is evidence in itself.
_MOST_EQUAL, _MOST_EQUAL_BY_A_BAR = 0.2, 0.7
_NEVER_EQUAL = 0.04  # under this share, the picture itself does not reach the value
_FEWEST_VALUES = 8  # in the rim of a shape; a smooth, rounded gradient has fewer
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
        padding = None
        fits = mask is None or (mask.shape == page.pixels.shape[:2] and mask.dtype == bool)
        if fits and page.pixels.dtype.kind in "uif":  # `make_source` says what is wrong with others
            colour, invalid = bands_with_data(page)
            padding = find_padding(colour, union(mask, invalid), sharp_only)
        if padding is not None and mask is not None:
            page, mask = _continued(page, mask, padding, invalid), mask & ~padding
        shares.append(0.0 if padding is None else float(padding.mean()))
        missing = union(page.missing, padding)
        pages.append(replace(page, missing=None if missing is None else spool.keep(missing)))
        left.append(mask)
    if min(shares) == 1:
        return Marked(picture, list(masks or left), [0.0] * len(shares))
    return Marked(replace(picture, pages=pages), left, shares)


def _continued(page: Page, mask: Mask, padding: Mask, invalid: Mask | None) -> Page:
    """Return the page with the masked part of its padding set to the nearest padding's value."""
    if not (hidden := mask & padding).any():
        return page
    unread = mask if invalid is None else mask | invalid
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
    whole = colour.shape[:2]
    unread = np.zeros(whole, bool) if unread is None else unread
    box = bounding_box(~unread)
    colour, unread = colour[box], unread[box]
    depths, values, core = [0] * 4, dict[int, Array](), _inside([0] * 4)
    for side in (0, 1, 2, 3) * 2:  # twice, as a frame may lie within a frame of another value
        depth, value = _constant_lines(*_from_side(side, colour[core], unread[core]))
        if depth:
            depths[side] += depth
            if not unread[core := _inside(depths)].size:
                return None if values else np.ones(whole, bool)
            values[side] = value
    for side, value in values.items():
        lines, gaps = _from_side(side, colour[core], unread[core])
        rim = _distances(lines[:_RIM], gaps[:_RIM], value)
        is_bar = _is_rim_of_padding(rim, _MOST_EQUAL_BY_A_BAR)
        depths[side] = depths[side] + _is_blended(rim) if is_bar else 0
    padding, inner = np.ones(unread.shape, bool), _inside(depths)
    shape = _shape(colour[inner], unread[inner], sharp_only)
    padding[inner] = False if shape is None else shape
    # Padding goes on to the edge through unread lines, such as a scratch along a border.
    beyond = [(span.start, length - span.stop) for span, length in zip(box, whole, strict=True)]
    return np.pad(padding, beyond, "edge") if padding.any() else None


def _from_side(side: int, colour: Array, unread: Mask) -> tuple[Array, Mask]:
    """Return views whose first rows lie along side 0 (top), 1 (left), 2 (bottom) or 3 (right)."""
    step = 1 if side < 2 else -1
    return colour.swapaxes(0, side % 2)[::step], unread.swapaxes(0, side % 2)[::step]


def _inside(depths: Sequence[int]) -> Window:
    """Return the window that leaves out so many lines along each of the four sides."""
    top, left, bottom, right = depths
    return np.s_[top : -bottom or None, left : -right or None]


def _constant_lines(lines: Array, unread: Mask) -> tuple[int, Array]:
    """Return how many of the first rows of (H, W, C) pixels hold one value, and that value."""
    known, depth = lines[:1][~unread[:1]], 0
    for row in range(len(lines) if len(known) >= _SHORTEST_RUN else 0):
        if (lines[row][~unread[row]] != known[0]).any():
            break
        depth = depth if unread[row].all() else row + 1
    return depth, known[:1]


def _shape(colour: Array, unread: Mask, sharp_only: bool) -> Mask | None:
    """Return the padding of any shape that has the value of the longest run along an edge."""
    sides = [_from_side(side, colour, unread) for side in range(4)]
    if min(unread.shape) <= _RIM or (value := _longest_run(sides)) is None:
        return None
    rims, rises = [], []
    for lines, gaps in sides:
        step = -(-gaps.shape[1] // _MOST_LINES)
        lines, gaps = lines[:, ::step], gaps[:, ::step]
        starts = np.flatnonzero((lines[0] == value).all(axis=1) & ~gaps[0])
        ends = ((lines[:, starts] != value).any(axis=2) & ~gaps[:, starts]).argmax(axis=0)
        crosses = (ends > 0) & (ends <= len(lines) - _RIM)
        places = ends[crosses] + np.arange(_RIM)[:, None], starts[crosses]
        rims.append(_distances(lines[places], gaps[places], value))
        rises.append((lines[places][0] > value).any(axis=1))
    rim = np.concatenate(rims, axis=1)
    if len(np.unique(rim)) < _FEWEST_VALUES or not _is_rim_of_padding(rim, _MOST_EQUAL):
        return None
    is_reached = np.mean(rim == 0) > _NEVER_EQUAL
    # Sharp skylines and shadows have outlines as soft as a resampled frame's. But a sky is the
    # brighter side, and near a shadow there are others.
    is_blended, is_sky = _is_blended(rim), np.concatenate(rises).mean() < 0.5
    if is_blended and (sharp_only or is_sky or is_reached):
        return None
    from scipy.ndimage import binary_propagation

    equal = (colour == value).all(axis=2)
    if unread.any():
        equal = equal[*nearest_outside(unread)]
    # An opening drops the pixels that have the value by chance.
    solid = widened(~widened(~np.pad(equal, 2, constant_values=True), 1), 1)
    outside = np.pad(np.zeros_like(equal), 2, constant_values=True)
    shape = binary_propagation(outside, mask=solid)[2:-2, 2:-2]
    if not is_reached:  # then narrow inlets are padding too
        shape = binary_propagation(shape, mask=equal)
    return widened(shape, 1) if is_blended else shape


def _longest_run(sides: Sequence[tuple[Array, Mask]]) -> Array | None:
    """Return the value (C,) of the longest run of equal pixels along an edge, if it is long."""
    edge = np.concatenate([lines[0][~gaps[0]] for lines, gaps in sides])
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
    bends = abs(np.diff(rim[1:, 1:])) + abs(np.diff(rim[1:, :-1]))  # along the rim
    equal = (rim == 0).sum(axis=1) / np.isfinite(rim).sum(axis=1)
    steps = np.nanmean(rim, axis=1)
    return bool(
        np.sum(bends == 0) <= _MOST_FLAT * np.isfinite(bends).sum()
        and max(equal[0], equal[1:].mean()) <= most_equal
        and steps[1] >= _ABRUPT * steps[-1]
    )


def _is_blended(rim: Floats) -> bool:
    """Return whether resampling has mixed the rim's first pixels with the padding."""
    return bool(np.nanmean(rim[0]) < _ABRUPT * np.nanmean(rim[1]))
