"""The patch engine: cut planes into overlapping square patches, and put them back.

A set of patches is an (n, m) array with one patch in each column, as in the papers. That layout
also lets patches be cut and added back by copying whole rows of pixels.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks, spans

_BLOCK_VALUES = 1 << 18
_BLOCK_COLUMNS = 128
_CUBE_BLOCK = 16, 128  # rows and columns of cubes that fit the cache

Window = tuple[slice, ...]
# Takes a block of patches, which it may overwrite, and how many of them lie in one row.
Transform = Callable[[Floats, int], Floats]


def sliding(array: Array, size: int, axis: int, step: int = 1) -> Array:
    """Return `sliding_window_view` with a step, without its checks, which hold the GIL too long."""
    shape, strides = list(array.shape), list(array.strides)
    shape[axis], strides[axis] = (shape[axis] - size) // step + 1, strides[axis] * step
    return as_strided(array, (*shape, size), (*strides, array.strides[axis]), writeable=False)


def extract_patches(plane: Floats, size: int, stride: int = 1, out: Floats | None = None) -> Floats:
    """Return every patch of a small plane in raster order, as columns; in `out` if it is given.

    Of several planes (N, H, W), a column holds the same patch of each in turn: a cube.
    """
    layers = plane.reshape(-1, *plane.shape[-2:])
    shifted = sliding(layers, size, 2, stride).transpose(0, 3, 1, 2).copy()
    grid = sliding(shifted, size, 2, stride).transpose(0, 4, 1, 2, 3)
    patches = np.empty(grid.shape, plane.dtype) if out is None else out.reshape(grid.shape)
    patches[:] = grid
    return patches.reshape(len(layers) * size * size, -1)


def add_patches(patches: Floats, shape: tuple[int, ...], size: int, stride: int = 1) -> Floats:
    """Return the adjoint of `extract_patches`: an array of `shape` with each added in its place."""
    rows, columns = ((length - size) // stride + 1 for length in shape[-2:])
    grid = np.ascontiguousarray(patches).reshape(*shape[:-2], size, size, rows, columns)
    shifted = np.zeros((*shape[:-2], size, shape[-2], columns), patches.dtype)
    for offset in range(size):
        shifted[..., offset : offset + rows * stride : stride, :] += grid[..., offset, :, :, :]
    plane = np.zeros(shape, patches.dtype)
    for offset in range(size):
        plane[..., offset : offset + columns * stride : stride] += shifted[..., offset, :, :]
    return plane


def block_windows(
    shape: tuple[int, ...], size: int, stride: int = 1, block_shape: tuple[int, int] | None = None
) -> list[Window]:
    """Return overlapping windows of a plane that between them hold each patch exactly once.

    A window holds at most `block_shape` rows and columns of patches; by default, a cacheful.
    """
    rows, columns = ((length - size) // stride + 1 for length in shape)
    if block_shape is None:
        width = min(columns, _BLOCK_COLUMNS)
        block_shape = (max(_BLOCK_VALUES // size**2 // width, 4), width)

    def pixels(span: slice) -> slice:
        return slice(span.start * stride, (span.stop - 1) * stride + size)

    return [
        (pixels(down), pixels(across))
        for down in spans(rows, block_shape[0])
        for across in spans(columns, block_shape[1])
    ]


def sum_patches(
    planes: Floats,
    size: int,
    transform: Transform,
    *,
    stride: int = 1,
    block_shape: tuple[int, int] | None = None,
    where: Mask | None = None,
    pages: Sequence[slice] = (),
) -> Floats:
    """Pass every patch of planes (C, H, W) through `transform`, and add each back in its place.

    Blocks that hold no pixel of `where` are skipped. Given `pages`, patches are cubes through each
    of those runs of planes.
    """
    windows = block_windows(planes.shape[1:], size, stride, block_shape)
    wanted = [window for window in windows if where is None or where[window].any()]
    blocks = [(run, *window) for run in pages or spans(len(planes), 1) for window in wanted]

    def process(block: Window) -> Floats:
        pixels = planes[block]
        columns = (pixels.shape[2] - size) // stride + 1
        patches = transform(extract_patches(pixels, size, stride), columns)
        return add_patches(patches, pixels.shape, size, stride)

    total = np.zeros_like(planes)
    sums = tracked(map_blocks(process, blocks), "filtering", len(blocks))
    for block, block_sum in zip(blocks, sums, strict=True):
        total[block] += block_sum
    return total


def average_patches(
    planes: Floats,
    size: int,
    transform: Transform,
    *,
    stride: int = 1,
    input_weight: float = 0.0,
    block_shape: tuple[int, int] | None = None,
    where: Mask | None = None,
) -> Floats:
    """Return the weighted mean of the input and of every patch once it has been transformed.

    That is (w y + sum R' T(R y)) / (w + sum R'R 1), where each R cuts one patch: mairal2007, (4).
    y is `planes` (C, H, W), T is `transform`, and w is `input_weight`, where one patch counts 1.
    With `where`, only those pixels change.
    """
    _, height, width = planes.shape
    # Extend the planes so that strided patches reach the last row and column.
    extension = ((0, 0), (0, (size - height) % stride), (0, (size - width) % stride))
    padded = np.pad(planes, extension, mode="symmetric")
    total = sum_patches(
        padded, size, transform, stride=stride, block_shape=block_shape, where=where
    )
    overlaps = np.outer(*(_overlaps(length, size, stride) for length in padded.shape[1:]))
    weight = np.float32(input_weight)
    average = ((total + weight * padded) / (overlaps + weight))[:, :height, :width]
    return average if where is None else np.where(where, average, planes)


def sample_patches(
    images: Sequence[Floats], size: int, count: int, rng: np.random.Generator, run: int = 1
) -> Floats:
    """Return up to `count` patches as columns, drawn evenly from all planes of (C, H, W) images.

    Each `run` consecutive patches lie side by side in their image.
    """
    views = [
        sliding(sliding(plane, size, 0), size * run, 1)
        for image in images
        for plane in image
        if plane.shape[0] >= size and plane.shape[1] >= size * run
    ]
    starts = np.cumsum([0] + [view.shape[0] * view.shape[1] for view in views])
    draws = min(-(-count // run), starts[-1])
    chosen = np.sort(rng.choice(starts[-1], draws, replace=False, shuffle=False))
    runs = np.empty((draws, run, size, size), views[0].dtype)

    def fetch(span: slice) -> None:
        index = np.searchsorted(starts, chosen[span.start], "right") - 1
        strips = views[index][np.divmod(chosen[span] - starts[index], views[index].shape[1])]
        runs[span] = strips.reshape(-1, size, run, size).swapaxes(1, 2)

    cuts = {*np.searchsorted(chosen, starts), *range(0, draws, _BLOCK_VALUES // runs[0].size)}
    list(map_blocks(fetch, [slice(*ends) for ends in pairwise(sorted(cuts))]))
    return runs.reshape(-1, size * size).T


def sample_cubes(
    volume: Floats, depth: int, side: int, count: int, rng: np.random.Generator
) -> Floats:
    """Return up to `count` random cubes of a volume (N, H, W), as (depth side^2, m)."""
    cubes = sliding_window_view(volume, (depth, side, side))
    places = int(np.prod(cubes.shape[:3]))
    chosen = np.sort(rng.choice(places, min(count, places), replace=False))
    return cubes[np.unravel_index(chosen, cubes.shape[:3])].reshape(len(chosen), -1).T


def average_cubes(
    volume: Floats, depth: int, side: int, transform: Transform, stride: int = 1
) -> Floats:
    """Return the average of the cubes of a volume (N, H, W), each passed through `transform`.

    Cubes lie `stride` apart, or just touch along an axis on which they are shorter than that.
    """
    sizes = np.array([depth, side, side])
    page_step, step, _ = steps = np.minimum(sizes, stride).tolist()
    # Extend the volume so that strided cubes reach its last page, row and column.
    padded = np.pad(volume, [(0, extra) for extra in (sizes - volume.shape) % steps], "symmetric")
    pages = [slice(at, at + depth) for at in range(0, len(padded) - depth + 1, page_step)]
    total = sum_patches(padded, side, transform, stride=step, block_shape=_CUBE_BLOCK, pages=pages)
    for axis, size in enumerate(sizes):
        along = np.moveaxis(total, axis, -1)
        along /= _overlaps(along.shape[-1], size, steps[axis])
    return total[tuple(map(slice, volume.shape))]


def box_sum(plane: Array, size: int) -> Array:
    """Return the sum over every patch of a plane, by its corner; for a mask, whether any is set."""
    height, width = plane.shape
    rows = plane[: height - size + 1].copy()
    for offset in range(1, size):
        rows += plane[offset : offset + len(rows)]
    sums = rows[:, : width - size + 1].copy()
    for offset in range(1, size):
        sums += rows[:, offset : offset + sums.shape[1]]
    return sums


def spread_corners(values: Floats, size: int) -> Floats:
    """Return for each pixel the sum of the values at the corners of the patches that hold it."""
    return box_sum(np.pad(values, (size - 1, 0)), size)


def box_mean(planes: Floats, size: int) -> Floats:
    """Return the mean of the square of odd `size` around each pixel of planes (C, H, W)."""
    padded = (np.pad(plane, size // 2, mode="symmetric") for plane in planes)
    return np.stack([box_sum(plane, size) for plane in padded]) / size**2


def _overlaps(length: int, size: int, stride: int) -> Floats:
    corners = np.zeros(length - size + 1, np.float32)
    corners[::stride] = 1
    return np.convolve(corners, np.ones(size, np.float32))
