"""The fate of every tag: rebuilt with the pixels, carried as it is, or named as lost."""

import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import TIFF

from dictrestore.files import ifd
from dictrestore.files.ifd import Tag
from dictrestore.files.tiff import gdal, imagej

DESCRIPTION, ORIENTATION, SOFTWARE, COLORMAP, XMP, ICC = 270, 274, 305, 320, 700, 34675
SAMPLE_EXTREMES, _LOWEST = (280, 281, 340, 341), (280, 340)
# How the pixels are stored. The writer states all this afresh.
REBUILT = frozenset(
    {254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 282, 283, 284, 288, 289, 292, 293}
    | {296, 317, 322, 323, 324, 325, 330, 338, 339, 347, *range(512, 522), *range(529, 533)}
    | {32995, 32996, 32997, 32998, 50674}
)
# These hold offsets into the old file, or pixels that would be shown in place of ours.
_UNMOVABLE = {
    400: "its global parameters",
    **dict.fromkeys((33471, 33560), "its Olympus metadata"),
    **dict.fromkeys(range(33628, 33632), "its MetaMorph metadata, apart from the calibration"),
    34362: "its FluoView stamps",
    34412: "its LSM metadata, apart from axes and calibration",
    37706: "its TVIPS metadata",
    37724: "its Photoshop layers",
    51192: "its DECTRIS metadata",
    52545: "its content credentials",
    **dict.fromkeys((65420, 65426, 65432), "its NDPI index"),
}
# What other formats keep in an EXIF block: text, ratings and colorimetry.
_DESCRIPTIVE = frozenset(
    {269, 270, 271, 272, 285, 301, 305, 306, 315, 316, 318, 319, 18246, 18249, 33432}
    | {ifd.EXIF, ifd.GPS, *range(40091, 40096), 50341}
)
# ImageJ's function, as to Hounsfield units, and GDAL's scale and offset.
_VALUE_CALIBRATION = re.compile(rb'\ncf=\d|role="(scale|offset)"')
_FIRST_PRIVATE = 32768
# Words and units with which instruments state the size of a pixel.
_SIZE_WORDS = re.compile(
    r"pix|voxel|mpp|gsd|resol|scal|spacing|calib|magnif|appmag|micron|dpi|fov|physical"
    r"|(?<![a-z])(px|dx|[unµ]m)(?![a-z])",
    re.IGNORECASE,
)
_CONTENTS = {
    **dict.fromkeys(gdal.GEOREFERENCING, "georeferencing"),
    gdal.METADATA: "GDAL metadata",
    **dict.fromkeys(imagej.METADATA, "ImageJ metadata"),
    COLORMAP: "TIFF lookup table",
    33723: "IPTC records",
    **dict.fromkeys((ORIENTATION, 297, *SAMPLE_EXTREMES), ""),
}


def name(code: int) -> str:
    """Return a tag's number and name as a message gives them."""
    known = TIFF.TAGS.get(code, None)
    return f"tag {code} ({known})" if known else f"tag {code}"


def loss(tag: Tag) -> str | None:
    """Return the name of a tag that cannot be carried to a new file, or None if it can."""
    leads_elsewhere = tag.type in ifd.DIRECTORY_TYPES or tag.code in TIFF.TAG_FILTERED
    if tag.children is None and leads_elsewhere:
        return name(tag.code)
    return _UNMOVABLE.get(tag.code)


def is_descriptive(tag: Tag) -> bool:
    """Return whether a tag can go into EXIF. A description with a calibration cannot."""
    if tag.code == DESCRIPTION:
        return not (imagej.is_description(tag) or speaks_of_size(tag.value.decode("latin-1")))
    return tag.code in _DESCRIPTIVE


def is_unknown(tag: Tag) -> bool:
    """Return whether a tag is private, and of a kind that is not understood."""
    return tag.code >= _FIRST_PRIVATE and tag.code not in (*_CONTENTS, *_DESCRIPTIVE)


def speaks_of_size(text: str) -> bool:
    """Return whether a text seems to state the physical size of a pixel, such as "0.2 um"."""
    return bool(re.search(r"\d", text) and _SIZE_WORDS.search(text))


def contents(tags: Iterable[Tag]) -> Iterator[str]:
    """Yield the names of what these tags hold that a format other than TIFF loses."""
    for tag in tags:
        if tag.code in (DESCRIPTION, gdal.METADATA) and _VALUE_CALIBRATION.search(tag.value):
            yield "the calibration that turns its stored values into physical units"
        if imagej.is_description(tag):
            yield "ImageJ metadata"
        elif tag.code != SOFTWARE and (found := _CONTENTS.get(tag.code, name(tag.code))):
            yield found


def may_state_pixel_size(tags: Sequence[Tag]) -> list[str]:
    """Return the names of private tags and texts that may hold the old pixel size."""
    plain = (tag for tag in tags if tag.code == DESCRIPTION and not imagej.is_description(tag))
    texts = {
        "its description": [tag.value.decode("latin-1") for tag in plain],
        "its GDAL metadata": gdal.own_items(tags),
        "its ImageJ info": imagej.info(tags),
    }
    names = [label for label, found in texts.items() if any(map(speaks_of_size, found))]
    return names + [name(tag.code) for tag in tags if is_unknown(tag)]


def renewed_extreme(tag: Tag, values: np.ma.MaskedArray[Any, Any]) -> Tag:
    """Return a `SAMPLE_EXTREMES` tag for (pixels, samples) values; empty if they do not fit."""
    axis = 0 if tag.count == values.shape[1] else None
    is_lowest = tag.code in _LOWEST
    found = np.ma.filled(values.min(axis) if is_lowest else values.max(axis), 0).ravel()
    with suppress(struct.error):
        # Cameras state their range so, as 0 to 4095. That stays while it holds.
        is_round = all(each % 1 == 0 and int(each) & (int(each) + 1) == 0 for each in tag.numbers)
        old = np.resize(tag.numbers, found.shape)
        if is_round and (old <= found if is_lowest else old >= found).all():
            return tag
        if tag.type not in ifd.FRACTIONS:
            return tag.holding(found.tolist())
    return replace(tag, value=b"")
