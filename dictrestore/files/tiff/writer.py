"""Write pages as a lossless TIFF: laid out as the one they came from, or with their axes stated."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, FILETYPE, PHOTOMETRIC, RESUNIT

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.axes import Series
from dictrestore.files import exif, ifd
from dictrestore.files.arrays import current_spacing, rearranged
from dictrestore.files.ifd import Dialect, DirectoryReader, Tag
from dictrestore.files.picture import Native, Page, Picture
from dictrestore.files.tiff import gdal, imagej, ome, samples, tags
from dictrestore.files.tiff.samples import Layout, ShapeNote, layout_of

_CLASSIC_BYTES = 2**32 - 2**26
_SUBFILE_TYPE, _COMPRESSION = 254, 259
# What tifffile itself can do with a page of one bit.
_BILEVEL_CODINGS = (
    *(COMPRESSION.NONE, COMPRESSION.PACKBITS, COMPRESSION.LZW),
    *(COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE, COMPRESSION.LZMA, COMPRESSION.ZSTD),
)
_IMAGEJ_TYPES = ("uint8", "uint16", "float32")


@dataclass(frozen=True)
class Run:
    """Directories that are written under the tags of one page. Usually there is only one."""

    page: Page
    layout: Layout
    count: int
    shape: tuple[int, ...]  # of each of `blocks`: (H, W, C)
    blocks: Iterable[Array]  # as they are stored
    one_bit: bool = False
    contiguous: bool = False
    missing: Mask | None = None  # to be written as a mask


def write(stream: BinaryIO, picture: Picture) -> None:
    """Write a picture as a TIFF, page by page."""
    pages = _described_pages(picture)
    first, is_imagej = layout_of(pages[0]), _is_imagej_stack(pages)
    is_huge = sum(page.pixels.nbytes for page in pages) > _CLASSIC_BYTES
    # Tags keep their bytes, so the file keeps their byte order.
    described = exif.exif_tags(pages[0].metadata.exif)
    dialect = first.dialect or Dialect(described[0].order if described else "<")
    dialect = replace(dialect, big=dialect.big or (is_huge and not is_imagej))
    amendments: list[tuple[int, Tag]] = []
    handle = tifffile.FileHandle(stream, mode="wb", name="output")
    writer = tifffile.TiffWriter(handle, bigtiff=dialect.big, byteorder=dialect.order, ome=False)
    with writer as file:
        written = 0
        for run in [_imagej_run(pages)] if is_imagej else _runs(pages):
            carried, options = _tags(run, dialect, pages), _options(run, dialect)
            amendments += [(written, tag) for tag in carried if tag.children is not None]
            if coding := _fax_coding(run):
                tag = dialect.tag(_COMPRESSION, ifd.SHORT, coding)
                amendments += [(written + each, tag) for each in range(run.count)]
            file.write(
                extratags=[_for_tifffile(tag, dialect) for tag in carried],
                software=False if ifd.find(carried, tags.SOFTWARE) else "dictrestore",
                # Beyond 4 GB, ImageJ has one directory for the whole stack.
                truncate=is_huge and not dialect.big,
                **options,
            )
            written += run.count
            shared = {name: options[name] for name in ("tile", "metadata", "maxworkers")}
            shared |= {"compression": "zlib", "software": False}
            for plane, photometric in _attached(run.missing, run.page.infrared):
                # tifffile flags only 1-bit pages as masks, so `_amend` puts the flag right.
                kind = FILETYPE.MASK if plane.dtype == bool else FILETYPE.PAGE
                file.write(plane, subfiletype=kind, photometric=photometric, **shared)
                amendments.append((written, dialect.tag(_SUBFILE_TYPE, ifd.LONG, FILETYPE.MASK)))
                written += 1
    _amend(stream, amendments)


def _attached(missing: Mask | None, infrared: Array | None) -> list[tuple[Array, PHOTOMETRIC]]:
    """Return the planes that follow a page, flagged as masks, each with its photometric."""
    planes = [] if missing is None else [(~missing, PHOTOMETRIC.MASK)]
    return planes + ([] if infrared is None else [(infrared, PHOTOMETRIC.MINISBLACK)])


def _options(run: Run, dialect: Dialect) -> dict[str, Any]:
    """Return the arguments of `TiffWriter.write` for a run: its samples, and how to store them."""
    page, layout, (height, width, channels) = run.page, run.layout, run.shape
    dtype = np.dtype(bool) if run.one_bit else page.pixels.dtype.newbyteorder(dialect.order)
    planar = layout.planar and channels > 1
    shape = (channels, height, width) if planar else run.shape[: 2 + (channels > 1)]
    blocks = (np.moveaxis(each, 2, 0) if planar else each for each in run.blocks)
    arrays = (np.ascontiguousarray(each, dtype).reshape(shape) for each in blocks)
    options = {
        "shape": (run.count, *shape),
        "dtype": dtype,
        "photometric": layout.photometric,
        "planarconfig": None if channels == 1 else "separate" if planar else "contig",
        "extrasamples": layout.extrasamples or None,
        "colormap": layout.colormap,
        "tile": None if run.contiguous and not page.white else layout.tile,
        "iccprofile": page.metadata.icc,
        "metadata": None,
        "maxworkers": 1,
        **_resolution(run),
    }
    if coding := _fax_coding(run):
        # tifffile takes the finished strips under another name, which `_amend` puts right.
        strips = (samples.encode_fax(each, coding, layout.group_3_options) for each in arrays)
        disguise = {"compression": COMPRESSION.PACKBITS, "rowsperstrip": height, "tile": None}
        return {**options, "data": strips, **disguise}
    if run.one_bit:
        is_known = layout.bilevel_compression in _BILEVEL_CODINGS
        options["compression"] = layout.bilevel_compression if is_known else "zlib"
    elif page.white:  # packed bits cannot be compressed
        options["bitspersample"] = page.white.bit_length()
    elif not run.contiguous:
        options |= {"compression": "zlib", "predictor": dtype.kind in "iu" and dtype.itemsize < 8}
    # Given an iterator and a tile, tifffile expects tiles.
    return {**options, "data": np.stack(list(arrays)) if options["tile"] else arrays}


def _fax_coding(run: Run) -> COMPRESSION | None:
    coding = run.layout.bilevel_compression
    return coding if run.one_bit and coding in samples.FAX_CODINGS else None


def _resolution(run: Run) -> dict[str, Any]:
    page, layout = run.page, run.layout
    if page.metadata.dpi:
        per_unit, unit = layout.per_unit(page.metadata.dpi), layout.unit
    elif layout.unitless_resolution:
        across, down = layout.unitless_resolution
        per_unit, unit = (across * page.zoom[1], down * page.zoom[0]), RESUNIT.NONE
    else:
        return {}
    return {"resolution": tuple(min(dots, 2**32 - 1) for dots in per_unit), "resolutionunit": unit}


def _tags(run: Run, dialect: Dialect, pages: Sequence[Page]) -> list[Tag]:
    page, layout, order = run.page, run.layout, dialect.order
    found = []
    if layout.ome:
        xml = ome.description(layout.ome, pages, _directory_numbers(pages), run.one_bit)
        found.append(Tag(tags.DESCRIPTION, ifd.TEXT, xml, order))
    # An EXIF block also says how its JPEG was stored, and may point to places within itself.
    described, rebuilt = exif.exif_tags(page.metadata.exif), (*tags.REBUILT, tags.XMP, tags.ICC)
    found += [tag for tag in described if tag.code not in rebuilt and not tags.loss(tag)]
    own: Sequence[Tag] = layout.tags
    if page.enlarged:
        own = list(imagej.enlarged(list(gdal.enlarged(own, page.zoom)), page.zoom))
    found += [tag for tag in own if tag.code not in tags.SAMPLE_EXTREMES]
    found += _extremes([tag for tag in own if tag.code in tags.SAMPLE_EXTREMES], run)
    if layout.shape_note:
        text = layout.shape_note.text(page.pixels.shape[0], page.pixels.shape[1], page.channels)
        found.append(Tag(tags.DESCRIPTION, ifd.TEXT, text, order))
    if page.metadata.xmp:
        found.append(Tag(tags.XMP, ifd.BYTE, page.metadata.xmp, order))
    if page.nodata is not None:
        found.append(gdal.nodata_tag(samples.other_side(page.nodata, page, layout), order))
    if _fax_coding(run) == COMPRESSION.CCITTFAX3:
        found.append(dialect.tag(samples.GROUP_3_OPTIONS, ifd.LONG, layout.group_3_options))
    return [tag for tag in found if tag.value]


def _directory_numbers(pages: Sequence[Page]) -> list[int]:
    """Return the index of the directory in which each page is written."""
    steps = ((1 + len(_attached(p.missing, p.infrared))) / layout_of(p).bands for p in pages)
    return [round(each) for each in accumulate(steps, initial=0)]


def _extremes(stated: Sequence[Tag], run: Run) -> Iterator[Tag]:
    """Yield the tags of the lowest and the highest sample, renewed for the new pixels."""
    if not stated or run.layout.dtype != run.page.pixels.dtype or run.layout.palette:
        return
    (block, *_) = run.blocks
    block = block != 0 if run.one_bit else block
    values = np.ma.masked_invalid(block.reshape(-1, block.shape[2]))
    if run.page.nodata is not None:
        values = np.ma.masked_equal(values, run.page.nodata)
    yield from (tags.renewed_extreme(tag, values) for tag in stated)


def _for_tifffile(tag: Tag, dialect: Dialect) -> tuple[int, int, int, Any, bool]:
    if tag.children is not None:  # tifffile refuses pointers, so they get stand-ins
        return tag.code - 1, ifd.LONG8 if dialect.big else ifd.LONG, 1, 0, True
    value = tag.numbers if tag.type in ifd.FRACTIONS else tag.value
    is_once = tag.code not in (tags.COLORMAP, samples.GROUP_3_OPTIONS)  # or on every page of a run
    return tag.code, tag.type, tag.count, value, is_once


def _amend(stream: BinaryIO, amendments: Sequence[tuple[int, Tag]]) -> None:
    """Put into a finished file the tags that tifffile would not write, each in its directory."""
    if not amendments:
        return
    reader = DirectoryReader(stream)
    dialect, chain = reader.dialect, [reader.directory(reader.first, ())]
    for index, tag in amendments:
        while len(chain) <= index:
            chain.append(reader.directory(chain[-1].following, ()))
        stand_in = ifd.find(chain[index].tags, tag.code - (tag.children is not None))
        assert stand_in
        value = tag.value
        if tag.children is not None:
            stream.write(bytes(stream.seek(0, io.SEEK_END) % 2))
            value = dialect.offset.pack(stream.tell())
            stream.write(dialect.pack(tag.children, stream.tell()))
        stream.seek(stand_in.position + dialect.offset.size - dialect.entry.size)
        stream.write(dialect.entry.pack(tag.code, stand_in.type, 1, value))


def _is_imagej_stack(pages: Sequence[Page]) -> bool:
    """Return whether the pages can be one uncompressed block, which ImageJ maps quickly."""
    first, layout = pages[0], layout_of(pages[0])
    own = set(layout.tags)
    return (
        any(map(imagej.is_description, own))
        and not (layout.ome or layout.palette or layout.bands > 1 or first.bilevel)
        and not any(tag.code in tags.SAMPLE_EXTREMES for tag in own)  # these describe one page
        and all(
            (page.pixels.shape, page.pixels.dtype) == (first.pixels.shape, first.pixels.dtype)
            and page.missing is page.infrared is None
            and set(layout_of(page).tags) <= own
            and page.metadata.exif in (None, first.metadata.exif)
            for page in pages
        )
    )


def _imagej_run(pages: Sequence[Page]) -> Run:
    first, layout = pages[0], _current_layout(pages[0])
    blocks = (samples.as_stored(page, layout) for page in pages)
    shape = (*first.pixels.shape[:2], first.channels)
    return Run(first, layout, len(pages), shape, blocks, contiguous=True)


def _runs(pages: Sequence[Page]) -> Iterator[Run]:
    """Yield the runs one at a time, so that a stack is never in memory as a whole."""
    first = layout_of(pages[0])
    # A description speaks for many pages, which must then all have one depth.
    is_described = first.ome or first.shape_note or any(map(imagej.is_description, first.tags))
    may_be_bits = not is_described or all(map(_fits_one_bit, pages))
    # If one page has outgrown its palette, all become RGB, so that a stack stays one array.
    may_be_indexed = all(_entries(page) is not None for page in pages if layout_of(page).palette)
    start = 0
    while start < len(pages):
        page, layout = pages[start], _current_layout(pages[start])
        note, one_bit = layout.shape_note, may_be_bits and _fits_one_bit(page)
        count = note.pictures if note and note.folded else layout.bands
        if note and note.folded:
            array = _folded(pages[start : start + count], note)
            yield Run(page, layout, len(array), array.shape[1:], array, one_bit)
        else:
            run = _run(pages[start : start + count], layout, one_bit and count == 1)
            yield _with_palette(run) if layout.palette and may_be_indexed else run
        start += count


def _fits_one_bit(page: Page) -> bool:
    return page.fits_one_bit or page.white == page.channels == 1


def _current_layout(page: Page) -> Layout:
    layout = layout_of(page)
    if layout.colormap is None or layout.colormap.shape[1] == page.peak + 1:
        return layout
    # At another depth the values no longer index the table, but ImageJ still shows it.
    assert layout.dialect
    shown = layout.colormap[:, :: layout.colormap.shape[1] // 256].ravel().tolist()
    table = layout.dialect.tag(tags.COLORMAP, ifd.SHORT, *shown)
    grey = PHOTOMETRIC.MINISBLACK
    return replace(layout, photometric=grey, colormap=None, tags=(*layout.tags, table))


def _run(bands: Sequence[Page], layout: Layout, one_bit: bool) -> Run:
    page, missing = bands[0], bands[0].missing
    block = np.concatenate([samples.as_stored(each, layout) for each in bands], axis=2)
    if len(bands) > 1:
        layout = replace(layout, extrasamples=(EXTRASAMPLE.UNSPECIFIED,) * (len(bands) - 1))
    colour = gdal.gap_colour(layout.tags)
    if colour and (layout.dtype != block.dtype or layout.palette):  # the mask takes its place
        others = tuple(gdal.without_items(tag, gdal.GAP_COLOUR) for tag in layout.tags)
        layout = replace(layout, tags=others)
    elif colour and missing is not None:
        gdal.step_off_colour(block, colour, missing)
        marked = gdal.pixels_of_colour(block, colour)
        if marked is not None and np.array_equal(marked, missing) and not layout.ome:
            missing = None
    return Run(page, layout, 1, block.shape, [block], one_bit, missing=missing)


def _entries(page: Page) -> Array | None:
    palette = layout_of(page).palette
    if palette is None or page.nodata is not None:
        return None
    return palette.entries_of(np.asarray(page.pixels), page.missing)


def _with_palette(run: Run) -> Run:
    palette, page, entries = run.layout.palette, run.page, _entries(run.page)
    assert palette and entries is not None
    table = np.zeros((3, 256**entries.itemsize), np.uint16)
    table[:, : palette.colormap.shape[1]] = palette.colormap
    layout = replace(run.layout, photometric=PHOTOMETRIC.PALETTE, colormap=table)
    is_marked = page.missing is not None and np.array_equal(page.missing, entries == palette.nodata)
    page = replace(page, pixels=entries, colour="grey", nodata=palette.nodata)
    missing = None if is_marked else page.missing
    return Run(page, layout, 1, (*entries.shape, 1), [entries[..., None]], missing=missing)


def _folded(pages: Sequence[Page], note: ShapeNote) -> Array:
    """Return an array that does not end in Y and X as tifffile stores it: (N, rows, columns, 1)."""
    shape = note.resized(*pages[0].pixels.shape[:2])
    array = np.empty(shape, pages[0].pixels.dtype)
    within = [*note.plane, *[note.sample_axis] * (note.sample_axis is not None)]
    view = np.moveaxis(array, within, range(-len(within), 0))  # type: ignore[arg-type]
    for index, page in zip(np.ndindex(view.shape[: -len(within)]), pages, strict=True):
        view[index] = np.reshape(np.asarray(page.pixels), view[index].shape)
    sides = [1, 1, *(side for side in shape if side > 1)]
    return array.reshape(-1, *sides[-2:], 1)


def _described_pages(picture: Picture) -> list[Page]:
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
