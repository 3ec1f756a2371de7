"""The patch engine: cut planes into overlapping square patches, and put them back.

A set of patches is an (n, m) array with one patch in each column, as in the papers. That layout
also lets patches be cut and added back by copying whole rows of pixels.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks, spans

_BLOCK_VALUES = 1 << 18
_BLOCK_COLUMNS = 128

Window = tuple[slice, slice]


def extract_patches(plane: Floats, size: int, stride: int = 1) -> Floats:
    """Every patch of a small plane, as the columns of a new array, in raster order."""
    height, width = plane.shape
    rows, columns = (height - size) // stride + 1, (width - size) // stride + 1
    shifted = np.empty((size, height, columns), plane.dtype)
    shifted[:] = sliding_window_view(plane, size, axis=1)[:, ::stride].transpose(2, 0, 1)
    patches = np.empty((size, size, rows, columns), plane.dtype)
    patches[:] = sliding_window_view(shifted, size, axis=1)[:, ::stride].transpose(3, 0, 1, 2)
    return patches.reshape(size * size, rows * columns)


def add_patches(patches: Floats, shape: tuple[int, ...], size: int, stride: int = 1) -> Floats:
    """The adjoint of `extract_patches`: a plane of `shape` with every patch added in its place."""
    height, width = shape
    rows, columns = (height - size) // stride + 1, (width - size) // stride + 1
    grid = np.ascontiguousarray(patches).reshape(size, size, rows, columns)
    shifted = np.zeros((size, height, columns), patches.dtype)
    for offset in range(size):
        shifted[:, offset : offset + rows * stride : stride] += grid[offset]
    plane = np.zeros(shape, patches.dtype)
    for offset in range(size):
        plane[:, offset : offset + columns * stride : stride] += shifted[offset]
    return plane


def block_windows(
    shape: tuple[int, ...], size: int, stride: int = 1, block_patches: int | None = None
) -> list[Window]:
    """Overlapping windows of a plane that between them hold each patch exactly once."""
    rows, columns = ((length - size) // stride + 1 for length in shape)
    block_patches = block_patches or max(_BLOCK_VALUES // size**2, 512)
    block_columns = min(columns, _BLOCK_COLUMNS, block_patches)

    def pixels(span: slice) -> slice:
        return slice(span.start * stride, (span.stop - 1) * stride + size)

    return [
        (pixels(down), pixels(across))
        for down in spans(rows, block_patches // block_columns)
        for across in spans(columns, block_columns)
    ]


def average_patches(
    plane: Floats,
    size: int,
    transform: Callable[[Floats], Floats],
    *,
    stride: int = 1,
    plane_weight: float = 0.0,
    block_patches: int | None = None,
    where: Mask | None = None,
) -> Floats:
    """Pass every patch through `transform`, block by block, and average the overlaps.

    `transform` may overwrite its argument. `plane` itself enters the average with
    `plane_weight`, where one patch counts 1. With `where`, only those pixels change, and blocks
    that hold none of them are skipped.
    """
    height, width = plane.shape
    # Extend the plane so that strided patches reach its last row and column.
    extension = ((0, (size - height) % stride), (0, (size - width) % stride))
    padded = np.pad(plane, extension, mode="symmetric")
    windows = block_windows(padded.shape, size, stride, block_patches)
    if where is not None:
        windows = [window for window in windows if where[window].any()]

    def process(window: Window) -> Floats:
        block = padded[window]
        patches = transform(extract_patches(block, size, stride))
        return add_patches(patches, block.shape, size, stride)

    total = padded * np.float32(plane_weight)
    sums = tracked(map_blocks(process, windows), "filtering", len(windows))
    for window, block_sum in zip(windows, sums, strict=True):
        total[window] += block_sum
    overlaps = np.outer(*(_overlaps(length, size, stride) for length in padded.shape))
    average = (total / (overlaps + np.float32(plane_weight)))[:height, :width]
    return average if where is None else np.where(where, average, plane)


def sample_patches(
    images: Sequence[Floats], size: int, count: int, rng: np.random.Generator
) -> Floats:
    """Up to `count` distinct patches, drawn evenly from all planes of (C, H, W) images."""
    views = [
        sliding_window_view(plane, (size, size))
        for image in images
        for plane in image
        if min(plane.shape) >= size
    ]
    starts = np.cumsum([0] + [view.shape[0] * view.shape[1] for view in views])
    chosen = np.sort(rng.choice(starts[-1], min(count, starts[-1]), replace=False, shuffle=False))
    groups = np.split(chosen, np.searchsorted(chosen, starts[1:-1]))
    patches = [
        view[np.divmod(group - start, view.shape[1])].reshape(-1, size * size)
        for view, group, start in zip(views, groups, starts, strict=False)
    ]
    return np.concatenate(patches).T


def _overlaps(length: int, size: int, stride: int) -> Floats:
    corners = np.zeros(length - size + 1, np.float32)
    corners[::stride] = 1
    return np.convolve(corners, np.ones(size, np.float32))
