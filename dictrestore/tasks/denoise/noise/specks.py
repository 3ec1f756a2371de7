"""Specks on a page of two levels. They are told from full stops by their size and their place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.masks import grown
from dictrestore.tasks.denoise.noise.base import Description, Noise, Prefilter
from dictrestore.tasks.denoise.noise.samples import SampleStatistics

# Areas, in squares of a stroke's width. Printed dots lie between the first two.
_SMALLEST_DOT, _LARGEST_DOT, _LARGEST_PINHOLE = 0.95, 5.0, 0.5
_SHORTEST_LETTER = 6  # pixels
_REACH = 14  # the gap, in strokes, across which a dot still belongs to a line of print
_SHORTEST_ROW = 3  # of dots, that stands without any letter
_FINER = 0.75  # of the usual stroke; letters of one size differ by less
_BRITTLE = 2.0  # pixels; print with thinner strokes breaks into crumbs, which are kept
_CELL = 24  # pixels, over which small marks are counted


class _Pieces(NamedTuple):
    """The connected pieces of a mask. Each array but `labels` has a value for each label."""

    labels: Array
    areas: Array
    lengths: Array  # the longer side of its box
    strokes: Array  # the width that it would have as a line

    @property
    def are_letters(self) -> Mask:
        return np.asarray((self.lengths >= _SHORTEST_LETTER) & (self.lengths > 3.5 * self.strokes))


def _pieces(mask: Mask) -> _Pieces:
    from scipy.ndimage import find_objects, label

    labels, count = label(mask, np.ones((3, 3)))
    padded = np.pad(mask, 1).astype(np.int8)
    sides = 4 - (padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:])
    areas, outlines = (np.bincount(labels[mask], each, count + 1) for each in (None, sides[mask]))
    lengths = [0, *(max(side.stop - side.start for side in box) for box in find_objects(labels))]
    return _Pieces(labels, areas, np.array(lengths), 2 * areas / outlines.clip(1))


@dataclass(frozen=True)
class Specks(Prefilter):
    """Specks of ink on the paper, and pinholes in the ink. Only the two levels come back."""

    ink: float
    paper: float
    stroke: float  # the usual width of the page's lines, in pixels
    share: float = 0.0
    is_gradual = False
    kind = "impulse"

    def filtered(self, channels: Floats, unknown: Mask | None = None) -> Floats:
        result = channels.copy()
        for plane in result:
            specks, pinholes = _faults(plane == self.ink, self.stroke)
            plane[specks], plane[pinholes] = self.paper, self.ink
        return result

    def describe_artefact(self, unit: float) -> Description:
        summary = f"specks on a page of two levels, in {100 * self.share:.2g}% of the pixels"
        return {"summary": summary, "share": self.share}


def on_two_levels(stats: SampleStatistics, inner: Noise) -> Specks | None:
    """Return a despeckling filter for a bilevel scan; None unless the image has just two values.

    The rarer value is taken for ink. `inner` is any noise to remove after the specks.
    """
    levels, counts = np.unique(np.concatenate(stats.samples, axis=None), return_counts=True)
    if len(levels) != 2:
        return None
    ink, paper = levels[counts.argsort()].tolist()
    specks = Specks(inner, ink, paper, _usual_stroke([each[0] == ink for each in stats.samples]))
    changed = sum(np.count_nonzero(specks.filtered(each) != each) for each in stats.samples)
    return replace(specks, share=float(changed / counts.sum()))


def _usual_stroke(inks: Sequence[Mask]) -> float:
    """Return the median width of the letters' lines in pixels, weighted by their lengths."""
    found = [_pieces(ink) for ink in inks]
    strokes = np.concatenate([each.strokes[each.are_letters] for each in found])
    lengths = np.concatenate([each.lengths[each.are_letters] for each in found])
    return float(np.median(strokes.repeat(lengths))) if len(strokes) else 2.0


def _faults(ink: Mask, stroke: float) -> tuple[Mask, Mask]:
    """Return masks of the specks and of the pinholes, for print whose lines are `stroke` wide."""
    from scipy.ndimage import label, minimum_filter

    pieces, reach = _pieces(ink), round(_REACH * max(stroke, 1))
    labels, letters = pieces.labels, pieces.are_letters
    # Small print has small dots, so a mark is measured against the finest letters near it.
    strokes = np.where(letters & (pieces.strokes < _FINER * stroke), pieces.strokes, stroke)
    finest = minimum_filter(strokes[labels], reach)
    local = np.zeros(len(letters))
    local[labels] = finest
    is_small = ~letters & (pieces.areas > 0) & (pieces.areas < _LARGEST_DOT * stroke**2)
    is_dot = is_small & (pieces.areas >= _SMALLEST_DOT * local**2 - 1)
    is_print = ~is_small & (pieces.areas > 0)
    is_beside = np.zeros_like(is_dot)
    is_beside[labels[grown(is_print[labels], round(stroke) + 2)]] = True
    is_kept = is_beside & (is_dot | (stroke < _BRITTLE)) | _in_line(labels, is_dot, is_print, reach)
    specks = (is_small & ~is_kept)[labels]

    holes, _ = label(~ink)
    pinholes = (np.bincount(holes.ravel()) <= _LARGEST_PINHOLE * stroke**2)[holes] & ~ink
    is_shaded = _crowded(np.where(is_small[labels], 1 / pieces.areas.clip(1)[labels], pinholes))
    return specks & ~is_shaded, pinholes & ~is_shaded


def _in_line(labels: Array, is_dot: Mask, is_print: Mask, reach: int) -> Mask:
    """Return, for each label, whether it is a dot in line with print or with other dots."""
    from scipy.ndimage import label, maximum_filter1d

    kept = np.zeros_like(is_dot)
    # Smeared along its lines, print covers less than across them. Across, a dot lies closer.
    smears = [maximum_filter1d(is_print[labels], 4 * reach, axis).sum() for axis in (0, 1)]
    along = int(smears[1] <= smears[0])
    for axis, gap in (along, reach), (1 - along, reach // 3):
        lines, count = label(maximum_filter1d((is_dot | is_print)[labels], gap + 1, axis))
        line_of = np.zeros(len(is_dot), int)
        line_of[labels] = lines
        members = np.bincount(line_of, is_dot + _SHORTEST_ROW * (is_print | kept), count + 1)
        kept |= is_dot & (members[line_of] >= _SHORTEST_ROW)
    return kept


def _crowded(marks: Array) -> Mask:
    """Return a mask of where small marks lie far thicker than elsewhere, as in dither."""
    from scipy.ndimage import maximum_filter, uniform_filter

    counts = uniform_filter(marks.astype(np.float32), _CELL) * _CELL**2
    usual = max(float(np.percentile(counts[::8, ::8], 30)), 0.0)
    return np.asarray(maximum_filter(counts > 1.5 * usual + 5 * usual**0.5 + 9, _CELL))
