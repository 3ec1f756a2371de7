"""Notice pictures whose values are names, such as a segmentation, which must not be blended."""

from collections.abc import Sequence

import numpy as np

from dictrestore.core.arrays import Array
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
