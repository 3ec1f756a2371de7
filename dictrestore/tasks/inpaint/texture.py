"""Give a smooth fill the texture of its surroundings: regular patterns first, and then grain.

A pattern, such as screentone or fabric, repeats at certain shifts. Those that best predict the
known pixels around a hole predict its inside too, where a filter of small patches loses the phase.
`continue_patterns` follows He and Sun's "Statistics of patch offsets for image completion" (2012),
with weighted means in place of their graph cut.

Grain is copied from known patches nearby: by `borrow_texture` into wide holes, and by
`grain_strokes` into narrow strokes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Floats, Indices, Mask
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging import matching
from dictrestore.imaging.masks import around, wide_holes, widened
from dictrestore.imaging.nodata import fill_smoothly
from dictrestore.imaging.patches import Window, box_mean, box_sum, sliding, spread_corners
from dictrestore.imaging.statistics import ramp

# Patterns.
# Shallower holes are left to the filter, unless the whole picture is this regular.
_LEAST_DEPTH, _REGULAR = 4, 0.5
_BLEND = 6  # pixels, over which neighbouring pieces of a hole are blended

_RING = 10  # the width of the known pixels that shifts are judged on
_DETAIL_SIDE = 13  # a pattern is what this box blurs away
_SHIFTS = 12  # from each of two searches
_FEWEST_PIXELS = 100
# The share of the detail that the shifts fail to predict: trusted fully, and not at all.
_SURE, _DOUBTFUL = 0.3, 0.6

_NEAREST, _FARTHEST = 5, 24  # shifts, in pixels; grain is alike over shorter ones
_MOST_SIDE = 256

# Grain in wide holes.
_SIDE, _STRIDE, _RADIUS = 16, 12, 40
_GRAIN_SIDE = 11  # detail finer than this is grain
# The weight of roughness against brightness in matching. On brightness alone, a smooth fill would
# be matched only to smooth patches, which have no grain to lend.
_ROUGHNESS_WEIGHT = 4

# Grain in narrow strokes.
_CELL = 8
_STROKE_GRAIN_SIDE = 7  # detail finer than this is grain
_REACH, _TRIES = 20, 24
# Invented grain is further from the truth than none, so it is added only where a stroke would
# show without it. Each pair is where it starts to be added, and where it is added in full.
_LEVELS = 4.0, 5.3  # on the 0-255 scale
_UNEVENNESS = 1.32, 1.2  # grain is a floor under the whole picture; texture comes and goes
_WIDER_UNEVENNESS = 1.5, 1.35
_FINENESS = 0.8, 0.87  # or else it is nearly white, as hardly any texture is
_PERIODICITY = 0.3, 0.2
_GAIN = 1.2  # so that the default amount all but matches the surroundings
_STRONGEST = 1.4  # times the level: a cell with more than this holds detail too


class _Piece(NamedTuple):
    box: Window
    area: Window  # the box, with the rim of its hole
    depth: int


def continue_patterns(planes: Floats, mask: Mask) -> tuple[Floats, Floats]:
    """Return (C, H, W) planes with patterns carried into `mask`, and their weight, 0 to 1."""
    detail = planes - box_mean(planes, _DETAIL_SIDE)
    is_regular = mask.mean() < 0.3 and periodicity(detail, ~mask) > _REGULAR
    pieces = _pieces(mask, 2 if is_regular else _LEAST_DEPTH)
    total, (sureness, weights) = np.zeros_like(planes), np.zeros((2, *mask.shape), np.float32)
    results = map_blocks(lambda piece: _predict(planes, mask, piece.area, piece.depth), pieces)
    for (box, area, _), found in zip(pieces, results, strict=True):
        if found:
            pattern, sure = found
            taper = _taper(box, area)
            total[:, *area] += taper * sure * (pattern - planes[:, *area])
            sureness[area] += taper * sure
            weights[area] += taper
    if not weights.any():
        return planes, sureness
    shares = mask / weights.clip(1)
    return planes + shares * total, shares * sureness


def _pieces(mask: Mask, least_depth: int) -> list[_Piece]:
    """Return pieces that cover the holes, none much longer than its hole is wide."""
    holes = widened(~widened(~mask, least_depth - 1), least_depth - 1)
    # Where nearly all is missing, no rim is whole enough to test a shift on.
    if not holes.any() or widened(mask, 1).mean() > 0.97:
        return []
    from scipy import ndimage

    depths = ndimage.distance_transform_cdt(mask)
    labels, _ = ndimage.label(holes)
    pieces = []
    for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        own = depths[rows, columns] * (labels[rows, columns] == label)
        side = max(64, 4 * int(own.max()))
        for down in spans(len(own), side):
            for across in spans(own.shape[1], side):
                if (depth := int(own[down, across].max())) >= least_depth:
                    box = _moved(down, rows.start), _moved(across, columns.start)
                    margin = _RING + depth * (max(own.shape) > side)
                    pieces.append(_Piece(box, around(box, margin, mask.shape), depth))
    return pieces


def _taper(box: Window, area: Window) -> Floats:
    """Return weights over `area` that are 1 in `box`, and fall to 0 outside it."""
    profiles = []
    for inner, outer in zip(box, area, strict=True):
        places = np.arange(outer.start, outer.stop, dtype=np.float32)
        inside = np.minimum(places + 1 - inner.start, inner.stop - places)
        profiles.append((1 + inside / _BLEND).clip(0, 1))
    return np.outer(*profiles)


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def _predict(planes: Floats, mask: Mask, area: Window, depth: int) -> tuple[Floats, Floats] | None:
    """Return the pattern in `area` and each pixel's confidence, or None if there is no pattern."""
    site = _Site(planes, mask, area, depth)
    if site.ring.sum() < _FEWEST_PIXELS or not (shifts := site.best_shifts(site.ring)):
        return None
    # A second search serves a second pattern, where a hole lies across the border of two.
    unexplained = site.unexplained(shifts)
    if unexplained.sum() > 0.8 * site.ring.sum():
        return None
    if unexplained.sum() > _FEWEST_PIXELS:
        shifts += [each for each in site.best_shifts(unexplained) if each not in shifts]
    pattern, error = site.consensus(shifts)
    sure = (_DOUBTFUL - box_mean(error.clip(max=1)[None], 7)[0]) / (_DOUBTFUL - _SURE)
    sure = sure.clip(0, 1) * np.isfinite(error)
    if not sure[mask[area]].any():
        return None
    # Light changes across a picture, so the pattern is levelled to meet the rim.
    if (rim := site.ring * (sure > 0)).any():
        offsets = _local_mean(planes[:, *area] - pattern, rim, _DETAIL_SIDE)
        pattern += fill_smoothly(offsets, rim == 0)
    return pattern, sure


class _Site:
    """An area with the picture around it. A shift is the window of that which it copies from."""

    def __init__(self, planes: Floats, mask: Mask, area: Window, depth: int) -> None:
        self._reach = reach = 2 * depth + 24
        window = around(area, reach, mask.shape)
        padding = [
            (reach - inner.start + outer.start, reach - outer.stop + inner.stop)
            for inner, outer in zip(area, window, strict=True)
        ]
        self._known = np.pad(~mask[window], padding).astype(np.float32)
        self._values = np.pad(planes[:, *window], [(0, 0), *padding])
        smooth = _local_mean(self._values, self._known, _DETAIL_SIDE)
        self._detail = (self._values - smooth) * self._known
        self._hole = mask[area]
        self._own = self._shift(reach, reach)
        self._energy = np.square(self._detail[:, *self._own]).sum(axis=0)
        self.ring = (widened(self._hole, _RING) & ~self._hole).astype(np.float32)
        self._blurs = [_long_blur(length, max(depth / 4, 4)) for length in self._hole.shape]

    def best_shifts(self, ring: Floats) -> list[Window]:
        """Return the shifts that best match the detail on `ring`, and bring in known pixels."""
        from scipy import fft, ndimage

        plane = np.tensordot(_main_axis(self._detail[:, *self._own][:, ring > 0]), self._detail, 1)
        own, count = plane[self._own], 2 * self._reach + 1
        shape = [fft.next_fast_len(length, real=True) for length in plane.shape]
        known, values, squares = (fft.rfft2(each, shape) for each in (self._known, plane, plane**2))

        def correlated(spectrum: Floats, weights: Floats) -> Floats:
            sums = fft.irfft2(spectrum * fft.rfft2(weights, shape).conj(), shape)
            return np.asarray(sums[:count, :count])

        tested, energies = correlated(known, ring), correlated(known, ring * own**2)
        errors = energies + correlated(squares, ring) - 2 * correlated(values, ring * own)
        errors = errors.clip(0) / energies.clip(1e-3)
        helped = correlated(known, self._hole / np.float32(self._hole.sum()))
        usable = (errors == ndimage.minimum_filter(errors, 3)) & (errors < 1.2)
        usable &= (tested > ring.sum() / 3) & (helped > 0.2)
        usable &= energies > tested / 4  # flat ground repeats everywhere, and is no pattern
        order = np.argsort((errors[usable] + 0.03) / helped[usable], kind="stable")
        return [self._shift(*corner) for corner in np.argwhere(usable)[order[:_SHIFTS]].tolist()]

    def unexplained(self, shifts: Sequence[Window]) -> Floats:
        """Return the part of the ring that none of the shifts predicts."""
        failures = [
            _local_mean(self._misses(each), self._known[each] * self.ring, 7, empty=np.inf)
            for each in shifts
        ]
        allowed = _SURE * _local_mean(self._energy, self.ring, 7)
        return np.asarray(self.ring * (np.min(failures, axis=0) > allowed))

    def consensus(self, shifts: Sequence[Window]) -> tuple[Floats, Floats]:
        """Return the weighted mean of the copies and its relative error, infinite if none reach.

        A copy may bring something that is no part of the pattern. It then differs from the others,
        and counts for less in a second mean.
        """
        offsets, first = zip(*map(self._judge, shifts), strict=True)
        copies = [self._values[:, *each] for each in shifts]
        errors = np.array(first)
        energy = self._spread(self.ring * self._energy) / self._spread(self.ring) + 1e-3
        for _ in range(2):
            weights = errors**-3
            weights /= weights.sum(axis=0).clip(1e-30)
            pattern, scatter = np.zeros_like(copies[0]), np.zeros_like(energy)
            for copy, offset, weight in zip(copies, offsets, weights, strict=True):
                pattern += weight * (copy + offset)
            for copy, offset, weight, error in zip(copies, offsets, weights, errors, strict=True):
                dissent = np.square(copy + offset - pattern).sum(axis=0) * np.isfinite(error)
                dissent = box_mean(dissent[None], 5)[0] / energy
                np.maximum(error, dissent, out=error)
                scatter += weight * dissent
        return pattern, np.maximum(errors.min(axis=0), 2 * scatter)

    def _judge(self, shift: Window) -> tuple[Floats, Floats]:
        """Return a copy's offset in brightness, and its relative error spread in from the rim."""
        seen = self.ring * self._known[shift]
        differences = (self._values[:, *self._own] - self._values[:, *shift]) * seen
        offset = differences.sum(axis=(1, 2), keepdims=True) / seen.sum()
        misses = 0.75 * self._misses(shift) + 0.25 * np.square(differences - offset).sum(axis=0)
        error = self._spread(seen * misses) / self._spread(seen * self._energy + 1e-3)
        # A shift that could be tested on little of the rim nearby is less to be trusted.
        error += 0.01 + 0.3 * (1 - self._spread(seen) / self._spread(self.ring)) ** 2
        return offset, np.where(self._known[shift], error.clip(max=1e3), np.inf)

    def _misses(self, shift: Window) -> Floats:
        differences = self._detail[:, *shift] - self._detail[:, *self._own]
        return np.asarray(np.einsum("cij,cij->ij", differences, differences))

    def _spread(self, plane: Floats) -> Floats:
        return self._blurs[0] @ plane @ self._blurs[1]

    def _shift(self, row: int, column: int) -> Window:
        height, width = self._hole.shape
        return slice(row, row + height), slice(column, column + width)


def _long_blur(length: int, width: float) -> Floats:
    """Return the matrix of a blur whose tails reach from a hole's rim to its centre."""
    places = np.arange(length, dtype=np.float32) / width
    return np.asarray(np.exp(-abs(places[:, None] - places).clip(max=20)))


def _local_mean(values: Floats, weights: Floats, side: int, empty: float = 0) -> Floats:
    """Return the weighted mean over a box of `side` around each pixel, in one plane or several."""
    sums = box_mean((values * weights).reshape(-1, *weights.shape), side).reshape(values.shape)
    counts = box_mean(weights[None], side)[0]
    return np.divide(sums, counts, out=np.full_like(sums, empty), where=counts > 0)


def _main_axis(samples: Floats) -> Floats:
    """Return the first principal axis of (C, n) samples; a coloured screen may be evenly bright."""
    return np.asarray(np.linalg.eigh(samples @ samples.T)[1][:, -1])


def periodicity(detail: Floats, known: Mask) -> float:
    """Return the highest correlation, 0 to 1, of zero-mean planes (C, H, W) with a shifted copy.

    It is measured on the `known` pixels of the middle. Values are limited first, or one straight
    edge would pass for a pattern.
    """
    middle = tuple(slice(max((n - _MOST_SIDE) // 2, 0), (n + _MOST_SIDE) // 2) for n in known.shape)
    detail, known = detail[:, *middle], known[middle]
    if known.sum() < 256:
        return 0.0
    detail = np.tensordot(_main_axis(detail[:, known]), detail, 1)
    limit = np.percentile(abs(detail[known]), 75)
    limited = detail.clip(-limit, limit) * known
    shape = [(length + _FARTHEST + 31) // 32 * 32 for length in known.shape]
    lags = np.arange(-_FARTHEST, _FARTHEST + 1)
    products, counts = (
        np.fft.irfft2(abs(np.fft.rfft2(each, shape)) ** 2, shape)[: _FARTHEST + 1, lags]
        for each in (limited, known.astype(np.float32))
    )
    usable = (counts > known.sum() / 4) & (np.hypot(lags[_FARTHEST:, None], lags) >= _NEAREST)
    power = np.square(limited[known]).mean()
    return float(np.max(products[usable] / counts[usable], initial=0) / max(power, 1e-2))


def borrow_texture(planes: Floats, mask: Mask, amounts: Floats) -> Floats:
    """Return planes with grain added to wide holes, from known patches as bright and as rough."""
    holes = wide_holes(mask)
    rim = widened(mask, 2)
    if not holes.any() or rim.all():
        return planes
    smooth = box_mean(planes, _GRAIN_SIDE)
    grain = planes - smooth
    roughness = box_mean(np.abs(grain[:1]), 7)
    expected = fill_smoothly(roughness, rim).clip(0)
    features = np.concatenate([smooth, _ROUGHNESS_WEIGHT * expected])
    lacking = (1 - np.square(roughness / (expected + 1e-6))).clip(0)
    fade = (2 * box_mean(holes[None].astype(np.float32), 5) - 1).clip(0)
    return planes + amounts * lacking * fade * _matched_grain(grain, features, mask, holes)


def _matched_grain(grain: Floats, features: Floats, mask: Mask, holes: Mask) -> Floats:
    """Return for each patch of the holes the grain of the known patch nearest in `features`."""
    known = ~box_sum(mask, _SIDE)
    total, at_corners = np.zeros_like(grain), np.zeros_like(grain[0])
    for block in matching.find_groups(
        features, size=_SIDE, count=2, stride=_STRIDE, radius=_RADIUS, where=holes, sources=known
    ):
        targets, sources = block.corners.T
        window = grain[:, *block.window]
        # Far inside a hole, no known patch is within reach.
        hits = matching.gather_patches(mask[None, *block.window], sources, _SIDE)
        usable = np.asarray(~hits.any(axis=1), np.float32)
        patches = matching.gather_patches(window, sources, _SIDE)
        # A stray edge in a source is clipped to the level of its grain.
        limits = 3 * np.median(np.abs(patches[:, :: len(grain)]), axis=1, keepdims=True)
        total[:, *block.window] += matching.scatter_patches(
            patches.clip(-limits, limits), usable, targets, window.shape, _SIDE
        )
        at_corners[block.window] += matching.scatter_values(usable, targets, window.shape[1:])
    # Overlapping grains are independent, so they add as the root of their number.
    counts = spread_corners(at_corners, _SIDE)
    # Beyond the reach of known patches, grain fades out and does not stop at a line.
    reached = box_mean(((counts > 0) | ~holes)[None].astype(np.float32), 2 * _SIDE + 1)
    return total / np.sqrt(counts.clip(1)) * (2 * reached - 1).clip(0)


def grain_strokes(planes: Floats, mask: Mask, amounts: Floats, seed: int) -> Floats:
    """Return planes with each 8x8 cell of narrow strokes given a nearby known cell's grain."""
    strokes, is_known = mask & ~wide_holes(mask), ~box_sum(mask, _CELL)
    if not strokes.any() or is_known.mean() < 0.05:
        return planes
    smooth = box_mean(planes, _STROKE_GRAIN_SIDE)
    grain = planes - smooth
    power = np.einsum("cij,cij->ij", grain, grain) / len(planes)
    levels = np.sqrt(box_sum(power, _CELL)) / _CELL
    # Borders and clipped highlights have no grain, and say nothing of the rest.
    measured = (is_known & (levels > 0.5))[::2, ::2]
    if measured.sum() < is_known.sum() / 16 + 1:
        return planes
    level = float(np.percentile(levels[::2, ::2][measured], 15))
    if level <= _LEVELS[0]:
        return planes
    finest = np.square(planes - box_mean(planes, 3)).mean(axis=0)
    fine_levels = np.sqrt(box_sum(finest, _CELL)[::2, ::2][measured]) / _CELL
    lowest, low, middle = np.percentile(fine_levels, [3, 15, 40]) + 1e-6
    evenness = min(ramp(low / lowest, _UNEVENNESS), ramp(middle / lowest, _WIDER_UNEVENNESS))
    strength = max(evenness, ramp(low / level, _FINENESS))
    strength *= ramp(level, _LEVELS) * ramp(periodicity(grain, ~mask), _PERIODICITY)
    if not strength:
        return planes

    cells = _cells(strokes)
    costs = np.where(is_known, (levels / level - _STRONGEST).clip(0), np.inf)
    sources = _sources(cells, costs, smooth[0] / (8 * level), seed)
    gains = is_known[*sources.T] * _STRONGEST / (levels[*sources.T] / level).clip(_STRONGEST)
    added, within = np.zeros_like(planes), np.arange(_CELL)
    rows, columns = cells[:, :1, None] + within[:, None], cells[:, 1:, None] + within
    patches = sliding(sliding(grain, _CELL, 1), _CELL, 2)[:, *sources.T]
    added[:, rows, columns] = gains[:, None, None] * patches
    # The fill takes on some of the grain beside it, and lacks only the rest.
    sums, counts = box_mean(np.stack([power * mask, mask.astype(np.float32)]), 5)[:, strokes]
    lacking = max(1 - float(np.percentile(sums / counts, 30)) / level**2, 0) ** 0.5
    return planes + _GAIN * strength * lacking * amounts * strokes * added


def _cells(strokes: Mask) -> Indices:
    """Return the (row, column) corners of the grid cells that hold any of the strokes."""
    touched = box_sum(strokes, _CELL)
    rows, columns = (np.unique([*range(0, end, _CELL), end - 1]) for end in touched.shape)
    down, across = np.nonzero(touched[np.ix_(rows, columns)])
    return np.stack([rows[down], columns[across]], axis=1)


def _sources(cells: Indices, costs: Floats, brightness: Floats, seed: int) -> Indices:
    """Return for each cell the corner of a nearby one of low cost and similar brightness."""
    steps = np.random.default_rng(seed).integers(-_REACH, _REACH + 1, (len(cells), _TRIES, 2))
    tries = (cells[:, None] + steps).clip(0, np.array(costs.shape) - 1)
    centres = brightness[_CELL // 2 :, _CELL // 2 :]
    totals = costs[*tries.T] + abs(centres[*tries.T] - centres[*cells.T])
    return np.asarray(tries[np.arange(len(cells)), totals.argmin(axis=0)])
