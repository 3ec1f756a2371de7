"""What noise is, as the pipeline sees it.

Methods know only white Gaussian noise of a given sigma, in decorrelated planes. Every other kind is
recast as that, and the result is turned back. `channels` are float32 (C, H, W), as in the file but
on the 0-255 scale, and so are levels of noise.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.origin import Origin
from dictrestore.imaging.bases import dct_basis
from dictrestore.imaging.crops import Crops, spread_crops
from dictrestore.noise.fine import Reading

Description = dict[str, Any]
Grid = list[list[float]]


class Place(NamedTuple):
    """Where in its picture some channels lie, and what the method needs of them."""

    corner: tuple[int, int] = (0, 0)
    smallest: int = 24  # no layer is reduced below this a side
    unknown: Mask | None = None  # the pixels that were interpolated, not measured
    in_stack: bool = False  # the layers will be denoised together with those of other pages


class Whitened(NamedTuple):
    """Noisy channels as any number of problems in white noise."""

    layers: Sequence[tuple[Floats, float]]  # planes, and the sigma of the white noise in them
    turn_back: Callable[[Sequence[Floats]], Floats]  # from the restored layers to channels

    def then(self, finish: Callable[[Floats], Floats]) -> "Whitened":
        """The same, with one more step on the way back."""
        return Whitened(self.layers, lambda results: finish(self.turn_back(results)))


class Noise(ABC):
    """The noise of one picture: a plain value, so one serves every tile, or every page."""

    @property
    @abstractmethod
    def kind(self) -> str:
        """One of `KINDS`, or "none"."""

    @property
    @abstractmethod
    def sigma(self) -> float:
        """The typical level. It is reported, and methods choose their parameters by it."""

    @property
    def least_sigma(self) -> float:
        """The level of the quietest channel that has any noise."""
        return self.sigma

    @property
    def light(self) -> float:
        """For counts of photons, how far the typical pixel is above no light at all."""
        return np.inf

    @property
    def alone(self) -> Callable[[Floats], Floats] | None:
        """If the layers that a stack gets are not white: what cleans any planes of them."""
        return None

    @property
    def across(self) -> Grid | None:
        """The standard deviation in parts of the frame, where it was measured part by part."""
        return None

    @property
    def is_mixed(self) -> bool:
        """Whether the method's result is only mixed with another, and so needs less effort."""
        return False

    @property
    def changes_pixels(self) -> bool:
        """Whether there is anything to remove."""
        return self.sigma > 0

    @abstractmethod
    def scaled(self, factor: float) -> "Noise":
        """The same noise, `factor` times as strong."""

    @abstractmethod
    def whiten(self, channels: Floats, place: Place) -> Whitened:
        """Recast `channels`, without writing to them."""

    @abstractmethod
    def describe(self, black: float, unit: float) -> Description:
        """The report's `noise`, with `kind` and `summary`, where level x reads black + unit x."""


@dataclass(frozen=True)
class Wrapper(Noise):
    """Noise that adds a step before or after another's. Mixtures are made so."""

    inner: Noise

    @property
    def kind(self) -> str:
        return self.inner.kind

    @property
    def least_sigma(self) -> float:
        return self.inner.least_sigma

    @property
    def light(self) -> float:
        return self.inner.light

    @property
    def alone(self) -> Callable[[Floats], Floats] | None:
        return self.inner.alone

    @property
    def across(self) -> Grid | None:
        return self.inner.across

    @property
    def is_mixed(self) -> bool:
        return self.inner.is_mixed

    @property
    def sigma(self) -> float:
        return self.inner.sigma

    @property
    def changes_pixels(self) -> bool:
        return self.inner.changes_pixels

    def scaled(self, factor: float) -> Self:
        return replace(self, inner=self.inner.scaled(factor))

    def describe(self, black: float, unit: float) -> Description:
        return self.inner.describe(black, unit)


@dataclass(frozen=True)
class Evidence:
    """What noise is estimated from."""

    samples: Sequence[Floats]  # channels that stand for the whole picture, or stack
    corners: Sequence[tuple[int, int]] = ()  # of each sample in its page, if not (0, 0)
    origin: Origin = field(default_factory=Origin)
    sigma: float | None = None  # the typical level, if the user gave it
    trained: bool = True  # whether a shipped model may stand in for the method
    preset: str = "default"
    step: float | None = None  # the size of one level, if the file has 8 bits
    whole: float = 0.0  # the size of one whole number, if the file holds those
    zero: float = 0.0  # where the file's own 0 lies

    @property
    def hurried(self) -> bool:
        """Whether time counts for more than a tenth of a dB."""
        return self.preset == "fast"

    @property
    def is_for_display(self) -> bool:
        """Whether it has no more than 8 bits, whatever its type: a picture, more than data."""
        return self.step is not None or all(
            each.levels.count <= 256 and each.levels.step > 0.99 for each in self.readings
        )

    @property
    def channel_count(self) -> int:
        return len(self.samples[0])

    @property
    def may_be_colour(self) -> bool:
        return self.channel_count == 3 and self.origin.true_colour is not False

    @property
    def places(self) -> list[Place]:
        return [Place(corner) for corner in self.corners or [(0, 0)] * len(self.samples)]

    @cached_property
    def _crops(self) -> Crops:
        return spread_crops(self.samples, [place.corner for place in self.places])

    @property
    def crops(self) -> list[Floats]:
        """A few parts of the samples, spread over the frame, for what is slow to measure."""
        return self._crops.parts

    def across(self, levels: Sequence[float]) -> Grid | None:
        """A level for each crop, in rows as they lie in the frame; None if that is too small."""
        rows = [[levels[index] for index in row] for row in self._crops.grid]
        return rows if len(rows) * len(rows[0]) > 1 else None

    def of_channel(self, index: int) -> "Evidence":
        """The evidence of one channel alone."""
        return replace(self, samples=[sample[index : index + 1] for sample in self.samples])

    @cached_property
    def readings(self) -> list[Reading]:
        """The fine noise of each channel."""
        return [Reading(planes) for planes in zip(*self.samples, strict=True)]

    def at_stated_level(self, noise: Noise) -> Noise:
        """`noise`, scaled to the user's sigma if there is one."""
        if self.sigma is None or noise.sigma == 0:
            return noise
        return noise.scaled(self.sigma / noise.sigma)


class Finding(NamedTuple):
    """Noise, and what to tell the user of how it was found."""

    noise: Noise
    advice: str | None = None  # with `core.errors.option` marks


# One entry of the table of kinds. It may find a simpler kind than its own.
NoiseKind = Callable[[Evidence], Finding]


def mixed(matrix: Floats, channels: Floats) -> Floats:
    """Planes that are the rows of `matrix` times `channels`."""
    return (matrix @ channels.reshape(len(channels), -1)).reshape(-1, *channels.shape[1:])


def to_planes(channels: Floats) -> Floats:
    """Channels in the decorrelated space of `imaging.colour`."""
    return mixed(dct_basis(len(channels)).T, channels) if len(channels) > 1 else channels


def to_channels(planes: Floats) -> Floats:
    """The inverse of `to_planes`."""
    return mixed(dct_basis(len(planes)), planes) if len(planes) > 1 else planes


def rounded(value: float) -> str:
    """A figure for a summary: three digits, and no exponent in the range of 16 bits."""
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def typical(values: Sequence[float]) -> float:
    """The median of those that are not zero."""
    return float(np.median([value for value in values if value] or [0]))
