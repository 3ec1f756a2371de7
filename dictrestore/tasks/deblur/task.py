"""What happens to a picture that is deblurred, from top to bottom.

The PSF is sampled for the picture's voxels and channels. A page's tone curve and noise are settled,
and its blur is undone in tiles. Under a 3-D PSF, each channel of a z-stack is done in blocks.
"""

import math
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from dictrestore.contract import Context, resolved
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError, option
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.blurring import Blur, ToneCurve, is_periodic
from dictrestore.imaging.psf import Psf, normalised
from dictrestore.pipeline import tiles
from dictrestore.pipeline.axes import find_runs
from dictrestore.pipeline.pieces import (
    Assembly,
    Piece,
    Restoration,
    assemble,
    page_piece,
    result_type,
)
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source, page_source
from dictrestore.tasks.deblur import canvas, noise
from dictrestore.tasks.deblur.estimate import estimate_psf, most_detailed
from dictrestore.tasks.deblur.methods import cascade_deblur
from dictrestore.tasks.deblur.psfs import parse_gamma, psfs_of_pages
from dictrestore.tasks.denoise.methods import CascadeParams


def cut_into_pieces(plan: Plan, picture: Picture, masks: object = None) -> list[Piece]:
    """Split the deblurring of a picture into independent jobs.

    There is one for each page, or under a 3-D PSF for each z-stack. `masks` is unused; every task
    is called with it.
    """
    pages, psfs = picture.pages, psfs_of_pages(plan, picture)
    if not psfs[0][0].is_3d:
        return [
            page_piece(number, page, deblur_page, psfs[number], _gamma(plan, picture, page))
            for number, page in enumerate(pages)
        ]
    runs = [run.numbers for family in find_runs(picture, "ZQT") for run in family]
    lone = sorted(set(range(len(pages))).difference(*runs))  # `deblur_volume` refuses these
    pieces = []
    for numbers in (*([n] for n in lone), *runs):
        own = [pages[n] for n in numbers]
        restore = partial(deblur_volume, pages=own, psfs=psfs[numbers[0]])
        pieces.append(Piece(numbers, sum(page.pixels.size for page in own), restore))
    return pieces


def _gamma(plan: Plan, picture: Picture, page: Page) -> float | str:
    """Return the tone curve that followed the blur: as given, or a camera file's own, or else 1."""
    if plan.name != "cascade":
        return 1
    if plan.request.gamma is not None:
        return parse_gamma(plan.request.gamma)
    # A scientific camera names itself too, but its grey counts and floats are linear.
    is_developed = page.pixels.dtype == np.uint8 or (page.colour == "rgb" and page.peak > 1)
    is_photograph = picture.format in ("JPEG", "HEIC") or (page.origin.camera and is_developed)
    return _profile_gamma(page.metadata.icc) if is_photograph and page.colour != "cmyk" else 1


def _profile_gamma(icc: bytes | None) -> float | str:
    """Return the power that an ICC profile states as its curve; for any other curve, "srgb"."""
    # A tag's entry gives the offset of its data. A curve of no points is linear.
    tag = re.search(rb"[gk]TRC(....)", icc or b"", re.DOTALL)
    data = icc[int.from_bytes(tag[1]) :][:16] if icc and tag else b""
    powers = {
        b"curv\0\0\0\0\0\0\0\0": 1,
        b"curv\0\0\0\0\0\0\0\1": int.from_bytes(data[12:14]) / 2**8,
        b"para\0\0\0\0\0\0\0\0": int.from_bytes(data[12:16]) / 2**16,
    }
    power = round(powers.get(data[:12], 0), 2)
    return power if 1 <= power <= 3 else "srgb"


def deblur_page(plan: Plan, page: Page, psfs: Sequence[Psf], gamma: float | str) -> Restoration:
    """Deblur one 2-D image with the method and options of `plan`.

    `psfs` has a PSF for each channel; if they have no kernel, it is estimated. `gamma` is the tone
    curve that was applied after the blur: "srgb", an exponent, or 1 for none.
    """
    request, curve = plan.request, None if gamma == 1 else ToneCurve.named(gamma)
    source = _from_black(plan, page) if curve else page_source(request, page)
    dtype, scaling = result_type(plan, source), source.scaling
    white = noise.white_noise(source, page.origin)
    window, ceilings = most_detailed(source), _ceilings(source)
    crop = source.planes(window)

    kernels = [psf.kernel for psf in dict.fromkeys(psfs) if psf.kernel is not None]
    used = ", ".join(dict.fromkeys(psf.name for psf in psfs))
    if not kernels:
        kernel, remark = estimate_psf(used, crop, white.sigma, curve)
        if kernel is None:
            same = Restoration(source.pixels.astype(dtype), plan.name, {}, None, method_ran=False)
            advice = [f"{remark}, so it was left as it was"]
            return replace(same, advice=advice, psf=np.ones((1, 1), np.float32))
        kernels, used = [kernel], f"{remark} (estimated)"

    ignored = source.invalid(window) | (crop >= ceilings - white.sigma)
    counts = plan.name == "cascade" and not curve
    found = noise.page_noise(white, crop, ignored, kernels[0], scaling, counts)
    found, result = noise.as_requested(found, plan, scaling, source)
    advice = [*(note for psf in psfs for note in psf.notes), *result.advice]
    contrast, pixels = scaling.occupied / scaling.unit, source.shape[0] * source.shape[1]
    context = Context(found.sigma, contrast, pixels, model=request.model, seed=request.seed)
    params = resolved(plan.params, plan.solver, context)
    # Light is never negative, unlike ringing; but heights and differences may be.
    zero = -scaling.black / scaling.unit
    is_light = min(each.min() for each in source.samples) > zero - 5 * found.sigma

    def solve(planes: Floats, blur: Blur) -> Floats:
        return plan.solver.run(planes, params, replace(context, blur=blur))

    def deblur_tile(tile: tiles.Tile) -> Floats:
        channels, unknown = source.planes(tile.window), source.invalid(tile.window)
        if unknown.all():
            return channels
        wraps = tile.window == source.extent and not unknown.any() and is_periodic(channels)
        clipped = (channels >= ceilings - found.sigma) & ~unknown
        blur = Blur(kernels, unknown, clipped, zero if is_light else -np.inf, curve, found.photons)
        if not found.photons:
            return canvas.deblur_around_lamps(channels, blur, wraps, solve)
        sharp = canvas.deblur_window(channels, blur, wraps, solve)
        advice.extend(canvas.spill_overflow(sharp, scaling, dtype, page.white))
        return sharp

    margin = tiles.MARGIN + max(max(kernel.shape) for kernel in kernels)
    grid = tiles.grid_tiles(source.shape, tiles.TILE_SIDE, margin)
    return replace(
        result,
        image=assemble(source, grid, deblur_tile, dtype),
        params=msgspec.to_builtins(params),
        advice=list(dict.fromkeys(advice)),
        used=f"PSF {used}",
        psf=kernels[0],
        assumed={"gamma": gamma},
    )


def _from_black(plan: Plan, page: Page) -> Source:
    """Return the page scaled from 0 to its white, between which a tone curve is defined."""
    source = page_source(plan.request, page)
    highest = source.scaling.black + source.scaling.span
    white = plan.request.data_range or (page.peak if highest < 2 * page.peak else max(highest, 255))
    return replace(source, scaling=replace(source.scaling, black=0, span=white))


def _ceilings(source: Source) -> Floats:
    """Return the grey level (C, 1, 1) at which each channel was clipped, or infinity."""
    channels = zip(np.moveaxis(source.colour, 2, 0), ~source.invalid(np.s_[:, :]), strict=True)
    levels = [canvas.clipping_level(each[valid][None]) for each, valid in channels]
    return source.scaling.normalise(np.reshape(levels, (-1, 1, 1)))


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
        (whole,) = tiles.grid_tiles(source.shape, source.shape, 0)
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
    settings, used = msgspec.to_builtins(params), f"PSF {psf.name}, in 3-D"
    filled = [values for values in volume if not np.isnan(values).all()]
    if not filled or (lowest := float(np.nanmin(volume))) == np.nanmax(volume):
        return Restoration(volume, plan.name, settings, None, used=used, psf=kernel)

    scaling = Scaling(lowest, float(np.nanmax(volume)) - lowest)
    sample = scaling.normalise(np.stack(filled[:: math.ceil(len(filled) / _SAMPLED_PAGES)]))
    found = noise.photon_noise(sample[None], normalised(kernel[len(kernel) // 2] + 1e-12), scaling)
    assert found
    found, result = noise.as_requested(found, plan, scaling, first)
    advice = [*psf.notes, *result.advice]
    clipped_at = canvas.clipping_level(volume)
    darkest = -lowest / scaling.unit if lowest >= 0 else -np.inf
    margins = [min(side // 2 + 8, _WIDEST_MARGIN) for side in kernel.shape]
    blocks = tiles.grid_tiles(volume.shape, BLOCK_SHAPE, margins)
    solve = partial(cascade_deblur, rounds=params.rounds, context=Context(sigma=found.sigma))

    def deblur_block(block: tiles.Tile) -> Array | float:
        stored = volume[block.window][None]
        if (unknown := np.isnan(stored)).all():
            return 0.0
        values = np.nan_to_num(scaling.normalise(stored))
        blur = Blur([kernel], unknown, stored == clipped_at, darkest, photons=found.photons)
        wraps = len(blocks) == 1 and not unknown.any() and is_periodic(values)
        sharp = canvas.deblur_window(values, blur, wraps, solve)
        advice.extend(canvas.spill_overflow(sharp, scaling, dtype, pages[0].white))
        return scaling.restore(sharp[0], volume.dtype)

    # Blocks differ in the haze that they take to come from outside, so they are blended.
    blended = _zeros(volume.shape, volume.dtype)
    for block, values in tiles.map_tiles(deblur_block, blocks, "blocks"):
        blended[block.window] += values * block.blend_weights()
    return replace(result, image=blended, params=settings, advice=advice, used=used, psf=kernel)


def _zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Return an array of zeros, on disk if they are many."""
    if math.prod(shape) <= _VALUES_IN_MEMORY:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)
