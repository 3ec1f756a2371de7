"""The residual check: what was removed should look like noise, and what does not is given back.

The residual is smoothed at a few scales and compared with what noise would leave there. Shrinkage
takes only a part of a faint feature, and that part alone is seldom significant. So the smoothed
residual also goes back around the points of light and the brief events that are significant in the
input (after Starck and Murtagh's multiresolution support).
"""

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.resample import binomial, smooth
from dictrestore.imaging.statistics import diagonal_detail, robust_sigma

# The Gaussian's sigma, in pixels, that `smooth` comes near with each number of halvings.
_SCALES = {2: 2.74, 1: 1.22}
# Each pair is where giving back starts and where it is whole, in standard deviations of the noise.
_IN_RESIDUAL = 3.8, 4.8  # noise reaches the first at one place in 7,000
_IN_INPUT = {2: (3.0, 3.8), 1: (3.4, 4.3)}  # the finer scale has more places to exceed it by chance
# A feature that lost less than this share gets back little but noise. Stars are held tighter.
_EVENT_LOSS, _STAR_LOSS = (0.15, 0.3), (0.02, 0.12)
_SURE = 8.0  # sigmas; a stronger feature counts as this strong, so that its small loss still shows
_SKEWNESS_LEFT = 0.376  # share that a Gaussian leaves of independent noise's, times its sigma
_EVENT_PAGES = 4  # an event stands out from the pages this far before and after it
_WINGS = 8.0  # widens what is given back, as a feature's faint wings hold much of its flux


def checked(
    noisy: Floats, result: Floats, background: Floats | None = None, is_white: bool = False
) -> Floats:
    """Return denoised planes (C, H, W) with the significant part of their residual put back.

    Features are where `noisy` departs from `background`, if one is given. The noise's level is
    read locally from the residual. Unless it `is_white` and Gaussian, so are its strength at each
    scale and its skewness.
    """
    residual = noisy - result
    finest = np.pad(diagonal_detail(residual), ((0, 0), (0, 1), (0, 1)), "edge")
    sigmas = np.sqrt(smooth(np.square(finest)).clip(1e-20))
    skewness = 0 if is_white else _skewness(residual / sigmas)
    for halvings, width in _SCALES.items():
        unit, spreads = sigmas * _noise_left(residual.shape, width), np.ones((), np.float32)
        scores = smooth(residual, halvings) / unit
        if not is_white:
            spreads = np.array([[[max(robust_sigma(each[::3, ::3]), 1)]] for each in scores], "f4")
        tail = skewness * spreads * _SKEWNESS_LEFT / width
        weights = _significance(scores / spreads, tail, _IN_RESIDUAL)
        if background is not None:
            features = smooth(noisy - background, halvings) / (unit * spreads)
            size = (abs(features) + 1).clip(max=_SURE)
            share = (scores / spreads * np.sign(features)).clip(0) / size
            lost = _significance(share, 0, _STAR_LOSS if is_white else _EVENT_LOSS)
            weights = np.maximum(weights, _significance(features, tail, _IN_INPUT[halvings]) * lost)
        if weights.any():
            detail = smooth(residual, halvings - 1) if halvings > 1 else binomial(residual, 1)
            residual -= (_WINGS * smooth(weights, halvings)).clip(max=1) * detail
    # Shrinkage spread that flux around, and did not lose it.
    given = noisy - residual - result
    return result + given - given.mean(axis=(1, 2), keepdims=True)


def checked_stack(noisy: Floats, result: Floats, has_events: bool) -> Floats:
    """Return `checked` for a volume (N, C, H, W), whose brief events are features if it has any.

    Their background is the median of three pages, which follows whatever moves or fades steadily.
    """
    places = np.pad(np.arange(len(result)), _EVENT_PAGES, "reflect")

    def check_page(index: int) -> Floats:
        before, after = result[places[[index, index + 2 * _EVENT_PAGES]]]
        steady = result[index].clip(np.minimum(before, after), np.maximum(before, after))
        return checked(noisy[index], result[index], steady if has_events else None)

    return np.stack(list(map_blocks(check_page, range(len(result)))))


def _noise_left(shape: tuple[int, ...], width: float) -> Floats:
    """Return the share (H, W) of white noise's sigma that a Gaussian of `width` pixels leaves.

    It is larger near the borders, where fewer different pixels are averaged.
    """
    inward = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5 for n in shape[-2:])
    down, across = (np.sqrt(1 + np.exp(-np.square(each / width))) for each in inward)
    return np.outer(down, across / (2 * np.pi**0.5 * width)).astype(np.float32)


def _skewness(planes: Floats) -> Floats:
    """Return the skewness (C, 1, 1) of planes of zero-mean noise, or 0 where it is negative."""
    some = planes[:, ::2, ::2].clip(-1e3, 1e3)
    squares = np.square(some)
    powers, cubes = (each.mean(axis=(1, 2), keepdims=True) for each in (squares, squares * some))
    return (cubes / (powers**1.5 + 1e-20)).clip(0)


def _significance(scores: Floats, skewness: Floats | float, ends: tuple[float, float]) -> Floats:
    """Return 0 for scores that noise explains, rising to 1 between the two `ends`.

    Few photons and speckle have a long bright tail. A square root, as in Anscombe's transform,
    brings it to a Gaussian's, which moves the ends up.
    """
    low, high = (end + skewness * end**2 / 4 for end in ends)
    return ((abs(scores) - low) / (high - low)).clip(0, 1)
