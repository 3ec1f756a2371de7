"""The noise that deblurring must allow for.

Undoing a blur magnifies whatever the blur does not explain. Too high a level costs a little detail,
but too low a one ruins the picture, so the level is that of the worst part of the noise.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.origin import Origin
from dictrestore.imaging.colour import to_planes
from dictrestore.imaging.patches import Window
from dictrestore.pipeline.source import Source
from dictrestore.tasks.deblur.spectrum import Spectrum, stopped_noise
from dictrestore.tasks.denoise.task import Noise, NoNoise, Place, estimate_as, estimate_sigma

# No real PSF is exact, and its error acts as noise of about this share of the contrast.
_PSF_ERROR = 0.006
_LEFT_IN_A_JPEG = 2.4  # times the root of its level, once it has been cleaned
# Where a PSF stops nearly all, some of the scene still shows. Up to this many times the white
# noise, what is found there is taken for that.
_STILL_WHITE = 1.8
_CAUTION, _MOST_EXCESS = 1.3, 5.0


@dataclass(frozen=True)
class Cleaner:
    """Hands out windows of a page without a JPEG's blocks and ringing, which would be sharpened."""

    source: Source
    damage: Noise
    description: dict[str, Any] | None = None

    def __call__(self, window: Window) -> Floats:
        place = Place((window[0].start, window[1].start))
        layers, inverse_transform = self.damage.whiten(self.source.planes(window), place)
        return inverse_transform([planes for planes, _ in layers])


def find_cleaner(source: Source, origin: Origin) -> Cleaner:
    """The blocks show in the pixels too, if the JPEG has since been saved as something else."""
    if origin.quantisation or source.pixels.dtype == np.uint8:
        found = estimate_as("jpeg", [source], origin)
        if found.noise.changes_pixels:
            return Cleaner(source, found.noise, found.description)
    return Cleaner(source, NoNoise())


def white_level(cleaner: Cleaner) -> float:
    """On the 0-255 scale, as are all levels here."""
    source, damage = cleaner.source, cleaner.damage
    left = _LEFT_IN_A_JPEG * math.sqrt(damage.sigma) if damage.kind == "jpeg" else damage.sigma
    return max(estimate_sigma([to_planes(sample) for sample in source.samples]), left)


def level_under(kernel: Floats, crop: Floats, ignored: Mask, white: float) -> float:
    """The level for this kernel, from the channels of a `crop` and the `white_level`.

    A camera's grain and photon noise are far stronger than their white part where it matters.
    """
    planes = to_planes(crop)[:3]
    stopped = max(stopped_noise(plane, kernel, ignored) for plane in planes)
    if stopped <= _STILL_WHITE * white:
        return max(white, stopped / _CAUTION)
    unexplained = max(Spectrum(plane).noise_to_allow_for(kernel) for plane in planes)
    return max(stopped, min(_CAUTION * unexplained, _MOST_EXCESS * stopped))


def psf_error(source: Source) -> float:
    """The least level to assume, unless one is given."""
    return _PSF_ERROR * source.scaling.occupied / source.scaling.unit
