"""Keep the light of whatever shines in one page only, which its neighbours would dim."""

import numpy as np

from dictrestore.core.arrays import Floats

_FAINTEST = 0.6  # the height of a flash in the result, in the noise's deviations
_AROUND = 1, 9, 9  # its faint skirt is lost first, so the light is counted this far around
_SPREAD = 0, 1.5, 1.5


def give_flashes_back(noisy: Floats, result: Floats) -> None:
    """Where a page of the result differs from both neighbours, return the light that it lost.

    Both are volumes (N, C, H, W); `result` is changed in place.
    """
    from scipy.ndimage import gaussian_filter, maximum_filter

    for index in range(1, len(result) - 1):
        page, removed = result[index], noisy[index] - result[index]
        before, after = (_beyond(page, result[index + step]) for step in (-1, 1))
        heights = np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
        if (found := heights > _FAINTEST * removed.std()).any():
            page += gaussian_filter(removed * maximum_filter(found, _AROUND), _SPREAD)


def _beyond(page: Floats, other: Floats) -> Floats:
    """What a page holds that another does not, however bright each is: flicker is no flash."""
    from scipy.ndimage import gaussian_filter

    page, other = (each - each.mean(axis=(1, 2), keepdims=True) for each in (page, other))
    gain = float(np.vdot(page, other)) / (float(np.vdot(other, other)) or 1)
    difference: Floats = gaussian_filter(page - gain * other, (0, 1, 1))
    return difference
