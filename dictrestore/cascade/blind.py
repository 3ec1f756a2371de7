"""Find noise of any level and shape with a blind network, which is given no sigma.

The picture, less its local mean, is divided by a smooth map of its own strength, so the units do
not matter and the level may vary across the frame. The frame's `Profile` conditions the gates.
Trained models, users' among them, depend on every detail of `encode` and of `Profile`.

Noise is everywhere and detail is not. So in each band of frequencies, and at each brightness, the
quietest areas show the noise. Nothing is decided here: the network learns what the figures mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from dictrestore.cascade.inference import Encoded, apply_cascade
from dictrestore.cascade.weights import Cascade, shipped_cascade
from dictrestore.core.arrays import EqualByValue, Floats
from dictrestore.imaging.resample import (
    binomial,
    cell_means,
    double,
    halve,
    local_mean,
    padded_to,
    pixel_shuffle,
    pixel_unshuffle,
    smooth,
)
from dictrestore.imaging.statistics import capped

# The shipped models were trained with all of these.
_CELL = 8  # pixels
_OCTAVES = 3
_BRIGHTNESS_QUANTILES = (0, 0.25, 0.5, 0.75, 0.92, 1)
_QUIET, _QUIETEST = 0.2, 0.04  # quantiles
MAIN_BAND = 3  # the finest octave of the first plane


@dataclass(frozen=True, eq=False)
class Profile(EqualByValue):
    """The mean size of the detail in each band, where a frame is quiet."""

    brightness: Floats  # (bins,), rising
    quiet: Floats  # (bands, bins)
    quietest: Floats  # (bands,), whatever the brightness
    evenness: Floats  # (bands,): quiet areas over ordinary ones, near 1 if noise is all there is
    constant: float  # the share of the frame that has no detail at all
    black: float  # about the lowest value
    step: float  # between neighbouring values

    @staticmethod
    def of(samples: Sequence[Floats], step: float) -> "Profile":
        """Measure the noise statistics of an image from `samples`, which are crops of it.

        Each is decorrelated planes (C, H, W). `step` is the quantisation step of their values, or 0
        for floats.
        """
        cells = [_cells(padded_to(sample, 2 * _CELL)) for sample in samples]
        table = np.concatenate([each.reshape(len(each), -1) for each in cells], axis=1)
        varies = table[-1] > 0.9
        table = table[:, varies] if varies.sum() >= 16 else table
        table = table[:, np.argsort(table[0], kind="stable")]
        means, sizes = table[0], table[1:-1]
        edges = (np.array(_BRIGHTNESS_QUANTILES) * (len(means) - 1)).astype(int)
        bins = [slice(low, high + 1) for low, high in pairwise(edges)]
        levels = [np.quantile(sizes[:, each], (_QUIET, 0.6), axis=1) for each in bins]
        quiet, usual = np.stack(levels, axis=2).astype(np.float32)
        return Profile(
            np.array([means[each].mean() for each in bins]),
            quiet,
            np.quantile(sizes, _QUIETEST, axis=1).astype(np.float32),
            (quiet / (usual + 1e-20)).mean(axis=1),
            1 - float(varies.mean()),
            min(float(np.quantile(sample[0, ::3, ::3], 0.002)) for sample in samples),
            step,
        )

    @property
    def planes(self) -> int:
        """Return how many planes it describes: 1 for brightness alone, or 3 with colour."""
        return 3 if len(self.quiet) > MAIN_BAND + _OCTAVES else 1

    def quiet_at(self, brightness: Floats) -> Floats:
        """Return each band's quiet level at each value of a map (h, w), as (bands, h, w)."""
        places = np.interp(brightness, self.brightness, np.arange(len(self.brightness)))
        knots = np.arange(len(self.brightness), dtype=np.float32)[:, None, None]
        return np.tensordot(self.quiet, (1 - abs(places.astype(np.float32) - knots)).clip(0), 1)


def _cells(planes: Floats) -> Floats:
    """Return maps of the brightness, each band's mean size, and the share that varies, by cell.

    The bands are the finest detail across, down and diagonally, and then the octaves of the first
    plane and of the colour planes. Each map is smoothed over neighbouring cells.
    """
    phases = pixel_unshuffle(planes[:1])
    top, bottom = phases[0] - phases[1], phases[2] - phases[3]
    left, right = phases[0] - phases[2], phases[1] - phases[3]
    finest = cell_means(abs(np.stack([top + bottom, left + right, top - bottom])) / 2, _CELL // 2)
    octaves, level = [], planes
    for octave in range(_OCTAVES):
        unshuffled = pixel_unshuffle(level)
        level = halve(unshuffled)
        octaves.append(cell_means(abs(pixel_shuffle(unshuffled - double(level))), _CELL >> octave))
    colours = [each[1:].mean(axis=0, keepdims=True) for each in octaves if len(planes) > 1]
    varies = (finest.sum(axis=0, keepdims=True) > 0).astype(np.float32)
    rows = [cell_means(planes[:1], _CELL), finest, *(each[:1] for each in octaves), *colours]
    return binomial(np.concatenate([*rows, varies]), 1)


CONDITIONING_MAPS = {1: 23, 3: 32}  # by the number of planes
_SHAVED = 0.5, 0.7  # shares of the local detail, between which a point gives way to a spike
_SHIFTS = (0, 0), (5, 11), (10, 6), (15, 1)  # of each pass against the grid of 16 pixels


def encode(planes: Floats, profile: Profile, is_noisy: bool) -> Encoded:
    """Return the blind denoising network's input: the planes, normalised, and conditioning maps.

    `planes` (C, H, W) are decorrelated, with sides that are multiples of 16. `profile` has the
    noise statistics of the whole image. `is_noisy` tells the network that there is noise; otherwise
    it is free to conclude that there is none.
    """
    unshuffled = pixel_unshuffle(planes)
    sizes = abs(unshuffled[:4] - double(halve(unshuffled[:4]))).mean(axis=0, keepdims=True)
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
    maps = np.broadcast_arrays(*(2 * ratios / (ratios + 1)), 4 * unit / (4 * unit + height), *facts)
    units = 4 * double(pixel_shuffle(double(unit[None])))
    units = np.tile(units, (len(planes), 1, 1))
    return Encoded(detail / units, units, np.stack(maps))


def blind_noise(
    planes: Floats,
    profile: Profile | None = None,
    is_noisy: bool = True,
    passes: int = 1,
    cascade: Cascade | None = None,
) -> Floats:
    """Return the noise to subtract from one plane (1, H, W), or from three opponent-colour planes.

    `profile` has the noise statistics of the whole image, if the planes are only a part of it.
    Unless `is_noisy`, the network may conclude that there is no noise. The result is the mean of
    `passes` flips and rotations, by the shipped network unless a `cascade` is given. It has no
    local mean.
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
