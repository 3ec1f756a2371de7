"""Find dirt in a film scanner's infrared channel.

The dyes of colour film let nearly all infrared through, and dirt does not. In logarithms,

    infrared = lamp + kernel * curve(colours) - depth

where the lamp varies slowly, and depth is the dirt's. The middle term is the leak of the dyes, and
is fitted to the scan itself. It has a kernel since infrared has another focus, and may lie aside.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import ndimage, signal

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.masks import grown
from dictrestore.tasks.inpaint.dust import whole_marks

_FLOOR = 0.02  # of a channel's bright level; added so that black has a logarithm
_PAIRS, _FEWEST_PAIRS, _PAIR_DISTANCE, _FITTING_ROUNDS = 12_000, 100, 12, 4
_ROUNDS = 3  # of fitting the leak, each away from the dirt that the last one found
_ALTERNATIONS = 3  # in each round, between fitting the curves and the kernel
_RIDGE = 1e-7  # for each pair; more would shrink the kernel, and the leak of rare levels
# A curve is a sum of the film's density, as a slide and as a negative, and of ramps between knots
# that allow for the file's tone curve. The densities carry it on to levels that were not sampled.
_GREYS = np.linspace(0, 1, 4096)[:, None]
_KNOTS = np.array([0, 0.02, 0.06, 0.14, 0.3, 0.5, 0.7, 0.86, 0.94, 0.98, 1])
_RAMP_HEIGHT = 0.03  # low, so that the ridge prefers the densities wherever they will do
_RAMPS = _RAMP_HEIGHT * ((_GREYS - _KNOTS[:-1]) / np.diff(_KNOTS)).clip(0, 1)
_CURVE_BASIS = np.hstack([np.log(_GREYS + _FLOOR), np.log(1 - _GREYS + _FLOOR), _RAMPS])
_REACH, _BLURS = 5, (0.7, 1.3, 2.5)  # the kernel's radius, and the sigmas it mixes, in pixels
_OFFSETS = np.indices((2 * _REACH + 1,) * 2).reshape(2, -1) - _REACH
_LEAST_SPAN, _SPANS_A_SIDE = 41, 40  # what is darker over a wider span is not dirt
# A mark has a seed this far above the noise, and reaches out to where it is the second.
_SEED_SIGMAS, _EDGE_SIGMAS = 6.0, 2.5
_SEED_DEPTH, _EDGE_DEPTH = 0.06, 0.025  # the least, however quiet the scanner is
# A mark's rim is filled where its depth is over this share of the detail beside it, within limits.
_DETAIL_COST, _FAINTEST_RIM, _DEEPEST_RIM = 0.5, 0.015, 0.25
_OPAQUE = 0.1  # of the usual infrared: the film's holder


def infrared_dirt(
    colours: Array, infrared: Array, caution: float = 1.0, invalid: Mask | None = None
) -> tuple[Mask, float]:
    """Return the (H, W) mask of dirt, and the leak's contrast as a share of that in the colours.

    `colours` are (H, W, C) and `infrared` is (H, W), in any units. `caution` scales the thresholds.
    `invalid` pixels take no part, and are not dirt.
    """
    if invalid is not None:
        colours = np.where(invalid[..., None], np.float32("nan"), colours)
        infrared = np.where(invalid, np.float32("nan"), infrared)
    seen = np.log(_relative(infrared) + _FLOOR)
    lamp = _lamp(-seen)
    is_holder = lamp > np.percentile(_thinned(lamp), 10) - np.log(_OPAQUE)
    is_film = ~grown(is_holder | ~np.isfinite(infrared), 3)
    if not _thinned(is_film).any():
        return np.zeros_like(is_film), 0.0
    # Dirt darkens the colours too, and would pass for a leak. So the fit keeps away from it: at
    # first from whatever is dark, and then from what the first fit could not explain.
    depth = _on_film(-seen - lamp, is_film)
    dirt = depth > max(np.percentile(_thinned(depth)[_thinned(is_film)], 80), _SEED_DEPTH)
    levels = [_grey_levels(channel) for channel in np.moveaxis(colours, 2, 0)]
    for _ in range(_ROUNDS):
        leak, share = _leak(levels, seen, is_film & ~grown(dirt, 1))
        depth = _on_film(leak - seen - _lamp(leak - seen), is_film)
        # Only noise lies above the lamp's level, however much dirt there is.
        sigma = float(np.diff(np.percentile(_thinned(depth)[_thinned(is_film)], [10, 40]))[0])
        # The fit is less certain the darker a ghost is than its surroundings.
        margin = 0.5 * (ndimage.maximum_filter(leak, 2 * _REACH + 1) - leak)
        seeds = depth - margin > caution * max(_SEED_SIGMAS * sigma, _SEED_DEPTH)
        edges = depth - margin / 2 > caution**0.5 * max(_EDGE_SIGMAS * sigma, _EDGE_DEPTH)
        dirt = whole_marks(edges, seeds)
    # The faint rim of a speck shows on a smooth ground. Amid detail, filling it would lose more.
    detail = _detail_beside(colours, dirt | ~is_film)
    least = (_DETAIL_COST * detail).clip(_FAINTEST_RIM, _DEEPEST_RIM)
    return dirt & (depth > caution**0.5 * least), share


def _lamp(darkness: Floats) -> Floats:
    """Return the slow part of `darkness`: a grey opening, which passes under narrow marks."""
    span = max(_LEAST_SPAN, min(darkness.shape) // _SPANS_A_SIDE)
    padded = np.pad(ndimage.uniform_filter(darkness, 3), span, "edge")
    return np.asarray(ndimage.grey_opening(padded, span)[span:-span, span:-span])


def _on_film(depth: Floats, is_film: Mask) -> Floats:
    """Return the depth less its median, and zero on the film's holder."""
    depth -= np.median(_thinned(depth)[_thinned(is_film)])
    return np.asarray(depth * is_film)


def _detail_beside(colours: Array, dirt: Mask) -> Floats:
    """Return the local gradient among clean pixels, as a share of white."""
    steps = ndimage.morphological_gradient(_relative(colours.mean(axis=2, dtype=np.float32)), 3)
    clean = (~grown(dirt, 2)).astype(np.float32)
    sums, counts = (ndimage.uniform_filter(each, 15) for each in (steps * clean, clean))
    return np.asarray(sums / (counts + 1e-3))


def _thinned(plane: Array) -> Array:
    step = max(min(plane.shape) // 256, 1)
    return plane[::step, ::step]


def _relative(channel: Array) -> Floats:
    """Return a channel as a share of its brightest level. NaN counts as bright."""
    values = channel.astype(np.float32)
    sample = _thinned(values)
    sample = sample[np.isfinite(sample)]
    bright = float(np.percentile(sample, 99.9)) if sample.size else 0.0
    values /= bright if bright > 0 else 1
    return np.asarray(np.nan_to_num(values, copy=False, nan=1, posinf=1, neginf=1).clip(0, 1.5))


def _leak(levels: Sequence[Array], seen: Floats, clean: Mask) -> tuple[Floats, float]:
    """Return what the colours explain of the log infrared, and its share of their contrast.

    `levels` holds each colour's `_grey_levels`. Their curves and the kernel are fitted in turn to
    the differences between nearby `clean` pixels, from which the lamp drops out.
    """
    rng, limits = np.random.default_rng(0), np.array(seen.shape)[:, None]
    first = rng.integers(0, limits, (2, _PAIRS))
    second = (first + rng.integers(-_PAIR_DISTANCE, _PAIR_DISTANCE + 1, first.shape)) % limits
    usable = clean[*first] & clean[*second] & (abs(first - second) <= _PAIR_DISTANCE).all(axis=0)
    if usable.sum() < _FEWEST_PAIRS:
        return np.zeros_like(seen), 0.0
    points = np.stack([first[:, usable], second[:, usable]], axis=1)
    around = (points[..., None] + _OFFSETS[:, None, None]).clip(0, limits[..., None, None] - 1)
    windows, kernels = [each[*around] for each in levels], _kernel_basis()
    terms = np.hstack([np.subtract(*_CURVE_BASIS[each[*points]]) for each in levels])
    target, softening = np.subtract(*seen[*points]), 0.0
    for _ in range(_ALTERNATIONS):
        curves = _robust_fit(terms, target - softening)
        changes = np.subtract(*_through_curves(windows, curves)) @ kernels
        weights = _robust_fit(changes, target)
        softening = changes[:, 1:] @ weights[1:]
    kernel = (kernels @ weights).reshape(2 * _REACH + 1, -1).astype(np.float32)
    sharp = np.pad(_through_curves(levels, curves), _REACH, "edge")
    # The first two columns of each channel's terms are its densities, as a slide and as a negative.
    contrast = np.abs(terms).reshape(len(terms), len(levels), -1)[..., :2].mean(axis=(0, 1)).max()
    share = float(np.abs(weights[0] * changes[:, 0]).mean() / max(contrast, 1e-3))
    return signal.oaconvolve(sharp, kernel[::-1, ::-1], "valid"), share


def _grey_levels(channel: Array) -> Array:
    """Return a channel as indices into `_GREYS`."""
    return np.rint(_relative(channel).clip(0, 1) * (len(_GREYS) - 1)).astype(np.uint16)


def _through_curves(levels: Sequence[Array], weights: Array) -> Floats:
    """Return the sum of the channels' curves, each with its share of `weights` on the basis."""
    tables = (weights.reshape(len(levels), -1) @ _CURVE_BASIS.T).astype(np.float32)
    return reduce(np.add, map(np.take, tables, levels))


def _kernel_basis() -> Array:
    """Return as columns the identity, then kernels that sum to zero and blur or shift."""
    identity = ~_OFFSETS.any(axis=0)
    bells = (np.exp(-np.square(_OFFSETS / sigma).sum(axis=0) / 2) for sigma in _BLURS)
    blurs = (bell / bell.sum() for bell in bells)
    return np.vstack([identity, *(np.vstack([b - identity, b * _OFFSETS]) for b in blurs)]).T


def _robust_fit(terms: Array, target: Array) -> Array:
    """Return the least-squares solution, reweighted so that outliers such as dirt count little."""
    weights, ridge = np.ones(len(target)), _RIDGE * len(target) * np.eye(terms.shape[1])
    for _ in range(_FITTING_ROUNDS):
        weighted = terms.T * weights
        solution = np.linalg.solve(weighted @ terms + ridge, weighted @ target)
        errors = np.abs(target - terms @ solution)
        weights = 1 / (1 + (errors / (4 * np.median(errors) + 1e-3)) ** 2)
    return solution
