"""Blend the strategies for a stack by Stein's unbiased estimate of their error, on a few samples.

If a strategy removes r(y) from y = x + n, its squared error is |n|^2 + |r|^2 - 2 <n, r>. The noise
n is unknown, but <n, r> is on average <b, r(y + e b) - r(y)> / e, for other noise b of the same
kind and a small e (Ramani, Blu and Unser's Monte-Carlo SURE).
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.patches import Window
from dictrestore.tasks.denoise.noise.blocks import Blocks
from dictrestore.tasks.denoise.residual import checked_stack
from dictrestore.tasks.denoise.stacks.strategies import STRATEGIES, Setting, possible_strategies

_NUDGE = 0.1  # e
_FARTHEST_LAG, _BLOCKS_A_LAG = 6, 3000  # pages apart, and blocks, at which shared noise is measured
_CORRELATION_ERROR = 0.06  # of that measurement, on noise that is independent
_SLAB_PAGES, _ALL_BANDS = 64, 1 << 20
# The share of the error that a strategy must save, for each unit of its cost.
_PRICES = {"fast": 0.06, "default": 0.03, "best": 0.005}
_MOST_COST = {"fast": 1.5, "default": 2.0, "best": np.inf}
_MARGIN = 0.1  # the share of the error that a blend must save to be trusted over pages alone


@dataclass(frozen=True)
class Choice:
    """The strategies in which a whole stack is denoised."""

    weights: Mapping[str, float]  # by the name of the strategy; they sum to 1
    depth: int = _SLAB_PAGES  # the most pages that a slab should hold

    @property
    def is_separate(self) -> bool:
        """Return whether each page is denoised alone, as its neighbours are of no help."""
        return list(self.weights) == ["pages"]

    @property
    def reach(self) -> int:
        """Return how many pages of overlap a chunk of the stack needs on each side."""
        return max(STRATEGIES[name].reach for name in self.weights)

    @property
    def summary(self) -> str:
        """Return the strategies in words for the report, by falling weight."""
        names = sorted(self.weights, key=lambda name: -self.weights[name])
        *first, last = (STRATEGIES[name].summary for name in names)
        return f"{', '.join(first)} and {last}" if first else last


def denoise_stack(volume: Floats, choice: Choice, setting: Setting) -> Floats:
    """Denoise a volume (N, C, H, W) by the weighted strategies in `choice`.

    `setting` holds the noise level and the 2-D denoiser. Each page keeps its mean, so flicker and
    bleaching stay.
    """
    possible = possible_strategies(volume.shape, setting)
    weights = {name: share for name, share in choice.weights.items() if name in possible}
    result = volume.copy()
    for name, share in (weights or {"pages": 1}).items():
        result -= share / (sum(weights.values()) or 1) * _noise(name, volume, setting)
    # A slice or a band that stands out is mostly structure that the strategies have kept.
    return checked_stack(volume, result, has_events=setting.axis not in ("Z", "C"))


def choose(samples: Sequence[Floats], setting: Setting, valid: Sequence[Mask] = ()) -> Choice:
    """Choose weights for the strategies that denoise a stack, by their estimated error and cost.

    They are tried on `samples` (N, C, H, W) of the stack. `valid` holds a mask (N, 1, H, W) of the
    voxels with data for each sample; by default all count.
    """
    valid = valid or [np.ones(each[:, :1].shape, bool) for each in samples]
    windows = [_busiest_window(*each) for each in zip(samples, valid, strict=True)]
    crops = [sample[window] for sample, window in zip(samples, windows, strict=True)]
    correlations, rng = correlations_between_pages(samples), np.random.default_rng(0)
    names = possible_strategies(crops[0].shape, setting)
    products, matches, power = np.zeros((len(names),) * 2), np.zeros(len(names)), 0.0
    for crop, mask, window in zip(crops, valid, windows, strict=True):
        probe = _other_noise(crop, setting, correlations, rng)
        removed, nudged = (
            np.array(
                [(_noise(name, each, setting) * mask[window]).ravel() for name in names], np.float64
            )
            for each in (crop, crop + _NUDGE * probe)
        )
        products += removed @ removed.T
        matches += (nudged - removed) @ probe.ravel() / _NUDGE
        power += float(np.square(probe * mask[window], dtype=np.float64).sum())
    # A good denoiser's error is about the share of the noise that it lets through. That is a
    # steadier yardstick than the estimate itself, which hangs on the exact level of the noise.
    yardstick = max(power - matches.max(), 0.01 * power)

    def penalised(weights: Array) -> float:
        cost = sum(STRATEGIES[name].cost for name in compress(names, weights))
        if cost > _MOST_COST[setting.preset]:
            return np.inf
        penalty = _PRICES[setting.preset] * cost + _MARGIN * (weights[0] < 1)
        return float(weights @ products @ weights - 2 * weights @ matches + penalty * yardstick)

    best = min(_blends(products, matches), key=penalised).tolist()
    weights = {name: round(share, 3) for name, share in zip(names, best, strict=True) if share}
    return Choice(weights, _ALL_BANDS if setting.axis == "C" else _SLAB_PAGES)


def _noise(name: str, volume: Floats, setting: Setting) -> Floats:
    noise = STRATEGIES[name].noise(volume, setting)
    noise -= noise.mean(axis=(2, 3), keepdims=True)
    return noise


def correlations_between_pages(volumes: Sequence[Floats]) -> Array:
    """Return the correlation of the noise between pages 0, 1, 2... apart, in volumes (N, C, H, W).

    Noise that two pages share cancels in their difference. Texture that stays still cancels at
    every distance, so it is not counted.
    """

    def variance(planes: Iterable[Floats]) -> float:
        return Blocks.of([*planes], 8, _BLOCKS_A_LAG).variance()

    lags = range(1, min(_FARTHEST_LAG + 1, *map(len, volumes)))
    unshared = [
        variance(page for each in volumes for page in each[lag:, 0] - each[:-lag, 0]) / 2
        for lag in lags
    ]
    whole = variance(page for each in volumes for page in each[:, 0])
    whole = min(whole, unshared[-1]) if len(lags) == _FARTHEST_LAG else whole
    if not 0 < whole < np.inf:
        return np.ones(1)
    shared = np.minimum.accumulate(1 - np.array([0, *unshared]) / whole)
    return ((shared - _CORRELATION_ERROR) / (1 - _CORRELATION_ERROR)).clip(0)


def _other_noise(
    volume: Floats, setting: Setting, correlations: Array, rng: np.random.Generator
) -> Floats:
    """Return noise of the volume's kind that is independent of its own."""
    count = len(volume)
    between = np.pad(correlations, (0, count))[np.ptp(np.indices((count, count)), axis=0)]
    if setting.sigma:
        noise = setting.sigma * rng.standard_normal(volume.shape, np.float32)
    else:
        # What is removed from the difference of two pages has the noise's spectrum. It is moved
        # to pages far away, with random signs, since neighbouring differences share a page.
        differences = (volume - np.roll(volume, 1, axis=0)) / max(2 - 2 * between[0, 1], 0.1) ** 0.5
        signs = rng.choice(np.array([-1, 1], np.float32), (count, 1, 1, 1))
        removed = STRATEGIES["pages"].noise(differences.astype(np.float32), setting)
        noise = signs * np.roll(removed, (count // 2, 3, 3), axis=(0, 2, 3))
    powers, axes = np.linalg.eigh(between)
    return np.tensordot((axes * powers.clip(0) ** 0.5 @ axes.T).astype(np.float32), noise, 1)


def _blends(products: Array, matches: Array) -> Iterator[Array]:
    """Yield for each set of strategies the weights of sum 1 with the least error, if all are
    positive.
    """
    count = len(matches)
    yield from np.eye(count)
    for size in range(2, count + 1):
        for chosen in map(list, combinations(range(count), size)):
            # The last row and column are Lagrange's, for the sum.
            scale = np.trace(products) or 1
            system = np.ones((size + 1, size + 1))
            system[:size, :size], system[size, size] = products[np.ix_(chosen, chosen)] / scale, 0
            weights = np.zeros(count)
            weights[chosen] = np.linalg.lstsq(system, [*matches[chosen] / scale, 1])[0][:size]
            if weights[chosen].min() > 0:
                yield weights


_DEPTH, _SIDE = 16, 144  # of a block
_TRIED_SIDE, _TRIED_SIDE_OF_BANDS = 48, 32  # of the crop that is taken from it
_VOXELS_A_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS = 1 << 20, 2, 8
_STEPS = np.array([0.618, 0.755])  # their multiples, less the whole parts, spread evenly


def sample_blocks(shape: tuple[int, ...], axis: str) -> list[tuple[slice, ...]]:
    """Return the slices of a few blocks spread over a stack of `shape` (pages, rows, columns).

    If the pages are spectral bands (`axis` is "C"), each block holds them all.
    """
    size = np.minimum(shape, (shape[0] if axis == "C" else _DEPTH, _SIDE, _SIDE))
    wanted = np.clip(math.prod(shape) // _VOXELS_A_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS)
    count = int(min(wanted, np.ceil(shape / size).prod()))
    places = [((index + 0.5) / count, *(0.5 + index * _STEPS) % 1) for index in range(count)]
    corners = np.rint(places * (shape - size)).astype(int)
    return [tuple(map(slice, corner.tolist(), (corner + size).tolist())) for corner in corners]


def _busiest_window(block: Floats, valid: Mask) -> Window:
    """Return the window of a block (N, C, H, W) with the most contrast in its `valid` voxels.

    Empty background would suit every strategy.
    """
    side = _TRIED_SIDE if len(block) <= 2 * _DEPTH else _TRIED_SIDE_OF_BANDS
    tops, lefts = (range(0, max(length - side, 0) + 1, side // 2) for length in block.shape[2:])
    windows = [np.s_[:, :, top : top + side, left : left + side] for top in tops for left in lefts]
    return max(windows, key=lambda at: block[at].var(axis=(2, 3)).mean() * valid[at].mean() ** 2)
