"""Where enlarging does harm: it blends a segmentation's labels, and rings beside bright sources.

Any sharp filter overshoots by a few percent of an edge. Beside a star or the sun, that is many
times the level of the sky.
"""

from collections.abc import Sequence

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import option
from dictrestore.files.picture import Page
from dictrestore.pipeline.request import Plan

_SAMPLED_PAGES, _SAMPLED_SIDE = 5, 1024
_FEWEST_BORDER_PIXELS = 32
# Of the pixels on a border. Smooth shading and anti-aliased edges have hardly any in flat squares.
_FLAT_SHARE = 0.8


def label_warnings(plan: Plan, pages: Sequence[Page]) -> list[str]:
    """Return a warning if enlarging would make new values in what looks like labels."""
    if plan.solver.copies_pixels:
        return []
    sampled = pages[:: -(-len(pages) // _SAMPLED_PAGES)]
    candidates = (page for page in sampled if not (page.bilevel or page.origin.lossy))
    if not any(looks_like_labels(page.colour_samples) for page in candidates):
        return []
    return [
        "it looks like labels or pixel art, and enlarging makes new values between its own; "
        f"{option('method', 'nearest')} makes none"
    ]


def looks_like_labels(samples: Array) -> bool:
    """Return whether the middle of an (H, W, C) image is flat regions with hard borders.

    >>> blocks = np.kron(np.arange(16).reshape(4, 4), np.ones((9, 9)))[..., None]
    >>> looks_like_labels(blocks), looks_like_labels((blocks + np.roll(blocks, 1, 0)) / 2)
    (True, False)
    """
    top, left = (max(side - _SAMPLED_SIDE, 0) // 2 for side in samples.shape[:2])
    crop = samples[top : top + _SAMPLED_SIDE, left : left + _SAMPLED_SIDE]
    same_below = (crop[1:] == crop[:-1]).all(axis=2)
    same_beside = (crop[:, 1:] == crop[:, :-1]).all(axis=2)
    is_flat = same_below[:, 1:] & same_below[:, :-1] & same_beside[1:]  # each square of 2x2
    # The four squares that hold each inner pixel.
    squares = is_flat[1:, 1:], is_flat[1:, :-1], is_flat[:-1, 1:], is_flat[:-1, :-1]
    on_border, in_region = ~np.all(squares, axis=0), np.any(squares, axis=0)
    return bool(
        on_border.sum() >= _FEWEST_BORDER_PIXELS and in_region[on_border].mean() > _FLAT_SHARE
    )


# Beside light this many times their own, pixels may overshoot by their own level, and beside
# brighter light by less in proportion. Within the range of a print or a screen it hardly binds.
_FREE_RATIO = 10.0
_TRUSTED_RATIO = 100.0  # beside light up to this many times their own, pixels keep all detail
_REACH = 41  # the side of the square within which a source can ring
_SAMPLES = 1 << 16


def darkness(data: Array) -> float:
    """Return the grey level of zero flux: 0, unless samples stand on a pedestal or go below it."""
    if not data.size:
        return 0.0
    low, high = np.percentile(data[:: len(data) // _SAMPLES + 1].astype(np.float64), [1, 99])
    least = float(data.min())
    floor = min(float(low - (high - low)), least)
    return max(floor, 0.0) if least >= 0 else floor


def ringing_limits(pixels: Floats, dark: float) -> tuple[Floats, Floats, Floats]:
    """Return for each pixel (h, w, C) the least and the most that its enlargement may hold.

    The third array is how far, from 0 to 1, it may stray toward those from plain interpolation:
    where ringing is far larger than the picture, clipping alone would leave it as speckle.
    """
    from scipy.ndimage import maximum_filter, minimum_filter

    flux = (pixels - dark).clip(0)
    least, most = minimum_filter(flux, (3, 3, 1)), maximum_filter(flux, (3, 3, 1))
    brightest = maximum_filter(flux, (_REACH, _REACH, 1)).clip(np.finfo(flux.dtype).tiny)
    under, over = ((level / brightest * _FREE_RATIO).clip(0, 1) for level in (least, most))
    trust = np.square((most / brightest * _TRUSTED_RATIO).clip(0, 1))
    return dark + least * (1 - under), dark + most * (1 + over), trust
