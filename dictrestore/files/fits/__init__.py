"""FITS. Pages hold physical values, in the file's order of rows; other HDUs keep their bytes."""

import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from astropy.io.fits import Header

from dictrestore.core.arrays import Array
from dictrestore.core.axes import Series
from dictrestore.core.errors import InputError
from dictrestore.core.origin import Origin
from dictrestore.files.arrays import one_series, rearranged, scaled_range
from dictrestore.files.chatter import applying, listing
from dictrestore.files.fits import wcs
from dictrestore.files.picture import Metadata, Native, Page, Picture, PixelLimit

_MOSAIC = "BAYERPAT says that it is a colour mosaic, whose colours restoring mixes"

_BLOCK, _CARD = 2880, 80
_EXTENSION = b"XTENSION"
_END = re.compile(rb"(?:.{80})*?END[ \0]{5}", re.DOTALL)
# astropy cannot write a card that holds these.
_PRINTABLE = bytes(32 if byte < 32 else byte if byte < 127 else ord("?") for byte in range(256))

_STORED = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# FITS has no such types, so it stores them with an offset.
_BY_OFFSET = {(8, -(2**7)): "i1", (16, 2**15): "u2", (32, 2**31): "u4", (64, 2**63): "u8"}

_RENEWED: dict[str, Callable[[Array], Any]] = {
    **dict.fromkeys(("DATAMIN", "IRAF-MIN"), np.min),
    **dict.fromkeys(("DATAMAX", "IRAF-MAX"), np.max),
    "DATAMEAN": partial(np.mean, dtype=np.float64),
    "DATAMEDN": np.median,
}
# Each pipeline has its own way to take these: which pixels count, and how outliers are clipped.
_OF_UNKNOWN_METHOD = re.compile(
    r"(DATA|GOOD|SNR|IMG|PIX)[-_]?(MIN|MAX|MEAN|AVG|MED(IAN)?|MODE|RMS|STD(EV)?|SIG(MA)?|SKEW|KURT)"
    r"|(SKY|BKG|BACK)[-_]?(RMS|STD|SIG(MA)?|NOISE)"
    r"|DATAP\d\d|MINIMUM|MAXIMUM|MEAN|AVERAGE|MEDIAN|RMS|STDD?EV"
)


@dataclass(frozen=True)
class Hdu:
    """A header and data unit, and where it lies in the file."""

    start: int
    text: bytes  # the header as it is in the file
    header: Header

    @property
    def end(self) -> int:
        return self.start + len(self.text) + self.header.data_size_padded

    @property
    def name(self) -> str:
        return str(self.header.get("EXTNAME", "" if self.start else "PRIMARY")).upper()

    @property
    def is_compressed(self) -> bool:
        return self.header.get("XTENSION") == "BINTABLE" and self.header.get("ZIMAGE") is True

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape of its image, or () if it holds none."""
        if not (self.is_compressed or self.header.get("XTENSION", "IMAGE").endswith("IMAGE")):
            return ()
        key = "ZNAXIS" if self.is_compressed else "NAXIS"
        shape = tuple(self.header[f"{key}{axis}"] for axis in range(self.header[key], 0, -1))
        return shape if len(shape) >= 2 and min(shape) > 0 else ()

    def mended(self) -> tuple[Header, list[str]]:
        """Return the header made to conform to the standard, and the keywords that this changed."""
        header = self.header.copy()
        for card in header.cards:
            card.verify("silentfix+ignore")
        kept = set(_cards(header.tostring().encode()))
        changed = (card for card in _cards(self.text) if card.replace(b"\0", b" ") not in kept)
        keys = (card[:8].translate(_PRINTABLE).decode().strip() for card in changed)
        return header, [key for key in keys if key]

    def load(self, stream: BinaryIO, header: Header) -> tuple[Header, Array]:
        """Return the image's header, given the mended one, and its stored values, decompressed."""
        stream.seek(self.start + len(self.text))
        data = stream.read(header.data_size)
        if not self.is_compressed:
            return header, np.frombuffer(data, _STORED[header["BITPIX"]]).reshape(self.shape)
        headers = (fits.PrimaryHDU().header.tostring() + header.tostring()).encode()
        alone = io.BytesIO(headers + _padded(data))
        with fits.open(alone, do_not_scale_image_data=True, uint=False) as file:
            header, stored = file[1].header.copy(), file[1].data
        if "SIMPLE" in header:  # it remembers that it was the primary HDU
            scaling = {key: header[key] for key in ("BSCALE", "BZERO") if key in header}
            header = fits.ImageHDU(stored, header, do_not_scale_image_data=True).header
            header.update(scaling)
        return header, stored


@dataclass(frozen=True)
class Scaling:
    """The cards BITPIX, BSCALE, BZERO and BLANK, by which stored values become physical."""

    bitpix: int
    scale: float
    zero: float
    blank: int | None

    @classmethod
    def of(cls, header: Header) -> "Scaling":
        blank = header.get("BLANK") if header["BITPIX"] > 0 else None
        scale, zero = header.get("BSCALE", 1) or 1, header.get("BZERO", 0)
        return cls(header["BITPIX"], scale, zero, blank if isinstance(blank, int) else None)

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """Return the type of the physical values."""
        if (self.scale, self.zero) == (1, 0):
            return np.dtype(_STORED[self.bitpix]).newbyteorder("=")
        by_offset = _BY_OFFSET.get((self.bitpix, int(self.zero))) if self.scale == 1 else None
        return np.dtype(by_offset if by_offset and self.zero == int(self.zero) else np.float64)

    def load(self, stored: Array) -> tuple[Array, float | None]:
        """Return the physical values and the no-data value, which among floats becomes NaN."""
        if self.dtype.kind != "f":
            nodata = None if self.blank is None else self.blank + int(self.zero)
            return _shifted(stored, self.dtype) if self.zero else stored.astype(self.dtype), nodata
        physical = stored.astype(self.dtype)
        if (self.scale, self.zero) != (1, 0):
            physical = physical * self.scale + self.zero
        if self.blank is not None:
            physical[stored == self.blank] = np.nan
        return physical, None


@dataclass(frozen=True)
class _Unit:
    """What is needed to write an HDU back. Its first page holds it."""

    header: str
    leading: tuple[int, ...]  # the axes before rows and columns
    scaling: Scaling | None  # None for pages of another format
    before: bytes = b""  # the HDUs that are only copied
    after: bytes = b""
    inherited: str = ""  # the primary header, if this one says that it goes on from that
    shared: str = ""  # the primary header, if it opens `before` and describes only what is restored
    shared_length: int = 0  # in the file, where blank cards may pad it


def read(path: Path, limit: PixelLimit) -> Picture:
    """Return the planes of a FITS file's science images as pages of physical values."""
    with path.open("rb") as stream:
        units = list(_walk(stream))
        images = [hdu for hdu in units if hdu.shape]
        if not images:
            raise InputError("it holds no image of two or more axes")
        # Errors, weights and flags lie beside the science image under other names.
        name = "SCI" if any(hdu.name == "SCI" for hdu in images) else images[0].name
        chosen = [hdu for hdu in images if hdu.name == name]
        limit.check_all((math.prod(hdu.shape[:-2]), *hdu.shape[-2:], 1) for hdu in chosen)
        primary = units[0].mended()[0].tostring()
        is_shared = len(chosen) == len(images) and not units[0].header.data_size
        pages, series, position = [], [], 0
        mended, stale = list[str](), list[str]()
        for number, hdu in enumerate(chosen):
            header, changed = hdu.mended()
            header, stored = hdu.load(stream, header)
            stream.seek(position)
            before, position = stream.read(hdu.start - position), stream.seek(hdu.end)
            unit = _Unit(
                header.tostring(),
                stored.shape[:-2],
                Scaling.of(header),
                before,
                after=stream.read() if hdu is chosen[-1] else b"",
                inherited=primary if hdu.start and header.get("INHERIT") is True else "",
                shared=primary if is_shared and number == 0 else "",
                shared_length=len(units[0].text),
            )
            pages += _pages(unit, stored, number, has_others=len(units) > 1)
            series.append(Series("Q" * len(unit.leading) + "YX", unit.leading))
            mended, stale = mended + changed, stale + _stale_statistics(header)
    others = listing(hdu.name or "unnamed" for hdu in images if hdu.name != name)
    is_mosaic = any(hdu.header.get("BAYERPAT") and len(hdu.shape) == 2 for hdu in chosen)
    notes = {
        f"only {name or 'its first image'} is restored, not the images {others}": others,
        f"cards that break the FITS standard are mended: {listing(mended)}": mended,
        f"left out, as they sum up the old pixels: {listing(stale)}": stale,
        f"{_MOSAIC}; debayer it first": is_mosaic,
    }
    return Picture(pages, notes=tuple(applying(notes)), series=tuple(series))


def write(stream: BinaryIO, picture: Picture) -> None:
    """Write pages as FITS, under the headers that they came with if they have any."""
    pages = picture.pages
    if not pages[0].metadata.own("FITS"):
        pages = _as_planes(picture)
    start = 0
    while start < len(pages):
        first = pages[start]
        unit: _Unit = first.metadata.own("FITS")
        end = start + math.prod(unit.leading)
        physical = np.stack([page.pixels for page in pages[start:end]])
        header, before = Header.fromstring(unit.header), unit.before
        stored = _store(unit.scaling, physical, first.nodata, header)
        header["NAXIS1"], header["NAXIS2"] = stored.shape[-1], stored.shape[-2]
        _renew_statistics(header, physical, first.nodata)
        if first.enlarged:
            wcs.inherit(header, Header.fromstring(unit.inherited))
            wcs.enlarge(header, first.zoom)
        if first.enlarged and unit.shared:
            wcs.enlarge(primary := Header.fromstring(unit.shared), first.zoom)
            if primary.tostring() != unit.shared:
                before = _packed(primary, b"") + before[unit.shared_length :]
        data = _padded(stored.tobytes())
        stream.writelines([before, _packed(header, data), data, unit.after])
        start = end


def _pages(unit: _Unit, stored: Array, channel: int, has_others: bool) -> list[Page]:
    assert unit.scaling
    physical, nodata = unit.scaling.load(stored)
    headers = map(Header.fromstring, (unit.header, unit.shared))
    stale = listing(key for header in headers for key in wcs.unscalable(header))
    if_enlarged = (f"left out, as they count in the old pixels: {stale}",) * bool(stale)
    limits = scaled_range(stored.dtype, unit.scaling.scale, unit.scaling.zero)
    contents = ("FITS header", *["other FITS extensions"] * has_others)
    metadata = Metadata(native=Native("FITS", unit, contents, if_enlarged, value_range=limits))
    planes = physical.reshape(-1, *physical.shape[-2:])
    page = Page(planes[0], "grey", origin=Origin(channel=channel), nodata=nodata)
    return [replace(page, metadata=metadata), *(replace(page, pixels=each) for each in planes[1:])]


def _as_planes(picture: Picture) -> list[Page]:
    """Return the pages of another format as those of one HDU, with channels as an axis."""
    series, pages = rearranged(one_series(picture), picture.pages, "QTZCYXS")
    first = pages[0]
    leading = tuple(count for count in (*series.counts, first.channels) if count > 1)
    header = Header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 2 + len(leading)})
    for axis, length in enumerate([1, 1, *leading[::-1]], 1):
        header[f"NAXIS{axis}"] = length
    unit = _Unit(header.tostring(), leading, None)
    metadata = Metadata(native=Native("FITS", unit))
    planes = (plane for page in pages for plane in np.moveaxis(np.atleast_3d(page.pixels), -1, 0))
    return [Page(plane, "grey", metadata=metadata, nodata=first.nodata) for plane in planes]


def _walk(stream: BinaryIO) -> Iterator[Hdu]:
    """Yield each HDU. The last may lack its padding, or be followed by other bytes."""
    size, start = stream.seek(0, io.SEEK_END), 0
    while stream.seek(start) < size:
        blocks = [stream.read(_BLOCK)]
        if start and not _EXTENSION.startswith(blocks[0][: len(_EXTENSION)]):
            return
        while blocks[-1] and not _END.match(blocks[-1]):
            blocks.append(stream.read(_BLOCK))
        text = b"".join(blocks)
        if not blocks[-1]:
            raise InputError("truncated FITS file")
        hdu = Hdu(start, text, Header.fromstring(text.translate(_PRINTABLE)))
        if hdu.header.data_size < 0:
            raise InputError("damaged FITS header: it gives a negative size")
        if start + len(text) + hdu.header.data_size > size:
            raise InputError("truncated FITS file")
        yield hdu
        start = hdu.end


def _padded(data: bytes) -> bytes:
    """Return data padded with zeros to whole FITS blocks."""
    return data + bytes(-len(data) % _BLOCK)


def _packed(header: Header, data: bytes) -> bytes:
    """Return the bytes of the header for this padded data, with any checksums renewed."""
    if "CHECKSUM" in header or "DATASUM" in header:
        kind = fits.PrimaryHDU if "SIMPLE" in header else fits.ImageHDU
        hdu = kind.fromstring(header.tostring().encode() + data, do_not_scale_image_data=True)
        hdu.add_checksum(when="checksum")  # the default comment holds the time
        header = hdu.header
    return header.tostring().encode()


def _cards(text: bytes) -> Iterator[bytes]:
    return (text[start : start + _CARD] for start in range(0, len(text), _CARD))


def _store(source: Scaling | None, physical: Array, nodata: float | None, header: Header) -> Array:
    """Return the values to write, scaled as `source` if the type is the same. Updates `header`."""
    scaling = source if source and physical.dtype == source.dtype else _plain(physical.dtype)
    stored_type, blank = np.dtype(_STORED[scaling.bitpix]), scaling.blank
    if scaling is source and blank is None:
        nodata = None  # the user's own marker comes back as it was, with no new meaning
    if physical.dtype.kind != "f":
        stored = _shifted(physical, stored_type) if scaling.zero else physical
        if nodata is not None and float(nodata).is_integer():
            blank = int(nodata) - int(scaling.zero)
    else:
        stored = physical if nodata is None else np.where(physical == nodata, np.nan, physical)
        if (scaling.scale, scaling.zero) != (1, 0):
            stored = (stored - scaling.zero) / scaling.scale
        if scaling.bitpix > 0:
            stored, blank = _rounded(stored, stored_type, blank)
    header["BITPIX"] = scaling.bitpix
    wanted = ("BSCALE", scaling.scale, 1), ("BZERO", scaling.zero, 0), ("BLANK", blank, None)
    for key, value, default in wanted:
        if value is None:
            header.remove(key, ignore_missing=True)
        elif header.get(key, default) != value:
            header[key] = value
    return stored.astype(stored_type)


def _plain(dtype: np.dtype[np.generic]) -> Scaling:
    if dtype.kind == "f":
        return Scaling(-64 if dtype.itemsize > 4 else -32, 1, 0, None)
    offsets = (zero for (_, zero), name in _BY_OFFSET.items() if dtype == name)
    return Scaling(8 * dtype.itemsize, 1, next(offsets, 0), None)


def _shifted(values: Array, dtype: np.dtype[np.generic]) -> Array:
    """Return integers offset by half of their type's range, which flips the top bit."""
    unsigned = values.astype(f"u{values.itemsize}")
    return (unsigned ^ unsigned.dtype.type(1 << (8 * values.itemsize - 1))).astype(dtype)


def _rounded(
    stored: Array, dtype: np.dtype[np.generic], blank: int | None
) -> tuple[Array, int | None]:
    """Return values rounded and clipped to `dtype`, and the BLANK value that stands for NaN."""
    limits, absent = np.iinfo(dtype.name), np.isnan(stored)
    if blank is None and absent.any():
        blank = limits.min
    whole = np.rint(np.nan_to_num(stored)).clip(limits.min, np.nextafter(limits.max + 1.0, 0))
    whole = whole.astype(dtype)
    if blank is not None:
        whole[whole == blank] = blank + (1 if blank < limits.max else -1)
        whole[absent] = blank
    return whole, blank


def _stale_statistics(header: Header) -> list[str]:
    """Return the keywords of statistics that cannot be computed again."""
    return [key for key in header if key not in _RENEWED and _OF_UNKNOWN_METHOD.fullmatch(key)]


def _renew_statistics(header: Header, physical: Array, nodata: float | None) -> None:
    """Update the header's statistics for new pixels, and remove those of unknown method."""
    for key in _stale_statistics(header):
        header.remove(key, ignore_missing=True, remove_all=True)
    if stated := [key for key in _RENEWED if key in header]:
        values = physical[np.isfinite(physical) & (physical != nodata)]
        header.update({key: _RENEWED[key](values).item() for key in stated if values.size})
