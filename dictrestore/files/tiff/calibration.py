"""The ImageJ and OME metadata of a stack, in the form that tifffile writes."""

from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

import tifffile

# tifffile works these out again from the array.
_DERIVED = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "shape", "axes"}
_OME_PIXELS = ("PhysicalSize", "TimeIncrement")
_OME_CHANNEL = ("Name", "Color", "EmissionWavelength", "ExcitationWavelength", "Fluor")


def stack_metadata(file: tifffile.TiffFile, kind: str, index: int) -> dict[str, Any]:
    if kind == "ome":
        return _ome_metadata(file.ome_metadata or "", index)
    found = file.imagej_metadata if kind == "imagej" else (file.shaped_metadata or ())[index]
    kept = {key: value for key, value in (found or {}).items() if key not in _DERIVED}
    if kind != "imagej":
        return kept
    # Info and Labels have a tag of their own, in UTF-16; other text goes into the description.
    return {
        _escaped(key): v if key in ("Info", "Labels") else _escaped(v) for key, v in kept.items()
    }


def _escaped(value: Any) -> Any:
    """tifffile writes only ASCII descriptions, so a micro sign is spelled as ImageJ spells it."""
    if not isinstance(value, str):
        return value
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in value)


def enlarged(metadata: Mapping[str, Any], scale: int) -> dict[str, Any]:
    """The metadata for pixels `scale` times finer."""
    sizes = [key for key in ("PhysicalSizeX", "PhysicalSizeY") if key in metadata and scale > 1]
    return {**metadata, **{key: float(metadata[key]) / scale for key in sizes}}


def _ome_metadata(xml: str, index: int) -> dict[str, Any]:
    image = ElementTree.fromstring(xml).findall("{*}Image")[index]
    (pixels,) = image.findall("{*}Pixels")
    metadata: dict[str, Any] = {
        key: value for key, value in pixels.attrib.items() if key.startswith(_OME_PIXELS)
    }
    texts = {key: image.findtext("{*}" + key) for key in ("AcquisitionDate", "Description")}
    metadata |= {key: text for key, text in {"Name": image.get("Name"), **texts}.items() if text}
    channels = [
        {key: value for key, value in channel.attrib.items() if key.startswith(_OME_CHANNEL)}
        for channel in pixels.findall("{*}Channel")
    ]
    return metadata | ({"Channel": channels} if any(channels) else {})
