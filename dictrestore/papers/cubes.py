"""The patch engine for volumes (N, H, W). A cube is the same patch of neighbouring pages."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.patches import add_patches, block_windows, extract_patches

_BLOCK_SHAPE = 16, 128  # rows and columns of cubes that suit the cache


def sample_cubes(
    volume: Floats, depth: int, side: int, count: int, rng: np.random.Generator
) -> Floats:
    """Up to `count` cubes of `depth` pages and `side` pixels, one in each column."""
    cubes = sliding_window_view(volume, (depth, side, side))
    places = int(np.prod(cubes.shape[:3]))
    chosen = np.sort(rng.choice(places, min(count, places), replace=False))
    return cubes[np.unravel_index(chosen, cubes.shape[:3])].reshape(len(chosen), -1).T


def average_cubes(
    volume: Floats, depth: int, side: int, transform: Callable[[Floats], Floats]
) -> Floats:
    """Pass every cube through `transform`, as a column, and average where they overlap."""
    blocks = [
        (slice(first, first + depth), *window)
        for first in range(len(volume) - depth + 1)
        for window in block_windows(volume.shape[1:], side, block_shape=_BLOCK_SHAPE)
    ]

    def process(block: tuple[slice, ...]) -> Floats:
        pages = volume[block]
        cubes = transform(np.concatenate([extract_patches(page, side) for page in pages]))
        return np.stack(
            [add_patches(each, pages.shape[1:], side) for each in np.split(cubes, depth)]
        )

    total = np.zeros_like(volume)
    for block, block_sum in zip(blocks, map_blocks(process, blocks), strict=True):
        total[block] += block_sum
    for axis, size in enumerate((depth, side, side)):
        along = np.moveaxis(total, axis, -1)
        along /= np.convolve(np.ones(along.shape[-1] - size + 1), np.ones(size))
    return total
