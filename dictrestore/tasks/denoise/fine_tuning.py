"""Train a denoiser on a user's own pairs, and apply it.

`pairs_of` checks pictures against their targets and puts both on one scale, `fine_tune` trains the
blind cascades on those, and `denoise_page` applies the model. Targets may be noisy themselves, as
in Lehtinen et al.'s Noise2Noise: the squared error then has the same minimum.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from dictrestore.cascade.blind import Profile, blind_noise, encode
from dictrestore.cascade.training.descent import BATCH, Descent, Schedule, train
from dictrestore.cascade.training.examples import CROP_SIDE, mosaic
from dictrestore.cascade.training.gradient import Example
from dictrestore.cascade.weights import Cascade, shipped_cascade
from dictrestore.cascade.white import CHANNELS, encode_white
from dictrestore.contract import Context, Learned
from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.errors import InputError, option
from dictrestore.core.origin import Origin
from dictrestore.core.threads import map_blocks
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.patches import box_mean
from dictrestore.imaging.resample import binomial, cell_means, padded_to, pixel_unshuffle, smooth
from dictrestore.pipeline import tiles
from dictrestore.pipeline.axes import find_runs
from dictrestore.pipeline.padding import mark_padding
from dictrestore.pipeline.pieces import Restoration, assemble, result_type
from dictrestore.pipeline.request import Plan, Request
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source, page_source
from dictrestore.tasks.denoise.estimating import to_remove
from dictrestore.tasks.denoise.learning import ITERATIONS_A_MINUTE, CascadeParams, stored_cascades
from dictrestore.tasks.denoise.noise.base import Description, Noise, Place, Whitened

Item = TypeVar("Item")
Denoiser = Callable[[Array, Origin], Array]  # from noisy pixels (H, W, C) to clean ones
Piece = tuple[Floats, Floats, Any]  # noisy channels, their target, and where both are valid

_SIDE = 512  # of a piece; a multiple of 16, which keeps it on a JPEG's grid of blocks
_SMALLEST_SIDE = 32  # of a picture that can spare rows for validation
_MOST_PIECES = 32  # from one file, which bounds memory and the work on a long stack
_CELL = 8  # pixels a side, over which noise is averaged to compare two pictures
_FEWEST_CELLS = 9  # to fit a gain to; the smallest picture has as many
# Cells of one scene correlate at least as well across a pair as with their own neighbours.
_LEAST_AGREEMENT = 0.7
_SIGNIFICANT = 6.0  # standard errors: the best of a million shifts of pure noise stays below it
# The peak rate for a run of up to so many passes over the data. A longer run takes a lower one,
# since few scenes are soon overfitted in ways that their own held-out rows do not show.
_RATE, _EPOCHS = 0.002, 5
_HELD_OUT = 8  # the last of so many equal strips of each piece's rows
_MOST_VALIDATED = 8  # pieces
_MOST_PASSES = 4  # the others transpose the picture, and noise often has a direction


class Pair(NamedTuple):
    """A piece of one channel or of three colours, and what it should become."""

    noisy: Floats  # channels (C, H, W), 0-255
    target: Floats  # with the gain and offset of `noisy`
    valid: Mask  # (H, W), where both hold data
    profile: Profile  # of the whole noisy page
    scaling: Scaling  # these three give `noisy` back as its file held it
    dtype: np.dtype[np.generic]
    origin: Origin


def _channel_groups(source: Source, in_colour: bool) -> list[tuple[slice, Profile]]:
    """Return the channels that go through a blind cascade together, each with their profile."""
    count, size = source.colour.shape[2], 3 if in_colour else 1
    step = 0 if source.pixels.dtype.kind == "f" else 1 / source.scaling.unit
    groups = [slice(first, first + size) for first in range(0, count, size)]
    return [(g, Profile.of([to_planes(each[g]) for each in source.samples], step)) for g in groups]


def pairs_of(request: Request, noisy: Picture, target: Picture | None) -> list[Pair]:
    """Cut a `noisy` picture and its `target` into training pairs on one intensity scale.

    With no target, each frame of `noisy` is paired with the mean of its other frames. Raise
    InputError if the two differ in shape, or show other scenes, or are misaligned.
    """
    if target and (shapes := [_shape(noisy), _shape(target)])[0] != shapes[1]:
        raise InputError(f"their shapes differ: {shapes[0]} against {shapes[1]}")
    pages = mark_padding(noisy).picture.pages
    if target:
        couples = iter(_spread([*zip(pages, target.pages, strict=True)], _MOST_PIECES))
    else:
        runs = [run.numbers for family in find_runs(noisy, "TQZ") for run in family]
        if not runs:
            raise InputError(
                f"{option('repeats')} needs several frames in each picture; if it has them, name "
                f"their axis, as in {option('axes', 'TYX')}"
            )
        runs = _spread(runs, _MOST_PIECES // 2)
        frames = [[pages[n] for n in _spread(run, _MOST_PIECES // len(runs))] for run in runs]
        couples = (couple for each in frames for couple in _with_mean_of_others(request, each))
    count = max(_MOST_PIECES // len(pages), 1)
    return [pair for page, goal in couples for pair in _cut(request, page, goal, count)]


def _shape(picture: Picture) -> str:
    sizes = (f"{page.size} in {page.channels - page.alpha} channel(s)" for page in picture.pages)
    return f"{len(picture.pages)} page(s) of {', '.join(dict.fromkeys(sizes))}"


def _spread(items: Sequence[Item], most: int) -> list[Item]:
    """Return at most `most` of the items, evenly spaced."""
    count = min(most, len(items))
    return [items[(2 * index + 1) * len(items) // (2 * count)] for index in range(count)]


def _with_mean_of_others(request: Request, frames: Sequence[Page]) -> Iterator[tuple[Page, Page]]:
    """Yield each frame with the mean of the others, whose noise is independent of its own."""

    def values(frame: Page) -> Array:
        source = page_source(request, frame)
        return np.where(np.moveaxis(source.invalid(np.s_[:, :]), 0, 2), np.nan, source.colour)

    total = sum(values(frame).astype(np.float64) for frame in frames)
    for frame in frames:
        yield frame, Page((total - values(frame)) / (len(frames) - 1), "other")


def _cut(request: Request, page: Page, target: Page, most: int) -> Iterator[Pair]:
    """Yield up to `most` pieces of a page and its target, for each group of its channels."""
    source, goal = page_source(request, page), page_source(request, target)
    if min(source.shape) < _SMALLEST_SIDE:
        raise InputError(f"{page.size} is too small: each side needs {_SMALLEST_SIDE} pixels")
    down, across = (
        [slice(start, start + _SIDE) for start in range(0, length - _SMALLEST_SIDE + 1, _SIDE)]
        for length in source.shape
    )
    windows = _spread([(rows, columns) for rows in down for columns in across], most)
    # In a clean target, what looks like padding may be a flat background.
    padded = page_source(request, mark_padding(Picture([target])).picture.pages[0])
    pieces = [
        (source.noisy_planes(at), goal.planes(at), ~(source.invalid(at) | goal.invalid(at)))
        for at in windows
    ]
    flat = [np.asarray(padded.invalid(at).all(axis=0)) for at in windows]
    in_colour = source.colour.shape[2] == 3 and not source.is_grey_as_colour
    for group, profile in _channel_groups(source, in_colour):
        own = [(a[group], b[group], valid[group].all(axis=0)) for a, b, valid in pieces]
        for piece in _matched(own, flat) if any(valid.any() for *_, valid in own) else []:
            yield Pair(*piece, profile, source.scaling, source.pixels.dtype, page.origin)


def _matched(pieces: Sequence[Piece], flat: Sequence[Mask]) -> list[Piece]:
    """Return the pieces of one page with the targets' gain and offset removed, or raise.

    Where a target is `flat` or clipped, it stays valid only if it agrees with the noisy picture.
    """
    if all(np.array_equal(noisy, target) for noisy, target, _ in pieces):
        raise InputError("they are the same picture; a target must be clean, or another exposure")
    ceiling = np.max([target.max(axis=(1, 2), keepdims=True) for _, target, _ in pieces], axis=0)
    clipped = (box_mean(np.float32(1) * (b == ceiling), 3).max(axis=0) > 0.5 for _, b, _ in pieces)
    doubted = list(zip(pieces, map(np.logical_or, flat, clipped), strict=True))
    sure = np.dstack([_cells(a, b, valid & ~out) for (a, b, valid), out in doubted])
    is_enough = sure.shape[2] >= _FEWEST_CELLS
    gain, offset = _fit(sure if is_enough else np.dstack([_cells(*each) for each in pieces]))
    matched: list[Piece] = []
    for (noisy, target, valid), out in doubted:
        errors = noisy - (target := (gain * target + offset).astype(np.float32))
        disagrees = abs(box_mean(errors, 5)).max(axis=0) > 2 * np.median(abs(errors))
        matched.append((noisy, target, valid & ~(out & disagrees)))
    _check_alignment(*max(matched, key=lambda piece: float(piece[1].std() * piece[2].sum())))
    return [each for each in matched if each[2].any()]


def _cells(noisy: Floats, target: Floats, valid: Mask) -> Floats:
    """Return (4, C, cells): the means in valid cells of both, and then in a diagonal neighbour."""
    means = cell_means(padded_to(np.where(valid, np.vstack([noisy, target]), np.nan), _CELL), _CELL)
    table = np.stack([means[:, 1:, 1:], means[:, :-1, :-1]]).reshape(4, len(noisy), -1)
    return table[..., np.isfinite(table).all(axis=(0, 1))]


def _fit(cells: Floats) -> tuple[Floats, Floats]:
    """Return the gain and offset (C, 1, 1) that take a target to the noisy picture's scale.

    Least squares would shrink the gain by the target's noise. So the neighbouring cell serves as
    an instrumental variable: it shares the scene with both, and the noise with neither.
    """
    if not cells.size:
        raise InputError("they have too few valid pixels in common")
    means, spreads = cells.mean(axis=2, dtype=float), cells.std(axis=2) + 1e-6
    a, b, beside_a, beside_b = (cells - means[..., None]) / spreads[..., None]
    chance = cells.shape[2] ** -0.5  # the standard error of a correlation

    def correlation(first: Floats, second: Floats) -> Floats:
        return (first * second).mean(axis=1).clip(0) + chance

    expected = np.sqrt(correlation(a, beside_a) * correlation(b, beside_b))
    if (correlation(a, b) + 2 * chance < _LEAST_AGREEMENT * expected).all():
        raise InputError("they show different scenes, or are far out of alignment")
    gain = spreads[0] / spreads[1] * correlation(a, beside_b) / correlation(b, beside_b)
    return gain[:, None, None], (means[0] - gain * means[1])[:, None, None]


def _check_alignment(noisy: Floats, target: Floats, valid: Mask) -> None:
    """Raise InputError if the target fits significantly better after a shift by whole pixels."""
    planes = np.stack([noisy.mean(axis=0), target.mean(axis=0)])
    a, b = (binomial(planes, 2) - smooth(planes)) * valid
    products = np.fft.irfft2(np.fft.rfft2(a) * np.fft.rfft2(b).conj(), a.shape)
    sides = np.array(a.shape)
    down, across = (np.unravel_index(products.argmax(), a.shape) + sides // 2) % sides - sides // 2
    errors = np.square(a - np.stack([b, np.roll(b, (down, across), (0, 1))]))
    before, after = cell_means(padded_to(errors, _CELL), _CELL)
    gains = (before - after) / (before + after + 1e-12)
    if gains.mean() > _SIGNIFICANT * gains.std() / gains.size**0.5:
        raise InputError(
            f"they are misaligned, by about {across} pixel(s) across and {down} down; "
            "register them first"
        )


def fine_tune(
    pairs: Sequence[Pair], params: CascadeParams, context: Context, default: Denoiser
) -> Learned:
    """Fine-tune the blind denoising networks on `pairs`: one for grey, and one for colour.

    `context` gives the seed, any time limit and any model to start from. Each network is validated
    on held-out rows, and the result has a warning if the `default` denoiser does better there.
    """
    kinds = {name: [p for p in pairs if len(p.noisy) == n] for name, n in CHANNELS.items()}
    kinds = {name: own for name, own in kinds.items() if own}
    seconds = context.minutes and 60 * context.minutes / len(kinds)
    planned = seconds / 60 * ITERATIONS_A_MINUTE if seconds else params.iterations
    arrays, info, losses, advice = dict(context.arrays), dict[str, Any](), list[float](), []
    for name, own in kinds.items():
        held_out = [pair for pair in own if pair.valid[-len(pair.valid) // _HELD_OUT :].any()]
        held_out = held_out[:: len(held_out) // (_MOST_VALIDATED + 1) + 1]
        if not held_out:
            raise InputError("no pair has valid pixels in its last rows, to validate on")
        baseline = _error(held_out, partial(_by_default, default))
        start = stored_cascades(arrays).get(f"blind_{name}", shipped_cascade("cascade-blind", name))
        descent = Descent(start, _PairExamples(own), BATCH, context.seed)
        epochs = planned * 4 * BATCH * CROP_SIDE**2 / sum(pair.valid.size for pair in own)
        rate = params.rate or _RATE / max(epochs / _EPOCHS, 1) ** 0.5
        validate = partial(_validate, held_out)
        trained = train(descent, Schedule(rate, params.iterations, seconds), name, validate)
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
        noisy, target, weight = (x[:, rows[:, None], columns] for x in (*pair[:2], weights))
        values, units, conditioning = encode(to_planes(noisy), pair.profile, True)
        noise = encode_white(to_planes(noisy - target) * (weight > 0)).values
        tiled = np.tile(pixel_unshuffle(weight), (len(noisy), 1, 1))
        return values, values - noise / units, conditioning, units * tiled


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


def _by_default(default: Denoiser, pair: Pair) -> Floats:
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
    found = _LearnedNoise(cascade, _channel_groups(source, in_colour), params["passes"])
    # No check of the residual follows: it would give back the patterns that the pairs call noise.
    noise = to_remove(found, request)

    def solve(tile: tiles.Tile) -> Floats:
        return noise.whiten(source.noisy_planes(tile.window), Place()).inverse_transform([])

    grid = tiles.grid_tiles(source.shape, tiles.TILE_SIDE, tiles.MARGIN)
    image = assemble(source, grid, solve, result_type(plan, source))
    return Restoration(image, plan.name, params, None, has_level=True, used="the fine-tuned model")
