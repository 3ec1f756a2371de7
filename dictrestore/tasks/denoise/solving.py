"""Run a method on the tiles of a page: make the noise white, solve, and invert the transform."""

from dataclasses import replace

import msgspec
import numpy as np

from dictrestore.contract import Context, Learned, Params, resolved
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.model import Model
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.masks import mask_density
from dictrestore.imaging.patches import Window
from dictrestore.pipeline.pieces import Restoration
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.source import Source, pad_to_fit
from dictrestore.pipeline.tiles import Tile
from dictrestore.tasks.denoise.estimating import PageEstimate
from dictrestore.tasks.denoise.noise.base import Noise, Place, Whitened


class PageSolver:
    """The plan's method, set up for one page and its noise. Calling it restores a tile."""

    def __init__(self, plan: Plan, source: Source, found: PageEstimate) -> None:
        self._plan, self._source, self._found, self.has_run = plan, source, found, False
        self.params, self.context = prepare(plan, source, found.noise.sigma, found.noise.is_mixed)

    def __call__(self, tile: Tile, always: bool = True) -> Floats:
        """Return the restored channels (C, h, w) of the tile's window.

        Some kinds of noise are removed without the method. It then still does its own task, if
        it must `always` run.
        """
        source, context = self._source, self.context
        if source.unknown is not None:
            context = replace(context, mask=pad_to_fit(source.unknown[tile.window], self.params))

        def solve(planes: Floats, sigma: float) -> Floats:
            self.has_run = True
            return self._plan.solver.run(planes, self.params, replace(context, sigma=sigma))

        layers, inverse_transform = whitened(source, self._found.noise, tile.window, self.params)
        channels = inverse_transform([solve(*layer) for layer in layers])
        return channels if layers or not always else to_channels(solve(to_planes(channels), 0.0))

    def learn_from_page(self) -> Learned | None:
        """Train an adaptive method on the noisy page, and use that model for the page's tiles.

        Return what was learned; None if the method does not adapt, there is no noise, or the user
        gave a model to use as it is.
        """
        request, learner, params = self._plan.request, self._plan.method.learner, self.params
        is_wanted = request.model is None or request.adapt
        if not (is_wanted and self.context.sigma and learner and learner.adaptive):
            return None
        white = [
            self._found.noise.whiten(pad_to_fit(sample, params), Place(corner, _smallest(params)))
            for sample, corner in self._source.share_of_samples(0, 1)
        ]
        # Layers at another sigma than the first, such as a copy at half the size, would mislead it.
        layers = [x for each, _ in white for x, sigma in each if sigma == each[0][1]]
        if not layers:
            return None
        learned = learner.learn(layers, params, self.context)
        self.context = replace(self.context, model=Model(self._plan.name, learned.arrays))
        return learned

    def described(self, image: Array) -> Restoration:
        """Return the restored `image` together with the fields of its report."""
        restored = described(self._plan, image, self.params, self._found)
        if self.has_run:
            return restored
        noise, source = self._found.noise, self._source
        # The noise's own model may have found nothing to remove, at any strength.
        is_idle = self._plan.request.strength not in (0, 1) and np.allclose(
            image, source.pixels, 0, 1e-3 * source.scaling.unit, equal_nan=True
        )
        used = f"the {noise.kind} noise model" if noise.changes_pixels else None
        has_level = restored.has_level and not is_idle
        return replace(restored, used=used, method_ran=False, has_level=has_level)


def prepare(
    plan: Plan, source: Source, sigma: float, is_mixed: bool = False
) -> tuple[Params, Context]:
    """Return the method's parameters for a page with white noise of `sigma`, and their context.

    The context is what the method may know of the page. `is_mixed` says that its result will be
    blended with another, and so needs less effort.
    """
    height, width, _ = source.pixels.shape
    context = Context(
        sigma=sigma,
        contrast=source.scaling.occupied / source.scaling.unit,
        pixels=height * width,
        is_mixed=is_mixed,
        scale=plan.enlargement.whole_scale(height, width),
        missing=0.0 if source.mask is None else mask_density(source.mask),
        model=plan.request.model,
        seed=plan.request.seed,
    )
    if source.mask is not None:
        context = replace(context, mask=source.mask)
    return resolved(plan.params, plan.solver, context), context


def whitened(
    source: Source, noise: Noise, window: Window, params: Params, in_stack: bool = False
) -> Whitened:
    """Cut a window from a page, pad it to the method's patches, and make its `noise` white.

    `in_stack` says that it will be denoised together with the same window of other pages.
    """
    unknown = None if source.unknown is None else pad_to_fit(source.unknown[window], params)
    place = Place((window[0].start, window[1].start), _smallest(params), unknown, in_stack)
    planes = source.noisy_planes(window) if noise.sigma else source.planes(window)
    return noise.whiten(pad_to_fit(planes, params), place)


def described(plan: Plan, image: Array, params: Params, found: PageEstimate) -> Restoration:
    """Return a restored `image` with its report: the method, its `params` and the noise `found`."""
    return Restoration(
        image,
        plan.name,
        msgspec.to_builtins(params),
        found.sigma,
        sigma_estimated=found.sigma is not None and plan.request.sigma is None,
        noise=found.description,
        advice=found.advice,
        has_level=plan.request.strength == 0 or found.noise.has_level,
    )


def _smallest(params: Params) -> int:
    return 3 * getattr(params, "patch_size", 8)
