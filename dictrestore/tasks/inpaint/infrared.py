"""Find dirt in a film scanner's infrared channel.

The dyes of colour film let nearly all infrared through, and dirt does not. In logarithms,

    infrared = lamp + leak(colours) - depth

where the lamp varies slowly, the leak is fitted to the scan itself, and depth is the dirt's.

Keep the faint parts of a mark only where they touch a clear part.
"""

import numpy as np
from scipy import ndimage

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.masks import grown
from dictrestore.tasks.inpaint.dust import whole_marks

_FLOOR = 0.02  # of a channel's bright level; added so that black has a logarithm
_PAIRS, _FEWEST_PAIRS, _PAIR_DISTANCE, _FITTING_ROUNDS = 40_000, 100, 12, 4
_KNOTS = np.array([0, 0.02, 0.06, 0.14, 0.3, 0.5, 0.7, 0.86, 0.94, 0.98, 1])
_LEAST_SPAN, _SPANS_A_SIDE = 41, 40  # what is darker over a wider span is not dirt
_SEED_SIGMAS, _EDGE_SIGMAS = 6.0, 2.5
_SEED_DEPTH, _EDGE_DEPTH = 0.06, 0.025  # the least, however quiet the scanner is
_SPILL = 0.1  # of a pixel's depth, that its neighbours are taken to share in the colours
_DETAIL_COST, _FAINTEST_RIM, _DEEPEST_RIM = 0.5, 0.015, 0.25
_OPAQUE = 0.1  # of the usual infrared: the film's holder


def infrared_dirt(colours: Array, infrared: Array, caution: float = 1.0) -> tuple[Mask, float]:
    """From (H, W, C) colours and (H, W) infrared in any units. `caution` scales the thresholds."""
    seen = np.log(_relative(infrared) + _FLOOR)
    lamp = _lamp(-seen)
    is_holder = lamp > np.percentile(_thinned(lamp), 10) - np.log(_OPAQUE)
    is_film = ~grown(is_holder, 3)
    if not _thinned(is_film).any():
        return np.zeros_like(is_film), 0.0
    # Dirt darkens the colours too, and would pass for a leak. So the fit keeps away from it: at
    # first from whatever is dark, and then from what the first fit could not explain.
    depth = _on_film(-seen - lamp, is_film)
    dirt = depth > max(np.percentile(_thinned(depth), 80), _SEED_DEPTH)
    for _ in range(2):
        leak, share = _leak(colours, seen, is_film & ~grown(dirt, 1))
        depth = _on_film(leak - seen - _lamp(leak - seen), is_film)
        # Only noise lies above the lamp's level, however much dirt there is.
        sigma = float(np.diff(np.percentile(_thinned(depth)[_thinned(is_film)], [10, 40]))[0])
        # Infrared has another focus, and may lie a pixel aside, so the leak is unsure at edges.
        doubt = 0.5 * ndimage.morphological_gradient(leak, 3)
        seeds = depth - doubt > caution * max(_SEED_SIGMAS * sigma, _SEED_DEPTH)
        edges = depth - doubt / 2 > caution**0.5 * max(_EDGE_SIGMAS * sigma, _EDGE_DEPTH)
        dirt = whole_marks(edges, seeds)
    # The faint rim of a speck shows on a smooth ground. Amid detail, filling it would lose more.
    depth *= dirt
    np.maximum(depth, _SPILL * ndimage.maximum_filter(depth, 3), out=depth)
    least = (_DETAIL_COST * _detail_beside(colours, dirt)).clip(_FAINTEST_RIM, _DEEPEST_RIM)
    return depth > caution**0.5 * least, share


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


def _leak(colours: Array, seen: Floats, clean: Mask) -> tuple[Floats, float]:
    """What the colours explain of the log infrared, and how strong that is beside them.

    Each colour adds a curve of straight pieces, since the file may have any tone curve, and may be
    inverted. They are fitted to differences between nearby pixels, from which the lamp drops out.
    """
    rng, limits = np.random.default_rng(0), np.array(seen.shape)[:, None]
    first = rng.integers(0, limits, (2, _PAIRS))
    second = (first + rng.integers(-_PAIR_DISTANCE, _PAIR_DISTANCE + 1, first.shape)) % limits
    usable = clean[*first] & clean[*second] & (abs(first - second) <= _PAIR_DISTANCE).all(axis=0)
    if usable.sum() < _FEWEST_PAIRS:
        return np.zeros_like(seen), 0.0
    rows, columns = np.stack([first[:, usable], second[:, usable]], axis=1)
    channels = [_relative(channel) for channel in np.moveaxis(colours, 2, 0)]
    levels = np.stack([each[rows, columns] for each in channels], axis=2).clip(0, 1)
    ramps = ((levels[..., None] - _KNOTS[:-1]) / np.diff(_KNOTS)).clip(0, 1)
    terms = (ramps[0] - ramps[1]).reshape(ramps.shape[1], -1)
    rises = _robust_fit(terms, np.subtract(*seen[rows, columns]))
    leak = np.zeros_like(seen)
    for channel, own in zip(channels, np.split(rises, len(channels)), strict=True):
        leak += np.interp(channel, _KNOTS, np.cumsum([0, *own]))
    contrast = max(
        np.abs(np.subtract(*np.log(film + _FLOOR))).mean() for film in (levels, 1 - levels)
    )
    return leak, float(np.abs(terms @ rises).mean() / max(contrast, 1e-3))


def _robust_fit(terms: Array, target: Array) -> Array:
    """Return the least-squares solution, reweighted so that outliers such as dirt count little."""
    weights, ridge = np.ones(len(target)), 1e-5 * len(target) * np.eye(terms.shape[1])
    for _ in range(_FITTING_ROUNDS):
        weighted = terms.T * weights
        solution = np.linalg.solve(weighted @ terms + ridge, weighted @ target)
        errors = np.abs(target - terms @ solution)
        weights = 1 / (1 + (errors / (4 * np.median(errors) + 1e-3)) ** 2)
    return solution
