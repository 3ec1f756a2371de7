"""Find the white noise that a picture had before it was compressed.

Quantisation zeroes most of it, and leaves the rest as coefficients a whole step high. How often
that happens gives its level: under noise of sigma, the share 2 Q(step / 2 sigma) is not zero.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.imaging.statistics import chi_square_quantile
from dictrestore.tasks.denoise.noise.blocks import Blocks, band

_FEWEST_BLOCKS, _FEWEST_HITS = 48, 6
_FLATTEST_SHARE, _LEAST_EXPLAINED = 0.1, 0.08
_WHITE_TILT = 1.2
# Over so many frequencies or more, texture falls further than this.
_WIDE_BAND, _WIDE_TILT = 40, 1.35
_GAP_SHARE, _GAP_RATIO = 0.08, 0.42


def grain_sigma(coefficients: Floats, table: Floats) -> float:
    """From luma's (blocks, 8, 8) coefficients. Zero unless its spectrum is flat, as noise's is."""
    steps, means = table.ravel(), coefficients[:, 0, 0] / 8
    stored = np.rint(coefficients.reshape(-1, 64) / steps) * steps
    if len(stored) >= _FEWEST_BLOCKS:  # bars and burnt-out areas hold no noise
        is_extreme = (means < means.min() + 1) | (means > means.max() - 1)
        stored = stored[stored[:, 1:].any(axis=1) | ~is_extreme]
    if len(stored) < _FEWEST_BLOCKS:
        return 0.0
    # Blocks are chosen by the lowest frequencies and half of the others, and measured in the rest.
    halves = [band(8, 3) & (np.indices((8, 8))[0].ravel() % 2 == side) for side in (0, 1)]
    sigma, sigmas, hits, explained = 0.0, np.zeros(64), np.zeros(64), 0.0
    for _ in range(3):
        for half in halves:
            others = band(8, 1) & ~half
            energies = np.square(stored[:, others]).mean(axis=1)
            usual = _stored_variance(sigma, steps[others]).mean()
            limit = usual * chi_square_quantile(0.8, 12)
            share = min(max(_FLATTEST_SHARE, _FEWEST_BLOCKS / len(stored)), 1)
            flat = np.abs(stored[energies <= max(limit, np.quantile(energies, share))][:, half])
            sigmas[half], hits[half] = _sigmas(flat, steps[half]), np.count_nonzero(flat, axis=0)
            explained = float(np.mean(energies <= limit))
        seen = np.flatnonzero(hits >= _FEWEST_HITS)
        if len(seen) < 6:
            return 0.0
        seen = seen[np.argsort(np.add(*np.divmod(seen, 8)), kind="stable")]
        lower, upper = (float(np.median(sigmas[part])) for part in np.array_split(seen, 3)[::2])
        sigma = float(np.median(sigmas[seen]))
    tilt = _WIDE_TILT if len(seen) >= _WIDE_BAND else _WHITE_TILT
    # A frequency at which nothing is seen bounds the noise from above.
    is_flat = lower < tilt * upper and np.quantile(sigmas[band(8, 3)], 0.1) > sigma / tilt
    return sigma if is_flat and explained > _LEAST_EXPLAINED else 0.0


def between_lines(planes: Sequence[Floats]) -> float:
    """The damage in the gaps of print so dense that it fills every block; zero for other pictures.

    The gaps are blank, so all that they hold is noise or ringing.
    """
    small, large = (Blocks.of(planes, side) for side in (4, 8))
    if len(large) < _FEWEST_BLOCKS:
        return 0.0
    gaps, lines = (each.floor(band(each.side, 1), _GAP_SHARE) ** 0.5 for each in (small, large))
    return gaps if gaps < _GAP_RATIO * lines else 0.0


def _sigmas(sizes: Array, steps: Array) -> Array:
    """For each column, the sigma that would put as many of the `sizes` beyond a rounding edge."""
    # The edge nearest to the median, where a count says most; for coarse steps, the first.
    edges = (np.floor(np.median(sizes, axis=0) / steps) + 0.5) * steps
    shares = ((sizes > edges).sum(axis=0) + 0.5) / (len(sizes) + 1)
    return edges / [NormalDist().inv_cdf(1 - share / 2) for share in shares.tolist()]


def _stored_variance(sigma: float, steps: Array) -> Array:
    """That of noise of `sigma` once it is rounded to each of `steps`."""
    values = sigma * np.array([NormalDist().inv_cdf(0.5 + (n + 0.5) / 400) for n in range(200)])
    return np.square(np.rint(values[:, None] / steps) * steps).mean(axis=0)
