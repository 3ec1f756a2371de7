"""OME-XML: make it describe one file's own planes, and follow a change of size or type."""

import hashlib
import itertools
import math
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from dictrestore.files.picture import Page, Zoom

Place = tuple[int, ...]  # along Z, C and T

_AXES = "ZCT"
_TYPES = {"float32": "float", "float64": "double", "bool": "bit"}
_ACROSS, _DOWN = ("X", "X1", "X2", "Width", "RadiusX"), ("Y", "Y1", "Y2", "Height", "RadiusY")


def self_contained(
    text: bytes, path: Path, positions: Mapping[int, int], directories: int
) -> tuple[str | None, list[str]]:
    """Return the XML cut down to this file's planes, or None if it is damaged; and notes.

    `positions` gives, for each of the file's `directories` that is kept, its index in the output.
    """
    try:
        root = _parse(text)
        own = root.get("UUID")
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            root = _parse(_companion(path.with_name(Path(pointer.attrib["MetadataFile"]).name)))
        images = root.findall("{*}Image")
        named = {each.text for each in root.iterfind(".//{*}TiffData/{*}UUID")}
        # A file that names only one file, and has no identity, has been renamed.
        own = next(iter(named)) if own is None and len(named) == 1 else own
        partial = False
        for image in images:
            (pixels,) = image.findall("{*}Pixels")
            planes = dict(_own_planes(pixels, own, path.name, directories))
            kept = {place: positions[at] for place, at in planes.items() if at in positions}
            partial |= len(kept) < math.prod(_sizes(pixels))
            if kept:
                _describe_only(pixels, kept)
            else:
                _remove(root, [image, *_references(root, image)])
        if root.find("{*}Image") is None:
            raise ValueError("no planes")
    except (ElementTree.ParseError, KeyError, ValueError, OSError):
        return None, ["left out: its OME metadata, which is damaged or lies in a missing file"]
    note = "it holds only part of an OME data set; the output stands alone, with this file's planes"
    return ElementTree.tostring(root, "unicode"), [note] * partial


def channels(xml: str) -> dict[int, tuple[int, int]]:
    """Return the image and channel of each page, from the XML of `self_contained`."""
    return {
        int(block.attrib["IFD"]): (index, int(block.attrib["FirstC"]))
        for index, image in enumerate(ElementTree.fromstring(xml).iterfind("{*}Image"))
        for block in image.iterfind("{*}Pixels/{*}TiffData")
    }


def arrays(xml: str) -> Iterator[tuple[int, dict[str, int], dict[str, tuple[object, object]]]]:
    """Yield the first page, axis lengths and spacing of each image whose planes lie in order."""
    for pixels in ElementTree.fromstring(xml).iterfind("{*}Image/{*}Pixels"):
        blocks = sorted(pixels.iterfind("{*}TiffData"), key=lambda each: int(each.attrib["IFD"]))
        start, end = (int(each.attrib["IFD"]) for each in (blocks[0], blocks[-1]))
        sizes = dict(zip(_AXES, _sizes(pixels), strict=True))
        for order in itertools.permutations(_AXES) if end - start + 1 == len(blocks) else ():
            places = [tuple(int(each.attrib["First" + axis]) for axis in order) for each in blocks]
            if places == sorted(places):
                yield start, {axis: sizes[axis] for axis in order}, spacing(pixels.attrib)
                break


def spacing(fields: Mapping[str, str]) -> dict[str, tuple[object, object]]:
    """Return the step and its unit for each axis, from the attributes of `Pixels`."""
    names = {**{axis: ("PhysicalSize" + axis, "µm") for axis in "XYZ"}, "T": ("TimeIncrement", "s")}
    return {
        axis: (fields.get(name), fields.get(name + "Unit", unit))
        for axis, (name, unit) in names.items()
    }


def annotations(xml: str) -> str:
    """Return the free text, in which Bio-Formats leaves an instrument's own settings."""
    found = ElementTree.fromstring(xml).iterfind("{*}StructuredAnnotations//*")
    return " ".join(f"{each.get('K', '')} {each.text or ''}" for each in found)


def enlargement_warnings(xml: str) -> list[str]:
    """Return a warning if some regions of interest cannot be enlarged."""
    fixed = _fixed_regions(ElementTree.fromstring(xml))
    return [f"left out, as they cannot be enlarged: {len(fixed)} of its OME ROIs"] * bool(fixed)


def description(
    xml: str, pages: Sequence[Page], directories: Sequence[int], one_bit: bool
) -> bytes:
    """Return the XML for restored `pages`, which are written at the indices `directories`."""
    root = ElementTree.fromstring(xml)
    zooms: dict[str | None, Zoom] = {}
    for image in root.iterfind("{*}Image"):
        (pixels,) = image.findall("{*}Pixels")
        blocks = pixels.findall("{*}TiffData")
        page = pages[int(blocks[0].attrib["IFD"])]
        for block in blocks:
            block.set("IFD", str(directories[int(block.attrib["IFD"])]))
        _follow(pixels, page, "bool" if one_bit else page.pixels.dtype.name)
        zooms |= {each.get("ID"): page.zoom for each in image.iterfind("{*}ROIRef")}
    if pages[0].enlarged:
        for region in _fixed_regions(root):
            _remove(root, [region, *_references(root, region)])
        for region in root.iterfind("{*}ROI"):
            _enlarge_region(region, zooms.get(region.get("ID"), pages[0].zoom))
    # A new file needs a new identity, and the same one on every run.
    digest = hashlib.sha256(xml.encode())
    for page in pages:
        digest.update(np.ascontiguousarray(page.pixels).data)
    root.set("UUID", uuid.UUID(bytes=digest.digest()[:16], version=4).urn)
    return _serialised(root)


def _parse(text: bytes) -> Element:
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError:  # a micro sign in Latin-1, under a declaration of UTF-8
        return ElementTree.fromstring(text.decode("latin-1"))


def _companion(path: Path) -> bytes:
    if not path.is_file():
        raise FileNotFoundError(path)
    with suppress(tifffile.TiffFileError), tifffile.TiffFile(path) as file:
        return file.pages.first.description.encode()
    return path.read_bytes()


def _serialised(root: Element) -> bytes:
    """Return the XML with no prefix for OME's namespace, since readers look for "OME>"."""

    def unprefix(element: Element, inherited: str) -> None:
        namespace, _, element.tag = element.tag.removeprefix("{").rpartition("}")
        if namespace != inherited:
            element.set("xmlns", namespace)
        for child in element:
            unprefix(child, namespace)

    unprefix(root, "")
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "us-ascii")


def _sizes(pixels: Element) -> list[int]:
    """Return the number of planes along Z, C and T. The channels of RGB share one plane."""
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    sizes = [int(pixels.attrib["Size" + axis]) for axis in _AXES]
    return [sizes[0], max(sizes[1] // max(samples, 1), 1), sizes[2]]


def _own_planes(
    pixels: Element, own: str | None, name: str, directories: int
) -> Iterator[tuple[Place, int]]:
    order = [_AXES.index(axis) for axis in reversed(pixels.attrib["DimensionOrder"][2:])]
    shape = [_sizes(pixels)[axis] for axis in order]
    for block in pixels.iterfind("{*}TiffData"):
        file = block.find("{*}UUID")
        if file is not None and not (file.text == own if own else file.get("FileName") == name):
            continue
        first = [int(block.get("First" + _AXES[axis], 0)) for axis in order]
        start, index = int(np.ravel_multi_index(first, shape)), int(block.get("IFD", 0))
        count = int(block.get("PlaneCount", block.get("NumPlanes", "IFD" in block.attrib)))
        for step in range(min(count or directories, directories - index, math.prod(shape) - start)):
            place = np.unravel_index(start + step, shape)
            yield tuple(int(place[order.index(axis)]) for axis in range(3)), index + step


def _describe_only(pixels: Element, planes: Mapping[Place, int]) -> None:
    """Rewrite `pixels` to list only these planes, renumbered from zero."""
    sizes, channels = _sizes(pixels), pixels.findall("{*}Channel")
    used = [sorted(set(along)) for along in zip(*planes, strict=True)]
    if math.prod(map(len, used)) == len(planes):
        grid = itertools.product(*(range(len(along)) for along in used))
        renumbered = dict(zip(itertools.product(*used), grid, strict=True))
        if len(channels) == sizes[1]:
            _remove(pixels, [each for c, each in enumerate(channels) if c not in used[1]])
    else:  # an acquisition that was cut short: no plane may be invented to fill the grid
        in_order = sorted(planes, key=planes.__getitem__)
        renumbered = {place: (0, 0, time) for time, place in enumerate(in_order)}
        _remove(pixels, channels[1:])
        if channels and len(used[1]) > 1:
            channels[0].attrib.pop("Name", None)
    counts = [max(along) + 1 for along in zip(*renumbered.values(), strict=True)]
    for axis, before, after in zip(_AXES, sizes, counts, strict=True):
        pixels.set("Size" + axis, str(int(pixels.attrib["Size" + axis]) // before * after))
    absent = []
    for plane in pixels.iterfind("{*}Plane"):
        place = tuple(int(plane.get("The" + axis, 0)) for axis in _AXES)
        if place in renumbered:
            plane.attrib |= _attributes("The", renumbered[place])
        else:
            absent.append(plane)
    old = pixels.findall("{*}TiffData")
    position = list(pixels).index(old[0])
    pixels[position:position] = [
        Element(old[0].tag, _attributes("First", new), IFD=str(planes[place]), PlaneCount="1")
        for place, new in renumbered.items()
    ]
    _remove(pixels, old + absent)


def _attributes(prefix: str, place: Place) -> dict[str, str]:
    return {prefix + axis: str(index) for axis, index in zip(_AXES, place, strict=True)}


def _follow(pixels: Element, page: Page, dtype: str) -> None:
    """Update the size, spacing and type in `pixels` to those of a restored page."""
    for axis, side, factor in zip("YX", page.pixels.shape, page.zoom, strict=False):
        pixels.set("Size" + axis, str(side))
        _multiply(pixels, ["PhysicalSize" + axis], 1 / factor)
    kind = _TYPES.get(dtype, dtype)
    if pixels.get("Type", kind) != kind:
        pixels.set("Type", kind)
        pixels.attrib.pop("SignificantBits", None)
    # These are sums of the old pixels.
    _remove(pixels, pixels.findall("{*}Plane/{*}HashSHA1"))


def _fixed_regions(root: Element) -> list[Element]:
    regions = root.iterfind("{*}ROI")
    return [roi for roi in regions if roi.findall(".//{*}Mask") or roi.findall(".//{*}Transform")]


def _enlarge_region(region: Element, zoom: Zoom) -> None:
    def point(match: re.Match[str]) -> str:
        return f"{float(match[1]) * zoom[1]:.12g},{float(match[2]) * zoom[0]:.12g}"

    for shape in region.iter():
        _multiply(shape, _ACROSS, zoom[1])
        _multiply(shape, _DOWN, zoom[0])
        if points := shape.get("Points"):
            shape.set("Points", re.sub(r"([-+.\deE]+),([-+.\deE]+)", point, points))


def _multiply(element: Element, names: Iterable[str], factor: float) -> None:
    for name in names:
        if name in element.attrib and factor != 1:
            element.set(name, f"{float(element.attrib[name]) * factor:.15g}")


def _references(root: Element, target: Element) -> list[Element]:
    found = root.iterfind(f".//{{*}}{target.tag.rpartition('}')[2]}Ref")
    return [each for each in found if each.get("ID") == target.get("ID")]


def _remove(root: Element, elements: Iterable[Element]) -> None:
    unwanted = set(elements)
    for parent in list(root.iter()) if unwanted else ():
        parent[:] = [child for child in parent if child not in unwanted]
