"""Find dust, hairs and scratches in a whole picture, from the picture alone."""

import numpy as np

from dictrestore.cascade.specialists import dust_odds
from dictrestore.cascade.weights import shipped_cascade
from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.resample import resize
from dictrestore.pipeline import tiles
from dictrestore.pipeline.source import Source

_MARGIN = 64
_PASSES, _MOST_FOR_PASSES = 4, 1 << 20  # a view of more pixels gets one pass
_REDUCTIONS, _SMALLEST_VIEW = (2, 4), 360
_REDUCED_DOUBT = 0.5  # taken off the log odds in a reduced view, where a false mark is larger
# A mark is a connected piece above the first log odds. It is dirt if its mean is above the second.
_EDGE_ODDS, _MEAN_ODDS = 0.7, 2.15
# How far each falls as the sensitivity goes from 0 to 1.
_EDGE_RANGE, _MEAN_RANGE = 3.0, 5.5


def find_dust(source: Source, sensitivity: float) -> Mask:
    """Return the (H, W) mask of dirt. A higher `sensitivity`, from 0 to 1, finds more."""
    odds, shift = _picture_odds(source), 0.5 - sensitivity
    # Each mark is taken or left whole: half a speck would spread into its own fill.
    is_likely = odds > _EDGE_ODDS + _EDGE_RANGE * shift
    return whole_marks(is_likely, odds - (_MEAN_ODDS + _MEAN_RANGE * shift))


def _picture_odds(source: Source) -> Floats:
    """Return for each pixel the log odds that filling it does more good than harm."""
    odds = np.empty(source.shape, np.float32)
    factors = [1, *(each for each in _REDUCTIONS if min(odds.shape) >= each * _SMALLEST_VIEW)]

    def in_tile(tile: tiles.Tile) -> Floats:
        channels = source.planes(tile.window).clip(0, 255)
        if len(channels) != 3:
            channels = channels.mean(axis=0, keepdims=True)
        return np.max([_odds_when_reduced(channels, each, odds.size) for each in factors], axis=0)

    grid = tiles.grid_tiles(odds.shape, tiles.TILE_SIDE, _MARGIN)
    for tile, found in tiles.map_tiles(in_tile, grid, "finding dust"):
        odds[tile.core] = found[tile.core_in_window]
    if source.hidden is not None:
        odds[source.hidden] = -np.inf
    return odds


def _odds_when_reduced(channels: Floats, factor: int, pixels: int) -> Floats:
    """Return the log odds at full size from a view reduced by `factor`, for coarse marks."""
    cascade, (_, height, width) = shipped_cascade("cascade-dust"), channels.shape
    passes = _PASSES if pixels <= _MOST_FOR_PASSES * factor**2 else 1
    if factor == 1:
        return dust_odds(cascade, channels, passes)
    small = resize(channels, -(-height // factor), -(-width // factor)).clip(0, 255)
    odds = resize(dust_odds(cascade, small, passes)[None], height, width, "bilinear")
    return np.asarray(odds[0] - _REDUCED_DOUBT)


def whole_marks(allowed: Mask, scores: Array) -> Mask:
    """Return the 8-connected pieces of `allowed` over which `scores` sum to more than zero.

    >>> whole_marks(np.array([[1, 1, 0, 1]], bool), np.array([[1, 0, 0, 0]])).astype(int)
    array([[1, 1, 0, 0]])
    """
    from scipy.ndimage import label

    pieces, count = label(allowed, np.ones((3, 3)))
    return np.asarray((np.bincount(pieces[allowed], scores[allowed], count + 1) > 0)[pieces])
