"""A checked page with its valid-pixel mask, which hands out any window in the form methods take.

A sample is invalid if it is NaN, infinite, the no-data value, under the file's mask, padding or
fully transparent. Invalid samples are never read, and come back as they were.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dictrestore.contract import Params
from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.errors import MAX_CHANNELS, InputError, option
from dictrestore.files.picture import Page
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.masks import bounding_box, union
from dictrestore.imaging.nodata import absent_samples, fill_smoothly, with_noisy_gaps
from dictrestore.imaging.patches import Window
from dictrestore.pipeline.request import Request
from dictrestore.pipeline.sampling import sample_windows
from dictrestore.pipeline.scaling import Scaling, find_scaling

_FARTHEST = 1e10  # data ranges from black


@dataclass(frozen=True)
class Source:
    """An image split into colour and alpha, with the pixels that must not be read."""

    pixels: Array  # (H, W, C), alpha included
    has_alpha: bool
    scaling: Scaling
    mask: Mask | None  # to be filled
    hidden: Mask | None  # fully transparent or wholly without data, and not to be filled
    unknown: Mask | None  # either of the two
    absent: Mask | None = None  # (H, W, colours): samples without data, and not to be filled
    nodata: float | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def colour(self) -> Array:
        return self.pixels[..., :-1] if self.has_alpha else self.pixels

    @cached_property
    def extent(self) -> Window:
        """The smallest window that holds every pixel which is valid, or is to be filled."""
        height, width = self.shape
        return np.s_[0:height, 0:width] if self.hidden is None else bounding_box(~self.hidden)

    def invalid(self, window: Window) -> Mask:
        """Return the samples (C, h, w) of a window that hold no data, or are to be filled."""
        invalid = np.zeros(self.colour[window].shape, bool)
        if self.unknown is not None:
            invalid |= self.unknown[window][..., None]
        if self.absent is not None:
            invalid |= self.absent[window]
        return np.moveaxis(invalid, 2, 0)

    def valid_values(self) -> Array:
        """Return the samples that hold data and are not to be filled, in the image's units."""
        return self.colour[~np.moveaxis(self.invalid(np.s_[:, :]), 0, 2)]

    def planes(self, window: Window) -> Floats:
        """Return a window's channels (C, H, W) on the 0-255 scale, with gaps interpolated."""
        pixels = np.ascontiguousarray(np.moveaxis(self.colour[window], 2, 0))
        is_complete = self.unknown is None and self.absent is None
        if is_complete or not (gaps := self.invalid(window)).any():
            return self.scaling.normalise(pixels)
        planes = self.scaling.normalise(np.where(gaps, self.scaling.black, pixels))
        if (gaps == gaps[0]).all() and not gaps.all():
            return np.where(gaps, to_channels(fill_smoothly(to_planes(planes), gaps[0])), planes)
        for channel in np.flatnonzero(~gaps.all(axis=(1, 2))):
            planes[channel] = fill_smoothly(planes[channel, None], gaps[channel])[0]
        return planes

    @cached_property
    def _gaps(self) -> Mask | None:
        return union(self.hidden, _incomplete(self.absent))

    @cached_property
    def _windows(self) -> list[Window]:
        is_empty = self.hidden is not None and self.hidden.all()
        whole = np.s_[0 : self.shape[0], 0 : self.shape[1]]
        return sample_windows(whole if is_empty else self.extent, self._gaps)

    def noisy_planes(self, window: Window) -> Floats:
        """Return `planes`, with the invalid pixels made as noisy as the valid ones."""
        planes, gaps = self.planes(window), self._gaps
        if gaps is None or not gaps[window].any():
            return planes
        filled = to_channels(with_noisy_gaps(to_planes(planes), gaps[window]))
        return np.where(self.invalid(window) & gaps[window], filled, planes)

    def _sample(self, window: Window) -> Floats:
        planes = self.noisy_planes(window)
        if self.unknown is not None and (known := planes[:, ~self.unknown[window]]).size:
            # An overshoot in the filled pixels would hide where the others were clipped.
            planes = planes.clip(known.min(), known.max())
        return planes

    @cached_property
    def samples(self) -> list[Floats]:
        """Planes that stand for the whole image, to measure its noise and learn from."""
        return [self._sample(window) for window in self._windows]

    def share_of_samples(self, index: int, pages: int) -> list[tuple[Floats, tuple[int, int]]]:
        """Return the samples that fall to page `index` of `pages`, each with its corner."""
        windows = self._windows
        if pages > 1 and len(windows) >= pages:
            windows = windows[index::pages]
        samples = self.samples if pages == 1 else map(self._sample, windows)
        corners = [(down.start, across.start) for down, across in windows]
        return list(zip(samples, corners, strict=True))

    @cached_property
    def is_grey_as_colour(self) -> bool:
        """Whether it has several channels, and they are equal wherever they may be read."""

        def are_equal(rows: slice) -> bool:
            equal = self.colour[rows, :, 1:] == self.colour[rows, :, :1]
            return bool(np.all(equal if self.unknown is None else equal[~self.unknown[rows]]))

        # A few rows settle it for nearly every picture that has colour.
        return self.colour.shape[2] > 1 and are_equal(np.s_[::64]) and are_equal(np.s_[:])

    def to_pixels(self, planes: Floats, dtype: np.dtype[np.generic]) -> Array:
        """Return channels (C, H, W) on the 0-255 scale as pixels (H, W, C) in the image's units."""
        return np.moveaxis(self.scaling.restore(planes, dtype), 0, 2)


def make_source(
    image: ArrayLike,
    mask: ArrayLike | None,
    alpha: bool | None,
    data_range: float | None,
    nodata: float | None = None,
    missing: Mask | None = None,
    scaling: Scaling | None = None,
) -> Source:
    """Check an image and its mask. With `alpha` None, two or four channels end in alpha.

    Samples that are `nodata`, NaN or infinite hold no data, and nor do the pixels `missing`. The
    `scaling` is taken from the pixels, unless it was settled for a whole stack.
    """
    pixels = check_image(np.asarray(image))
    channels = pixels.shape[2]
    has_alpha = channels in (2, 4) if alpha is None else alpha and channels > 1
    to_fill = None if mask is None else _check_mask(np.asarray(mask), pixels.shape[:2])
    colour = pixels[..., :-1] if has_alpha else pixels
    if has_alpha and pixels.dtype.kind == "f":
        _check_alpha(pixels[..., -1], to_fill)
    absent = absent_samples(colour, nodata, missing)
    transparent = pixels[..., -1] == 0 if has_alpha else None
    hidden = union(transparent, None if absent is None else np.asarray(absent.all(axis=2)))
    hidden = _left(hidden, to_fill)
    absent = _left(absent, None if to_fill is None else to_fill[..., None])
    unknown = union(hidden, to_fill)
    if to_fill is not None and to_fill.any() and unknown is not None and unknown.all():
        raise InputError("no pixel outside the mask holds data to fill it from")
    ignored = union(unknown, _incomplete(absent))
    measured = colour if absent is None else colour[..., ~_empty_bands(absent)]
    scaling = scaling or find_scaling(measured if measured.size else colour, data_range, ignored)
    if pixels.dtype.kind == "f":
        _check_extremes(measured, ignored, scaling)
    return Source(pixels, has_alpha, scaling, to_fill, hidden, unknown, absent, nodata)


def _left(invalid: Mask | None, to_fill: Mask | None) -> Mask | None:
    """Return the invalid places that are not to be filled, or None if there are none."""
    left = invalid if invalid is None or to_fill is None else invalid & ~to_fill
    return left if left is not None and left.any() else None


def _empty_bands(absent: Mask) -> Mask:
    """Return the channels that hold data nowhere."""
    return np.asarray(absent.all(axis=(0, 1)))


def _incomplete(absent: Mask | None) -> Mask | None:
    """Return the pixels that lack a channel which others have."""
    return None if absent is None else np.asarray(absent[..., ~_empty_bands(absent)].any(axis=2))


def check_image(image: Array) -> Array:
    """Return the image as (H, W, C). Raise InputError if it is no image."""
    if image.dtype.kind not in "buif":
        raise InputError(f"an image must hold integers or floats, not {image.dtype}")
    if image.ndim < 2 or image.size == 0:
        raise InputError(f"an image must have shape (H, W) or (H, W, C), not {image.shape}")
    if image.ndim > 3 or (image.ndim == 3 and image.shape[2] > MAX_CHANNELS):
        example = "TZCYX"[-image.ndim :] if image.ndim > 3 else "ZYX"
        raise InputError(
            f"an image must have shape (H, W) or (H, W, C), not {image.shape}: channels must come "
            f"last, and be at most {MAX_CHANNELS}; for a stack, name its axes, as in "
            + option("axes", example)
        )
    return image if image.ndim == 3 else image[..., None]


def _check_mask(mask: Array, shape: tuple[int, ...]) -> Mask:
    if mask.dtype.kind not in "buif" or mask.ndim not in (2, 3):
        raise InputError(f"a mask must be a boolean (H, W) array, not {mask.dtype} {mask.shape}")
    if mask.shape[:2] != shape:
        raise InputError(
            f"the mask is {mask.shape[1]}x{mask.shape[0]} but the image is {shape[1]}x{shape[0]}"
        )
    marked = np.asarray(np.atleast_3d(mask != 0).any(axis=2))
    if marked.all():
        raise InputError(
            "the mask covers every pixel; white marks the pixels to fill, "
            f"so try {option('invert_mask', python='~mask')}"
        )
    return marked


def _check_alpha(alpha: Array, to_fill: Mask | None) -> None:
    invalid = ~np.isfinite(alpha) if to_fill is None else ~(np.isfinite(alpha) | to_fill)
    if invalid.any():
        raise InputError(
            f"the alpha of {invalid.sum()} pixels is NaN or infinite; fill them, as with "
            + option("mask_from", "nan", python="mask=~np.isfinite(image)")
        )


def _check_extremes(colour: Array, unknown: Mask | None, scaling: Scaling) -> None:
    """Raise InputError for a value such as -3.4e38, which would overflow and spread NaN."""
    known = True if unknown is None else ~unknown[..., None]
    extremes = colour.min(where=known, initial=np.inf), colour.max(where=known, initial=-np.inf)
    for extreme in extremes:
        if np.isfinite(extreme) and abs(float(extreme) - scaling.black) > _FARTHEST * scaling.span:
            raise InputError(
                f"the value {extreme:.3g} is far outside the data range of {scaling.span:.3g}; "
                f"if it marks missing data give {option('nodata', float(f'{extreme:.8g}'))}, "
                f"or else {option('data_range')}"
            )


def pad_to_fit(array: Array, params: Params) -> Array:
    """Mirror the bottom and right of planes or a mask until there is room for patches."""
    side = max(2 * getattr(params, "patch_size", 0), 24)
    padding = [(0, max(side - length, 0)) for length in array.shape[-2:]]
    if not np.any(padding):
        return array
    return np.pad(array, [(0, 0)] * (array.ndim - 2) + padding, mode="symmetric")


def page_source(
    request: Request, page: Page, mask: Mask | None = None, scaling: Scaling | None = None
) -> Source:
    """Return a page as the pipeline sees it."""
    nodata = page.nodata if request.nodata is None else request.nodata
    span = request.data_range or page.white
    return make_source(page.pixels, mask, page.alpha, span, nodata, page.missing, scaling)


def bands_with_data(page: Page) -> tuple[Array, Mask | None]:
    """Return a page's bands that hold data, and the pixels that are transparent or lack one."""
    colour = np.asarray(page.colour_samples)
    absent = absent_samples(colour, page.nodata, page.missing)
    if absent is not None and 0 < (empty := _empty_bands(absent)).sum() < len(empty):
        colour = colour[..., ~empty]
    return colour, union(page.pixels[..., -1] == 0 if page.alpha else None, _incomplete(absent))
