"""What happens to a picture that is deblurred, from top to bottom.

The noise and the PSF of a page are settled, and the blur is undone in tiles. Under a 3-D PSF, each
z-stack goes to `volume` whole.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from dictrestore.contract import Context, resolved
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import option
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.blurring import Blur, is_periodic
from dictrestore.pipeline import tiles
from dictrestore.pipeline.assemble import assemble
from dictrestore.pipeline.axes import find_runs
from dictrestore.pipeline.pieces import Piece, Restoration, page_piece, result_type
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.source import Source, page_source
from dictrestore.pipeline.tiles import Tile
from dictrestore.tasks.deblur.canvas import deblur_window, unread
from dictrestore.tasks.deblur.estimate import estimate_psf, most_detailed
from dictrestore.tasks.deblur.noise import find_cleaner, level_under, psf_error, white_level
from dictrestore.tasks.deblur.volume import deblur_volume


def cut_into_pieces(plan: Plan, picture: Picture, masks: object = None) -> list[Piece]:
    """Return one piece of work for each page, or under a 3-D PSF for each z-stack."""
    pages = picture.pages
    if not plan.needs_volumes:
        return [page_piece(number, page, deblur_page) for number, page in enumerate(pages)]
    runs = [run.numbers for family in find_runs(picture, "ZQT") for run in family]
    lone = sorted(set(range(len(pages))).difference(*runs))  # `deblur_volume` refuses these
    stacks = [(each, [pages[n] for n in each]) for each in (*([n] for n in lone), *runs)]
    return [
        Piece(numbers, sum(page.pixels.size for page in own), partial(deblur_volume, pages=own))
        for numbers, own in stacks
    ]


_LEAST_SIGMA = 0.05  # float32 cannot undo a blur with less
_FAR_TOO_LOW = 0.5


def deblur_page(plan: Plan, page: Page) -> Restoration:
    """Deblur a page under a 2-D PSF, which is first estimated if the plan has none."""
    assert plan.psf
    source = page_source(plan.request, page)
    origin, dtype = page.origin, result_type(plan, source)
    request, scaling, (height, width, _) = plan.request, source.scaling, source.pixels.shape
    cleaned = find_cleaner(source, origin)
    window, ceilings = most_detailed(source), _ceilings(source)
    crop, white = cleaned(window), white_level(cleaned)
    kernel, used = plan.psf.kernel, plan.psf.name
    if kernel is None:
        kernel, remark = estimate_psf(plan.psf.name, crop, white)
        if kernel is None:
            return _as_it_was(plan, source, dtype, remark)
        used = f"{remark} (estimated)"
    ignored = np.logical_or.reduce(unread(source, window) | (crop >= ceilings - white))
    sigma, advice = _sigma(plan, source, level_under(kernel, crop, ignored, white))
    solver = plan.solver
    context = Context(
        sigma=sigma,
        contrast=scaling.occupied / scaling.unit,
        pixels=height * width,
        model=request.model,
        seed=request.seed,
    )
    params = resolved(plan.params, solver, context)

    # Light is never negative, unlike ringing; but heights and differences may be.
    zero = -scaling.black / scaling.unit
    darkest = zero if min(each.min() for each in source.samples) > zero - 5 * sigma else -np.inf

    def solve(planes: Floats, blur: Blur) -> Floats:
        return solver.run(planes, params, replace(context, blur=blur))

    def deblur_tile(tile: Tile) -> Floats:
        channels, unknown = cleaned(tile.window), unread(source, tile.window)
        is_whole = channels.shape[1:] == (height, width) and not unknown.any()
        wraps = is_whole and is_periodic(channels)
        clipped = (channels >= ceilings - sigma) & ~unknown
        return deblur_window(channels, Blur(kernel, unknown, clipped, darkest), wraps, solve)

    grid = tiles.grid_tiles(source.shape, tiles.TILE_SIDE, tiles.MARGIN + max(kernel.shape))
    return Restoration(
        assemble(source, grid, deblur_tile, dtype),
        plan.name,
        msgspec.to_builtins(params),
        sigma * scaling.unit,
        sigma_estimated=request.sigma is None,
        noise=cleaned.description,
        advice=[*plan.psf.notes, *advice],
        used=f"PSF {used}",
        psf=kernel,
        has_level=True,
    )


def _sigma(plan: Plan, source: Source, measured: float) -> tuple[float, list[str]]:
    """The level to work with, on the 0-255 scale, and any doubt of the one that was given."""
    unit, stated = source.scaling.unit, plan.sigma(source.scaling.span)
    sigma = max(measured, psf_error(source)) if stated is None else stated / unit
    rounding = 0 if source.pixels.dtype.kind == "f" else 12**-0.5 / unit
    sigma = max(sigma * plan.request.strength, rounding, _LEAST_SIGMA)
    if sigma > _FAR_TOO_LOW * measured or measured < 2 * psf_error(source):
        return sigma, []
    name = option("strength" if stated is None else "sigma")
    return sigma, [f"its noise is about {measured * unit:.3g}, so this {name} will magnify it"]


def _as_it_was(plan: Plan, source: Source, dtype: np.dtype[Any], reason: str) -> Restoration:
    return Restoration(
        source.pixels.astype(dtype),
        plan.name,
        {},
        None,
        advice=[f"{reason}, so it was left as it was"],
        method_ran=False,
        psf=np.ones((1, 1), np.float32),
    )


def _ceilings(source: Source) -> Floats:
    """(C, 1, 1): the level at which each channel was clipped, or infinity.

    A channel was clipped if several samples share its highest value.
    """
    known = ~np.moveaxis(unread(source, np.s_[:, :]), 0, 2)
    ceilings = np.full((source.colour.shape[2], 1, 1), np.inf, np.float32)
    for channel, ceiling in enumerate(ceilings):
        values = source.colour[..., channel][known[..., channel]]
        if values.size and 4 <= np.count_nonzero(values == values.max()) < values.size:
            ceiling[:] = source.scaling.normalise(values.max(keepdims=True))
    return ceilings
