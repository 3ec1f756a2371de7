"""numpy's own format: one array, which does not say what its axes are."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dictrestore.core.axes import Series, series_of
from dictrestore.core.errors import MAX_CHANNELS, InputError, option
from dictrestore.core.model import read_array_header
from dictrestore.files.arrays import one_series, read_pages, stored_blocks
from dictrestore.files.chatter import brief
from dictrestore.files.picture import Picture, PixelLimit, series_picture, unnamed_picture

_WHICH = f"give {option('axes', 'ZYX')} for a stack, or {option('axes', 'YXC')} for bands"


def read(path: Path, limit: PixelLimit, axes: str | None = None) -> Picture:
    """Read a .npy file as a picture, unless it has more pixels than `limit` allows.

    `axes` names each of its axes, as in "ZYX". With None it is one (H, W) or (H, W, C) image.
    """
    with path.open("rb") as stream:
        shape, dtype = read_array_header(stream)
        if len(shape) < 2 or dtype.kind not in "buif":
            held = brief(f"{dtype} of shape {shape}")
            raise InputError(f"it holds {held}, not an (H, W) or (H, W, C) image")
        series = series_of(shape, axes) if axes else _assumed(shape)
        start, order = stream.tell(), list(range(len(shape)))
        stream.seek(0)
        if b"'fortran_order': True" in stream.read(start):
            order.reverse()
        pages = read_pages(stream, series, shape, dtype, order, limit)
    if axes:
        return series_picture(series, pages)
    picture = unnamed_picture(pages[0])
    # More channels than colour and alpha make, and nearly as many as a side has pixels.
    if len(shape) == 3 and shape[2] > 4 and min(shape[:2]) <= 4 * shape[2]:
        doubt = f"its shape {shape} is taken for {shape[2]} channels of {shape[1]}x{shape[0]}"
        return replace(picture, notes=(f"{doubt}; {_WHICH}",))
    return picture


def write(stream: BinaryIO, picture: Picture) -> None:
    """Write a picture's pages as one array in C order."""
    series, first = one_series(picture), picture.pages[0].pixels
    if len(picture.pages) == 1 and picture.format == "TIFF":  # channels last, even if planar
        series = _assumed(first.shape)
    shape = series.shape(first.shape)
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    for block in stored_blocks(series, picture.pages, range(len(shape))):
        stream.write(block.tobytes())


def _assumed(shape: tuple[int, ...]) -> Series:
    """Return the axes YX or YXC for an array whose axes were not given, or raise InputError."""
    if len(shape) > 3:
        raise InputError(
            f"it holds an array of shape {brief(shape)}, not an (H, W) or (H, W, C) image; "
            f"name its axes, as with {option('axes', 'TZYX')}"
        )
    if len(shape) == 3 and shape[2] > MAX_CHANNELS:
        raise InputError(
            f"its shape {shape} would be {shape[2]:,} channels of {shape[1]}x{shape[0]}, over the "
            f"limit of {MAX_CHANNELS}; {_WHICH}"
        )
    return Series("YXC", channels="C") if len(shape) == 3 else Series("YX")
