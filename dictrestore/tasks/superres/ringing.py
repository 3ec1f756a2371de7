"""Keep an enlargement from ringing beside a source that is far brighter than its surroundings.

Any sharp filter overshoots by a few percent of an edge. Beside a star or the sun, that is many
times the level of the sky.
"""

import numpy as np

from dictrestore.core.arrays import Array, Floats

# Beside light this many times their own, pixels may overshoot by their own level, and beside
# brighter light by less in proportion. Within the range of a print or a screen it hardly binds.
_FREE_RATIO = 10.0
_TRUSTED_RATIO = 100.0  # beside light up to this many times their own, pixels keep all detail
_REACH = 41  # the side of the square within which a source can ring
_SAMPLES = 1 << 16


def darkness(data: Array) -> float:
    """Return the grey level of zero flux: 0, unless samples stand on a pedestal or go below it."""
    if not data.size:
        return 0.0
    low, high = np.percentile(data[:: len(data) // _SAMPLES + 1].astype(np.float64), [1, 99])
    least = float(data.min())
    floor = min(float(low - (high - low)), least)
    return max(floor, 0.0) if least >= 0 else floor


def ringing_limits(pixels: Floats, dark: float) -> tuple[Floats, Floats, Floats]:
    """Return for each pixel (h, w, C) the least and the most that its enlargement may hold.

    The third array is how far, from 0 to 1, it may stray toward those from plain interpolation:
    where ringing is far larger than the picture, clipping alone would leave it as speckle.
    """
    from scipy.ndimage import maximum_filter, minimum_filter

    flux = (pixels - dark).clip(0)
    least, most = minimum_filter(flux, (3, 3, 1)), maximum_filter(flux, (3, 3, 1))
    brightest = maximum_filter(flux, (_REACH, _REACH, 1)).clip(np.finfo(flux.dtype).tiny)
    under, over = ((level / brightest * _FREE_RATIO).clip(0, 1) for level in (least, most))
    trust = np.square((most / brightest * _TRUSTED_RATIO).clip(0, 1))
    return dark + least * (1 - under), dark + most * (1 + over), trust
