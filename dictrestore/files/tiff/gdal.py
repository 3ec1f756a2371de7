"""Maps: GeoTIFF's georeferencing, GDAL's metadata, and each way in which GDAL marks no data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.errors import InputError
from dictrestore.files import ifd
from dictrestore.files.ifd import Tag
from dictrestore.files.picture import Zoom
from dictrestore.files.tiff.samples import decoded, unsupported
from dictrestore.imaging.nodata import marker, step_aside

METADATA, NODATA = 42112, 42113
STATISTICS, STORAGE = rb'name="STATISTICS_', rb'domain="IMAGE_STRUCTURE"'
GAP_COLOUR = rb'name="NODATA_VALUES"'

_SCALE, _TIEPOINTS, _MATRIX, _KEYS, _RPC = 33550, 33922, 34264, 34735, 50844
GEOREFERENCING = (_SCALE, _TIEPOINTS, _MATRIX, _KEYS, 34736, 34737, _RPC)
TAGS = (*GEOREFERENCING, METADATA, NODATA)
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
_RPC_OFFSETS, _RPC_SCALES, _RPC_LENGTH = [3, 2], [8, 7], 92  # across, down


@dataclass(frozen=True)
class Sidecars:
    """What the files beside a TIFF say of its gaps. GDAL trusts them over the TIFF's own tags."""

    nodata: tuple[float | None, ...] = ()  # for the first few bands
    gap_colour: tuple[float, ...] = ()
    missing: Mask | None = None


def read_sidecars(path: Path, height: int, width: int) -> Sidecars:
    """Return what the .aux.xml and .msk files beside a TIFF of this size say of its gaps."""
    found = Sidecars()
    for ending in (".AUX.XML", ".MSK", ".aux.xml", ".msk"):
        if (beside := Path(f"{path}{ending}")).is_file():
            try:
                found = _with_sidecar(found, beside, (height, width))
            except InputError:
                raise
            except (ValueError, KeyError, OSError, ElementTree.ParseError):
                continue  # GDAL passes over it too, and a warning names every sidecar
    return found


def _with_sidecar(found: Sidecars, path: Path, size: tuple[int, int]) -> Sidecars:
    if path.suffix.lower() == ".msk":
        with tifffile.TiffFile(path) as file:
            fits = file.pages.first.shaped[1:4] == (1, *size)
            return replace(found, missing=gaps_of_mask(file.pages.first)) if fits else found
    root = ElementTree.parse(path).getroot()
    texts = ((band, band.findtext("NoDataValue")) for band in root.iterfind("PAMRasterBand"))
    values = {int(band.attrib["band"]): float(text) for band, text in texts if text}
    nodata = tuple(values.get(band + 1) for band in range(len(values)))
    colour = root.findtext("Metadata/MDI[@key='NODATA_VALUES']") or ""
    return Sidecars(nodata, tuple(map(float, colour.split())), found.missing)


def gaps_of_mask(page: tifffile.TiffPage) -> Mask:
    """Return the (H, W) pixels that a mask page marks as having no data."""
    gaps = np.moveaxis(decoded(page)[:, 0], -1, 0) == 0
    if (gaps != gaps[0, 0]).any():
        raise _unlike("mask")
    return gaps[0, 0]


def nodata_value(own: float | None, beside: Sidecars, bands: int) -> float | None:
    """Return the no-data value from the tag or a sidecar. Raises InputError if bands differ."""
    values = [own if each is None else each for each in (*beside.nodata, *[own] * bands)[:bands]]
    if len(set(map(repr, values))) > 1:  # as text, NaN equals itself
        raise _unlike("no-data value")
    return values[0]


def nodata_tag(value: float, order: ifd.ByteOrder) -> Tag:
    """Return GDAL's tag for a no-data value."""
    is_whole = float(value).is_integer() and abs(value) < 2**64
    return Tag(NODATA, ifd.TEXT, f"{int(value) if is_whole else float(value)}\0".encode(), order)


def _unlike(what: str) -> InputError:
    return unsupported(f"a different {what} for each band", "give all of them one")


def gap_colour(tags: Sequence[Tag]) -> tuple[float, ...]:
    """Return NODATA_VALUES, the value of each band in a pixel without data; () if not stated."""
    tag = ifd.find(tags, METADATA)
    found = tag and _item(GAP_COLOUR).search(tag.value)
    try:
        return tuple(map(float, found[1].split())) if found else ()
    except ValueError:
        return ()


def pixels_of_colour(samples: Array, colour: Sequence[float]) -> Mask | None:
    """Return which (H, W, C) pixels have this colour, or None if their type cannot."""
    values = [marker(each, samples.dtype) for each in colour]
    if len(values) != samples.shape[2] or None in values:
        return None
    return np.asarray((samples == np.array(values)).all(axis=2))


def step_off_colour(samples: Array, colour: Sequence[float], gaps: Mask) -> None:
    """Move by one step, in place, the valid (H, W, C) pixels that have the no-data colour."""
    if (landed := pixels_of_colour(samples, colour)) is not None:
        step_aside(samples[..., 0], marker(colour[0], samples.dtype), landed & ~gaps)


def own_items(tags: Sequence[Tag]) -> list[str]:
    """Return GDAL's metadata items as text, less those with a `role`, such as a band's scale."""
    tag = ifd.find(tags, METADATA)
    items = (match[0] for match in _item(b"name=").finditer(tag.value if tag else b""))
    texts = (each.decode("latin-1") for each in items if b" role=" not in each)
    return [re.sub(r'sample="\d+"', "", each) for each in texts]


def without_items(tag: Tag, *attributes: bytes) -> Tag:
    """Return GDAL's metadata tag less the items with these attributes; others unchanged."""
    if tag.code != METADATA:
        return tag
    text = _item(b"|".join(attributes)).sub(b"", tag.value)
    return replace(tag, value=text if b"<Item" in text or text == tag.value else b"")


def _item(attribute: bytes) -> re.Pattern[bytes]:
    return re.compile(rb"<Item\b[^<>]*?(?:%s)[^<>]*>([^<]*)</Item>\s*" % attribute)


def enlarged(tags: Sequence[Tag], zoom: Zoom) -> Iterator[Tag]:
    """Yield the tags for pixels finer by `zoom`, with each point at its old place on Earth."""
    factor = np.array(zoom[::-1])
    between_centres = (factor - 1) / 2
    shift = between_centres if _counts_from_centre(tags) else np.zeros(2)
    for tag in tags:
        values = np.array(tag.numbers if tag.type == ifd.DOUBLE else ())
        if tag.code == _SCALE and len(values) >= 2:
            values[:2] /= factor
        elif tag.code == _TIEPOINTS and len(values) % 6 == 0:
            points = values.reshape(-1, 6)
            points[:, :2] = points[:, :2] * factor + shift
        elif tag.code == _MATRIX and len(values) == 16:
            matrix = values.reshape(4, 4)
            matrix[:, :2] /= factor
            matrix[:, 3] -= matrix[:, :2] @ shift
        elif tag.code == _RPC and len(values) == _RPC_LENGTH:
            values[_RPC_OFFSETS] = values[_RPC_OFFSETS] * factor + between_centres
            values[_RPC_SCALES] *= factor
        yield tag.holding(values.tolist()) if values.size else tag


def _counts_from_centre(tags: Sequence[Tag]) -> bool:
    directory = ifd.find(tags, _KEYS)
    keys = directory.numbers if directory else ()
    entries = (keys[start : start + 4] for start in range(4, len(keys), 4))
    return (_RASTER_TYPE, 0, 1, _PIXEL_IS_POINT) in entries
