"""A JPEG's blocks and ringing, and noise that was compressed with the picture."""

import math
from dataclasses import dataclass

from dictrestore.core.arrays import Floats
from dictrestore.core.errors import option
from dictrestore.noise.base import Description, Evidence, Finding, Noise, Place, Whitened, Wrapper
from dictrestore.noise.jpeg.cleaning import JpegDamage
from dictrestore.noise.jpeg.compression import (
    Compression,
    from_file,
    from_pixels,
    grid_coefficients,
)
from dictrestore.noise.jpeg.stored_noise import between_lines, grain_sigma
from dictrestore.noise.plain import NoNoise, WhiteNoise

__all__ = ["CleanedFirst", "Compressed", "JpegDamage", "find", "stronger_of"]

_STRONG_GAPS = 2.5  # times the level of the compression's own damage
_FAINTEST_GRAIN, _FAINTEST_GAPS = 3.0, 5.0  # levels of 8 bits; less may be the picture's own
_GRAIN_GAIN = 1.1


@dataclass(frozen=True)
class Compressed(Wrapper):
    """Noise in a JPEG that is stronger than its blocks and ringing, which go with it."""

    quality: int

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        return self.inner.whiten(channels, place)

    def describe(self, black: float, unit: float) -> Description:
        inner = self.inner.describe(black, unit)
        summary = f"{inner['summary']}, in a JPEG of quality about {self.quality}"
        return inner | {"summary": summary, "quality": self.quality}


@dataclass(frozen=True)
class CleanedFirst(Wrapper):
    """A compression's damage, and the noise that the user says is left without it."""

    damage: JpegDamage

    @property
    def changes_pixels(self) -> bool:
        return True

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        return self.inner.whiten(self.damage.whiten(channels, place).turn_back([]), place)


def stronger_of(evidence: Evidence, compression: Compression, noise: Noise) -> Noise:
    """The noise in a JPEG, or else its damage. Removing either takes most of the other."""
    planes = evidence.channel_count**0.5  # brightness is the sum of the channels, over this
    stored = grain_sigma(grid_coefficients(evidence, compression), compression.tables[0])
    # Under the compression's own level, so little of it is stored that fur passes for noise.
    if stored >= max(_FAINTEST_GRAIN * compression.step, compression.level()):
        # Noise that survived compression was rounded up to a whole step, so the level is raised.
        grain = WhiteNoise(_GRAIN_GAIN * planes * math.hypot(stored, compression.level()))
        noise = noise if noise.sigma > 0.85 * grain.sigma else grain
    if not noise.sigma:
        gaps = between_lines([sample.mean(axis=0) for sample in evidence.samples])
        is_strong = gaps > max(
            _STRONG_GAPS * compression.level(), _FAINTEST_GAPS * compression.step
        )
        noise = WhiteNoise(planes * gaps * is_strong)
    if noise.sigma > planes * compression.level():
        return Compressed(noise, compression.quality)
    return JpegDamage(compression, evidence.trained)


def find(evidence: Evidence) -> Finding:
    """The damage that the file's tables, or else the pixels, show."""
    compression = from_file(evidence) or from_pixels(evidence)
    if compression is not None and evidence.sigma is not None:
        return Finding(evidence.at_stated_level(JpegDamage(compression, evidence.trained)))
    if compression is not None:
        return Finding(stronger_of(evidence, compression, NoNoise()))
    if evidence.sigma:
        return Finding(WhiteNoise(evidence.sigma))
    advice = (
        "it is not a JPEG and shows no JPEG's blocks, so nothing was removed; "
        f"if it was resized since, give {option('sigma')}"
    )
    return Finding(NoNoise(), advice)
