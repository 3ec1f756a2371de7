"""Denoise neighbouring pages together, one slab of them at a time.

Each page's noise is made white as if it were alone. The white pages then go to the method as one
volume, and each is turned back by itself.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from dictrestore.contract import Context, Params
from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.threads import map_blocks
from dictrestore.files.picture import Page
from dictrestore.imaging.masks import bounding_box
from dictrestore.imaging.patches import Window
from dictrestore.pipeline.axes import Run
from dictrestore.pipeline.pieces import Assembly, Piece, Restoration, result_type
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.source import Source, pad_to_fit, page_source
from dictrestore.pipeline.tiles import TILE_SIDE, cut_to, grid_tiles, map_tiles
from dictrestore.tasks.denoise.estimating import PageEstimate
from dictrestore.tasks.denoise.noise.base import FEWEST_BANDS, NoNoise, Whitened
from dictrestore.tasks.denoise.solving import described, prepare, whitened
from dictrestore.tasks.denoise.stacks import choosing
from dictrestore.tasks.denoise.stacks.strategies import Setting

_SLAB_VALUES = 1 << 24  # in the pages that a slab holds, unless its overlaps need more
_TILE_VALUES = 1 << 23  # in one volume for the method, which holds about ten copies of it
_SMALLEST_TILE, _MARGIN = 32, 16
_CUBE_PAGES, _CUBE_DEPTH = 4, 64  # the fewest to learn cubes from, and the most

Cleaner = Callable[[Floats], Floats]


@dataclass(frozen=True)
class StackPlan:
    """How the runs of one channel are denoised. It is settled once, so that they do not flicker."""

    summary: str
    reach: int  # the pages that a slab needs on each side of those that it gives
    depth: int  # the most that it should hold
    params: Params
    context: Context  # its sigma is the level to which every page's noise is brought
    choice: choosing.Choice | None = None  # None for a method that has its own form for volumes
    blind: Cleaner | None = None  # takes the method's place if the noise cannot be made white


def takes_stacks(plan: Plan) -> bool:
    """Return whether the method and options allow the pages of a stack to be denoised together.

    A user's own model knows only single pages.
    """
    is_able = plan.solver.noise == "auto" or plan.solver.volume is not None
    return is_able and not (plan.request.separately or plan.request.model)


def plan_stack(
    plan: Plan, run: Run, pages: Sequence[Page], estimates: Sequence[PageEstimate]
) -> StackPlan | None:
    """Decide how to denoise the `pages` along one axis of a stack, by a trial on samples.

    `run` describes that axis, and `estimates` holds the noise of each page. Return None if the
    pages are best denoised one by one.
    """
    levels = [found.noise.sigma for found in estimates if found.noise.sigma]
    # A few channels are stains, which must not leak into each other. Many are a spectrum.
    if len(levels) < (FEWEST_BANDS if run.axis == "C" else 2):
        return None
    with_noise = [index for index, found in enumerate(estimates) if found.noise.sigma]
    middle = with_noise[len(with_noise) // 2]
    first = page_source(plan.request, pages[middle], scaling=estimates[middle].scaling)
    params, context = prepare(plan, first, median(levels))
    if plan.solver.volume:
        if run.axis == "C" or len(pages) < _CUBE_PAGES:
            return None
        return StackPlan("cubes", _CUBE_PAGES, _CUBE_DEPTH, params, context)
    samples, valid = [], []
    lengths = [span.stop - span.start for span in first.extent]
    for along, *window in choosing.sample_blocks((len(pages), *lengths), run.axis):
        window = [
            slice(a.start + b.start, a.stop + b.start)
            for a, b in zip(window, first.extent, strict=True)
        ]
        sources = _sources(plan, pages[along], estimates[along])
        white = _whitened(sources, estimates[along], tuple(window), params)
        for volume in _volumes(white, estimates[along], context.sigma)[:1]:
            if len(volume.planes) > 1:
                samples.append(volume.planes)
                valid.append(_valid(sources, tuple(window), volume))
    if not samples:
        return None
    cleaners = [found.noise.alone for found in estimates if found.noise.alone]
    blind = cleaners[0] if 2 * len(cleaners) > len(levels) else None
    choice = choosing.choose(samples, _setting(plan, run, params, context, blind), valid)
    if choice.is_separate:
        return None
    return StackPlan(choice.summary, choice.reach, choice.depth, params, context, choice, blind)


@dataclass(frozen=True)
class Slab:
    """Consecutive pages of a run, of which the outer ones are only looked at."""

    run: Run
    core: slice
    pages: Sequence[Page]
    estimates: Sequence[PageEstimate]
    stack_plan: StackPlan

    def restore(self, plan: Plan) -> Iterator[Restoration]:
        """Denoise the pages together, tile by tile, and yield the result of each in `core`."""
        sources = _sources(plan, self.pages, self.estimates)
        given = range(len(sources))[self.core]
        results = {i: Assembly(sources[i], result_type(plan, sources[i])) for i in given}
        side = math.isqrt(_TILE_VALUES // (len(sources) * sources[0].colour.shape[2]))
        side = min(max(side - 2 * _MARGIN, _SMALLEST_TILE), TILE_SIDE)
        held = np.zeros(sources[0].shape, bool)
        for source in sources:
            held[source.extent] = True
        grid = cut_to(grid_tiles(held.shape, side, _MARGIN), bounding_box(held))
        for tile, pages in map_tiles(lambda tile: self._denoise(plan, sources, tile.window), grid):
            for index, channels in pages:
                results[index].put(tile, channels)
        used = f"{self.stack_plan.summary} (along {self.run.axis})"
        if self.stack_plan.blind:
            used = f"the {self.estimates[self.core][0].noise.kind} noise model with {used}"
        for index in given:
            image = results.pop(index).finished()
            restored = described(plan, image, self.stack_plan.params, self.estimates[index])
            yield replace(restored, used=used, method_ran=not self.stack_plan.blind)

    def _denoise(
        self, plan: Plan, sources: Sequence[Source], window: Window
    ) -> Iterator[tuple[int, Floats]]:
        """Return the window's channels, for each page that is given and has noise to remove."""
        params, context = self.stack_plan.params, self.stack_plan.context
        white = _whitened(sources, self.estimates, window, params)
        layers: list[list[Floats]] = [[] for _ in sources]
        for volume in _volumes(white, self.estimates, context.sigma):
            done = self._solve(plan, volume.planes, replace(context, sigma=volume.sigma))
            for index, planes, gain in zip(volume.indices, done, volume.gains, strict=True):
                layers[index].append(planes if gain == 1 else planes / gain)
        given = range(len(sources))[self.core]
        noisy = [index for index in given if self.estimates[index].noise.changes_pixels]
        return map_blocks(lambda i: (i, white[i].inverse_transform(layers[i])), noisy)

    def _solve(self, plan: Plan, volume: Floats, context: Context) -> Floats:
        setting = _setting(plan, self.run, self.stack_plan.params, context, self.stack_plan.blind)
        if plan.solver.volume:
            return plan.solver.volume(volume, self.stack_plan.params, context, self.run.spacing)
        assert self.stack_plan.choice
        if len(volume) == 1:
            return setting.alone(volume[0])[None]
        return choosing.denoise_stack(volume, self.stack_plan.choice, setting)


def cut_into_slabs(
    run: Run, pages: Sequence[Page], estimates: Sequence[PageEstimate], stack_plan: StackPlan
) -> Iterator[Piece]:
    """Cut the `pages` along one axis of a stack into overlapping chunks that fit in memory.

    Yield a piece of work for each, which denoises it by `stack_plan` and the pages' noise
    `estimates`. Each page is output once. Spectral bands always stay in one chunk.
    """
    fitting = len(pages) if run.axis == "C" else _SLAB_VALUES // pages[0].pixels.size
    depth = max(min(stack_plan.depth, fitting), 4 * stack_plan.reach, 2)
    step = depth if len(pages) <= depth else depth - 2 * stack_plan.reach
    for tile in grid_tiles([len(pages)], step, stack_plan.reach):
        (held,), (core,) = tile.window, tile.core_in_window
        slab = Slab(run, core, pages[held], estimates[held], stack_plan)
        values = sum(page.pixels.size for page in slab.pages)
        yield Piece(run.numbers[held][core], values, slab.restore)


@dataclass(frozen=True)
class _Volume:
    """One layer of several white pages, each multiplied by a gain that brings it to `sigma`."""

    planes: Floats
    sigma: float
    indices: Sequence[int]
    gains: Sequence[float]


def _volumes(
    white: Sequence[Whitened], estimates: Sequence[PageEstimate], sigma: float
) -> list[_Volume]:
    """Return the like layers of all pages as volumes, in the order of the layers; often one."""
    alike: dict[tuple[int, Hashable], list[int]] = defaultdict(list)
    for index, each in enumerate(white):
        for layer, (planes, _) in enumerate(each.layers):
            alike[layer, planes.shape].append(index)
    volumes = []
    for (layer, _), indices in sorted(alike.items(), key=lambda item: (item[0][0], -len(item[1]))):
        parts, levels = zip(*(white[index].layers[layer] for index in indices), strict=True)
        common = levels[0] * sigma / (estimates[indices[0]].noise.sigma or sigma)
        gains = [common / level for level in levels]
        planes = np.stack(parts)
        planes *= np.array(gains, np.float32)[:, None, None, None]
        volumes.append(_Volume(planes, common, indices, gains))
    return volumes


def _whitened(
    sources: Sequence[Source], estimates: Sequence[PageEstimate], window: Window, params: Params
) -> list[Whitened]:
    """Return each page's window as layers in white noise; none if it holds no data at all."""

    def whiten(index: int) -> Whitened:
        source, noise = sources[index], estimates[index].noise
        is_empty = source.unknown is not None and source.unknown[window].all()
        return whitened(source, NoNoise() if is_empty else noise, window, params, in_stack=True)

    return list(map_blocks(whiten, range(len(sources))))


def _valid(sources: Sequence[Source], window: Window, volume: _Volume) -> Mask:
    """Return which voxels (N, 1, h, w) of a volume that was cut at `window` hold data."""
    valid = np.stack([~sources[index].invalid(window).any(axis=0) for index in volume.indices])
    height, width = volume.planes.shape[2:]
    valid = np.pad(valid, ((0, 0), (0, height), (0, width)))
    return valid[:, None, :height, :width]


def _sources(plan: Plan, pages: Sequence[Page], estimates: Sequence[PageEstimate]) -> list[Source]:
    pairs = zip(pages, estimates, strict=True)
    return [page_source(plan.request, page, scaling=found.scaling) for page, found in pairs]


def _setting(
    plan: Plan, run: Run, params: Params, context: Context, blind: Cleaner | None
) -> Setting:
    solver = plan.solver

    def alone(planes: Floats) -> Floats:
        _, height, width = planes.shape
        padded = pad_to_fit(planes, params)
        return (blind(padded) if blind else solver.run(padded, params, context))[:, :height, :width]

    sigma = None if blind else context.sigma
    return Setting(alone, sigma, run.axis, run.spacing, plan.request.preset)
