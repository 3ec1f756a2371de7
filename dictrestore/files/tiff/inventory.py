"""Account for every image in a TIFF: a picture to restore, its mask, or named as left out."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, islice

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffFrame, TiffPage

from dictrestore.core.arrays import Array
from dictrestore.core.errors import MAX_CHANNELS, InputError
from dictrestore.files import ifd
from dictrestore.files.ifd import DirectoryReader, Tag
from dictrestore.files.refusals import CAMERA_RAW
from dictrestore.files.tiff import imagej, tags
from dictrestore.files.tiff.samples import ShapeNote, decoded, parse_note

_RAW_TAGS = (50706, 33421, 33422)  # DNG's version; a sensor's mosaic
_RAW_COMPRESSIONS = (32767, 32769, 32770, 34713, 65535)  # Sony, Epson, Samsung, Nikon, Pentax
_TRUNCATED = "truncated TIFF file"

_HEADER = 8
_PADDING = 16  # writers leave less than this unused, to align what follows


@dataclass
class Entry:
    """One directory, and the pictures that it stands for."""

    page: TiffPage
    tags: tuple[Tag, ...]
    index: int  # in the file's chain
    repeats: int = 1  # ImageJ, MetaMorph and tifffile may put a whole stack behind one directory
    note: ShapeNote | None = None
    rest: list[TiffPage] = field(default_factory=list)  # of a folded array
    mask: TiffPage | None = None
    is_split: bool = False  # a note says that its samples are pictures, such as slices

    @property
    def is_folded(self) -> bool:
        return bool(self.note and self.note.folded)

    @property
    def bands(self) -> int:
        """Return the number of pages that its samples become: 1, or a spectral cube's bands."""
        samples = self.page.samplesperpixel
        return samples if (self.is_split or samples > MAX_CHANNELS) and not self.is_folded else 1

    @property
    def extent(self) -> tuple[int, int, int, int]:
        """Return its number of pages, and their height, width and channels."""
        if self.note and self.note.folded:
            return self.note.pictures, *self.note.size, 1
        _, depth, height, width, _ = self.page.shaped
        channels = self.page.samplesperpixel // self.bands
        return self.repeats * depth * self.bands, height, width, channels

    def blocks(self) -> Iterator[Array]:
        """Yield the samples of each plane in turn, as (H, W, C)."""
        if self.note and self.note.folded:
            whole = np.empty((self.repeats + len(self.rest), *self.page.shaped), self.page.dtype)
            for index, array in enumerate(self._arrays()):
                whole[index] = array
            planes = np.moveaxis(whole.reshape(self.note.shape), self.note.plane, (-2, -1))
            yield from (planes[index][..., None] for index in np.ndindex(planes.shape[:-2]))
            return
        for array in self._arrays():
            yield from np.moveaxis(array, 0, -1).reshape(*array.shape[1:4], -1)

    def _arrays(self) -> Iterator[Array]:
        page = self.page
        if self.repeats == 1:
            yield from map(decoded, (page, *self.rest))
            return
        assert page.dtype
        handle, stored = page.parent.filehandle, page.parent.byteorder + page.dtype.char
        for index in range(self.repeats):
            handle.seek(page.dataoffsets[0] + index * page.nbytes)
            yield handle.read_array(stored, page.size).reshape(page.shaped)


def take_inventory(file: TiffFile, reader: DirectoryReader) -> tuple[list[Entry], list[str]]:
    """Return a TIFF's pictures, undecoded, and the names of the rest. Refuses raw and cut files."""
    chain = [_whole_page(each) for each in file.pages]
    if not chain:
        raise InputError("damaged or truncated TIFF file: it has no page")
    below = [list(_sub_images(page)) for page in chain]
    everything = chain + [each for group in below for each in group]
    _refuse_raw(file, everything)

    # Where the chain holds only a preview, the picture hangs from it.
    candidates = [
        (index, each)
        for index, (page, group) in enumerate(zip(chain, below, strict=True))
        for each in (group if page.is_reduced else [page, *filter(_is_mask, group)])
        if not each.is_reduced
    ] or list(enumerate(chain))
    entries: list[Entry] = []
    lost = []
    for index, page in candidates:
        if not _is_mask(page):
            directory = reader.directory(page.offset, skipped=tags.REBUILT)
            if tags.DESCRIPTION in directory.damaged:  # OME puts it at the end of the file
                raise InputError(_TRUNCATED)
            lost += [f"its damaged {tags.name(code)}" for code in directory.damaged]
            entries.append(Entry(page, directory.tags, index))
        elif entries and entries[-1].mask is None and page.shaped[2:4] == entries[-1].extent[1:3]:
            entries[-1].mask = page
    if not entries:
        raise InputError("it holds a mask, but no picture")
    used = {id(each) for entry in entries for each in (entry.page, entry.mask)}
    lost += _names([each for each in everything if id(each) not in used])
    _check_complete(file, reader, chain, entries)
    entries = list(_with_notes(entries, lost))
    _count_stacked(file, entries)
    lost += _take_offsets(file, everything, entries)
    return entries, lost


def _whole_page(found: TiffPage | TiffFrame) -> TiffPage:
    page = found.aspage()
    # Those of an LSM file are wrong as stored, and tifffile has mended them in `found`.
    page.dataoffsets, page.databytecounts = found.dataoffsets, found.databytecounts
    return page


def _sub_images(page: TiffPage) -> Iterator[TiffPage]:
    for position, offset in enumerate(page.subifds or ()):
        if offset:
            page.parent.filehandle.seek(offset)
            yield TiffPage(page.parent, (page.index, position))


def _refuse_raw(file: TiffFile, pages: list[TiffPage]) -> None:
    file.filehandle.seek(8)
    if file.filehandle.read(4) in (b"CR\2\0", b"IIII") or any(
        page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
        or page.compression in _RAW_COMPRESSIONS
        or any(code in page.tags for code in _RAW_TAGS)
        for page in pages
    ):
        raise InputError(CAMERA_RAW.message)


def _is_mask(page: TiffPage) -> bool:
    return page.is_mask or page.photometric == PHOTOMETRIC.MASK


def _names(unused: list[TiffPage]) -> Iterator[str]:
    others = [page for page in unused if not page.is_reduced]
    if len(others) < len(unused):
        yield "its reduced-resolution previews"
    for page in others:
        kind = "mask" if _is_mask(page) else "sub-image"
        yield f"its {kind}s of {page.imagewidth}x{page.imagelength}"


def _check_complete(
    file: TiffFile, reader: DirectoryReader, chain: list[TiffPage], entries: list[Entry]
) -> None:
    """Raise InputError if the file is cut short, which tifffile would pass over."""
    size = file.filehandle.size
    last = reader.directory(chain[-1].offset, (), tags.REBUILT)
    pages = [each for entry in entries for each in (entry.page, entry.mask) if each is not None]
    # LSM files state the length of a strip as it is once unpacked.
    ends = [] if file.is_lsm else [sum(part) for page in pages for part in _segments(page)]
    if max(last.link, last.following) >= size or max(ends, default=0) > size:
        raise InputError(_TRUNCATED)
    if last.following and last.following not in {page.offset for page in chain}:
        raise InputError(f"damaged or truncated TIFF file: page {len(chain) + 1} is unreadable")


def _with_notes(entries: list[Entry], lost: list[str]) -> Iterator[Entry]:
    """Yield the entries, with each of tifffile's notes on the first that it describes."""
    remaining = iter(enumerate(entries))
    for position, entry in remaining:
        page, text = entry.page, entry.page.shaped_description
        if text is not None and (note := parse_note(text, page)):
            count = math.prod(note.shape) // page.size
            run = entries[position : position + count]
            is_run = len(run) == count and all(each.page.shaped == page.shaped for each in run)
            if is_run or '"truncated": true' in text:  # then one directory stands for them all
                entry.note, entry.repeats = note, 1 if is_run else count
                for each in run if is_run else [entry]:
                    each.is_split = note.samples < page.samplesperpixel
            if is_run and note.folded:
                entry.rest = [each.page for _, each in islice(remaining, count - 1)]
        is_misfit = not entry.note and (text or "").startswith(("shape=", '{"shape"'))
        if entry.note or is_misfit:
            texts = [tag for tag in entry.tags if tag.code == tags.DESCRIPTION]
            notes = [tag for tag in texts if tag.text.strip().decode(errors="replace") == text]
            entry.tags = tuple(tag for tag in entry.tags if tag not in notes)
        lost += ["its description, whose shape does not fit its pages"] * is_misfit
        yield entry


def _take_offsets(file: TiffFile, pages: list[TiffPage], entries: list[Entry]) -> Iterator[str]:
    """Remove the unknown tags that hold offsets into the file, and yield their names."""

    def is_suspect(tag: Tag) -> bool:
        is_number = tag.type in (ifd.LONG, ifd.LONG8) and tag.children is None
        return is_number and tags.is_unknown(tag) and not tags.loss(tag)

    suspects = [entry for entry in entries if any(map(is_suspect, entry.tags))]
    if not suspects:
        return
    form = file.tiff
    # The stretches of the file that its directories account for, each as (start, length).
    stacks = (entry for entry in entries if entry.repeats > 1)
    stretches = [(each.page.dataoffsets[0], each.repeats * each.page.nbytes) for each in stacks]
    for page in pages:
        table = form.tagnosize + len(page.tags) * form.tagsize + form.offsetsize
        stretches += [(page.offset, table), *_segments(page)]
        stretches += [(tag.valueoffset, tag.valuebytecount) for tag in page.tags]
    size = file.filehandle.size
    ordered = sorted([(0, _HEADER), *stretches, (size, 0)])
    starts, ends = [start for start, _ in ordered], list(accumulate(map(sum, ordered), max))
    # A maker's tag may also point at the value of another of its tags.
    unknown = (tag for entry in suspects for tag in entry.tags if tags.is_unknown(tag))
    blocks = {tag.position for tag in unknown if len(tag.value) >= _PADDING}

    def is_unclaimed(position: int) -> bool:
        if position >= size or position in blocks:
            return position < size
        following = bisect_right(starts, position)
        return ends[following - 1] <= min(position, starts[following] - _PADDING)

    for entry in suspects:
        pointers = (tag for tag in entry.tags if is_suspect(tag) and any(tag.numbers))
        stale = [tag for tag in pointers if all(map(is_unclaimed, filter(None, tag.numbers)))]
        entry.tags = tuple(tag for tag in entry.tags if tag not in stale)
        yield from (f"{tags.name(tag.code)} and what it points to" for tag in stale)


def _count_stacked(file: TiffFile, entries: list[Entry]) -> None:
    """Set `repeats` where ImageJ or MetaMorph put a whole stack behind one directory."""
    first = entries[0]
    planes = (file.stk_metadata or {}).get("NumberPlanes", 1) if first.page.is_stk else 1
    if planes > len(entries):
        first.repeats = planes
    elif not file.is_ome and not first.note:
        promised = imagej.stated_count(first.tags, "images")
        if promised > sum(entry.extent[0] * entry.page.shaped[0] for entry in entries):
            if len(entries) > 1:
                raise InputError(_TRUNCATED)
            first.repeats = promised
    for entry in (each for each in entries if each.repeats > 1):
        if not entry.page.is_final:
            raise InputError("a compressed stack behind one TIFF page is not supported")
        if entry.page.dataoffsets[0] + entry.repeats * entry.page.nbytes > file.filehandle.size:
            raise InputError(_TRUNCATED)


def _segments(page: TiffPage) -> Iterator[tuple[int, int]]:
    return zip(page.dataoffsets, page.databytecounts, strict=False)
