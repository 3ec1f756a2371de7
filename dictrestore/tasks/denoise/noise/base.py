"""What noise is, as the pipeline sees it.

Methods know only white Gaussian noise of a given sigma, in decorrelated planes. Every other kind is
recast as that, and the result is turned back. `channels` are float32 (C, H, W), as in the file but
on the 0-255 scale, and so are levels of noise.

The two noises that need no recasting: white noise of one level, and none.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.imaging.colour import to_channels, to_planes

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
    inverse_transform: Callable[[Sequence[Floats]], Floats]  # from the restored layers to channels

    def then(self, finish: Callable[[Floats], Floats]) -> "Whitened":
        """The same, with one more step on the way back."""
        return Whitened(self.layers, lambda results: finish(self.inverse_transform(results)))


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
    def median_flux(self) -> float:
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

    @property
    def has_level(self) -> bool:
        """Whether it can be stronger or weaker, which dead pixels, say, cannot."""
        return self.sigma > 0 or self.scaled(1) != self.scaled(2)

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
    def median_flux(self) -> float:
        return self.inner.median_flux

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


def rounded(value: float) -> str:
    """A figure for a summary: three digits, and no exponent in the range of 16 bits."""
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def typical(values: Sequence[float]) -> float:
    """The median of those that are not zero."""
    return float(np.median([value for value in values if value] or [0]))


@dataclass(frozen=True)
class WhiteNoise(Noise):
    """y = x + level n, with n independent, Gaussian and of unit variance. The level may be zero."""

    level: float

    @property
    def kind(self) -> str:
        return "white"

    @property
    def sigma(self) -> float:
        return self.level

    def scaled(self, factor: float) -> "WhiteNoise":
        return WhiteNoise(self.level * factor)

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        return Whitened([(to_planes(channels), self.level)], lambda done: to_channels(done[0]))

    def describe(self, black: float, unit: float) -> Description:
        sigma = self.level * unit
        return {"kind": "white", "summary": f"white, sigma {rounded(sigma)}", "sigmas": [sigma]}


@dataclass(frozen=True)
class NoNoise(Noise):
    """Leaves the method nothing to do."""

    has_grain: bool = False  # there is some to see, which was taken for the picture's own

    @property
    def kind(self) -> str:
        return "none"

    @property
    def sigma(self) -> float:
        return 0.0

    def scaled(self, factor: float) -> "NoNoise":
        return self

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        return Whitened([], lambda _: channels)

    def describe(self, black: float, unit: float) -> Description:
        return {"kind": "none", "summary": "none"}
