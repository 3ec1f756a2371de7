"""What happens to a z-stack that is deconvolved under a 3-D PSF: each channel, block by block."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from dictrestore.contract import Context, resolved
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError, option
from dictrestore.files.picture import Page
from dictrestore.imaging.blurring import Blur, is_periodic
from dictrestore.imaging.psf import Psf, normalised
from dictrestore.pipeline.assemble import Assembly
from dictrestore.pipeline.pieces import Restoration, result_type
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import page_source
from dictrestore.pipeline.tiles import Tile, grid_tiles, map_tiles
from dictrestore.tasks.deblur.canvas import clipping_level, deblur_window, spill_overflow
from dictrestore.tasks.deblur.methods import cascade_deblur
from dictrestore.tasks.deblur.noise import as_requested, photon_noise
from dictrestore.tasks.denoise.methods import CascadeParams

BLOCK_SHAPE = (128, 256, 256)
_WIDEST_MARGIN = 32  # voxels around a block
_VALUES_IN_MEMORY = 1 << 25
_SAMPLED_PAGES = 12  # to measure the noise in


def deblur_volume(plan: Plan, pages: Sequence[Page], psfs: Sequence[Psf]) -> Iterator[Restoration]:
    """Deconvolve the pages of one z-stack, with a PSF for each channel, and yield their results."""
    if len(pages) < 2:
        raise InputError(
            "the PSF is 3-D, but this is not a z-stack; give a 2-D PSF, "
            f"or name the stack's axes, as with {option('axes', 'ZYX')}"
        )
    if not isinstance(plan.params, CascadeParams) or plan.request.model:
        raise InputError(
            f"only the shipped cascade takes a 3-D PSF; leave out {option('method')} and "
            + option("model")
        )
    results = [_deblur_channel(plan, pages, channel, psf) for channel, psf in enumerate(psfs)]
    advice = list(dict.fromkeys(remark for each in results for remark in each.advice))
    for index, page in enumerate(pages):
        source = replace(page_source(plan.request, page), scaling=Scaling(0, 255))  # as they are
        assembly = Assembly(source, result_type(plan, source))
        (whole,) = grid_tiles(source.shape, source.shape, 0)
        assembly.put(whole, np.nan_to_num(np.stack([each.image[index] for each in results])))
        yield replace(results[0], image=assembly.finished(), advice=advice)


def _deblur_channel(plan: Plan, pages: Sequence[Page], channel: int, psf: Psf) -> Restoration:
    """Return the result for one channel, whose image is (Z, H, W) floats in the file's units."""
    kernel, first = psf.kernel, page_source(plan.request, pages[0])
    assert kernel is not None
    params, dtype = resolved(plan.params, plan.solver, Context()), result_type(plan, first)
    volume = _zeros((len(pages), *first.shape), np.result_type(first.pixels, np.float32))
    for values, page in zip(volume, pages, strict=True):
        source = page_source(plan.request, page)
        values[:] = source.colour[..., channel]
        values[source.invalid(np.s_[:, :])[channel]] = np.nan
    about: dict[str, Any] = {
        "params": msgspec.to_builtins(params),
        "used": f"PSF {psf.name}, in 3-D",
        "psf": kernel,
    }
    filled = [values for values in volume if not np.isnan(values).all()]
    if not filled or (lowest := float(np.nanmin(volume))) == np.nanmax(volume):
        return Restoration(volume, plan.name, sigma=None, **about)

    scaling = Scaling(lowest, float(np.nanmax(volume)) - lowest)
    sample = scaling.normalise(np.stack(filled[:: math.ceil(len(filled) / _SAMPLED_PAGES)]))
    measured = photon_noise(sample[None], normalised(kernel[len(kernel) // 2] + 1e-12), scaling)
    assert measured
    noise, result = as_requested(measured, plan, scaling, first)
    advice = [*psf.notes, *result.advice]
    clipped_at, context = clipping_level(volume), Context(sigma=noise.sigma)
    darkest = -lowest / scaling.unit if lowest >= 0 else -np.inf
    margins = [min(side // 2 + 8, _WIDEST_MARGIN) for side in kernel.shape]
    blocks = grid_tiles(volume.shape, BLOCK_SHAPE, margins)

    def solve(planes: Floats, blur: Blur) -> Floats:
        return cascade_deblur(planes, blur, params.rounds, context)

    def deblur_block(block: Tile) -> Array | float:
        stored = volume[block.window][None]
        if (unknown := np.isnan(stored)).all():
            return 0.0
        values = np.nan_to_num(scaling.normalise(stored))
        blur = Blur([kernel], unknown, stored == clipped_at, darkest, photons=noise.photons)
        wraps = len(blocks) == 1 and not unknown.any() and is_periodic(values)
        sharp = deblur_window(values, blur, wraps, solve)
        advice.extend(spill_overflow(sharp, scaling, dtype, pages[0].white))
        return scaling.restore(sharp[0], volume.dtype)

    # Blocks differ in the haze that they take to come from outside, so they are blended.
    blended = _zeros(volume.shape, volume.dtype)
    for block, values in map_tiles(deblur_block, blocks, "blocks"):
        blended[block.window] += values * block.blend_weights()
    return replace(result, image=blended, advice=advice, **about)


def _zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Return an array of zeros, on disk if they are many."""
    if math.prod(shape) <= _VALUES_IN_MEMORY:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)
