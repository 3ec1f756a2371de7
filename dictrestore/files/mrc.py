"""MRC and CCP4 maps. mrcfile names the header's fields, and the extended header keeps its bytes.

Axes are in mrcfile's order: sections, rows and columns, which are called Z, Y and X here.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from dictrestore.core.axes import Series
from dictrestore.core.errors import InputError
from dictrestore.files import arrays
from dictrestore.files.chatter import STALE_SIZE, applying, left_out
from dictrestore.files.picture import Native, Page, Picture, PixelLimit, series_picture

_NAME, _UNIT = "MRC", "angstrom"
_MODES = {"int8": 0, "int16": 1, "float32": 2, "uint16": 6, "float16": 12}
_WIDER_TYPES = {"bool": "int8", "uint8": "uint16"}
_OTHER_MODES = {3: "complex", 4: "complex", 16: "RGB", 101: "4-bit"}
_IMAGES, _VOLUME, _VOLUMES = 0, 1, 401  # space groups
_IMOD_STAMP, _IMOD_PLACE, _IMOD_SIGNED = 1146047817, 152, 1
_STAMPS = (b"DD\0\0", b"DA\0\0", b"\x11\x11\0\0")  # of the byte order, in the new layout
_RIGHT_ANGLES = (90, 90, 90)


def read(path: Path, limit: PixelLimit) -> Picture:
    """Return the sections of an MRC file as pages."""
    with path.open("rb") as stream:
        start = stream.read(HEADER_DTYPE.itemsize)
        if len(start) < HEADER_DTYPE.itemsize:
            raise EOFError("its header is cut short")
        # Old files state no byte order. In the wrong one, their sides and mode would be huge.
        order = min("<>", key=lambda each: int(np.frombuffer(start, each + "u4", 4).sum()))
        start, lost = _in_new_layout(start, order)
        kind = HEADER_DTYPE.newbyteorder(order)
        header: Any = np.frombuffer(start, kind).reshape(()).view(np.recarray)
        arrays.check_left(stream, int(header.nsymbt))
        extended = stream.read(header.nsymbt)
        stored, shape = _checked_type(header), utils.data_shape_from_header(header)
        if min(shape) < 1 or math.prod(shape[:-2]) != header.nz:
            fault = f"{header.nz} sections do not make the shape {shape}"
            raise InputError(f"damaged MRC file: {fault}")
        series = _series(header, shape)
        planes = arrays.read_pages(stream, series, shape, stored, range(len(shape)), limit)
        spare = path.stat().st_size - stream.tell()
    native = _native(arrays.FileHeader(header, extended, planes[0].dtype))
    lost += [f"the {spare:,} bytes that follow its voxels"] * bool(spare)
    return replace(series_picture(series, planes, native=native), notes=left_out(lost))


def write(stream: BinaryIO, picture: Picture) -> None:
    """Write a picture as MRC, under the header that it came with if it has one."""
    series, first = arrays.one_series(picture), picture.pages[0]
    shape, original = series.shape(first.pixels.shape), first.metadata.own(_NAME)
    ranks = [0 if original else "ZYX".find(letter) for letter in series.axes]
    order = np.argsort(ranks, kind="stable").tolist()
    sides = [shape[axis] for axis in order]
    header = _renewed(original.header, sides) if original else _new_header(series, first, sides)
    stored = first.pixels.dtype
    if not original or original.dtype != stored:
        stored = _stored_type(stored)
        header.mode = _MODES[stored.name]
    stored = stored.newbyteorder(byte_order := header.mode.dtype.str[0])
    header.map, header.machst = b"MAP ", utils.machine_stamp_from_byte_order(byte_order)
    stream.write(header.tobytes() + (original.extensions if original else b""))
    summaries = []
    for block in arrays.stored_blocks(series, picture.pages, order):
        values = block.astype(stored)
        stream.write(values.tobytes())
        if (known := values[np.isfinite(values)].astype(np.float64)).size:
            summaries.append((known.size, known.min(), known.max(), known.mean(), known.var()))
    header.dmin, header.dmax, header.dmean, header.rms = _statistics(summaries)
    stream.seek(0)
    stream.write(header.tobytes())


def losses(series: Series, page: Page) -> list[str]:
    """Return what MRC cannot state of an array from another format."""
    shape, dtype = series.shape(page.pixels.shape), page.pixels.dtype
    others = [each for each, side in zip(series.axes, shape, strict=True) if side > 1]
    others = [each for each in others if each not in "ZYX"]
    lengths, is_exact = series.spacing.keys() - {"T"}, np.can_cast(dtype, _stored_type(dtype))
    lost = {
        f"its axes {series.axes}, of which only Z, Y and X stay apart": others not in ([], ["Q"]),
        "its time between frames": "T" in series.spacing,
        "spacing without a unit, which is now in ångströms": lengths and not series.unit,
        f"the precision of {dtype}, which becomes float32": not is_exact,
    }
    return applying(lost)


def _in_new_layout(header: bytes, order: str) -> tuple[bytes, list[str]]:
    """Return a header with its origin where it has been since 2000, and what that displaces.

    Old ones hold a count and five wavelengths there, and then the origin as Z, X and Y.
    """
    waves, z, xy = header[196:208], header[208:212], header[212:220]
    has_waves = 1 <= np.frombuffer(waves, order + "u2")[0] <= 5
    if z.startswith(b"MAP") or xy[:4] in _STAMPS or (any(waves) and not has_waves):
        return header, []
    return header[:196] + xy + z + bytes(12) + header[220:], ["its wavelengths"] * bool(has_waves)


def _checked_type(header: Any) -> np.dtype[Any]:
    """Return the type of the stored voxels. Raises InputError for unsupported modes."""
    mode = int(header.mode)
    if mode not in _MODES.values():
        kind = f"{_OTHER_MODES[mode]} voxels" if mode in _OTHER_MODES else "these voxels"
        raise InputError(f"MRC with {kind} (mode {mode}) is not supported; save it in mode 2")
    # The standard's bytes have a sign. Those of IMOD, and of older programs, may have none.
    flags = _imod_flags(header)
    looks_unsigned = header.dmin >= 0 and header.dmax > 127
    is_unsigned = looks_unsigned if flags is None else not flags & _IMOD_SIGNED
    return np.dtype(np.uint8) if mode == 0 and is_unsigned else utils.data_dtype_from_header(header)


def _imod_flags(header: Any) -> int | None:
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_PLACE)
    return int(flags) if stamp == _IMOD_STAMP else None


def _stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    name = _WIDER_TYPES.get(dtype.name, dtype.name)
    return np.dtype(name if name in _MODES else "float32")


def _cell_axes(header: Any) -> list[str]:
    """Return the cell's axes along which columns, rows and sections run."""
    numbers = [int(header[name]) for name in ("mapc", "mapr", "maps")]
    return ["xyz"[each - 1] for each in numbers] if sorted(numbers) == [1, 2, 3] else [*"xyz"]


def _voxel_size(header: Any, axis: str) -> float:
    """Return the voxel size along a cell axis in ångströms, or 0 if it is not stated."""
    intervals = int(header["m" + axis])
    return float(f"{header.cella[axis] / intervals:.7g}") if intervals > 0 else 0.0


def _series(header: Any, shape: tuple[int, ...]) -> Series:
    # A stack of images may be a movie, a tilt series or unrelated particles.
    axes = ("QQYX" if header.ispg == _IMAGES else "QZYX")[-len(shape) :]
    sizes = [(_voxel_size(header, axis), _UNIT) for axis in _cell_axes(header)]
    stated = dict(zip("XYZ", sizes, strict=True))
    # RELION marks volumes as stacks too, but samples Z. That step is kept for when Z is named.
    measured = "ZYX" if header.mz == header.nz > 1 else axes
    return replace(arrays.with_spacing(Series(measured), stated), axes=axes, counts=shape[:-2])


def _native(original: arrays.FileHeader) -> Native:
    header = original.header
    contents, warnings = ["its origin, labels and the rest of its MRC header"], []
    if original.extensions:
        contents.append("its extended MRC header")
    if original.extensions and header.exttyp != b"CCP4" and header.ispg <= _VOLUME:  # not symmetry
        warnings.append(f"{STALE_SIZE}: its extended header")
    if _is_placed_on_grid(header):
        warnings.append("it is placed by whole voxels, so it may move by up to half of a new one")
    # Only the order of the axes: programs differ over the origin, and masks often have none.
    affine = np.eye(4)[:, [*map("xyz".index, _cell_axes(header)), 3]]
    return Native(_NAME, original, tuple(contents), tuple(warnings), affine)


def _is_placed_on_grid(header: Any) -> bool:
    """Return whether start indices place the map, so that it must not gain an origin."""
    is_skewed = header.cellb.item() not in (_RIGHT_ANGLES, (0, 0, 0))
    has_start = any(header[f"n{axis}start"] for axis in "xyz")
    return (has_start or is_skewed) and not any(header.origin.item())


def _new_header(series: Series, page: Page, sides: Sequence[int]) -> Any:
    header: Any = np.zeros((), HEADER_DTYPE.newbyteorder("<")).view(np.recarray)
    sections, depth = math.prod(sides[:-2]), sides[-3] if "Z" in series.axes else 1
    header.nz, header.ny, header.nx = sections, *sides[-2:]
    header.mz, header.my, header.mx = depth, *sides[-2:]
    is_volume = "Z" in series.axes and (depth > 1 or sections == 1)
    header.ispg = _IMAGES if not is_volume else _VOLUME if depth == sections else _VOLUMES
    spacing = arrays.current_spacing(series, page.zoom, _UNIT)
    header.cella = tuple(spacing.get(axis.upper(), 0) * header["m" + axis] for axis in "xyz")
    header.cellb, header.nversion = _RIGHT_ANGLES, 20141
    header.mapc, header.mapr, header.maps = 1, 2, 3
    return header


def _renewed(header: Any, sides: Sequence[int]) -> Any:
    """Return a copy of the header for voxels of `sides` that fill the same space."""
    header = header.copy()
    on_grid, before = _is_placed_on_grid(header), utils.data_shape_from_header(header)
    axes = zip("xyz", _cell_axes(header), before[::-1], sides[::-1], strict=False)
    for name, axis, old, new in axes:
        if old == new:
            continue
        zoom, size, start = new / old, _voxel_size(header, axis), int(header[f"n{name}start"])
        intervals = int(header["m" + axis]) * zoom
        header["m" + axis] = round(intervals)
        if not math.isclose(intervals, round(intervals)):
            header.cella[axis] = size / zoom * round(intervals)
        # The centre of the first voxel moves towards the corner. In new voxels, it lies at:
        centre = start * zoom - (zoom - 1) / 2
        header[f"n{name}start"] = new_start = round(centre if on_grid else start * zoom)
        if not on_grid and _imod_flags(header) is None:  # IMOD measures from the corner
            header.origin[axis] += (centre - new_start) * size / zoom
    header.nz, header.ny, header.nx = math.prod(sides[:-2]), *sides[-2:]
    return header


def _statistics(summaries: Sequence[tuple[float, ...]]) -> tuple[float, ...]:
    """Return the minimum, maximum, mean and RMS deviation from each block's summary."""
    if not summaries:
        return 0, -1, -2, -1  # the standard's way to say that they are not known
    counts, lows, highs, means, variances = np.transpose(summaries)
    mean = np.average(means, weights=counts)
    variance = np.average(variances + (means - mean) ** 2, weights=counts)
    return lows.min(), highs.max(), mean, math.sqrt(variance)
