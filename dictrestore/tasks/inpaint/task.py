"""What happens to a picture that is inpainted, from top to bottom.

Each page comes with its mask, which `masks` read or `mask_rules` found. Only the tiles that hold
masked pixels are restored, unless noise is to be removed too.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dictrestore.core.arrays import Array, Mask
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.nodata import absent_samples
from dictrestore.pipeline import tiles
from dictrestore.pipeline.assemble import assemble
from dictrestore.pipeline.pieces import Piece, Restoration, page_piece, result_type
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.source import page_source
from dictrestore.tasks.denoise.task import PageSolver, stated_noise
from dictrestore.tasks.inpaint import covering
from dictrestore.tasks.inpaint.mask_rules import ends_in_infrared

_TOO_LARGE = (
    f"a hole is over {covering.LARGE_HOLE} pixels wide, too large to fill believably unless it lay "
    "on plain ground or a regular pattern; look at the result, and mask only what is damaged"
)


def cut_into_pieces(plan: Plan, picture: Picture, masks: Sequence[Mask]) -> list[Piece]:
    """Return one piece of work for each page."""
    return [page_piece(n, page, inpaint_page, masks[n]) for n, page in enumerate(picture.pages)]


def inpaint_page(plan: Plan, page: Page, mask: Mask) -> Restoration:
    """Fill the (H, W) `mask` of a page, and keep what the mask's rule says must not change."""
    request = plan.request
    if request.mask_rule == "infrared" and ends_in_infrared(page):  # neither colour nor alpha
        restored = _filled(plan, replace(page, pixels=page.pixels[..., :-1], alpha=False), mask)
        return replace(restored, image=np.dstack([restored.image, page.pixels[..., -1]]))
    restored = _filled(plan, page, mask)
    if request.mask_rule == "nodata" and request.sigma is None:
        _keep_measured_bands(restored.image, page)
    return restored


def _filled(plan: Plan, page: Page, mask: Mask) -> Restoration:
    source = page_source(plan.request, page, mask)
    found = stated_noise(plan, source, page.origin)
    assert source.mask is not None
    is_large = covering.has_large_hole(source.mask)
    source = covering.with_deep_holes_shaded(source)
    assert source.mask is not None and source.unknown is not None
    if only_masked := not found.noise.sigma:
        chosen = covering.mask_tiles(source.mask, tiles.TILE_SIDE, tiles.MARGIN)
    else:
        chosen = tiles.grid_tiles(source.shape, tiles.TILE_SIDE, tiles.MARGIN)
    chosen = [covering.with_known_pixels(tile, source.unknown) for tile in chosen]
    solver, dtype = PageSolver(plan, source, found), result_type(plan, source)
    restored = solver.described(assemble(source, chosen, solver, dtype, only_masked))
    return replace(restored, advice=[*restored.advice, *[_TOO_LARGE] * is_large])


def _keep_measured_bands(image: Array, page: Page) -> None:
    """Put back, in place, the valid bands of pixels that lacked only some bands."""
    samples = page.colour_samples
    if (absent := absent_samples(samples, page.nodata, page.missing)) is not None:
        kept = ~absent & absent.any(axis=2, keepdims=True)
        np.copyto(image[..., : samples.shape[2]], samples, where=kept)
