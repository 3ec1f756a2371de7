"""Fit a picture to a format that holds less, saying what is lost."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dictrestore.core.errors import InputError, option
from dictrestore.files import colours, exif, formats, palettes
from dictrestore.files.chatter import applying, listing
from dictrestore.files.formats import Format
from dictrestore.files.picture import Enlargement, Page, Picture, enlarged_size

Step = Callable[[Page], Page]

_SLIGHT_CLIPPING = 0.01  # of the range: no more than the overshoot that any integer result loses
_SCREEN_RESOLUTIONS = (72, 96)  # what programs write when there is none


def conversion_warnings(
    picture: Picture, target: Format, scale: Enlargement = 1, quality: int | None = None
) -> list[str]:
    """Return what enlarging and writing as `target` loses; InputError if it cannot be."""
    target.load("write" if target.pages else "encode")  # a missing extra shows before any work
    if len(picture.pages) > 1 and not target.pages:
        raise _cannot_hold(target, f"{len(picture.pages)} pages")
    kinds = {(page.pixels.shape, page.pixels.dtype) for page in picture.pages}
    if len(kinds) > 1 and target.name not in ("TIFF", picture.format):
        raise _cannot_hold(target, "pages of different kinds")
    found, lost = [], []
    if quality and not target.takes_quality:
        found.append(f"{target.name} is lossless, so {option('quality')} has no effect")
    for page in picture.pages:
        size = enlarged_size(page.pixels.shape[0], page.pixels.shape[1], scale)
        if max(size) > target.longest_side:
            raise _cannot_hold(target, f"sides over {target.longest_side}")
        found += [warning for warning, _ in _steps(page, target)]
        # Elsewhere EXIF is one block, copied whole; in a TIFF its tags join the file's own.
        if "TIFF" in (picture.format, target.name) and formats.EXIF in target.holds:
            found += exif.losses_in_tiff(page.metadata.exif) if page.metadata.exif else []
        if page.alpha and target.lossy_alpha and quality not in (None, 100):
            found.append(f"in {target.name}, {option('quality')} makes alpha lossy too")
        lost += _not_held(page, target, quality)
        native = page.metadata.native
        if native and native.format == target.name and size != page.pixels.shape[:2]:
            found += native.if_enlarged
    found += _stack_warnings(picture, target) + clipping_warnings(picture, target)
    if lost:
        found.append(f"left out, as {target.name} cannot hold it here: {listing(lost)}")
    return list(dict.fromkeys(filter(None, found)))


def clipping_warnings(picture: Picture, target: Format) -> list[str]:
    """Return a warning if values lie beyond what the file's own scaled integers can hold."""
    limits = None
    for page in picture.pages:
        if native := page.metadata.native:  # in FITS, only an image's first plane has it
            limits = native.value_range if native.format == target.name else None
        if limits and page.pixels.dtype == np.float64:  # any other type is stored unscaled
            (low, high), values = sorted(limits), np.asarray(page.pixels)
            values = values[np.isfinite(values)]
            if (abs(values - values.clip(low, high)) > _SLIGHT_CLIPPING * (high - low)).any():
                fault = f"its scaled integers hold only {low:g} to {high:g}, so peaks are clipped"
                return [f"{fault}; {option('depth', 'float')} keeps them, and their flux"]
    return []


def convert(page: Page, target: Format) -> Page:
    """Return the page with the type, channels and metadata that `target` can hold."""
    for _, step in _steps(page, target):
        page = step(page)
    return page


def _cannot_hold(target: Format, what: str, alternatives: str = "") -> InputError:
    return InputError(f"{target.name} cannot hold {what}; write a .tif{alternatives}")


def _steps(page: Page, target: Format) -> list[tuple[str, Step]]:
    """Return the conversions that `target` needs, in order, each with its warning or ""."""
    name, dtype = target.name, page.pixels.dtype
    steps: list[tuple[str, Step]] = []
    if page.colour == "other" and not target.any_channels:
        if page.channels - page.alpha != 3:
            raise _cannot_hold(target, f"these {page.channels} channels", " or .npy")
        warning = f"{name} holds no bands, so its three are stored as red, green and blue"
        steps.append((warning, lambda page: replace(page, colour="rgb")))
    if page.pixels.ndim == 3 and page.channels == 1 and name != "NPY":
        steps.append(("", lambda page: replace(page, pixels=np.atleast_3d(page.pixels)[..., 0])))
    if target.dtypes and dtype.name not in target.dtypes:
        if dtype != np.uint16 or "uint8" not in target.dtypes:
            depth = option("depth", 8 if "uint8" in target.dtypes else "float")
            raise _cannot_hold(target, f"{dtype} pixels", f" or .npy, or give {depth}")
        steps.append((f"{name} holds only 8 bits, so depth is lost", _at_depth))
    elif not _holds_levels(page, target):
        white = min(np.iinfo(dtype).max, target.deepest_white)
        change = "stretched" if white > page.peak else "reduced"
        warning = f"values are {change} from 0-{page.peak} to 0-{white}, to suit {name}"
        steps.append((warning, lambda page: _at_depth(page, dtype.type, white)))
    if page.alpha and not target.alpha:
        steps.append((f"{name} holds no alpha, so the picture is laid on white", _on_white))
    if page.colour == "cmyk" and not target.cmyk:
        if dtype.name not in ("uint8", "uint16") or (page.alpha and target.alpha):
            raise _cannot_hold(target, "this kind of CMYK")
        how = "with its ICC profile" if page.metadata.icc else "naively, as it has no ICC profile"
        steps.append((f"CMYK is converted to 8-bit sRGB {how}", _cmyk_to_rgb))
    if page.colour == "grey" and not target.grey:
        profile = ", without its grey ICC profile" * bool(page.metadata.icc)
        steps.append((f"{name} holds no grey, so it is stored as RGB{profile}", _grey_to_rgb))
    if formats.ICC in target.holds and formats.CICP not in target.holds and _profile(page):
        steps.append(("", _with_profile))
    for block, label, signature in ("exif", formats.EXIF, 6), ("xmp", formats.XMP, 29):
        if signature + len(getattr(page.metadata, block) or b"") > target.longest_block:
            warning = f"its {label} is left out, as {name} holds only 64 kB; write a .png or .tif"
            steps.append((warning, _with_metadata(**{block: None})))
    return steps


def _holds_levels(page: Page, target: Format) -> bool:
    """Return whether `target` can state the page's white level."""
    if page.pixels.dtype == np.uint16 and page.peak > target.deepest_white:
        return False
    if not page.white or target.whites is None or page.white in target.whites:
        return True
    if target.grey_whites:
        return page.white in target.grey_whites and page.channels == page.pixels.itemsize == 1
    return page.metadata.own(target.name) is not None  # it stated this one before


def _not_held(page: Page, target: Format, quality: int | None) -> list[str]:
    """Return the names of the page's metadata that `target` has no place for."""
    metadata, native, held = page.metadata, page.metadata.native, target.holds
    if page.pixels.itemsize > 1 and target.deep_holds is not None:
        held = target.deep_holds
    if quality not in (None, 100) and target.lossy_holds is not None:
        held = target.lossy_holds
    space = formats.LINEAR if colours.is_linear_srgb(metadata.cicp) else formats.CICP
    present = {
        formats.ICC: metadata.icc,
        space: metadata.cicp and not (formats.ICC in held and _profile(page)),
        formats.EXIF: metadata.exif,
        formats.XMP: metadata.xmp,
        formats.RESOLUTION: metadata.dpi and round(metadata.dpi[0]) not in _SCREEN_RESOLUTIONS,
        formats.NODATA: page.nodata is not None and not np.isnan(page.nodata),
        formats.INFRARED: page.infrared is not None,
        formats.MASK: page.missing is not None,
    }
    lost = [name for name in applying(present) if name not in held]
    contents = native.contents if native else ()
    if native and native.format == target.name:
        outgrows_table = target.name == "PNG" and page.pixels.itemsize > 1
        return lost + [each for each in contents if each == palettes.TABLE and outgrows_table]
    return lost + list(contents)


def _profile(page: Page) -> bytes | None:
    """Return an ICC profile equal to the page's colour codes, or None."""
    if page.metadata.cicp is None or page.colour not in ("grey", "rgb"):
        return None
    return colours.profile_for(page.metadata.cicp, page.colour == "grey")


def _with_metadata(**fields: Any) -> Step:
    return lambda page: replace(page, metadata=replace(page.metadata, **fields))


def _with_profile(page: Page) -> Page:
    return _with_metadata(icc=page.metadata.icc or _profile(page))(page)


def _at_depth(page: Page, dtype: type[np.integer] = np.uint8, white: int | None = None) -> Page:
    """Return the page with its white rescaled to `white`, or to the maximum of `dtype`."""
    top = np.iinfo(dtype).max
    pixels = np.rint(page.pixels * np.float32((white or top) / page.peak)).clip(0, white or top)
    below_top = None if white == top else white
    return replace(page, pixels=pixels.astype(dtype), white=below_top, nodata=None)


def _on_white(page: Page) -> Page:
    opacity = page.pixels[..., -1:] / np.float32(page.peak)
    paper = 0 if page.colour == "cmyk" else page.peak
    pixels = page.pixels[..., :-1] * opacity + paper * (1 - opacity)
    pixels = pixels if page.pixels.dtype.kind == "f" else np.rint(pixels)
    pixels = pixels[..., 0] if page.colour == "grey" else pixels
    return replace(page, pixels=pixels.astype(page.pixels.dtype), alpha=False)


def _cmyk_to_rgb(page: Page) -> Page:
    from PIL import Image, ImageCms

    inks = _at_depth(page).pixels
    image = Image.frombytes("CMYK", inks.shape[1::-1], inks.tobytes())
    if page.metadata.icc:
        profiles = io.BytesIO(page.metadata.icc), ImageCms.createProfile("sRGB")
        try:
            image = ImageCms.profileToProfile(image, *profiles, outputMode="RGB") or image
        except ImageCms.PyCMSError as error:
            raise InputError(f"its ICC profile is unusable ({error}); write a .tif") from error
    metadata = replace(page.metadata, icc=None)
    pixels = np.asarray(image.convert("RGB"))
    return replace(page, pixels=pixels, colour="rgb", white=None, metadata=metadata)


def _grey_to_rgb(page: Page) -> Page:
    pixels = np.atleast_3d(page.pixels)[..., [0, 0, 0, 1] if page.alpha else [0, 0, 0]]
    return replace(page, pixels=pixels, colour="rgb", metadata=replace(page.metadata, icc=None))


def _stack_warnings(picture: Picture, target: Format) -> list[str]:
    """Return what the axes and spacing of a stack lose in another format."""
    if target.name in ("TIFF", picture.format):
        return []
    arrays = [series for series, _ in picture.arrays]
    if len(arrays) > 1:
        return [f"{target.name} holds one array, so its {len(arrays)} become one run of pages"]
    (series,) = arrays
    if target.name in ("NIfTI", "MRC"):
        lost = target.load("losses")(series, picture.pages[0])
    else:
        is_named = len(series) > 1 and series.page_axes.strip("Q")
        lost = [f"the names of its axes ({series.axes})"] * bool(is_named)
        lost += ["its spacing"] * bool(series.spacing)
    return [f"left out, as {target.name} cannot hold it: {listing(lost)}"] if lost else []
