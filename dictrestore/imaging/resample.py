"""Resize planes, aligned to pixel centres: by any factor, or quickly by two for a pyramid.

Pixel-unshuffle moves each square block of pixels, a *site*, into channels. By 2, planes (C, H, W)
become (4 C, H / 2, W / 2), and the 6x6 patches at every second pixel become the 3x3 patches at
every site: nine shifted slices. Halving and doubling in that form likewise move whole rows.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import as_strided
from PIL import Image

from dictrestore.core.arrays import Array, Floats
from dictrestore.core.threads import map_blocks

Kernel = Literal["bicubic", "lanczos", "area", "bilinear"]
Box = Sequence[float]  # left, top, right, bottom: edges of pixels, which need not be whole

_FILTERS = {
    "bicubic": Image.Resampling.BICUBIC,
    "lanczos": Image.Resampling.LANCZOS,
    "bilinear": Image.Resampling.BILINEAR,
    "area": Image.Resampling.BOX,
}


def resize(
    planes: Array, height: int, width: int, kernel: Kernel = "bicubic", box: Box | None = None
) -> Floats:
    """Return planes (C, H, W), or their `box`, resized.

    Reducing widens the kernel against aliasing.
    """
    resized = np.empty((len(planes), height, width), np.float32)
    left, top, right, bottom = box or (0, 0, planes.shape[2], planes.shape[1])

    def resize_plane(index: int) -> None:
        picture = Image.fromarray(planes[index].astype(np.float32, copy=False))
        edges = max(left, 0), max(top, 0), min(right, picture.width), min(bottom, picture.height)
        resized[index] = np.asarray(picture.resize((width, height), _FILTERS[kernel], edges))

    list(map_blocks(resize_plane, range(len(planes))))
    return resized


def enlarge_bicubic(planes: Floats, scale: int) -> Floats:
    """Return planes (C, H, W) enlarged `scale` times with Keys' cubic kernel."""
    return resize(planes, planes.shape[1] * scale, planes.shape[2] * scale)


def reduce_bicubic(planes: Floats, scale: int) -> Floats:
    """Return planes (C, H, W) reduced `scale` times. Their sides must be multiples of it."""
    return resize(planes, planes.shape[1] // scale, planes.shape[2] // scale)


def pixel_unshuffle(planes: Floats, side: int = 2) -> Floats:
    """Return planes (C, H, W) as (C side^2, H / side, W / side). `side` must divide H and W."""
    channels, height, width = planes.shape
    blocks = planes.reshape(channels, height // side, side, width // side, side)
    return blocks.transpose(0, 2, 4, 1, 3).reshape(-1, height // side, width // side)


def pixel_shuffle(unshuffled: Floats, side: int = 2) -> Floats:
    """Return unshuffled planes (C side^2, h, w) as (C, h side, w side)."""
    _, height, width = unshuffled.shape
    phases = unshuffled.reshape(-1, side, side, height, width)
    planes = np.empty((len(phases), height, side, width, side), unshuffled.dtype)
    for column in range(side):  # one copy would move only `side` values at a time
        planes[..., column] = phases[:, :, column].swapaxes(1, 2)
    return planes.reshape(-1, height * side, width * side)


def bordered(unshuffled: Floats) -> Floats:
    """Return a copy with one site of zeros all around."""
    channels, height, width = unshuffled.shape
    padded = np.zeros((channels, height + 2, width + 2), unshuffled.dtype)
    padded[:, 1:-1, 1:-1] = unshuffled
    return padded


def cut_sites(padded: Floats) -> Floats:
    """Return the 3x3 patch around each inner site of (F, h + 2, w + 2), as columns: (9 F, h w)."""
    channels, height, width = padded.shape
    shape, strides = (3, 3, channels, height - 2, width - 2), padded.strides
    return as_strided(padded, shape, strides[1:] + strides).reshape(9 * channels, -1)


def add_sites(patches: Floats, width: int) -> Floats:
    """Return the adjoint of `cut_sites`, for `width` inner sites in a row."""
    grid = patches.reshape(3, 3, len(patches) // 9, -1, width)
    channels, height = grid.shape[2:4]
    rows = np.zeros((3, channels, height + 2, width), patches.dtype)
    total = np.zeros((channels, height + 2, width + 2), patches.dtype)
    for shift in range(3):
        rows[:, :, shift : shift + height] += grid[shift]
    for shift in range(3):
        total[:, :, shift : shift + width] += rows[shift]
    return total


def halve(unshuffled: Floats) -> Floats:
    """Return a pixel-unshuffled picture as plain planes of half its size and twice its values.

    The factor keeps white noise at about its strength, and makes this the adjoint of `double`.
    """
    _, height, width = unshuffled.shape
    phases = unshuffled.reshape(-1, 2, 2, height, width)
    rows = _merge(phases[:, 0].swapaxes(2, 3), phases[:, 1].swapaxes(2, 3)).swapaxes(2, 3)
    halved = _merge(rows[:, 0], rows[:, 1])
    halved *= 1 / 32
    return halved


def double(planes: Floats) -> Floats:
    """Return planes enlarged bilinearly to twice the size and half the values, pixel-unshuffled."""
    channels, height, width = planes.shape
    columns = np.empty((channels, 2, height, width), planes.dtype)
    _split(planes * (1 / 32), columns[:, 0], columns[:, 1])
    phases = np.empty((channels, 2, 2, height, width), planes.dtype)
    _split(columns.swapaxes(2, 3), phases[:, 0].swapaxes(2, 3), phases[:, 1].swapaxes(2, 3))
    return phases.reshape(-1, height, width)


def local_mean(unshuffled: Floats, halvings: int = 4) -> Floats:
    """Return a picture pixel-unshuffled by 2, blurred by halving it and doubling it back.

    Four halvings blur about as a Gaussian of 11 pixels does, and need sides divisible by 16.
    """
    half = halve(unshuffled)
    if halvings > 1:
        half = pixel_shuffle(local_mean(pixel_unshuffle(half), halvings - 1))
    return double(half)


def _merge(even: Floats, odd: Floats) -> Floats:
    """Return two interleaved phases filtered by (1, 3, 3, 1) along the last axis; edges repeat."""
    merged = even + odd
    merged *= 3
    merged[..., 1:] += odd[..., :-1]
    merged[..., :-1] += even[..., 1:]
    merged[..., 0] += even[..., 0]
    merged[..., -1] += odd[..., -1]
    return merged


def _split(values: Floats, even: Floats, odd: Floats) -> None:
    """Write the adjoint of `_merge` into `even` and `odd`."""
    thrice = 3 * values
    np.add(thrice[..., 1:], values[..., :-1], out=even[..., 1:])
    np.add(thrice[..., :-1], values[..., 1:], out=odd[..., :-1])
    even[..., 0], odd[..., -1] = 4 * values[..., 0], 4 * values[..., -1]


def padded_to(planes: Floats, multiple: int) -> Floats:
    """Return planes mirrored at the bottom and right until `multiple` divides their sides."""
    padding = [(0, 0), *((0, -length % multiple) for length in planes.shape[1:])]
    return np.pad(planes, padding, "symmetric") if np.any(padding) else planes


def smooth(planes: Floats, halvings: int = 4) -> Floats:
    """Return planes blurred as by a Gaussian of about 0.7 x 2^halvings pixels. Sums are kept."""
    blurred = local_mean(pixel_unshuffle(padded_to(planes, 1 << halvings)), halvings)
    return pixel_shuffle(blurred)[:, : planes.shape[1], : planes.shape[2]]


def binomial(planes: Floats, times: int) -> Floats:
    """Return planes blurred by (1, 2, 1) / 4 down and across; each time adds a variance of 1/2."""
    padded = np.pad(planes, ((0, 0), (times, times), (times, times)), "symmetric")
    for _ in range(2 * times):
        padded = padded[:, 1:] + padded[:, :-1]
        padded = padded[..., 1:] + padded[..., :-1]
    return padded * np.float32(16.0**-times)


def cell_means(planes: Floats, cell: int | tuple[int, int]) -> Floats:
    """Return the mean of each cell of (..., H, W): a square, or (down, across) pixels.

    The cell's sides must divide the planes'.
    """
    down, across = (cell, cell) if isinstance(cell, int) else cell
    rows = reduce(np.add, (planes[..., start::down, :] for start in range(down)))
    sums = reduce(np.add, (rows[..., start::across] for start in range(across)))
    return sums * np.float32(1 / (down * across))
