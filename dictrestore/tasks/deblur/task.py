"""What happens to a picture that is deblurred, from top to bottom.

The PSF is sampled for the picture's voxels and channels. A page's tone curve and noise are settled,
and its blur is undone in tiles. Under a 3-D PSF, each z-stack goes to `volume` whole.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import msgspec
import numpy as np

from dictrestore.contract import Context, resolved
from dictrestore.core.arrays import Floats
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.blurring import Blur, ToneCurve, is_periodic
from dictrestore.imaging.psf import Psf
from dictrestore.pipeline import tiles
from dictrestore.pipeline.assemble import assemble
from dictrestore.pipeline.axes import find_runs
from dictrestore.pipeline.pieces import Piece, Restoration, page_piece, result_type
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.source import Source, page_source
from dictrestore.pipeline.tiles import Tile
from dictrestore.tasks.deblur import canvas, noise
from dictrestore.tasks.deblur.estimate import estimate_psf, most_detailed
from dictrestore.tasks.deblur.psfs import parse_gamma, psfs_of_pages
from dictrestore.tasks.deblur.volume import deblur_volume


def cut_into_pieces(plan: Plan, picture: Picture, masks: object = None) -> list[Piece]:
    """Return one piece of work for each page, or under a 3-D PSF for each z-stack."""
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
    """Deblur a page, given a 2-D PSF for each channel or the name of a way to estimate one."""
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

    def deblur_tile(tile: Tile) -> Floats:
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
