"""Give a smooth fill the grain of its surroundings: in wide holes, and in narrow strokes."""

import numpy as np

from dictrestore.core.arrays import Floats, Indices, Mask
from dictrestore.imaging import matching
from dictrestore.imaging.interpolation import fill_smoothly
from dictrestore.imaging.masks import wide_holes, widened
from dictrestore.imaging.patches import box_mean, box_sum, sliding, spread_corners
from dictrestore.tasks.inpaint.patterns import periodicity

_SIDE, _STRIDE, _RADIUS = 16, 12, 40
_GRAIN_SIDE = 11  # detail finer than this is grain
# The weight of roughness against brightness in matching. On brightness alone, a smooth fill would
# be matched only to smooth patches, which have no grain to lend.
_ROUGHNESS_WEIGHT = 4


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
    evenness = min(_ramp(low / lowest, _UNEVENNESS), _ramp(middle / lowest, _WIDER_UNEVENNESS))
    strength = max(evenness, _ramp(low / level, _FINENESS))
    strength *= _ramp(level, _LEVELS) * _ramp(periodicity(grain, ~mask), _PERIODICITY)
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


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1))
