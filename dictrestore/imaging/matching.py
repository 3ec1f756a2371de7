"""Find groups of similar patches, fetch them, and add estimates of them back.

Fetching and adding go through strips: for each column, the `size` pixels to its right in every
row. A patch is then one run of memory, at only `size` times the space of the image.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from dictrestore.core.arrays import Array, Floats, Indices, Mask
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.patches import Window, box_sum, extract_patches, sliding

# A block of references is one tile wide. Its height is chosen so that the Gram matrices of its
# groups, which the filter forms all at once, hold about this many values.
_BLOCK_VALUES = 1_300_000
# Filtering fewer groups than this at once makes calls so short that threads wait for the GIL.
_FEWEST_GROUPS = 450
# References this close together share one search window, and so one matrix product.
_TILE_PIXELS = 35
# A prime, so that the candidates along one edge fall into different buckets.
_BUCKETS = 509


@dataclass(frozen=True)
class Groups:
    """The groups of one block of references."""

    window: Window  # holds every member
    # (groups, members), nearest first: each one's corner in the window, as column * height + row.
    corners: Indices


def find_groups(
    planes: Floats,
    *,
    size: int,
    count: int,
    stride: int,
    radius: int,
    offset: int = 0,
    where: Mask | None = None,
    sources: Mask | None = None,
) -> list[Groups]:
    """Group each patch on a grid with about its `count` nearest, within planes (C, H, W).

    Nearness is the squared difference, summed over a patch of side `size` in every plane.
    Searches reach at least `radius` pixels. The grid starts at `offset`, and always includes the
    borders. With `where`, only references that touch one of its pixels are grouped. With
    `sources`, by corner, patches outside it come last.
    """
    rows, columns = (
        np.unique([0, *range(offset % stride, length - size, stride), length - size])
        for length in planes.shape[1:]
    )
    in_reach = [min(radius, length - size) + 1 for length in planes.shape[1:]]  # of a corner
    count = min(count, in_reach[0] * in_reach[1])
    wanted = np.ones((len(rows), len(columns)), bool)
    if where is not None:
        wanted = box_sum(where, size)[np.ix_(rows, columns)]

    tile = max(_TILE_PIXELS // stride, 2)

    def match(block: Window) -> Groups:
        down, across = rows[block[0]], columns[block[1]]
        top = _reach(down, radius, size, planes.shape[1])
        left = _reach(across, radius, size, planes.shape[2])
        pixels = planes[:, top, left]
        height, width = pixels.shape[1], pixels.shape[2] - size + 1
        down = down - top.start
        references = np.add.outer(down * width, across - left.start)
        searches = []
        for span in spans(len(down), tile):
            if (chosen := references[span][wanted[block][span]]).size:
                reach = _reach(down[span], radius, 1, height)
                searches.append((chosen, slice(reach.start * width, reach.stop * width)))
        barred = None if sources is None else ~sources[top, left][: height - size + 1, :width]
        row, column = np.divmod(_nearest(pixels, searches, size, count, barred), width)
        return Groups((top, left), column * height + row)

    tiles_down = min(max(_BLOCK_VALUES // (tile * count) ** 2, 4), 16)
    blocks = product(spans(len(rows), tiles_down * tile), spans(len(columns), tile))
    return _join_small(map_blocks(match, [block for block in blocks if wanted[block].any()]))


def _join_small(blocks: Iterable[Groups]) -> list[Groups]:
    """Extend each block that has few groups by its overlapping neighbours on the right."""
    joined: list[Groups] = []
    for block in blocks:
        rows, columns = block.window
        last = joined[-1] if joined else None
        if (
            last
            and len(last.corners) < _FEWEST_GROUPS
            and last.window[0] == rows
            and last.window[1].start <= columns.start < last.window[1].stop
        ):
            left = last.window[1].start
            moved = block.corners + (columns.start - left) * (rows.stop - rows.start)
            window = rows, slice(left, columns.stop)
            joined[-1] = Groups(window, np.concatenate([last.corners, moved]))
        else:
            joined.append(block)
    return joined


def _reach(corners: Indices, radius: int, size: int, length: int) -> slice:
    return slice(max(int(corners[0]) - radius, 0), min(int(corners[-1]) + radius + size, length))


def _nearest(
    pixels: Floats,
    searches: list[tuple[Indices, slice]],
    size: int,
    count: int,
    barred: Mask | None,
) -> Indices:
    """Return the raster indices of the `count` nearest candidates of each search's references."""
    pixels = pixels - pixels.mean(axis=(1, 2), keepdims=True)
    energy = box_sum(np.einsum("cij,cij->ij", pixels, pixels), size).ravel()
    # |a - b|^2 = (-2a, 1, |a|^2) . (b, |b|^2, 1)
    table = np.empty((len(pixels) * size**2 + 2, len(energy)), np.float32)
    extract_patches(pixels, size, out=table[:-2])
    table[-2], table[-1] = energy, 1
    references = np.concatenate([chosen for chosen, _ in searches])
    probes = table.T[references]
    probes[:, :-2] *= -2
    probes[:, -2:] = probes[:, :-3:-1]
    if barred is not None:
        table[-2, barred.ravel()] = 1e30

    # Floats order as their bit patterns do, so the low bits can carry the candidate's index.
    # Keeping only the best key of each bucket swaps a few neighbours for the next best, and is
    # several times quicker than an exact selection.
    most = max(len(energy[candidates]) for _, candidates in searches)
    buckets = _BUCKETS if count <= _BUCKETS // 4 else most
    indices = np.arange(-(-most // buckets) * buckets, dtype=np.int32)
    index_bits = (1 << most.bit_length()) - 1
    best, first = np.empty((len(references), buckets), np.int32), 0
    for chosen, candidates in searches:
        rows, total = slice(first, first + len(chosen)), len(energy[candidates])
        first = rows.stop
        distances = np.empty((len(chosen), len(indices)), np.float32)
        np.matmul(probes[rows], table[:, candidates], out=distances[:, :total])
        distances[:, total:] = np.inf
        keys = distances.view(np.int32)
        keys &= ~index_bits
        keys |= indices
        keys.reshape(len(chosen), -1, buckets).min(axis=1, out=best[rows])
    best.sort(axis=1)
    starts = np.concatenate([np.full(len(chosen), span.start) for chosen, span in searches])
    nearest = (best[:, :count] & index_bits) + starts[:, None]
    nearest[:, 0] = references  # in a flat area it may have lost a tie
    return nearest


def gather_patches(planes: Array, corners: Indices, size: int) -> Array:
    """Return the patches of planes (C, H, W) at `corners`, as (*corners.shape, size * size * C)."""
    channels, height, _ = planes.shape
    pixels = np.ascontiguousarray(planes.transpose(1, 2, 0)).reshape(height, -1)
    strips = sliding(pixels, size * channels, 1, channels).swapaxes(0, 1)
    return sliding(strips.ravel(), size * size * channels, 0, size * channels)[corners]


def scatter_patches(
    patches: Floats, weights: Floats, corners: Indices, shape: tuple[int, ...], size: int
) -> Floats:
    """Return the adjoint of `gather_patches`, with a weight for each patch."""
    # A sparse product adds whole rows of a patch at a time; bincount would go pixel by pixel.
    from scipy.sparse import csc_array

    channels, height, width = shape
    columns = width - size + 1
    targets = np.empty((corners.size, size), np.int32)
    for row in range(size):
        np.add(corners.ravel(), row, out=targets[:, row])
    entries = weights.repeat(size), targets.ravel(), np.arange(targets.size + 1, dtype=np.int32)
    scatter = csc_array(entries, shape=(columns * height, targets.size))
    strips = (scatter @ patches.reshape(targets.size, -1)).reshape(columns, height, size, channels)
    planes = np.zeros((channels, width, height), patches.dtype)
    for column in range(size):
        planes[:, column : column + columns] += strips[:, :, column].transpose(2, 0, 1)
    return planes.swapaxes(1, 2)


def scatter_values(values: Floats, corners: Indices, shape: tuple[int, ...]) -> Floats:
    """Return a plane of `shape` with each value added at its corner."""
    height, width = shape
    sums = np.bincount(corners.ravel(), values.ravel(), height * width)
    return sums.astype(np.float32).reshape(width, height).T
