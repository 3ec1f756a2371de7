"""Read every picture of a TIFF as it is displayed, with its tags, axes and spacing."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, RESUNIT, TiffPage

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.axes import Series
from dictrestore.core.deferred import Spool
from dictrestore.files import exif, ifd, palettes
from dictrestore.files.arrays import with_spacing
from dictrestore.files.chatter import STALE_SIZE, applying, left_out, listing
from dictrestore.files.ifd import Dialect, DirectoryReader, Tag
from dictrestore.files.picture import Metadata, Native, Page, Picture, PixelLimit, page_kind
from dictrestore.files.tiff import gdal, imagej, ome, samples, tags
from dictrestore.files.tiff.inventory import Entry, take_inventory
from dictrestore.files.tiff.samples import UNITS_PER_INCH, Layout, ShapeNote, layout_of
from dictrestore.imaging.masks import union
from dictrestore.imaging.nodata import marker

_MAYBE_A_STACK = (
    "its fourth plane is taken for alpha; if it is a stack, save it with photometric='minisblack'"
)

_MICRONS = 1e6


def read(path: Path, limit: PixelLimit) -> Picture:
    """Return every picture in a TIFF as a page, with the series that the pages form."""
    # For ScanImage, tifffile would guess where the directories lie, and read none of them.
    with path.open("rb") as stream, tifffile.TiffFile(path, is_scanimage=False) as file:
        reader = DirectoryReader(stream)
        entries, lost = take_inventory(file, reader)
        limit.check_all(entry.extent for entry in entries)
        for entry in entries:
            samples.check_supported(entry.page)
        xml, notes = _take_ome(entries, path, len(file.pages))
        pages = list(_decoded(entries, path, reader.dialect, lost))
        first = replace(_restated(file, layout_of(pages[0]), len(pages)), ome=xml)
    metadata = pages[0].metadata
    dpi = None if first.unitless_resolution else metadata.dpi
    pages[0] = replace(pages[0], metadata=replace(metadata, dpi=dpi, native=_native(first)))
    series = _find_series(pages)
    numbered = zip(pages, _channel_numbers(pages, series), strict=True)
    pages = [replace(page, origin=replace(page.origin, channel=n)) for page, n in numbered]
    if first.shape_note and first.planar and pages[0].alpha and not first.premultiplied:
        notes.append(_MAYBE_A_STACK)
    if any(layout_of(page).palette for page in pages):
        notes.append(palettes.APPLIED)
    if file.is_micromanager:
        lost.append("Micro-Manager's summary and index")
    return Picture(pages, notes=(*notes, *left_out(lost)), series=tuple(series))


def _take_ome(entries: list[Entry], path: Path, directories: int) -> tuple[str | None, list[str]]:
    """Remove OME's XML from the first page's tags. Return it for this file alone, and notes."""
    first = entries[0]
    found = ifd.find(first.tags, tags.DESCRIPTION)
    if not (first.page.is_ome and found):
        return None, []
    first.tags = tuple(tag for tag in first.tags if tag is not found)
    positions, count = {}, 0
    for entry in entries:
        positions[entry.index], count = count, count + entry.extent[0]
    return ome.self_contained(found.text.strip(), path, positions, directories)


def _decoded(entries: list[Entry], path: Path, dialect: Dialect, lost: list[str]) -> Iterator[Page]:
    """Yield the pages, decoded one at a time. Those of a large stack stay on disk."""
    spool, note, described = Spool(), None, 0
    beside = gdal.read_sidecars(path, *entries[0].extent[1:3])
    for entry in entries:
        if entry.note or described <= 0:
            note, described = entry.note, entry.note.pictures if entry.note else 0
        for page in _pages(entry, note, dialect, beside, lost):
            yield replace(page, pixels=spool.keep(page.pixels))
        described -= entry.extent[0]
        beside = gdal.Sidecars()  # they describe the first picture only


def _pages(
    entry: Entry, note: ShapeNote | None, dialect: Dialect, beside: gdal.Sidecars, lost: list[str]
) -> Iterator[Page]:
    """Yield the pages of one entry, and add to `lost` what they cannot carry."""
    stored = entry.page
    lost += filter(None, map(tags.loss, entry.tags))
    fresh = tuple(gdal.without_items(tag, gdal.STATISTICS) for tag in entry.tags)
    lost += ["GDAL's statistics of the old pixels"] * (fresh != entry.tags)
    carried = [gdal.without_items(tag, gdal.STORAGE) for tag in fresh if not tags.loss(tag)]
    nodata = None
    if stated := ifd.find(carried, gdal.NODATA):
        try:
            nodata = float(stated.text.replace(b",", b"."))
        except ValueError:
            lost.append("its no-data value, which is no number")
    nodata = gdal.nodata_value(nodata, beside, stored.samplesperpixel)
    if stored.dtype is not None and nodata is not None:  # what absent tiles are filled with
        stored.nodata = marker(nodata, stored.dtype) or (nodata if stored.dtype.kind == "f" else 0)
    # GDAL ignores orientation, and so do the coordinates of a map.
    is_map = any(tag.code in gdal.GEOREFERENCING for tag in carried)
    orientation = 1 if is_map else ifd.whole_number(carried, tags.ORIENTATION)
    taken = [gdal.NODATA, tags.XMP, tags.ICC, *[tags.ORIENTATION] * (not is_map)]
    taken += [tags.COLORMAP] * (stored.photometric == PHOTOMETRIC.PALETTE)
    kept = [tag for tag in carried if tag.value and tag.code not in taken]
    metadata, own = _share_out(kept, stored.parent.is_stk)
    blocks = {tag.code: tag.value for tag in carried}
    xmp = blocks.get(tags.XMP, b"").rstrip(b"\0") or None
    metadata = replace(metadata, icc=blocks.get(tags.ICC), xmp=xmp)
    is_of_gdal = any(code in stored.tags for code in gdal.TAGS)
    masked, infrared = _attached(entry.mask)
    gap_colour = beside.gap_colour or gdal.gap_colour(carried)

    of_first: dict[str, Any] = {"tags": own, "shape_note": entry.note}
    for block in entry.blocks():
        gaps = union(union(beside.missing, masked), gdal.pixels_of_colour(block, gap_colour))
        for pixels in [block] if block.shape[2] > entry.bands else np.moveaxis(block, 2, 0):
            page, layout = samples.interpret(pixels, stored, note, nodata, is_of_gdal)
            layout, dpi = _with_resolution(stored, _with_storage(entry, layout, dialect))
            described = replace(metadata, dpi=dpi, native=_native(replace(layout, **of_first)))
            page = replace(page, metadata=described, missing=union(gaps, page.missing))
            yield exif.upright(replace(page, infrared=infrared), orientation)
            of_first, metadata = {}, replace(metadata, exif=None)  # the others repeat none of it


def _attached(mask: TiffPage | None) -> tuple[Mask | None, Array | None]:
    """Return the gaps that a mask page marks, or else the infrared that it holds.

    SilverFast flags its infrared as a mask. It is known by being a grey page with many levels.
    """
    if mask is None:
        return None, None
    if mask.photometric == PHOTOMETRIC.MINISBLACK and mask.ndim == 2:
        plane = samples.decoded(mask).reshape(mask.shape)
        if ((plane != 0) & (plane != plane.max())).any():
            return None, plane
    return gdal.gaps_of_mask(mask), None


def _share_out(carried: list[Tag], is_stk: bool) -> tuple[Metadata, tuple[Tag, ...]]:
    """Return the tags that any format can take, as EXIF, and those that only a TIFF can."""
    described = [tag for tag in carried if tags.is_descriptive(tag)]
    # The name of a program alone is not worth an EXIF block, and one block holds one description.
    if all(tag.code == tags.SOFTWARE for tag in described):
        described = []
    if is_stk or sum(tag.code == tags.DESCRIPTION for tag in carried) > 1:
        described = [tag for tag in described if tag.code != tags.DESCRIPTION]
    own = (tag for tag in carried if tag not in described)
    own = (imagej.in_ascii(tag) if imagej.is_description(tag) else tag for tag in own)
    return Metadata(exif=exif.exif_block(described)), tuple(own)


def _with_storage(entry: Entry, layout: Layout, dialect: Dialect) -> Layout:
    stored = entry.page
    tile = (stored.tilelength, stored.tilewidth)
    is_tiled = stored.is_tiled and not (tile[0] % 16 or tile[1] % 16 or entry.is_folded)
    if stored.bitspersample == 1:
        options = stored.tags.valueof(samples.GROUP_3_OPTIONS, 0)
        compression = COMPRESSION(stored.compression)
        layout = replace(layout, bilevel_compression=compression, group_3_options=options)
    return replace(layout, dialect=dialect, tile=tile if is_tiled else None, bands=entry.bands)


def _with_resolution(stored: TiffPage, layout: Layout) -> tuple[Layout, tuple[float, float] | None]:
    across, down = stored.resolution if "XResolution" in stored.tags else (0, 0)
    if not (0 < across < math.inf and 0 < down < math.inf):
        return layout, None
    if stored.resolutionunit not in UNITS_PER_INCH:
        return replace(layout, unitless_resolution=(across, down)), None
    unit = RESUNIT(stored.resolutionunit)
    return replace(layout, unit=unit), (across * UNITS_PER_INCH[unit], down * UNITS_PER_INCH[unit])


def _native(layout: Layout) -> Native:
    note = layout.shape_note
    is_negative = layout.photometric == PHOTOMETRIC.MINISWHITE and not layout.inverted_from
    held = {
        "TIFF lookup table": layout.colormap is not None,
        "OME metadata": layout.ome,
        "tifffile metadata": note and note.fields.keys() - {"shape", "axes"},
        "the place of alpha among its bands": layout.alpha_at != -1,
        "the mark that its lowest value is white": is_negative,
    }
    contents = [*tags.contents(layout.tags), *applying(held)]
    warnings = imagej.enlargement_warnings(layout.tags)
    warnings += ome.enlargement_warnings(layout.ome) if layout.ome else []
    unknown = tags.may_state_pixel_size(layout.tags)
    if note and any(tags.speaks_of_size(each) for each in note.other_fields):
        unknown.append("its tifffile metadata")
    if layout.ome and tags.speaks_of_size(ome.annotations(layout.ome)):
        unknown.append("its OME annotations")
    warnings += [f"{STALE_SIZE}: {listing(unknown)}"] if unknown else []
    return Native("TIFF", layout, tuple(contents), tuple(warnings))


def _find_series(pages: Sequence[Page]) -> list[Series]:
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


def _channel_numbers(pages: Sequence[Page], series: Sequence[Series]) -> list[int]:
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


def _restated(file: tifffile.TiffFile, layout: Layout, pictures: int) -> Layout:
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
