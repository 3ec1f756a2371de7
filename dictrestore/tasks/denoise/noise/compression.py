"""What a JPEG's coefficients show: how it was compressed, and the white noise it had before."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from dictrestore.core.arrays import Array, EqualByValue, Floats
from dictrestore.imaging.colour import mixed
from dictrestore.imaging.resample import cell_means
from dictrestore.imaging.statistics import chi_square_quantile
from dictrestore.imaging.transforms import BLOCK, block_dct, standard_tables, table_level
from dictrestore.tasks.denoise.noise.blocks import band
from dictrestore.tasks.denoise.noise.samples import SampleStatistics

Pair = tuple[int, int]

_TO_YCC = np.array(
    [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32
)
_SUBSAMPLINGS = (2, 2), (1, 2), (2, 1), (1, 1)
_MOST_BLOCKS = 3000
# How many standard errors the coefficients must gather at multiples of a step.
_CERTAIN, _LIKELY = 12.0, 5.0


@dataclass(frozen=True, eq=False)
class Compression(EqualByValue):
    """The quantisation tables and the grid of a JPEG. Pairs are (down, across)."""

    tables: Sequence[Floats]  # on the 0-255 scale: one, or those of Y, Cb and Cr
    subsampling: Pair = (1, 1)
    offset: Pair = (0, 0)  # where the blocks of every component begin
    step: float = 1.0  # one of the file's 256 levels, on that scale

    def level(self, component: int = 0) -> float:
        """Return the size of the quantisation error in a component, on the 0-255 scale."""
        return self.step * table_level(self.tables[component] / self.step)

    @property
    def quality(self) -> int:
        """Return the quality setting of libjpeg whose luma table is nearest in effect."""
        table = self.tables[0] / self.step

        def distance(quality: int) -> tuple[float, float]:
            other = _scaled(0, quality)
            return abs(table_level(other) / table_level(table) - 1), np.abs(other - table).sum()

        return min(range(1, 101), key=distance)

    def components(self, channels: Floats) -> Floats:
        """Return the planes that were compressed, at full size: YCbCr, grey or inks."""
        return mixed(_TO_YCC, channels) if len(self.tables) == 3 else channels

    def channels(self, components: Floats) -> Floats:
        """Return the channels that have these components."""
        return mixed(np.linalg.inv(_TO_YCC), components) if len(self.tables) == 3 else components

    def whole_blocks(self, plane: Floats, corner: Pair, cell: Pair = (1, 1)) -> Floats:
        """Crop a plane (H, W) to the JPEG blocks that lie wholly inside it.

        `corner` is the plane's top left pixel in the image, and `cell` its chroma subsampling.
        """
        spans = []
        for length, start, offset, size in zip(plane.shape, corner, self.offset, cell, strict=True):
            first = (offset - start) % (BLOCK * size)
            spans.append(slice(first, length - max(length - first, 0) % (BLOCK * size)))
        return plane[spans[0], spans[1]]


def stored_chroma(plane: Floats, cell: Pair) -> Floats:
    """Undo a JPEG decoder's upsampling of a chroma plane (H, W), subsampled by `cell`.

    The decoder interpolates linearly, so the mean of two pixels is the stored samples filtered by
    (1, 6, 1) / 8.
    """
    samples = cell_means(plane, cell)
    for axis in (axis for axis in (0, 1) if cell[axis] == 2):
        term = samples
        for _ in range(5):  # a Neumann series, whose terms at least halve
            term = np.diff(np.diff(term, axis=axis), axis=axis, prepend=0, append=0) / -8
            samples = samples + term
    return samples.astype(np.float32, copy=False)


def grid_coefficients(
    stats: SampleStatistics, compression: Compression, component: int = 0
) -> Floats:
    """Return the DCT (blocks, 8, 8) of the image's samples, on the block grid of a JPEG.

    `component` is 0 for luma, and 1 or 2 for chroma.
    """
    cell, found = compression.subsampling if component else (1, 1), []
    for sample, place in zip(stats.samples, stats.places, strict=True):
        plane = mixed(_TO_YCC[component, None], sample)[0] if len(sample) == 3 else sample[0]
        plane = compression.whole_blocks(plane, place.corner, cell)
        if plane.size:
            found.append(block_dct(stored_chroma(plane, cell)).swapaxes(1, 2).reshape(-1, 8, 8))
    return np.concatenate(found) if found else np.zeros((0, BLOCK, BLOCK), np.float32)


def from_file(stats: SampleStatistics) -> Compression | None:
    """Return the quantisation tables and block grid in the image's file; None unless a JPEG."""
    origin, step = stats.origin, stats.step or 1.0
    tables = [step * np.array(table, np.float32).clip(1) for table in origin.quantisation]
    if not tables:
        return None
    if len(tables) != 3 or stats.channel_count != 3:
        return Compression(tables[:1], offset=origin.grid_offset, step=step)
    return Compression(tables, origin.subsampling, origin.grid_offset, step)


def from_pixels(stats: SampleStatistics) -> Compression | None:
    """Return the compression of a JPEG that was decoded, and perhaps cropped, but not resized.

    On the true grid, the DCT coefficients gather at multiples of their steps.
    """
    step = stats.step or stats.per_channel[0].histogram.step
    if stats.per_channel[0].histogram.count < 3:
        return None
    for offset in dict.fromkeys([(0, 0), _blockiest_offset(stats)]):
        trial = Compression([], offset=offset, step=step)
        coefficients = _some(grid_coefficients(stats, trial)) / step
        if (table := _find_table(coefficients)) is not None:
            found = replace(trial, tables=[step * table])
            return _with_chroma(stats, found) if stats.channel_count == 3 else found
    return None


def _scaled(index: int, quality: int) -> Floats:
    """Return the table that libjpeg makes at this quality for luma (0) or chroma (1)."""
    percent = 5000 // quality if quality < 50 else 200 - 2 * quality
    return ((standard_tables()[index] * percent + 50) // 100).clip(1, 255)


def _some(coefficients: Floats) -> Floats:
    return coefficients[:: len(coefficients) // _MOST_BLOCKS + 1]


def _gathering(sizes: Array, steps: Array) -> float:
    """Return by how many standard errors the nonzero `sizes` gather at multiples of `steps`."""
    seen = (sizes > 0.5 * steps) & (steps > 1)
    if not seen.any():
        return 0.0
    # Drawn pictures repeat one block many times, which is no more evidence than once.
    distinct = len(np.unique(sizes[seen].round(3)))
    return float(np.cos(2 * np.pi * (sizes / steps)[seen]).mean() * (2 * distinct) ** 0.5)


def _gatherings(distinct: Floats, steps: Floats) -> Floats:
    """Return `_gathering` of the same distinct sizes, for each of many steps."""
    ratios = distinct / steps[:, None]
    seen = ratios > 0.5
    sums = np.cos(np.float32(2 * np.pi) * ratios).sum(axis=1, where=seen)
    return sums * np.sqrt(2 / seen.sum(axis=1).clip(1))


def _find_table(coefficients: Floats) -> Floats | None:
    """Return libjpeg's nearest table with the low frequencies' measured steps, if any show."""
    sizes = np.abs(coefficients[:, :4, :4]).reshape(-1, 16)[:, 1:]
    measured, scores = np.zeros(16, np.float32), np.zeros(16)
    for index, column in enumerate(sizes.T, 1):
        trials = np.arange(2, min(column.max(initial=0) + 2, 256), dtype=np.float32)
        # Coefficients cluster at a divisor of the true step too, but less tightly.
        each = _gatherings(np.unique(column[column > 1].round(3)), trials)
        if each.max(initial=0) > _LIKELY:
            measured[index], scores[index] = trials[each.argmax()], each.max()
    known = (measured > 0).reshape(4, 4)
    if known.sum() < 2 or np.linalg.norm(scores) < _CERTAIN:
        return None
    tables = [_scaled(0, quality) for quality in range(1, 101)]
    tables += [table.T for table in tables]
    steps = measured.reshape(4, 4)[known]
    table = min(tables, key=lambda each: np.abs(np.log(each[:4, :4][known] / steps)).mean()).copy()
    table[:4, :4][known] = steps
    return table


def _blockiest_offset(stats: SampleStatistics) -> Pair:
    """Return the row and the column, of every eight, before which the picture most often jumps."""
    offset = []
    for axis in (0, 1):
        totals, counts = np.zeros(BLOCK), np.zeros(BLOCK)
        for sample, place in zip(stats.samples, stats.places, strict=True):
            jumps = np.abs(np.diff(sample.mean(axis=0), 3, axis=axis))
            profile = np.sqrt(jumps).sum(axis=1 - axis)
            phases = (np.arange(len(profile)) + 2 + place.corner[axis]) % BLOCK
            totals += np.bincount(phases, profile, BLOCK)
            counts += np.bincount(phases, minlength=BLOCK)
        offset.append(int((totals / counts.clip(1)).argmax()))
    return offset[0], offset[1]


def _with_chroma(stats: SampleStatistics, luma: Compression) -> Compression:
    """Add libjpeg's chroma table of the same quality, at the subsampling that fits it best."""
    table, best, best_score = _scaled(1, luma.quality), None, 0.0
    tables = [luma.tables[0], luma.step * table, luma.step * table]
    for cell in _SUBSAMPLINGS:
        for down, across in np.ndindex(cell) if any(luma.offset) else [(0, 0)]:
            offset = luma.offset[0] + BLOCK * down, luma.offset[1] + BLOCK * across
            trial = Compression(tables, cell, offset, luma.step)
            both = np.concatenate([_some(grid_coefficients(stats, trial, c)) for c in (1, 2)])
            score = _gathering(np.abs(both) / luma.step, np.broadcast_to(table, both.shape))
            # Flat chroma gathers at any subsampling, and a finer one only has more blocks of it.
            if score > _LIKELY and score * math.prod(cell) ** 0.5 > 1.2 * best_score:
                best, best_score = trial, score * math.prod(cell) ** 0.5
    # Where the chroma shows nothing, the finest steps let least be done to it.
    finest = np.full_like(table, luma.step)
    return best or replace(luma, tables=[luma.tables[0], finest, finest])


_FEWEST_BLOCKS, _FEWEST_HITS = 48, 6
_FLATTEST_SHARE, _LEAST_EXPLAINED = 0.1, 0.08
_WHITE_TILT = 1.2
# Over so many frequencies or more, texture falls further than this.
_WIDE_BAND, _WIDE_TILT = 40, 1.35


def grain_sigma(coefficients: Floats, table: Floats) -> float:
    """Estimate the sigma of the white noise that an image had before JPEG compression.

    `coefficients` (blocks, 8, 8) is the DCT of its luma, and `table` the quantisation steps.
    Quantisation zeroes most of the noise, and leaves the rest as coefficients a whole step high:
    the share 2 Q(step / 2 sigma). The result is zero unless the spectrum is flat.
    """
    steps, means = table.ravel(), coefficients[:, 0, 0] / 8
    stored = np.rint(coefficients.reshape(-1, 64) / steps) * steps
    if len(stored) >= _FEWEST_BLOCKS:  # bars and burnt-out areas hold no noise
        is_extreme = (means < means.min() + 1) | (means > means.max() - 1)
        stored = stored[stored[:, 1:].any(axis=1) | ~is_extreme]
    if len(stored) < _FEWEST_BLOCKS:
        return 0.0
    # Blocks are chosen by the lowest frequencies and half of the others, and measured in the rest.
    halves = [band(8, 3) & (np.indices((8, 8))[0].ravel() % 2 == side) for side in (0, 1)]
    sigma, sigmas, hits, explained = 0.0, np.zeros(64), np.zeros(64), 0.0
    for _ in range(3):
        for half in halves:
            others = band(8, 1) & ~half
            energies = np.square(stored[:, others]).mean(axis=1)
            usual = _stored_variance(sigma, steps[others]).mean()
            limit = usual * chi_square_quantile(0.8, 12)
            share = min(max(_FLATTEST_SHARE, _FEWEST_BLOCKS / len(stored)), 1)
            flat = np.abs(stored[energies <= max(limit, np.quantile(energies, share))][:, half])
            sigmas[half], hits[half] = _sigmas(flat, steps[half]), np.count_nonzero(flat, axis=0)
            explained = float(np.mean(energies <= limit))
        seen = np.flatnonzero(hits >= _FEWEST_HITS)
        if len(seen) < 6:
            return 0.0
        seen = seen[np.argsort(np.add(*np.divmod(seen, 8)), kind="stable")]
        lower, upper = (float(np.median(sigmas[part])) for part in np.array_split(seen, 3)[::2])
        sigma = float(np.median(sigmas[seen]))
    tilt = _WIDE_TILT if len(seen) >= _WIDE_BAND else _WHITE_TILT
    # A frequency at which nothing is seen bounds the noise from above.
    is_flat = lower < tilt * upper and np.quantile(sigmas[band(8, 3)], 0.1) > sigma / tilt
    return sigma if is_flat and explained > _LEAST_EXPLAINED else 0.0


def _sigmas(sizes: Array, steps: Array) -> Array:
    """Return, for each column, the sigma that puts as many `sizes` beyond a rounding edge."""
    # The edge nearest to the median, where a count says most; for coarse steps, the first.
    edges = (np.floor(np.median(sizes, axis=0) / steps) + 0.5) * steps
    shares = ((sizes > edges).sum(axis=0) + 0.5) / (len(sizes) + 1)
    return edges / [NormalDist().inv_cdf(1 - share / 2) for share in shares.tolist()]


def _stored_variance(sigma: float, steps: Array) -> Array:
    """Return the variance of noise of `sigma`, once it is rounded to each of `steps`."""
    values = sigma * np.array([NormalDist().inv_cdf(0.5 + (n + 0.5) / 400) for n in range(200)])
    return np.square(np.rint(values[:, None] / steps) * steps).mean(axis=0)
