"""Give the pages of a result another type than their source's, as rounding can undo the gain."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.deferred import Spool
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.nodata import absent_samples, marker, step_aside
from dictrestore.pipeline.request import DEPTHS, Request
from dictrestore.pipeline.scaling import USUAL_WHITES, converted
from dictrestore.pipeline.source import Source, page_source


@dataclass(frozen=True)
class Depth:
    """A type, and the map from a source's values v to (v - black) * gain. One serves a stack."""

    dtype: np.dtype[Any]
    opaque: float  # the source's alpha
    black: float = 0.0
    gain: float = 1.0
    from_pixels: bool = False  # the source's type did not say where white is

    def nodata(self, before: float | None) -> float:
        """Return the value that marks no data in the new type."""
        if self.dtype.kind == "f":
            return np.nan if (held := marker(before, self.dtype)) is None else float(held)
        after = None if before is None else marker((before - self.black) * self.gain, self.dtype)
        return 0 if after is None else int(after)

    def apply(self, image: Array, has_alpha: bool, nodata: float | None) -> Array:
        """Return an unrounded result in the new type."""
        samples = np.atleast_3d(image)
        result = np.empty(samples.shape, self.dtype)
        colours, black = samples.shape[2] - has_alpha, np.float64(self.black)
        absent = absent_samples(samples[..., :colours], nodata, None)
        for channel in range(colours):
            values = samples[..., channel]
            values = values if absent is None else np.where(absent[..., channel], 0, values)
            result[..., channel] = converted((values - black) * self.gain, self.dtype)
        if absent is not None or nodata is not None:
            step_aside(result[..., :colours], self.dtype.type(self.nodata(nodata)))
        if absent is not None:
            marks: Any = np.float64(self.nodata(nodata))
            if self.dtype.kind == "f":  # NaN and infinity stay what they were
                marks = np.where(np.isfinite(samples), marks, samples)[..., :colours]
            np.copyto(result[..., :colours], marks, "unsafe", where=absent)
        if has_alpha:
            alpha = samples[..., -1] * (_white(self.dtype) / self.opaque)
            result[..., -1] = converted(alpha, self.dtype)
        return result.reshape(image.shape)


def choose_depth(request: Request, sources: Iterable[Source], white: float | None = None) -> Depth:
    """Return the map to the requested depth for pages that share a type and may state `white`."""
    dtype, pages = np.dtype(DEPTHS[str(request.depth)]), iter(sources)
    first = next(pages)
    before, top = first.pixels.dtype, _white(dtype)
    opaque = white or _white(before)
    if dtype.kind == "f":
        return Depth(dtype, opaque)
    if before.name in ("bool", "uint8", "uint16"):
        return Depth(dtype, opaque, gain=top / (request.data_range or opaque))
    lows, highs, blacks, spans = np.transpose([_levels(first), *map(_levels, pages)])
    low, high = float(lows.min()), float(highs.max())
    if request.data_range:
        return Depth(dtype, opaque, float(blacks.min()), top / request.data_range, True)
    if before.kind != "f" and -0.01 * high <= low and high <= top:
        return Depth(dtype, opaque, from_pixels=True)  # counts that fit stay as they are
    span = float(spans.max())
    # Noise may stray beyond white, but stars and highlights must not be cut off.
    if not blacks.any() and span in USUAL_WHITES and high <= 1.5 * span:
        return Depth(dtype, opaque, 0.0, top / span, True)
    if high > low:
        return Depth(dtype, opaque, low, top / (high - low), True)
    return Depth(dtype, opaque)


def _levels(source: Source) -> tuple[float, float, float, float]:
    """Return the extremes of the data, and the black and the span of its scaling."""
    values = source.valid_values()
    if not values.size:
        return np.inf, -np.inf, 0, 0
    return float(values.min()), float(values.max()), source.scaling.black, source.scaling.span


def _white(dtype: np.dtype[Any]) -> float:
    return np.iinfo(dtype).max if dtype.kind in "iu" else 1.0


def page_depths(
    request: Request, pages: Sequence[Page], masks: Sequence[Mask | None]
) -> list[Depth]:
    """Return a depth for each page. Pages of one type share one, so that they stay comparable."""
    kinds = [(page.pixels.dtype, page.white) for page in pages]
    depths = {}
    for kind in dict.fromkeys(kinds):
        alike = (each for each, own in enumerate(kinds) if own == kind)
        sources = (page_source(request, pages[each], masks[each]) for each in alike)
        depths[kind] = choose_depth(request, sources, kind[1])
    return [depths[kind] for kind in kinds]


def depth_warnings(depths: Sequence[Depth], picture: Picture) -> list[str]:
    """Return how the values change, where the types do not say or a calibration goes stale."""
    calibrated = picture.format in ("TIFF", "FITS", "NIfTI", "MRC") and any(
        page.metadata.native and page.metadata.native.contents for page in picture.pages
    )
    found = []
    for depth in dict.fromkeys(depths):
        if (depth.black, depth.gain) != (0, 1) and (depth.from_pixels or calibrated):
            top = np.iinfo(depth.dtype).max
            change = f"values {depth.black:.6g} to {depth.black + top / depth.gain:.6g}"
            stale = "; any in its metadata are still in the old units" * calibrated
            found.append(f"{change} become 0 to {top}{stale}")
    return found


def at_depth(pages: Sequence[Page], depths: Sequence[Depth]) -> list[Page]:
    """Return unrounded pages converted to their new type."""
    spool = Spool()
    return [
        _retyped(page, depth, spool.keep(depth.apply(page.pixels, page.alpha, page.nodata)))
        for page, depth in zip(pages, depths, strict=True)
    ]


def blank_at_depth(request: Request, picture: Picture) -> Picture:
    """Return a stand-in for the result, with the sample type that `--depth` asks for.

    It lets the output's format be checked before any work is done.
    """
    if not request.depth:
        return picture
    depth = Depth(np.dtype(DEPTHS[str(request.depth)]), opaque=1)
    pages = [
        _retyped(page, depth, np.broadcast_to(depth.dtype.type(0), page.pixels.shape))
        for page in picture.pages
    ]
    return replace(picture, pages=pages)


def _retyped(page: Page, depth: Depth, pixels: Array) -> Page:
    loses_nan = depth.dtype.kind != "f" and not np.isfinite(page.pixels).all()
    nodata = depth.nodata(page.nodata) if page.nodata is not None or loses_nan else None
    return replace(page, pixels=pixels, white=None, bilevel=False, nodata=nodata)
