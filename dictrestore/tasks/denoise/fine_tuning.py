"""Fine-tune the blind cascades on a user's pairs, and denoise with the model that this makes.

Targets may be noisy themselves, as in Lehtinen et al.'s Noise2Noise: the squared error then has the
same minimum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from dictrestore.cascade import Cascade
from dictrestore.cascade.blind import blind_noise, encode
from dictrestore.cascade.profile import Profile
from dictrestore.cascade.training.descent import BATCH, Descent, Schedule, train
from dictrestore.cascade.training.examples import CROP_SIDE, mosaic
from dictrestore.cascade.training.gradient import Example
from dictrestore.cascade.weights import shipped_cascade
from dictrestore.cascade.white import CHANNELS
from dictrestore.contract import Context, Learned
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError
from dictrestore.core.origin import Origin
from dictrestore.core.threads import map_blocks
from dictrestore.files.picture import Page
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.pyramid import local_mean, pixel_unshuffle
from dictrestore.pipeline import tiles
from dictrestore.pipeline.assemble import assemble
from dictrestore.pipeline.pieces import Restoration, result_type
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.source import page_source
from dictrestore.tasks.denoise.estimating import to_remove
from dictrestore.tasks.denoise.learning import CascadeParams, stored_cascades
from dictrestore.tasks.denoise.noise.base import Description, Noise, Place, Whitened
from dictrestore.tasks.denoise.pairs import Pair, channel_groups

_RATE = 0.002
_HELD_OUT = 8  # the last of so many equal strips of each piece's rows
_MOST_VALIDATED = 8  # pieces
_MOST_PASSES = 4  # the others transpose the picture, and noise often has a direction


def fine_tune(
    pairs: Sequence[Pair],
    params: CascadeParams,
    context: Context,
    default: Callable[[Array, Origin], Array],
) -> Learned:
    """Train a cascade for the pairs in grey and one for those in colour.

    Each is validated on held-out rows beside `default`, which denoises (H, W, C) pixels.
    """
    kinds = {name: [p for p in pairs if len(p.noisy) == n] for name, n in CHANNELS.items()}
    kinds = {name: own for name, own in kinds.items() if own}
    seconds = context.minutes and 60 * context.minutes / len(kinds)
    schedule = Schedule(params.rate or _RATE, params.iterations, seconds)
    arrays, info, losses, advice = dict(context.arrays), dict[str, Any](), list[float](), []
    for name, own in kinds.items():
        held_out = [pair for pair in own if pair.valid[-len(pair.valid) // _HELD_OUT :].any()]
        held_out = held_out[:: len(held_out) // (_MOST_VALIDATED + 1) + 1]
        if not held_out:
            raise InputError("no pair has valid pixels in its last rows, to validate on")
        baseline = _error(held_out, partial(_by_default, default))
        start = stored_cascades(arrays).get(f"blind_{name}", shipped_cascade("cascade-blind", name))
        descent = Descent(start, _PairExamples(own), BATCH, context.seed)
        trained = train(descent, schedule, name, partial(_validate, held_out))
        arrays |= trained.cascade.to_arrays(f"blind_{name}")
        losses += trained.losses
        info[f"{name}_iterations"] = len(trained.losses)
        info |= {f"{name}_validation_error": trained.error, f"{name}_default_error": baseline}
        if baseline < (trained.error or 0):
            advice.append(
                f"the default denoiser is better on the held-out {name} rows, with an RMS error of "
                f"{baseline:.4g} against {trained.error:.4g}; try more pairs or time"
            )
        if trained.interrupted:
            info["stopped"] = "interrupted"
            break
    return Learned(arrays, info, objective=losses, advice=advice)


class _PairExamples:
    """Draws flipped crops of pairs. Invalid and held-out pixels have no weight in the loss."""

    def __init__(self, pairs: Sequence[Pair]) -> None:
        self._pairs, self._weights = pairs, []
        for noisy, target, valid, *_ in pairs:
            kept = np.s_[:, : -len(valid) // _HELD_OUT]
            errors = (noisy - target)[kept] * valid[None][kept]
            self._weights.append(valid[None][kept] / np.float32(0.5 * errors.std() + 1e-6))
        areas = np.array([each.size for each in self._weights])
        self._chances = areas / areas.sum()

    def __call__(self, rng: np.random.Generator) -> Example:
        crops = [self._crop(rng) for _ in range(4)]
        return Example(*(mosaic(np.concatenate(each)) for each in zip(*crops, strict=True)))

    def _crop(self, rng: np.random.Generator) -> tuple[Any, ...]:
        index = rng.choice(len(self._pairs), p=self._chances)
        pair, weights = self._pairs[index], self._weights[index]
        rows, columns = (_random_span(length, rng) for length in weights.shape[1:])
        noisy, target, weights = (x[:, rows[:, None], columns] for x in (*pair[:2], weights))
        values, units, conditioning = encode(to_planes(noisy), pair.profile, True)
        noise = pixel_unshuffle(to_planes(noisy - target) * (weights > 0))
        tiled = np.tile(pixel_unshuffle(weights), (len(noisy), 1, 1))
        return values, values - (noise - local_mean(noise)) / units, conditioning, units * tiled


def _random_span(length: int, rng: np.random.Generator) -> Array:
    """Return a crop's indices along one axis, in either direction; mirrored if it is too short."""
    first = rng.integers(max(length - CROP_SIDE, 0) + 1)
    indices = np.pad(np.arange(length), (0, CROP_SIDE), "symmetric")
    return indices[first : first + CROP_SIDE][:: rng.choice([-1, 1])]


def _validate(pairs: Sequence[Pair], cascade: Cascade) -> float:
    def denoised(pair: Pair) -> Floats:
        noisy = pair.noisy[:, -len(pair.valid) // _HELD_OUT - CROP_SIDE // 2 :]
        return noisy - to_channels(blind_noise(to_planes(noisy), pair.profile, cascade=cascade))

    return _error(pairs, denoised)


def _by_default(default: Callable[[Array, Origin], Array], pair: Pair) -> Floats:
    pixels = np.moveaxis(pair.scaling.restore(pair.noisy, pair.dtype), 0, 2)
    return pair.scaling.normalise(np.moveaxis(default(pixels, pair.origin), 2, 0))


def _error(pairs: Sequence[Pair], denoised: Callable[[Pair], Floats]) -> float:
    """Return the geometric mean of the RMS errors on held-out rows, in the pictures' own units."""

    def log_error(pair: Pair) -> float:
        rows = slice(-len(pair.valid) // _HELD_OUT, None)
        errors = (denoised(pair)[:, rows] - pair.target[:, rows])[:, pair.valid[rows]]
        return float(np.log(np.sqrt(np.square(errors).mean() + 1e-12) * pair.scaling.unit))

    return float(np.exp(np.mean([*map_blocks(log_error, pairs)])))


@dataclass(frozen=True)
class _LearnedNoise(Noise):
    """Whatever a fine-tuned cascade removes from each group of channels."""

    cascade: Cascade
    groups: Sequence[tuple[slice, Profile]]
    passes: int
    strength: float = 1.0

    def scaled(self, factor: float) -> Noise:
        return replace(self, strength=self.strength * factor)

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        find = partial(blind_noise, passes=self.passes, cascade=self.cascade)
        noise = [to_channels(find(to_planes(channels[at]), each)) for at, each in self.groups]
        return Whitened([], lambda _: channels - self.strength * np.concatenate(noise))

    def describe(self, black: float, unit: float) -> Description:
        return {}


def denoise_page(plan: Plan, page: Page) -> Restoration:
    """Denoise a page with the plan's fine-tuned model alone, which needs no estimate of noise."""
    request, source = plan.request, page_source(plan.request, page)
    cascades = stored_cascades(request.model.arrays if request.model else {})
    in_colour = source.colour.shape[2] == 3 and "blind_colour" in cascades
    cascade = cascades.get("blind_colour" if in_colour else "blind_grey")
    if cascade is None:
        raise InputError("the model learned only from colour pairs, so it needs three channels")
    params = msgspec.to_builtins(plan.params)
    params["passes"] = min(params["passes"] or 1, _MOST_PASSES)
    found = _LearnedNoise(cascade, channel_groups(source, in_colour), params["passes"])
    # No check of the residual follows: it would give back the patterns that the pairs call noise.
    noise = to_remove(found, request)

    def solve(tile: tiles.Tile) -> Floats:
        return noise.whiten(source.noisy_planes(tile.window), Place()).inverse_transform([])

    grid = tiles.grid_tiles(source.shape, tiles.TILE_SIDE, tiles.MARGIN)
    image = assemble(source, grid, solve, result_type(plan, source))
    return Restoration(image, plan.name, params, None, has_level=True, used="the fine-tuned model")
