"""A palette may stand for greys, tint a measurement, or hold the colours of a picture."""

from dataclasses import dataclass, replace

import numpy as np

from dictrestore.core.arrays import Array, Mask
from dictrestore.files.picture import Metadata, Page, plain_page

TABLE = "lookup table"
EXPANDED = "its palette is not kept: the pixels become the colours that they stood for"
APPLIED = (
    "its palette is applied, so if restoring makes new colours the output is RGB, "
    "without the table or the numbers under it"
)
_RAMP_LENGTH, _MOST_BEND, _SMOOTH_SHARE = 256, 3, 0.9


@dataclass(frozen=True)
class Palette:
    """A palette that is applied for restoring, and put back if the result has no new colour."""

    colormap: Array  # (3, entries), as stored
    used: Array  # the entries that the picture shows, apart from its gaps
    nodata: float | None  # the entry that marks a gap

    @property
    def colours(self) -> Array:
        """Return the (entries, 3) colours, in 8 bits if the stored 16 hold no more."""
        low, high = self.colormap & 255, self.colormap >> 8
        if not high.any():
            return low.T.astype(np.uint8)
        return high.T.astype(np.uint8) if ((low == 0) | (low == high)).all() else self.colormap.T

    def entries_of(self, pixels: Array, gaps: Mask | None) -> Array | None:
        """Return each RGB pixel's index, or None if one has none or used entries are equal."""
        codes = _codes(self.colours)
        if pixels.dtype != self.colours.dtype or len(set(codes[self.used])) < len(self.used):
            return None
        # `unique` takes the first of equal colours, so those in use come first.
        candidates = np.concatenate([self.used, np.arange(len(codes))])
        candidates = candidates[candidates != self.nodata]
        known, first = np.unique(codes[candidates], return_index=True)
        wanted = _codes(pixels)
        places = np.searchsorted(known, wanted).clip(None, len(known) - 1)
        entries = candidates[first].astype(np.uint8 if len(codes) <= 256 else np.uint16)[places]
        is_right = known[places] == wanted
        if gaps is not None and self.nodata in range(len(codes)):
            entries[gaps], is_right[gaps] = self.nodata, True
        return entries if is_right.all() else None


def is_lookup_table(palette: Array, indices: Array) -> bool:
    """Return whether (N, 3) colours form a smooth ramp that only tints measured values.

    The colours that were chosen for a picture jump about, however they are sorted. A picture of
    two values is no measurement but a drawing, such as a mask, which means what it shows.
    """
    if len(palette) != _RAMP_LENGTH or (palette == np.arange(_RAMP_LENGTH)[:, None]).all():
        return False
    if np.isin(indices, (indices.min(), indices.max())).all():
        return False
    steps = np.diff(palette.astype(int), axis=0)
    is_smooth = np.abs(np.diff(steps, axis=0)).max(axis=1) <= _MOST_BEND
    # A short palette that is padded with one colour is smooth too, but does not move.
    return bool(is_smooth.mean() >= _SMOOTH_SHARE and steps.any(axis=1).mean() > 0.5)


def expanded(indices: Array, palette: Array, metadata: Metadata) -> Page:
    """Return a page of the colours that the indices stand for, with one channel if all are grey."""
    colours = np.zeros((_RAMP_LENGTH, 3), np.uint8)  # beyond the palette, viewers show black
    colours[: len(palette)] = palette
    if metadata.icc or np.ptp(colours, axis=1).any():  # a palette's profile is one for RGB
        return plain_page(colours[indices], metadata)
    is_bilevel = len(palette) <= 2 and bool(np.isin(colours, (0, 255)).all())
    return replace(plain_page(colours[:, 0][indices], metadata), bilevel=is_bilevel)


def _codes(colours: Array) -> Array:
    """Return one integer for each RGB colour."""
    red, green, blue = np.moveaxis(colours, -1, 0)
    return red.astype(np.int64) << 32 | green.astype(np.int64) << 16 | blue
