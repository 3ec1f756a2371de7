"""What the samples of a TIFF page mean, and the way between stored and displayed values."""

from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffPage

from dictrestore.core.arrays import Array
from dictrestore.core.errors import InputError
from dictrestore.core.origin import Origin
from dictrestore.files.palettes import Palette
from dictrestore.files.picture import Colour, Page
from dictrestore.files.tiff import gdal
from dictrestore.files.tiff.layout import Layout, ShapeNote
from dictrestore.files.tiff.segments import unsupported

# The photometrics that are understood, and the samples that each takes. Others are refused.
_COLOURS: dict[int, tuple[Colour, int]] = {
    PHOTOMETRIC.MINISWHITE: ("grey", 1),
    PHOTOMETRIC.MINISBLACK: ("grey", 1),
    PHOTOMETRIC.PALETTE: ("grey", 1),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
}
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_BLACK_AND_WHITE = [[[0, 0, 0], [white] * 3] for white in (255, 65280, 65535)]
_FAX_OPTIONS, _UNCOMPRESSED_MODE = (292, 293), 2
_OF_MAPS = (*gdal.GEOREFERENCING, gdal.METADATA, gdal.NODATA)
_INK_SET, _CMYK, _INDEXED = 332, 1, 346


def check_supported(page: TiffPage) -> None:
    """Refuse by name, before decoding, a page's unsupported colours or coding."""
    is_jpeg = page.compression in _JPEG and page.shaped[4] == 3
    if page.photometric not in (*_COLOURS, *[PHOTOMETRIC.YCBCR] * is_jpeg):
        raise unsupported(f"{_name_of(page.photometric)} colour")
    if page.compression not in TIFF.DECOMPRESSORS:
        raise unsupported(f"{_name_of(page.compression)} compression")
    if page.predictor not in TIFF.UNPREDICTORS:
        raise unsupported(f"predictor {_name_of(page.predictor)}")
    if page.dtype is None or page.dtype.kind not in "buif" or type(page.bitspersample) is not int:
        raise unsupported(f"{page.bitspersample}-bit {_name_of(page.sampleformat)} samples")
    fax_options = (page.tags.valueof(code, 0) for code in _FAX_OPTIONS)
    is_fax = page.compression in (COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)
    if is_fax and any(each & _UNCOMPRESSED_MODE for each in fax_options):
        raise unsupported("the uncompressed mode of fax coding")


def interpret(
    pixels: Array, stored: TiffPage, note: ShapeNote | None, nodata: float | None
) -> tuple[Page, Layout]:
    """Return the page as it is displayed, and its layout, from `stored`'s samples or one band."""
    channels, bits = np.atleast_3d(pixels).shape[2], stored.bitspersample
    photometric = _photometric(stored, channels, note)
    white, colormap, palette, gaps, bilevel = None, None, None, None, False
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    if photometric == PHOTOMETRIC.PALETTE and _holds_measurements(stored) and bits in (8, 16):
        colormap = stored.colormap
    elif photometric == PHOTOMETRIC.PALETTE:
        assert stored.colormap is not None
        used = np.unique(pixels)
        palette = Palette(stored.colormap, used[used != nodata], nodata)
        gaps = None if nodata is None else pixels == nodata
        photometric, pixels, channels, nodata = PHOTOMETRIC.RGB, palette.colours[pixels], 3, None
    elif bits == channels == 1 and not any(code in stored.tags for code in _OF_MAPS):
        pixels, bilevel = pixels * np.uint8(255), True
    elif pixels.dtype.kind == "u" and bits < 8 * pixels.itemsize:
        white = 2**bits - 1

    colour, colour_samples = _COLOURS[photometric]
    extras = channels - colour_samples
    kinds = [EXTRASAMPLE(each if each in _ALPHAS else 0) for each in stored.extrasamples]
    kinds = (kinds + [EXTRASAMPLE.UNSPECIFIED] * extras)[:extras]
    planar = stored.shaped[0] > 1
    layout = Layout(photometric, tuple(kinds), planar, pixels.dtype, colormap, palette)
    bands = stored.parent.is_lsm or _colour_is_a_default(stored, layout, note)
    alphas = [place - extras for place, kind in enumerate(kinds) if kind in _ALPHAS and not bands]
    has_other_inks = colour == "cmyk" and stored.tags.valueof(_INK_SET, _CMYK) != _CMYK
    if extras > bool(alphas) or has_other_inks:
        colour = "other"
    origin = Origin(lossy=stored.compression in _JPEG, true_colour=colour == "rgb" and not bands)
    page = Page(pixels, colour, bool(alphas), white, origin=origin, missing=gaps, bilevel=bilevel)
    is_inverted = photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u"
    inverted_from = page.peak if is_inverted else None
    layout = replace(layout, alpha_at=max(alphas, default=-1), inverted_from=inverted_from)
    nodata = None if nodata is None else other_side(nodata, page, layout)
    return _as_displayed(replace(page, nodata=nodata), layout), layout


def as_stored(page: Page, layout: Layout) -> Array:
    """Return a page's samples as (H, W, C), in the form in which `layout` stores them."""
    if layout.inverted_from:
        samples = np.atleast_3d(np.array(page.pixels))
        samples[..., 0] = other_side(samples[..., 0], page, layout)
        page = replace(page, pixels=samples)
    samples = np.atleast_3d(np.asarray(page.with_stored_colours().pixels))
    if layout.alpha_at != -1:
        samples = samples[..., np.argsort(_alpha_last(page, layout))]
    return samples


def other_side(values: Any, page: Page, layout: Layout) -> Any:
    """Return stored values as displayed, or the reverse. They differ only if min is white."""
    if not layout.inverted_from:
        return values
    return (layout.inverted_from if page.pixels.dtype.kind == "f" else page.peak) - values


def _as_displayed(page: Page, layout: Layout) -> Page:
    if layout.alpha_at == -1 and not (layout.premultiplied or layout.inverted_from):
        return page
    samples = np.atleast_3d(page.pixels).take(_alpha_last(page, layout), axis=2)
    if premultiplied := page.alpha and layout.premultiplied and not _is_mislabelled(samples, page):
        opacity = samples[..., -1:] / page.peak
        straight = samples[..., :-1] / np.where(opacity > 0, opacity, 1)
        is_float = samples.dtype.kind == "f"
        samples[..., :-1] = straight if is_float else np.rint(straight).clip(None, page.peak)
    if layout.inverted_from:
        samples[..., 0] = other_side(samples[..., 0], page, layout)
    return replace(page, pixels=samples.reshape(page.pixels.shape), premultiplied=premultiplied)


def _is_mislabelled(samples: Array, page: Page) -> bool:
    """Return whether the last channel cannot be associated alpha, as when it is really infrared.

    A few colours of a true cut-out may exceed its alpha too, but it is mostly opaque or clear.
    """
    alpha = samples[..., -1:]
    is_partial = np.mean((alpha > 0) & (alpha < page.peak)) > 0.5
    return bool(is_partial and (samples[..., :-1] > alpha).any())


def _alpha_last(page: Page, layout: Layout) -> list[int]:
    order = list(range(page.channels))
    order.append(order.pop(layout.alpha_at))
    return order


def _photometric(stored: TiffPage, channels: int, note: ShapeNote | None) -> PHOTOMETRIC:
    """Return the meaning of the decoded samples, as a key of `_COLOURS`."""
    found = stored.photometric
    if (note and note.folded) or channels < stored.samplesperpixel:
        return PHOTOMETRIC.MINISBLACK
    if stored.parent.is_lsm and channels != 3:
        return PHOTOMETRIC.MINISBLACK  # two channels are called RGB there
    if found == PHOTOMETRIC.YCBCR and stored.compression in _JPEG and stored.shaped[4] == 3:
        return PHOTOMETRIC.RGB  # the JPEG decoder has converted it
    if found == PHOTOMETRIC.PALETTE:
        table = stored.colormap
        if table is None or channels > 1 or stored.sampleformat != 1:
            raise unsupported("this kind of palette")
        if table.shape == (3, 2) and sorted(table.T.tolist()) in _BLACK_AND_WHITE:
            return PHOTOMETRIC.MINISWHITE if table[0, 0] else PHOTOMETRIC.MINISBLACK
    elif stored.tags.valueof(_INDEXED):
        raise unsupported("a palette that is not RGB")
    if found == PHOTOMETRIC.SEPARATED and channels < 4:
        raise unsupported("fewer than four inks")
    if channels < _COLOURS[found][1]:
        raise InputError(f"damaged TIFF file: RGB with {channels} samples")
    return PHOTOMETRIC(found)


def _holds_measurements(stored: TiffPage) -> bool:
    """Return whether a microscope wrote the file, so that a palette only tints values."""
    file = stored.parent
    return bool(file.is_imagej or file.is_ome or file.is_stk or file.is_lsm or file.is_nih)


def _colour_is_a_default(stored: TiffPage, layout: Layout, note: ShapeNote | None) -> bool:
    """Return whether RGB is only tifffile's default label for three or four planes."""
    if not note or layout.photometric != PHOTOMETRIC.RGB or layout.premultiplied:
        return False
    axes = note.fields.get("axes", "").upper()
    if stored.iccprofile or "S" in axes:
        return False
    if axes and (layout.planar or stored.samplesperpixel == 4):
        return True
    return layout.planar and stored.bitspersample != 8


def _name_of(value: object) -> str:
    """Return the name of one of tifffile's constants, or its number if it has none."""
    return str(getattr(value, "name", value))
