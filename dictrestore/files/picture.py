"""An image file's content, apart from its format."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, groupby
from typing import Any, Literal

import numpy as np

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.axes import Series, series_of
from dictrestore.core.errors import MAX_CHANNELS, InputError, option
from dictrestore.core.origin import Origin
from dictrestore.imaging.nodata import enlarge_nearest

Colour = Literal["grey", "rgb", "cmyk", "other"]
# New size over old, (down, across). The picture's outer edges stay where they were.
Zoom = tuple[float, float]
# A factor, or a function from (height, width) to the enlarged (height, width).
Enlargement = float | Callable[[int, int], tuple[int, int]]


@dataclass(frozen=True)
class Native:
    """Metadata that only the format that it was read from can write back."""

    format: str
    data: Any
    contents: tuple[str, ...] = ()  # in the user's words, for the warning when it is lost
    if_enlarged: tuple[str, ...] = ()  # warnings about what cannot follow a change of size
    # 4x4, from a voxel's (X, Y, Z) to this format's own space.
    affine: Array | None = field(default=None, compare=False)
    value_range: tuple[float, float] | None = None  # that scaled integers can hold


@dataclass(frozen=True)
class Metadata:
    """What a file says of one page, beside its pixels."""

    icc: bytes | None = None
    exif: bytes | None = None  # a TIFF structure, without JPEG's "Exif" prefix
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None  # across, down
    native: Native | None = None
    cicp: tuple[int, int] | None = None  # H.273's primaries and transfer, if not sRGB's
    stale_thumbnail: bool = False  # the one in the EXIF no longer shows this picture

    def own(self, format: str) -> Any:
        """Return the native data if it came from this format, or else None."""
        return self.native.data if self.native and self.native.format == format else None


@dataclass(frozen=True)
class Page:
    """One image: (H, W) or (H, W, C) pixels as they are displayed, with straight alpha last.

    In a large stack they may be `core.deferred`: on disk, and read at each use.
    """

    pixels: Array
    colour: Colour
    alpha: bool = False
    white: int | None = None  # only where the file puts it below its type's maximum
    metadata: Metadata = field(default_factory=Metadata)
    origin: Origin = field(default_factory=Origin)
    nodata: float | None = None  # samples of this value hold no measurement
    missing: Mask | None = None  # nor do these pixels, by the file's own mask
    zoom: Zoom = (1.0, 1.0)  # since the metadata was read
    bilevel: bool = False  # the file stored one bit a pixel; these are 0 and 255
    premultiplied: bool = False  # the file stored the colours times alpha; these are not
    infrared: Array | None = None  # (H, W): a film scanner's, if the file stored it as a mask

    @property
    def fits_one_bit(self) -> bool:
        """Return whether it was stored in one bit a pixel, and still holds no greys."""
        is_eligible = self.bilevel and self.pixels.dtype == np.uint8 and self.channels == 1
        return is_eligible and bool(np.isin(self.pixels, (0, 255)).all())

    @property
    def channels(self) -> int:
        return self.pixels.shape[2] if self.pixels.ndim == 3 else 1

    @property
    def size(self) -> str:
        return f"{self.pixels.shape[1]}x{self.pixels.shape[0]}"

    @property
    def enlarged(self) -> bool:
        return self.zoom != (1, 1)

    @property
    def colour_samples(self) -> Array:
        """Return the pixels as (H, W, C), without alpha."""
        return self.pixels[..., :-1] if self.alpha else np.atleast_3d(self.pixels)

    @property
    def peak(self) -> float:
        """Return the value of white, and of opaque."""
        dtype = self.pixels.dtype
        return self.white or (np.iinfo(dtype).max if dtype.kind in "iu" else 1.0)

    def with_pixels(self, pixels: Array, filled: Mask | None = None) -> "Page":
        """Return the page with restored pixels of any size. `filled` marks those inpainted."""
        (height, width), (rows, columns) = self.pixels.shape[:2], pixels.shape[:2]
        zoom = (self.zoom[0] * rows / height, self.zoom[1] * columns / width)
        missing, metadata = self.missing, self.metadata
        if filled is not None:
            missing = None if missing is None else missing & ~filled
            metadata = replace(metadata, stale_thumbnail=True)
        page = replace(self, pixels=pixels, metadata=metadata, missing=missing, zoom=zoom)
        return page.with_planes(lambda plane: enlarge_nearest(plane, rows, columns))

    def with_planes(self, change: Callable[[Array], Array]) -> "Page":
        """Return the page with `change` applied to `missing` and `infrared`, where it has them."""
        planes = self.missing, self.infrared
        missing, infrared = (None if each is None else change(each) for each in planes)
        return replace(self, missing=missing, infrared=infrared)

    def with_stored_colours(self) -> "Page":
        """Return the page with its colours multiplied by alpha again, if the file's were."""
        if not self.premultiplied:
            return self
        pixels = np.array(self.pixels)
        weighted = pixels[..., :-1] * (pixels[..., -1:] / self.peak)
        pixels[..., :-1] = weighted if pixels.dtype.kind == "f" else np.rint(weighted)
        return replace(self, pixels=pixels, premultiplied=False)


@dataclass(frozen=True)
class Picture:
    """An image or a stack, with all that its file said of it.

    `pixels`, `axes`, `shape`, `spacing`, `unit`, `metadata`, `format` and `with_pixels` are public.
    """

    pages: list[Page] = field(repr=False)
    format: str = ""
    notes: tuple[str, ...] = ()  # what the file held that no output will
    # The arrays that the pages form, each taking the next so many. Empty if the file does not say.
    series: tuple[Series, ...] = ()
    given_axes: str | None = None  # the user's, if they call for other pages than the file's

    @cached_property
    def pixels(self) -> Array:
        """Return all pages as one array with `axes`. A stack's is a read-only copy."""
        if self.whole.axes in ("YX", "YXS", "YXC") and not self.whole.counts:
            return np.asarray(self.pages[0].pixels)
        array = self.whole.join([page.pixels for page in self.pages])
        array.flags.writeable = False
        return array

    @property
    def axes(self) -> str:
        """Return one letter for each axis of `pixels`, such as "YXS" or "TZCYX"."""
        return self.given_axes or self.whole.axes

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape of `pixels`, without reading them."""
        return self.whole.shape(self.pages[0].pixels.shape)

    @property
    def spacing(self) -> dict[str, float]:
        """Return the step along each axis that the file states: in `unit`, or seconds for T."""
        zoom = dict(zip("YX", self.pages[0].zoom, strict=True))
        steps = self.whole.spacing.items()
        return {name: step / zoom.get(name, 1) for name, step in steps if name in self.axes}

    @property
    def unit(self) -> str:
        """Return the unit of `spacing`, such as "um", or "" if the file names none."""
        return self.whole.unit

    @property
    def metadata(self) -> Metadata:
        """Return the first page's `icc`, `exif` and `xmp`, as bytes or None, and its `dpi`."""
        return self.pages[0].metadata

    @cached_property
    def whole(self) -> Series:
        """Return all pages as one series. Several equal series lie along a first axis, Q."""
        (first, _), *others = self.arrays
        kinds = {(page.pixels.shape, page.pixels.dtype) for page in self.pages}
        if len(kinds) > 1 or any(each.counts != first.counts for each, _ in others):
            raise InputError("its pages differ in size or type, so they do not form one array")
        if not others:
            return first
        return replace(first, axes="Q" + first.axes, counts=(len(others) + 1, *first.counts))

    @property
    def arrays(self) -> list[tuple[Series, range]]:
        """Return each series with its page numbers. Unless stated, equal pages form one along Q."""
        series = self.series
        if sum(map(len, series)) != len(self.pages):
            series = tuple(_unnamed(list(run)) for _, run in groupby(self.pages, page_kind))
        ends = accumulate(map(len, series))
        return [(each, range(end - len(each), end)) for each, end in zip(series, ends, strict=True)]

    def with_pixels(self, pixels: Array | Sequence[Array]) -> "Picture":
        """Return the picture with other pixels: an array with its `axes`, or one a page."""
        if isinstance(pixels, np.ndarray):
            lengths = zip(self.whole.axes, pixels.shape, self.shape, strict=False)
            is_alike = all(new == old or name in "YX" for name, new, old in lengths)
            if pixels.ndim != len(self.shape) or not is_alike:
                raise InputError(f"shape {pixels.shape} does not fit the picture's {self.shape}")
            pixels = self.whole.split(pixels)
        pages = [page.with_pixels(new) for page, new in zip(self.pages, pixels, strict=True)]
        return replace(self, pages=pages)


def page_kind(page: Page) -> object:
    """Return a key that is equal for pages that can lie in one array."""
    return page.pixels.shape, page.pixels.dtype, page.colour, page.alpha, page.origin.channel


def _unnamed(pages: Sequence[Page]) -> Series:
    first, counts = pages[0], (len(pages),) * (len(pages) > 1)
    channels = "" if first.pixels.ndim == 2 else "C" if first.colour == "other" else "S"
    return Series("Q" * len(counts) + "YX" + channels, counts, channels)


def array_picture(array: Array, axes: str, alpha: bool = False) -> Picture:
    """Return an array with named axes as a picture, whose pages are views of it."""
    series = series_of(array.shape, axes)
    return series_picture(series, series.split(array), alpha)


def series_picture(
    series: Series, planes: Sequence[Array], alpha: bool = False, native: Native | None = None
) -> Picture:
    """Return the planes of one series as a picture, with `native` metadata on every page."""
    metadata = Metadata(native=native)
    pages = [replace(named_page(p, series.channels, alpha), metadata=metadata) for p in planes]
    return Picture(pages, series=(series,))


def unnamed_picture(array: Array) -> Picture:
    """Return a bare (H, W) or (H, W, C) array as a picture. 2 or 4 channels end in alpha."""
    page = replace(plain_page(array), origin=Origin())
    doubt = (
        "its second channel is taken for alpha, and is not restored; if that is a measurement, "
        f"give {option('axes', 'YXC')}"
    )
    return Picture([page], notes=(doubt,) * (page.channels == 2))


def named_page(pixels: Array, channels: str, alpha: bool = False) -> Page:
    """Return a page whose channels are colours if `channels` is "S", and otherwise bands."""
    count = pixels.shape[2] if pixels.ndim == 3 else 1
    alpha = alpha and count > 1
    is_rgb = channels == "S" and count - alpha == 3
    colour: Colour = "grey" if count - alpha == 1 else "rgb" if is_rgb else "other"
    return Page(pixels, colour, alpha, origin=Origin(true_colour=is_rgb))


def plain_page(
    pixels: Array, metadata: Metadata | None = None, white: int | None = None, lossy: bool = False
) -> Page:
    """Return a page that is grey or RGB, with or without alpha, by its number of channels.

    `white` is the largest value that the file allows, and `lossy` whether it was compressed so.
    """
    page = named_page(pixels, "S", alpha=pixels.shape[2:] in ((2,), (4,)))
    origin = replace(page.origin, lossy=lossy)
    return replace(page, white=white, metadata=metadata or Metadata(), origin=origin)


def enlarged_size(height: int, width: int, scale: Enlargement) -> tuple[int, int]:
    """Return the (height, width) after enlarging by a factor or by a function."""
    if callable(scale):
        return scale(height, width)
    return round(height * scale), round(width * scale)


@dataclass(frozen=True)
class PixelLimit:
    """The most pixels that a file may hold once it is enlarged. Readers ask before they decode."""

    pixels: int
    scale: Enlargement = 1

    def check(self, height: int, width: int, channels: int = 1) -> None:
        """Raise InputError if one page of this size is empty or over the limit."""
        self.check_all([(1, height, width, channels)])

    def check_all(self, stacks: Iterable[Sequence[int]]) -> None:
        """Raise InputError if stacks of (pages, height, width, channels) are too large."""
        before = after = 0
        for pages, height, width, channels in stacks:
            if min(height, width, channels) < 1:
                raise InputError(f"it has no pixels: its size is {width}x{height}")
            if channels > MAX_CHANNELS:
                raise InputError(
                    f"it has {channels:,} channels of {width}x{height}, over the limit of "
                    f"{MAX_CHANNELS}; channels must come last, and a stack needs TIFF pages"
                )
            rows, columns = enlarged_size(height, width, self.scale)
            before, after = before + pages * height * width, after + pages * rows * columns
        if after > self.pixels:
            enlarged = f", {after:,} once enlarged" if after > before else ""
            raise InputError(
                f"it has {before:,} pixels{enlarged}, over the limit of {self.pixels:,}; "
                f"raise that with {option('max_pixels')}"
            )
