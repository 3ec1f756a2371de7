"""Find noise of any level and shape with a blind network, which is given no sigma.

The picture, less its local mean, is divided by a smooth map of its own strength, so the units do
not matter and the level may vary across the frame. The frame's `Profile` conditions the gates.
Trained models, users' among them, depend on every detail of `encode` and of `Profile`.
"""

from functools import partial

import numpy as np

from dictrestore.cascade.inference import Encoded, apply_cascade
from dictrestore.cascade.profile import MAIN_BAND, Profile, finest_octave
from dictrestore.cascade.weights import Cascade, shipped_cascade
from dictrestore.core.arrays import Floats
from dictrestore.imaging.pyramid import (
    binomial,
    cell_means,
    double,
    local_mean,
    pixel_shuffle,
    pixel_unshuffle,
    smooth,
)
from dictrestore.imaging.statistics import capped

CONDITIONING_MAPS = {1: 23, 3: 32}  # by the number of planes
_SHAVED = 0.5, 0.7  # shares of the local detail, between which a point gives way to a spike
_SHIFTS = (0, 0), (5, 11), (10, 6), (15, 1)  # of each pass against the grid of 16 pixels


def encode(planes: Floats, profile: Profile, is_noisy: bool) -> Encoded:
    """Return the network's input for planes whose sides are multiples of 16.

    `is_noisy` tells it that there is noise. Otherwise it is free to conclude that there is none.
    """
    unshuffled = pixel_unshuffle(planes)
    sizes = abs(finest_octave(unshuffled[:4])).mean(axis=0, keepdims=True)
    local = binomial(cell_means(sizes, 2), 3)[0]  # for each 4x4 pixels, as the conditioning is
    brightness = binomial(cell_means(planes[:1], 4), 3)[0]
    quiet = profile.quiet_at(brightness)
    # Midway between the frame's noise and the local detail, each of which may be far off.
    least = max(0.2 * profile.step, 0.05 * float(profile.quiet[MAIN_BAND].mean()), 1e-12)
    local = local + least
    unit = 1.6 * local * np.sqrt((quiet[MAIN_BAND] / local).clip(0.04, 2))
    # A cascade copies only to about a part in a hundred, so it must not meet much larger values.
    detail = unshuffled - local_mean(unshuffled)
    unit = np.hypot(unit, 0.04 * binomial(cell_means(abs(detail[:1]), 2), 3)[0])
    height = (brightness - profile.black).clip(0)
    relative = [*quiet, *profile.quietest[:, None, None] * np.ones_like(unit), local]
    ratios = np.stack([*relative, np.full_like(unit, profile.step)]) / unit
    facts = np.array([*(3 * profile.evenness - 2), profile.constant, is_noisy], np.float32)
    conditioning = np.concatenate(
        [
            2 * ratios / (ratios + 1),
            (4 * unit / (4 * unit + height))[None],
            facts[:, None, None] * np.ones_like(unit),
        ]
    )
    units = 4 * double(pixel_shuffle(double(unit[None])))
    units = np.tile(units, (len(planes), 1, 1))
    return Encoded(detail / units, units, conditioning)


def blind_noise(
    planes: Floats,
    profile: Profile | None = None,
    is_noisy: bool = True,
    passes: int = 1,
    cascade: Cascade | None = None,
) -> Floats:
    """Return the noise in one plane (1, H, W), or in the three opponent planes of a photograph.

    `profile` is that of their frame, if they are only a part of it. The result is a self-ensemble
    of `passes`, by the shipped network unless a `cascade` is given. It has no local mean.
    """
    cascade = cascade or shipped_cascade("cascade-blind", "grey" if len(planes) == 1 else "colour")
    profile = profile or Profile.of([planes], 0)
    planes = capped(planes, 2 * float(profile.quiet[MAIN_BAND].max()) or np.inf)
    encoder = partial(encode, profile=profile, is_noisy=is_noisy)
    noise = apply_cascade(cascade, planes, encoder, passes, shifts=_SHIFTS)
    noise *= _outside_points(planes, noise)
    return noise - smooth(noise)


def _outside_points(planes: Floats, noise: Floats) -> Floats:
    """Return a gain, 0 to 1, that stops the network from shaving bright sharp stars.

    There it removes far more than elsewhere, yet only a small part of the detail. A spike of noise
    is removed nearly whole.
    """
    detail = planes[:1] - smooth(planes[:1], 2)
    removed, contrast = np.sqrt(binomial(np.square([noise[0], detail[0]]), 2)) + 1e-30
    usual = 2 * np.quantile(abs(noise[0, ::3, ::3]), 0.9)
    is_point = ((_SHAVED[1] - removed / contrast) / (_SHAVED[1] - _SHAVED[0])).clip(0, 1)
    return 1 - is_point * (1 - np.square(np.minimum(usual / removed, 1)))
