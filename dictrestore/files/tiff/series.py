"""The axes and spacing of a TIFF's pages: read from its description, or stated in a new one."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from dictrestore.core.axes import Series
from dictrestore.files.arrays import current_spacing, rearranged, with_spacing
from dictrestore.files.picture import Native, Page, Picture, page_kind
from dictrestore.files.tiff import imagej, ome
from dictrestore.files.tiff.layout import Layout, ShapeNote, layout_of

_MICRONS = 1e6

_IMAGEJ_TYPES = ("uint8", "uint16", "float32")


def find_series(pages: Sequence[Page]) -> list[Series]:
    """Return series that take all of the pages in turn. Undescribed pages lie along Q."""
    first = layout_of(pages[0])
    stated = {}
    if first.ome:
        for start, counts, spacing in ome.arrays(first.ome):
            stated[start] = with_spacing(_series(counts, pages[start]), spacing)
    elif any(map(imagej.is_description, first.tags)) and not first.shape_note:
        series = _series(imagej.page_counts(first.tags, len(pages)), pages[0])
        fields = imagej.fields(first.tags)
        # ImageJ leaves out a step of 1 between slices.
        usual = {"spacing": "1"} if fields.get("unit", "pixel") not in ("pixel", "pixels") else {}
        stated[0] = _calibrated(series, pages[0], usual | fields)
    else:
        stated = {n: _noted(page) for n, page in enumerate(pages) if layout_of(page).shape_note}

    found: list[Series] = []
    done = 0
    for start, series in sorted(stated.items()):
        run = pages[start : start + len(series)]
        if start >= done and len(run) == len(series) and len(set(map(_kind, run))) == 1:
            found += [*_unnamed(pages[done:start]), series]
            done = start + len(series)
    return [*found, *_unnamed(pages[done:])]


def channel_numbers(pages: Sequence[Page], series: Sequence[Series]) -> list[int]:
    """Return for each page a number that only pages of its series and channel share."""
    if xml := layout_of(pages[0]).ome:  # which may put its planes in any order
        found = ome.channels(xml)
        places = [found.get(index, (-1, 0)) for index in range(len(pages))]
    else:
        places = [
            (number, index[each.page_axes.index("C")] if "C" in each.page_axes else 0)
            for number, each in enumerate(series)
            for index in np.ndindex(*each.counts)
        ]
    numbers = {place: number for number, place in enumerate(dict.fromkeys(places))}
    return [numbers[place] for place in places]


def _kind(page: Page) -> object:
    return page_kind(page), layout_of(page).bands


def _unnamed(pages: Sequence[Page]) -> Iterator[Series]:
    for _, group in groupby(pages, _kind):
        run = list(group)
        yield _series({"Q": len(run) // layout_of(run[0]).bands}, run[0])


def _series(counts: dict[str, int], page: Page) -> Series:
    """Return the series of directories along `counts`, slowest first, without axes of length 1."""
    layout = layout_of(page)
    counts = {letter: count for letter, count in counts.items() if count > 1}
    axes, lengths = "".join(counts), tuple(counts.values())
    if layout.bands > 1:
        letter, channels, lengths = "Q" if "C" in axes else "C", "", (*lengths, layout.bands)
    else:
        are_bands = page.colour == "other" and "C" not in axes
        letter = channels = "" if page.pixels.ndim == 2 else "C" if are_bands else "S"
    return Series(axes + (letter + "YX" if layout.planar else "YX" + letter), lengths, channels)


def _noted(page: Page) -> Series:
    """Return the series that tifffile's note on a page describes."""
    note = layout_of(page).shape_note
    assert note
    given = note.fields.get("axes", "").upper() or "Q" * len(note.shape)
    within = note.sample_axis if note.samples > 1 else None
    letters = ["Q"] * len(given)
    letters[note.plane[0]], letters[note.plane[1]] = "YX"
    for axis, letter in enumerate(given):
        if axis in note.plane:
            continue
        if axis == note.sample_axis and letter not in "ZTC":
            letter = "S" if axis == within else "C"
        if letter not in letters and (letter in "ZTC" or axis == within):
            letters[axis] = letter
    channels = "" if within is None else letters[within]
    counts = tuple(n for axis, n in enumerate(note.shape) if axis not in (*note.plane, within))
    if page.channels != note.samples:  # a palette has become RGB
        letters, channels = [*letters, "S"], "S"
    return _calibrated(Series("".join(letters), counts, channels), page, dict(note.fields))


def _calibrated(series: Series, page: Page, fields: dict[str, str]) -> Series:
    """Return the series with the spacing in ImageJ's fields, which tifffile's note may hold too."""
    layout, unit = layout_of(page), fields.get("unit")
    resolution = layout.unitless_resolution
    if page.metadata.dpi and unit:
        resolution = layout.per_unit(page.metadata.dpi)
    stated: dict[str, tuple[object, object]] = {}
    if resolution and (unit or "spacing" in fields or resolution != (1, 1)):
        stated["X"] = 1 / resolution[0], unit
        stated["Y"] = 1 / resolution[1], fields.get("yunit", unit)
    stated["Z"] = fields.get("spacing"), fields.get("zunit", unit)
    stated["T"] = fields.get("finterval"), fields.get("tunit", "s")
    series = with_spacing(series, stated)
    return series if series.spacing else with_spacing(series, ome.spacing(fields))


def restated(file: tifffile.TiffFile, layout: Layout, pictures: int) -> Layout:
    """Return the first page's layout, with MetaMorph's or Zeiss's calibration in an open form."""
    if file.is_stk:
        return _metamorph(file, layout, pictures)
    return _lsm(file, layout, pictures) if file.is_lsm else layout


def _metamorph(file: tifffile.TiffFile, layout: Layout, pictures: int) -> Layout:
    found = file.stk_metadata or {}
    along = "frames" if file.series[0].axes.startswith("T") else "slices"
    fields: dict[str, Any] = {"images": pictures, along: pictures}
    sizes = [float(found.get(axis + "Calibration") or 0) for axis in "XY"]
    if found.get("SpatialCalibration") and min(sizes) > 0:
        layout = replace(layout, unitless_resolution=(1 / sizes[0], 1 / sizes[1]))
        fields["unit"] = found.get("CalibrationUnits") or "pixel"
    if spacing := abs(float(found.get("ZDistance", [0])[0])):
        fields["spacing"] = spacing
    return replace(layout, tags=(*layout.tags, imagej.description(fields, file.byteorder)))


def _lsm(file: tifffile.TiffFile, layout: Layout, pictures: int) -> Layout:
    found, series, page = file.lsm_metadata or {}, file.series[0], file.pages.first
    sizes = {axis: found.get("VoxelSize" + axis, 0) * _MICRONS for axis in "XYZ"}
    if min(sizes["X"], sizes["Y"]) > 0:
        layout = replace(layout, unitless_resolution=(1 / sizes["X"], 1 / sizes["Y"]))
    if "YX" not in series.axes or math.prod(series.shape) != pictures * page.size:
        return layout
    fields = {"axes": series.axes, "unit": "um", "spacing": sizes["Z"]}
    fields |= {"finterval": found["TimeIntervall"]} if found.get("TimeIntervall") else {}
    plane = series.axes.index("Y"), series.axes.index("X")
    note = ShapeNote({"shape": None, **fields}, series.shape, plane, False, page.samplesperpixel)
    return replace(layout, shape_note=note)


def described_pages(picture: Picture) -> list[Page]:
    """Return the pages, with a description on the first of each array from another format."""
    if not picture.series or any(page.metadata.own("TIFF") for page in picture.pages):
        return picture.pages
    pages: list[Page] = []
    for series, numbers in picture.arrays:
        run = picture.pages[numbers.start : numbers.stop]
        if picture.format == "NIfTI":  # nibabel lists the axes fastest first, and viewers last
            series, run = rearranged(series, run, "QTZCYXS")
            series = _without_ones(series)
        layout = _stating_layout(series, run[0], alone=len(run) == len(picture.pages))
        others = replace(layout, tags=(), shape_note=None)
        for page in run:
            native, layout = Native("TIFF", layout), others
            pages.append(replace(page, metadata=replace(page.metadata, native=native)))
    return pages


def _without_ones(series: Series) -> Series:
    """Return the series without axes of length 1, which NIfTI has and ImageJ cannot state."""
    kept = [each for each in zip(series.page_axes, series.counts, strict=True) if each[1] > 1]
    axes = "".join(letter for letter, _ in kept) + "YX" + series.channels
    return replace(series, axes=axes, counts=tuple(count for _, count in kept))


def _stating_layout(series: Series, page: Page, alone: bool) -> Layout:
    layout, spacing = layout_of(page), current_spacing(series, (1, 1))
    fields: dict[str, object] = {"unit": series.unit} if series.unit else {}
    named = ("spacing", "Z"), ("finterval", "T")
    fields |= {name: spacing[letter] for name, letter in named if letter in spacing}
    if {"X", "Y"} <= spacing.keys():
        across, down = "YX" if series.axes.endswith("XY") else "XY"  # as the pages are stored
        layout = replace(layout, unitless_resolution=(1 / spacing[across], 1 / spacing[down]))
    elif series.axes in ("YX", "YXS") and alone:
        return layout
    if alone and _suits_imagej(series, page):
        counts = zip(map(imagej.AXES.__getitem__, series.page_axes), series.counts, strict=True)
        fields = {"images": len(series), **dict(counts), "hyperstack": "true", **fields}
        fields |= {"mode": "grayscale"} if "C" in series.axes else {}
        return replace(layout, tags=(imagej.description(fields, "<"),))

    shape, axes = series.shape(page.pixels.shape), series.axes
    order = series.page_axes + "{}"
    planar = page.channels > 1 and axes == order.format(series.channels + "YX")
    folded = not planar and axes != order.format("YX" + series.channels)
    plane = axes.index("Y"), axes.index("X")
    within = axes.index(series.channels) if series.channels else None
    note = ShapeNote({"shape": None, "axes": axes, **fields}, shape, plane, folded, page.channels)
    if folded:
        layout = replace(layout, photometric=PHOTOMETRIC.MINISBLACK, extrasamples=())
    return replace(layout, planar=planar, shape_note=replace(note, sample_axis=within))


def _suits_imagej(series: Series, page: Page) -> bool:
    """Return whether ImageJ's description can state the whole array, so that Fiji knows it."""
    if not re.fullmatch("T?Z?C?YXS?", series.axes) or 1 in series.shape(page.pixels.shape):
        return False
    kind = page.pixels.dtype.name
    is_rgb = page.colour == "rgb" and not page.alpha and kind == "uint8"
    says_more = page.white or page.bilevel or page.metadata.dpi or page.metadata.exif
    return (is_rgb or (page.channels == 1 and kind in _IMAGEJ_TYPES)) and not says_more
