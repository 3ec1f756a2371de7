"""The cascades that do something else than remove noise: enlarge, undo halftones and find dust.

Each has an encoding, which training shares, and a function that applies it.
"""

from functools import partial

import numpy as np

from dictrestore.cascade.inference import Encoded, apply_cascade
from dictrestore.cascade.weights import Cascade
from dictrestore.core.arrays import Floats
from dictrestore.imaging.patches import box_mean
from dictrestore.imaging.resample import local_mean, pixel_unshuffle, resize

# The shipped models were trained with all of these. Grey levels are on the 0-255 scale.
_DETAIL_UNIT, _DUST_UNIT = 10.0, 20.0  # grey levels in one unit of each cascade's input
ODDS_GAIN = 2.0  # log odds of dust for each unit of the residual's last plane
_GUESS = 2.0  # the height of the first guess at dust, in the cascade's units
_NEAR_WHITE, _NEAR_BLACK = 85, 70  # grey levels from each, within which dust is guessed
_MEAN_KEPT = 0.2  # enough of the local mean to tell how near white or black a mark is


def encode_small(small: Floats, scale: int) -> Encoded:
    """Return the super-resolution network's input for low-resolution planes `small` (C, h, w).

    They lose their local means, are enlarged `scale` times by Lanczos, and are pixel-unshuffled
    back to h x w.
    """
    detail = (small - box_mean(small, 5)) * (1 / _DETAIL_UNIT)
    large = resize(detail, scale * small.shape[1], scale * small.shape[2], "lanczos")
    return Encoded(pixel_unshuffle(large, scale), _DETAIL_UNIT)


def missed_detail(cascade: Cascade, small: Floats, scale: int, passes: int = 1) -> Floats:
    """Return the detail to add to the Lanczos enlargement of `small` (1, h, w) by `scale`.

    `cascade` is the network for that scale, and is averaged over `passes` flips and rotations.
    """
    encode = partial(encode_small, scale=scale)
    return -apply_cascade(cascade, small, encode, passes, padding="edge", scale=scale)


def encode_dots(planes: Floats) -> Encoded:
    """Return the descreening network's input: planes (C, H, W), normalised locally.

    They lose their local means, and are divided by the local strength of their fine detail.
    """
    unshuffled = pixel_unshuffle(planes)
    units = np.sqrt(local_mean(np.square(unshuffled - local_mean(unshuffled, 2))) + 1)
    return Encoded((unshuffled - local_mean(unshuffled)) / units, units)


def removed_dots(cascade: Cascade, plane: Floats, passes: int = 1) -> Floats:
    """Return the halftone or dither pattern to subtract from `plane` (1, H, W).

    `cascade` is the descreening network, and is averaged over `passes` flips and rotations.
    """
    return apply_cascade(cascade, plane, encode_dots, passes)


def encode_dust(channels: Floats) -> Encoded:
    """Return three planes of a grey or RGB scan: brightness, saturation and a first guess at dust.

    The guess is that dirt is near white or near black. The cascade turns it into the log odds.
    """
    brightness = channels.mean(axis=0)
    saturation = 0.5 * np.ptp(channels, axis=0)
    whiteness = (1 - (255 - channels.min(axis=0)) / _NEAR_WHITE).clip(0, 1)
    blackness = (1 - channels.max(axis=0) / _NEAR_BLACK).clip(0, 1)
    guess = _DUST_UNIT * _GUESS * (whiteness**2 + blackness**2)
    values = pixel_unshuffle(np.stack([brightness - 128, saturation, guess]) * (1 / _DUST_UNIT))
    values -= (1 - _MEAN_KEPT) * local_mean(values)
    # A cascade is an odd function. Without this offset it could not mark both bright and dark.
    values[-4:] -= _GUESS
    return Encoded(values, ODDS_GAIN)


def dust_odds(cascade: Cascade, channels: Floats, passes: int = 1) -> Floats:
    """Return the log odds (H, W) that each pixel of a scan (C, H, W) is dust worth inpainting.

    `cascade` is the dust detector, and is averaged over `passes` flips and rotations.
    """
    return np.asarray(apply_cascade(cascade, channels, encode_dust, passes, padding="edge")[-1])
