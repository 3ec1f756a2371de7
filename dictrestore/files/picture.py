"""An image file's content, apart from its format."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.core.errors import InputError

Colour = Literal["grey", "rgb", "cmyk", "other"]


@dataclass(frozen=True)
class Metadata:
    icc: bytes | None = None
    exif: bytes | None = None  # a TIFF structure, without JPEG's "Exif" prefix
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    # What only the format that was read can write back, under that format's name.
    native: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Page:
    """Pixels (H, W) or (H, W, C) as they are displayed, with straight alpha last."""

    pixels: Array
    colour: Colour
    alpha: bool = False
    white: int | None = None  # only where the file puts it below its type's maximum
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def channels(self) -> int:
        return self.pixels.shape[2] if self.pixels.ndim == 3 else 1

    @property
    def size(self) -> str:
        return f"{self.pixels.shape[1]}x{self.pixels.shape[0]}"

    @property
    def colour_samples(self) -> Array:
        """The pixels as (H, W, C), without alpha."""
        return self.pixels[..., :-1] if self.alpha else np.atleast_3d(self.pixels)

    @property
    def peak(self) -> float:
        """The value of white, and of opaque."""
        if self.pixels.dtype.kind in "iu":
            return self.white or np.iinfo(self.pixels.dtype).max
        return 1.0


@dataclass(frozen=True)
class Stack:
    """How a run of pages forms one array of a TIFF."""

    kind: str  # "imagej", "ome" or "shaped"
    axes: str  # of the pages, such as "TZC"
    shape: tuple[int, ...]
    metadata: Mapping[str, Any]


@dataclass(frozen=True)
class Picture:
    pages: list[Page]
    format: str = ""
    stacks: tuple[Stack, ...] = ()
    scale: int = 1  # how much the pages have been enlarged since their metadata was read
    notes: tuple[str, ...] = ()

    def with_pixels(self, pixels: list[Array], scale: int = 1) -> "Picture":
        pages = [replace(page, pixels=new) for page, new in zip(self.pages, pixels, strict=True)]
        return replace(self, pages=pages, scale=scale)


def plain_page(pixels: Array, metadata: Metadata | None = None, white: int | None = None) -> Page:
    """A page of 1 to 4 channels: grey or RGB, with or without alpha."""
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    colour: Colour = "grey" if channels < 3 else "rgb" if channels < 5 else "other"
    return Page(pixels, colour, channels in (2, 4), white, metadata or Metadata())


@dataclass(frozen=True)
class PixelLimit:
    """The most pixels that a file may hold once it is enlarged `scale` times."""

    pixels: int
    scale: int = 1

    def check(self, count: int) -> None:
        if count * self.scale**2 > self.pixels:
            enlarged = f", {count * self.scale**2:,} once enlarged" if self.scale > 1 else ""
            raise InputError(
                f"it has {count:,} pixels{enlarged}, over the limit of {self.pixels:,}; "
                "raise that with --max-pixels"
            )
