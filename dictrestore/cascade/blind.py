"""Find noise of any level and shape with a cascade that is told nothing.

The picture, less its local mean, is divided by a smooth map of its own strength, so the units do
not matter and the level may vary across the frame. The gates get the frame's `Profile` as hints.
"""

from typing import NamedTuple

import numpy as np

from dictrestore.cascade.profile import MAIN_BAND, Profile, finest_octave
from dictrestore.cascade.running import run_cascade
from dictrestore.cascade.self_ensemble import self_ensemble_sum
from dictrestore.cascade.weights import shipped_cascade
from dictrestore.core.arrays import Floats
from dictrestore.imaging.pyramid import (
    binomial,
    cell_means,
    double,
    local_mean,
    padded_to,
    pixel_shuffle,
    pixel_unshuffle,
    smooth,
)
from dictrestore.imaging.statistics import capped

CONDITIONING_MAPS = {1: 23, 3: 32}  # by the number of planes
_MULTIPLE = 16


class Seen(NamedTuple):
    """A picture as a blind cascade takes it."""

    detail: Floats  # folded, and in `units`
    units: Floats  # folded too, and in the picture's own
    conditioning: Floats


def as_seen(planes: Floats, profile: Profile, is_noisy: bool) -> Seen:
    """From planes whose sides are multiples of 16. `is_noisy` says that they are known to be."""
    unshuffled = pixel_unshuffle(planes)
    sizes = abs(finest_octave(unshuffled[:4])).mean(axis=0, keepdims=True)
    local = binomial(cell_means(sizes, 2), 3)[0]  # for each 4x4 pixels, as hints are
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
    return Seen(detail / units, units, conditioning)


def blind_noise(planes: Floats, profile: Profile | None = None, is_noisy: bool = True) -> Floats:
    """What to subtract from one plane (1, H, W), or from the three opponent planes of a photograph.

    `profile` is that of their frame, if they are only a part of it. Local means are kept.
    """
    channels, height, width = planes.shape
    cascade = shipped_cascade("cascade-blind", "grey" if channels == 1 else "colour")
    profile = profile or Profile.of([planes], 0)
    planes = capped(planes, 2 * float(profile.quiet[MAIN_BAND].max()) or np.inf)
    seen = as_seen(padded_to(planes, _MULTIPLE), profile, is_noisy)
    left = run_cascade(cascade, seen.detail, seen.conditioning)
    noise = pixel_shuffle(left * seen.units)[:, :height, :width]
    return noise - smooth(noise)


def mean_blind_noise(planes: Floats, profile: Profile | None, views: int) -> Floats:
    """The mean of `blind_noise` over up to 4 flips, each moved against the cascade's grid."""

    def shifted(view: Floats, index: int) -> Floats:
        top, left = 5 * index % _MULTIPLE, 11 * index % _MULTIPLE
        padded = np.pad(view, ((0, 0), (top, 0), (left, 0)), "symmetric") if index else view
        return blind_noise(padded, profile)[:, top:, left:]

    profile = profile or Profile.of([planes], 0)
    return self_ensemble_sum(shifted, planes, views) / np.float32(views)
