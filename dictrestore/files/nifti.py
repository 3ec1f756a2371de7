"""NIfTI-1 and NIfTI-2 in one file. nibabel interprets the header, and extensions keep their bytes.

Values are physical: after the header's slope and intercept. Axes are in nibabel's order, XYZT.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from nibabel.spatialimages import HeaderDataError

from dictrestore.core.arrays import Array
from dictrestore.core.axes import Series
from dictrestore.core.errors import InputError
from dictrestore.files import arrays
from dictrestore.files.picture import Native, Page, Picture, PixelLimit, series_picture

_NAME = "NIfTI"
_AXES = "XYZTCQQ"  # the fifth holds the components of a vector
_LENGTHS = {1: "m", 2: "mm", 3: "um"}  # by the low bits of xyzt_units
_TIMES = {8: "s", 16: "ms", 24: "us"}  # and by the next; higher codes are spectral
_LENGTH_BITS, _TIME_BITS = 7, 56
_CIFTI_INTENTS = range(3000, 3100)
_LONGEST_SIDE = 2**15 - 1  # in NIfTI-1
_NO_EXTENSIONS = bytes(4)
_COLOUR_TYPES = {3: "RGB", 4: "RGBA"}
_WIDER_TYPES = {"bool": "uint8", "float16": "float32"}


def read(path: Path, limit: PixelLimit) -> Picture:
    """Return the slices of a NIfTI file as pages of physical values."""
    with path.open("rb") as stream:
        start = stream.read(Nifti2Header.sizeof_hdr)
        kind = Nifti2Header if start[4:7] in (b"n+2", b"ni2") else Nifti1Header
        if len(start) < kind.sizeof_hdr:
            raise EOFError("its header is cut short")
        header: Any = kind(start[: kind.sizeof_hdr], check=False)
        stored, colours = _checked_type(header)
        voxels = max(int(header["vox_offset"]), kind.single_vox_offset)
        stream.seek(kind.sizeof_hdr)
        arrays.check_left(stream, voxels - kind.sizeof_hdr)
        extensions = stream.read(voxels - kind.sizeof_hdr)
        sides, series = header.get_data_shape(), _series(header, colours)
        slope, intercept = _scaling(header)

        def physical(block: Array) -> Array:
            return block if (slope, intercept) == (1, 0) else block * np.float64(slope) + intercept

        shape = (*sides, colours) if colours else sides
        order = [*reversed(range(len(sides))), *range(len(sides), len(shape))]
        planes = arrays.read_pages(stream, series, shape, stored, order, limit, physical)
    native = _native(arrays.FileHeader(header, extensions, planes[0].dtype))
    return series_picture(series, planes, colours == 4, native)


def write(stream: BinaryIO, picture: Picture) -> None:
    """Write a picture as NIfTI, under the header that it came with if it has one."""
    series, first = arrays.one_series(picture), picture.pages[0]
    shape, original = series.shape(first.pixels.shape), first.metadata.own(_NAME)
    colours = [series.axes.index("S")] if _has_colour_type(series, first) else []
    if original and len(shape) - len(colours) == len(original.header.get_data_shape()):
        places: list[int | None] = [axis for axis in range(len(shape)) if axis not in colours]
    else:
        places = _places(series, colours)
    sides = [1 if axis is None else shape[axis] for axis in places]
    header = _renewed(original, sides) if original else _new_header(series, first, sides)
    # Not by nibabel's own method, which would reset the sizes of the axes that are not in use.
    header["dim"][: len(sides) + 1] = [len(sides), *sides]
    if not original or original.dtype != first.pixels.dtype:
        name = _COLOUR_TYPES[first.channels] if colours else first.pixels.dtype.name
        header.set_data_dtype(_WIDER_TYPES.get(name, name))
        header["scl_slope"], header["scl_inter"] = 1, 0
        if first.pixels.dtype.kind != "f":  # the range for display is in the old values
            header["cal_min"] = header["cal_max"] = 0
    extensions = original.extensions if original else _NO_EXTENSIONS
    header["vox_offset"] = header.sizeof_hdr + len(extensions)
    stream.write(header.binaryblock + extensions)

    stored, (slope, intercept) = _checked_type(header)[0], _scaling(header)
    order = [axis for axis in reversed(places) if axis is not None] + colours
    extremes = []
    for block in arrays.stored_blocks(series, picture.pages, order):
        values = block if (slope, intercept) == (1, 0) else (block - intercept) / slope
        if stored.kind in "iu" and values.dtype.kind == "f":
            values = np.rint(np.nan_to_num(values)).clip(np.iinfo(stored).min, np.iinfo(stored).max)
        stream.write(values.astype(stored).tobytes())
        extremes += [values.min(), values.max()]
    if "glmax" in header.keys() and (header["glmax"] or header["glmin"]):  # noqa: SIM118
        # The extremes of the stored values, which only the older ANALYZE programs state.
        known = np.nan_to_num(np.array(extremes, float)).clip(-(2**31), 2**31 - 1)
        header["glmin"], header["glmax"] = np.floor(known.min()), np.ceil(known.max())
        stream.seek(0)
        stream.write(header.binaryblock)


def losses(series: Series, page: Page) -> list[str]:
    """Return what NIfTI cannot state of an array from another format."""
    is_colour = page.colour in ("rgb", "cmyk") or page.alpha
    if len(_places(series, [])) > len(_AXES):
        raise InputError(f"NIfTI cannot hold the axes {series.axes}; write a .tif")
    if is_colour and not _has_colour_type(series, page):
        return ["the meaning of its channels, which lie along the fifth axis"]
    return []


def _checked_type(header: Any) -> tuple[np.dtype[Any], int]:
    """Return the type of a stored sample, and the colours in a voxel or 0."""
    if header["magic"].item().startswith(b"ni"):
        raise InputError(
            "NIfTI in two files (.hdr and .img) is not supported; "
            "join them with nibabel's `nib-convert NAME.hdr NAME.nii`"
        )
    if header["intent_code"] in _CIFTI_INTENTS:
        raise InputError("it is a CIFTI file, which holds a matrix and not a picture")
    if not 2 <= header["dim"][0] <= len(_AXES) or min(header.get_data_shape()) < 1:
        raise InputError(f"its dimensions are {header['dim'].tolist()}, which is not a picture")
    label = header.get_value_label("datatype")
    if label in _COLOUR_TYPES.values():
        return np.dtype(np.uint8), len(label)
    if not label.startswith(("int", "uint", "float")) or label == "float128":
        raise InputError(f"NIfTI with {label} voxels is not supported; save real numbers instead")
    return header.get_data_dtype(), 0


def _scaling(header: Any) -> tuple[float, float]:
    """Return the slope and intercept: (1, 0) if the slope is zero or the voxels are colours."""
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if not slope or not np.isfinite(slope) or header.get_data_dtype().names:
        return 1, 0
    return slope, intercept if np.isfinite(intercept) else 0


def _series(header: Any, colours: int) -> Series:
    sides, units = header.get_data_shape(), int(header["xyzt_units"])
    axes = _AXES[: len(sides)]
    if units & _TIME_BITS > max(_TIMES):
        axes = axes.replace("T", "Q")
    names = [*[_LENGTHS.get(units & _LENGTH_BITS)] * 3, _TIMES.get(units & _TIME_BITS)]
    stated = zip("XYZT", zip(np.abs(header["pixdim"][1:5]), names, strict=True), strict=True)
    channels = "S" * bool(colours)
    return arrays.with_spacing(Series(axes + channels, sides[2:], channels), dict(stated))


def _native(original: arrays.FileHeader) -> Native:
    contents, warnings = ["its position, orientation and the rest of its NIfTI header"], []
    if original.extensions[0]:
        contents.append("its NIfTI extensions")
        warnings.append("copied unchanged, so any voxel size there is the old one: its extensions")
    if _is_sliced_in_plane(original.header):
        warnings.append("left out, as its slices are enlarged into others: their timing")
    header = original.header
    affine = _qform(header) if header["qform_code"] else None
    affine = np.nan_to_num(header.get_sform()) if header["sform_code"] else affine
    limits = arrays.scaled_range(header.get_data_dtype(), *_scaling(header))
    return Native(_NAME, original, tuple(contents), tuple(warnings), affine, limits)


def _qform(header: Any) -> Array | None:
    """Return the affine that the quaternion states, or None: an unused one may hold anything."""
    # As in nibabel's loader, the sign of a voxel size is ignored, and a qfac of 0 is read as 1.
    mended = header.copy()
    mended["pixdim"][:4] = -1 if header["pixdim"][0] < 0 else 1, *abs(header["pixdim"][1:4])
    with suppress(HeaderDataError, ValueError):
        return np.nan_to_num(mended.get_qform())
    return None


def _is_sliced_in_plane(header: Any) -> bool:
    return header.get_dim_info()[2] in (0, 1) and bool(header["slice_code"])


def _has_colour_type(series: Series, page: Page) -> bool:
    return series.channels == "S" and page.colour == "rgb" and page.pixels.dtype == np.uint8


def _places(series: Series, colours: list[int]) -> list[int | None]:
    """Return the array's axis for each of NIfTI's, or None. Unnamed axes take free ones."""
    places = [series.axes.index(each) if each in series.axes else None for each in "XYZTC"]
    for axis in reversed(range(len(series.axes))):
        if axis not in places and axis not in colours:
            first = _AXES.index("Z" if series.axes[axis] == "Q" else "C")
            places.append(None)
            places[places.index(None, first)] = axis
    while places[-1] is None:
        places.pop()
    return places


def _new_header(series: Series, page: Page, sides: list[int]) -> Any:
    """Return a header with no orientation, since the other formats have none to give."""
    kind = Nifti2Header if max(sides) > _LONGEST_SIDE else Nifti1Header
    header: Any = kind(endianness="<")
    unit = series.unit if series.unit in ("", *_LENGTHS.values()) else "um"
    spacing = arrays.current_spacing(series, page.zoom, unit)
    header["pixdim"][1:5] = [spacing.get(letter, 1) for letter in "XYZT"]
    codes = {name: code for code, name in (_LENGTHS | _TIMES).items()}
    header["xyzt_units"] = codes.get(unit, 0) + codes["s"] * ("T" in spacing)
    return header


def _renewed(original: arrays.FileHeader, sides: list[int]) -> Any:
    """Return a copy of the header for voxels of `sides` that fill the same space."""
    header, before = original.header.copy(), original.header.get_data_shape()
    if max(sides) > _LONGEST_SIDE and header.sizeof_hdr == Nifti1Header.sizeof_hdr:
        raise ValueError(f"NIfTI-1 holds no side over {_LONGEST_SIDE}")
    steps = np.ones(3)
    steps[: len(before)] = np.divide(before[:3], sides[: len(before[:3])])
    if (steps == 1).all():
        return header
    # Indices count from the centre of the first voxel, and that moves towards the corner.
    new_to_old = np.diag([*steps, 1])
    new_to_old[:3, 3] = (steps - 1) / 2
    for name, row in zip("xyz", header.get_sform() @ new_to_old, strict=False):
        header["srow_" + name] = row
    if (qform := _qform(header)) is not None:
        for name, offset in zip("xyz", (qform @ new_to_old)[:, 3], strict=False):
            header["qoffset_" + name] = offset
    header["pixdim"][1:4] *= steps
    if _is_sliced_in_plane(header):
        for name in ("slice_code", "slice_start", "slice_end", "slice_duration"):
            header[name] = 0
    return header
