"""Deconvolve a z-stack under a 3-D PSF, in overlapping blocks."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from dictrestore.contract import Context, resolved
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError, option
from dictrestore.files.picture import Page
from dictrestore.imaging.blurring import is_periodic
from dictrestore.imaging.nodata import marker, step_aside
from dictrestore.pipeline.pieces import Restoration, result_type
from dictrestore.pipeline.request import Plan, Request
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source, page_source
from dictrestore.pipeline.tiles import Tile, grid_tiles, map_tiles
from dictrestore.tasks.deblur.canvas import unread
from dictrestore.tasks.deblur.poisson import Counting, deconvolve, find_counting
from dictrestore.tasks.denoise.methods import CascadeParams

BLOCK_SHAPE = (128, 256, 256)
_WIDEST_MARGIN = 32
_VALUES_IN_MEMORY = 1 << 25
_CLIPPED_LIGHT = 0.01  # the share whose loss is worth a warning
_AS_STORED = Scaling(0, 255)


@dataclass(frozen=True)
class _PageSources(Sequence[Source]):
    """Pages as sources, each of which is read only when it is asked for."""

    request: Request
    pages: Sequence[Page]

    def __len__(self) -> int:
        return len(self.pages)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return replace(self, pages=self.pages[index])
        return page_source(self.request, self.pages[index])


def deblur_volume(plan: Plan, pages: Sequence[Page]) -> Iterator[Restoration]:
    """Deconvolve the pages of one z-stack, and yield a result for each."""
    sources = _PageSources(plan.request, pages)
    psf, first = plan.psf, sources[0]
    dtype = result_type(plan, first)
    assert psf and psf.kernel is not None
    if len(sources) < 2:
        raise InputError(
            "the PSF is 3-D, but this is not a z-stack; give a 2-D PSF, "
            f"or name the stack's axes, as with {option('axes', 'ZYX')}"
        )
    if not isinstance(plan.params, CascadeParams) or plan.request.model:
        raise InputError(
            f"only the shipped cascade takes a 3-D PSF; leave out {option('method')} and "
            + option("model")
        )
    params = resolved(plan.params, plan.solver, Context())
    results, countings = [], []
    for channel in range(first.colour.shape[2]):
        volume = _channel(sources, channel)
        if counting := find_counting(plan, volume, first.scaling.span):
            volume = _deconvolved(volume, psf.kernel, counting, params.rounds)
            countings.append(counting)
        results.append(volume)
    advice = [*psf.notes, *_overflow(results, dtype)]
    for index, source in enumerate(sources):
        yield Restoration(
            _page(source, np.stack([each[index] for each in results]), dtype),
            plan.name,
            msgspec.to_builtins(params),
            countings[0].sigma if countings else None,
            sigma_estimated=bool(countings) and plan.request.sigma is None,
            noise=countings[0].description if countings else None,
            advice=advice,
            used=f"PSF {psf.name}, in 3-D",
            psf=psf.kernel,
            has_level=True,
        )


def _scratch(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Zeros, on disk if they are many."""
    if math.prod(shape) <= _VALUES_IN_MEMORY:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def _channel(sources: Sequence[Source], channel: int) -> Array:
    """(Z, H, W) in the file's units, with NaN where there is no data."""
    first = sources[0].colour
    volume = _scratch((len(sources), *first.shape[:2]), np.result_type(first, np.float32))
    for page, source in zip(volume, sources, strict=True):
        page[:] = source.colour[..., channel]
        page[unread(source, np.s_[:, :])[channel]] = np.nan
    return volume


def _deconvolved(volume: Array, kernel: Floats, counting: Counting, rounds: int) -> Array:
    """Blocks differ in the haze that they take to come from outside, so they are blended."""
    result, highest = _scratch(volume.shape, volume.dtype), np.nanmax(volume)
    is_clipped = sum(np.count_nonzero(page == highest) for page in volume) >= 4
    margins = [min(width // 2 + 8, _WIDEST_MARGIN) for width in kernel.shape]
    blocks = grid_tiles(volume.shape, BLOCK_SHAPE, margins)

    def in_block(block: Tile) -> Array | float:
        counts = counting.to_counts(volume[block.window])
        if np.isnan(counts).all():
            return 0.0
        flux = deconvolve(
            counts,
            kernel,
            background=counting.background,
            clipped=(volume[block.window] == highest) & is_clipped,
            wraps=len(blocks) == 1 and is_periodic(counts[None]),
            rounds=rounds,
        )
        return counting.to_values(flux)

    for block, values in map_tiles(in_block, blocks, "blocks"):
        result[block.window] += values * block.blend_weights()
    return result


def _overflow(results: Sequence[Array], dtype: np.dtype[Any]) -> list[str]:
    """Light that is gathered back into points may not fit the file's type."""
    if dtype.kind not in "iu":
        return []
    pages, largest = [page for each in results for page in each], np.iinfo(dtype).max
    lost = sum(float(np.nansum((page - largest).clip(0))) for page in pages)
    total = sum(float(np.nansum(np.abs(page))) for page in pages)
    if lost <= _CLIPPED_LIGHT * total:
        return []
    return [
        f"{lost / total:.0%} of the light is too bright for {dtype}, and was clipped; "
        f"{option('depth', 'float')} keeps it"
    ]


def _page(source: Source, channels: Array, dtype: np.dtype[Any]) -> Array:
    """The source's page, with these channels wherever it held data."""
    image, values = source.pixels.astype(dtype), _AS_STORED.restore(np.nan_to_num(channels), dtype)
    if (taken := marker(source.nodata, dtype)) is not None:
        step_aside(values, taken)
    colour = np.moveaxis(image, 2, 0)[: len(channels)]
    np.copyto(colour, values, where=~unread(source, np.s_[:, :]))
    return image
