"""Tell dust from picture with a trained cascade.

The cascade gets brightness, saturation and a first guess: dirt is near white or near black. It
turns the guess into the log of the odds that filling each pixel does more good than harm.
"""

import numpy as np

from dictrestore.cascade import Cascade, run_cascade
from dictrestore.cascade.self_ensemble import self_ensemble_sum
from dictrestore.core.arrays import Floats
from dictrestore.imaging.pyramid import local_mean, pixel_shuffle, pixel_unshuffle

PLANES = 3
ODDS_GAIN = 2.0  # log odds for each unit that is left on the last plane
_MULTIPLE = 16  # of the sides that three levels and `local_mean` take
_UNIT = 20.0  # the cascade counts in this many levels of the 0-255 scale
_GUESS = 2.0  # the height of that guess, in those units
_NEAR_WHITE, _NEAR_BLACK = 85, 70  # levels from each
_MEAN_KEPT = 0.2  # enough of the local mean to tell how near white or black a mark is


def dust_input(channels: Floats) -> Floats:
    """Grey or RGB planes (C, H, W), 0-255, as the cascade's three, folded."""
    brightness = channels.mean(axis=0)
    saturation = 0.5 * np.ptp(channels, axis=0)
    whiteness = (1 - (255 - channels.min(axis=0)) / _NEAR_WHITE).clip(0, 1)
    blackness = (1 - channels.max(axis=0) / _NEAR_BLACK).clip(0, 1)
    guess = _UNIT * _GUESS * (whiteness**2 + blackness**2)
    seen = pixel_unshuffle(np.stack([brightness - 128, saturation, guess]) * np.float32(1 / _UNIT))
    seen -= (1 - _MEAN_KEPT) * local_mean(seen)
    # A cascade is an odd function. Without this offset it could not mark both bright and dark.
    seen[-4:] -= _GUESS
    return seen


def log_odds(residual: Floats) -> Floats:
    """From what the cascade leaves of `dust_input`; still folded."""
    return ODDS_GAIN * residual[-4:]


def dust_odds(cascade: Cascade, channels: Floats, passes: int = 1) -> Floats:
    """The log odds (H, W) for grey or RGB planes, as the mean over `passes` flips and turns."""

    def one_pass(view: Floats, _: int) -> Floats:
        _, height, width = view.shape
        padded = np.pad(view, ((0, 0), (0, -height % _MULTIPLE), (0, -width % _MULTIPLE)), "edge")
        return pixel_shuffle(log_odds(run_cascade(cascade, dust_input(padded))))[:, :height, :width]

    return np.asarray(self_ensemble_sum(one_pass, channels, passes)[0] / passes)
