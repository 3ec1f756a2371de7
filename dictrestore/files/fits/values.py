"""The values of a FITS image: stored and physical, and the cards that sum them up."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from astropy.io.fits import Header

from dictrestore.core.arrays import Array

STORED = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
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
            return np.dtype(STORED[self.bitpix]).newbyteorder("=")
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


def store(source: Scaling | None, physical: Array, nodata: float | None, header: Header) -> Array:
    """Return the values to write, scaled as `source` if the type is the same. Updates `header`."""
    scaling = source if source and physical.dtype == source.dtype else _plain(physical.dtype)
    stored_type, blank = np.dtype(STORED[scaling.bitpix]), scaling.blank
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


def stale_statistics(header: Header) -> list[str]:
    """Return the keywords of statistics that cannot be computed again."""
    return [key for key in header if key not in _RENEWED and _OF_UNKNOWN_METHOD.fullmatch(key)]


def renew_statistics(header: Header, physical: Array, nodata: float | None) -> None:
    """Update the header's statistics for new pixels, and remove those of unknown method."""
    for key in stale_statistics(header):
        header.remove(key, ignore_missing=True, remove_all=True)
    if stated := [key for key in _RENEWED if key in header]:
        values = physical[np.isfinite(physical) & (physical != nodata)]
        header.update({key: _RENEWED[key](values).item() for key in stated if values.size})
