"""Fit a picture to a format that holds less, saying what is lost."""

import io
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dictrestore.core.errors import InputError
from dictrestore.files.formats import Format
from dictrestore.files.picture import Page, Picture

Step = Callable[[Page], Page]


def conversion_warnings(picture: Picture, target: Format, scale: int = 1) -> list[str]:
    """What writing the picture as `target` would lose. Raises InputError if it makes no sense."""
    if len(picture.pages) > 1 and not target.pages:
        raise InputError(f"{target.name} cannot hold {len(picture.pages)} pages; write a .tif")
    if max(picture.pages[0].pixels.shape[:2]) * scale > target.longest_side:
        raise InputError(
            f"{target.name} cannot hold sides over {target.longest_side}; write a .tif"
        )
    found = (warning for page in picture.pages for warning, _ in _steps(page, target) if warning)
    return list(dict.fromkeys(found))


def convert(page: Page, target: Format) -> Page:
    """The page in a form that `target` holds."""
    for _, step in _steps(page, target):
        page = step(page)
    return page


def _steps(page: Page, target: Format) -> list[tuple[str, Step]]:
    name, dtype = target.name, page.pixels.dtype
    steps: list[tuple[str, Step]] = []
    if page.colour == "other" and not target.any_channels:
        raise InputError(f"{name} cannot hold these {page.channels} channels; write a .tif or .npy")
    if page.channels == 1 and name != "NPY":
        steps.append(("", lambda page: replace(page, pixels=np.atleast_3d(page.pixels)[..., 0])))
    if target.dtypes and dtype.name not in target.dtypes:
        if dtype != np.uint16 or "uint8" not in target.dtypes:
            raise InputError(f"{name} cannot hold {dtype} pixels; write a .tif or .npy")
        steps.append((f"{name} holds only 8 bits, so depth is lost", _at_depth(np.uint8)))
    elif page.white and name not in ("PNM", "NPY", *page.metadata.native):
        steps.append(
            (f"values are stretched from 0-{page.white} to all of {dtype}", _at_depth(dtype.type))
        )
    if page.alpha and not target.alpha:
        steps.append((f"{name} holds no alpha, so the picture is laid on white", _on_white))
    if page.colour == "cmyk" and not target.cmyk:
        if dtype.name not in ("uint8", "uint16") or (page.alpha and target.alpha):
            raise InputError(f"{name} cannot hold this kind of CMYK; write a .tif")
        how = "with its ICC profile" if page.metadata.icc else "naively, as it has no ICC profile"
        steps.append((f"CMYK is converted to 8-bit sRGB {how}", _cmyk_to_rgb))
    if page.colour == "grey" and not target.grey:
        steps.append((f"{name} holds no grey, so the picture is stored as RGB", _grey_to_rgb))
    if (page.metadata.icc or page.metadata.exif) and not target.profile:
        steps.append((f"{name} holds no ICC profile or EXIF", lambda page: page))
    return steps


def _at_depth(dtype: type[np.integer]) -> Step:
    def rescale(page: Page) -> Page:
        pixels = np.rint(page.pixels * np.float32(np.iinfo(dtype).max / page.peak))
        return replace(page, pixels=pixels.astype(dtype), white=None)

    return rescale


def _on_white(page: Page) -> Page:
    opacity = page.pixels[..., -1:] / np.float32(page.peak)
    paper = 0 if page.colour == "cmyk" else page.peak
    pixels = page.pixels[..., :-1] * opacity + paper * (1 - opacity)
    pixels = pixels if page.pixels.dtype.kind == "f" else np.rint(pixels)
    pixels = pixels[..., 0] if page.colour == "grey" else pixels
    return replace(page, pixels=pixels.astype(page.pixels.dtype), alpha=False)


def _cmyk_to_rgb(page: Page) -> Page:
    from PIL import Image, ImageCms

    inks = _at_depth(np.uint8)(page).pixels
    image = Image.frombytes("CMYK", inks.shape[1::-1], inks.tobytes())
    if page.metadata.icc:
        profiles = io.BytesIO(page.metadata.icc), ImageCms.createProfile("sRGB")
        try:
            image = ImageCms.profileToProfile(image, *profiles, outputMode="RGB") or image
        except ImageCms.PyCMSError as error:
            raise InputError(f"its ICC profile is unusable ({error}); write a .tif") from error
    metadata = replace(page.metadata, icc=None)
    return Page(np.asarray(image.convert("RGB")), "rgb", metadata=metadata)


def _grey_to_rgb(page: Page) -> Page:
    pixels = np.atleast_3d(page.pixels)[..., [0, 0, 0, 1] if page.alpha else [0, 0, 0]]
    return replace(page, pixels=pixels, colour="rgb", metadata=replace(page.metadata, icc=None))
