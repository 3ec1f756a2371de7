"""What a `Noise` is, and the simplest kinds: white noise of one level, and none.

Methods know only white Gaussian noise of a given sigma, in decorrelated planes. Every other kind is
transformed into that, and the result is transformed back. Throughout the package, `channels` are
float32 (C, H, W), as in the file but on the 0-255 scale, and noise levels are on that scale too.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.imaging.colour import to_channels, to_planes

Description = dict[str, Any]
Grid = list[list[float]]

# So many channels are taken for the bands of a spectrum. Fewer may be stains, which share nothing.
FEWEST_BANDS = 7
_MOST_LISTED = 8  # channels, in a summary


class Place(NamedTuple):
    """Where in its picture some channels lie, and what the method needs of them."""

    corner: tuple[int, int] = (0, 0)
    smallest: int = 24  # no layer is reduced below this many pixels a side
    unknown: Mask | None = None  # the pixels that were interpolated, not measured
    in_stack: bool = False  # the layers will be denoised together with those of other pages


class Whitened(NamedTuple):
    """Noisy channels as any number of problems in white noise."""

    layers: Sequence[tuple[Floats, float]]  # planes, and the sigma of the white noise in them
    inverse_transform: Callable[[Sequence[Floats]], Floats]  # from the restored layers to channels

    def then(self, finish: Callable[[Floats], Floats]) -> "Whitened":
        """Return a copy whose inverse transform also applies `finish` to the restored channels."""
        return Whitened(self.layers, lambda results: finish(self.inverse_transform(results)))


def joined(parts: Sequence[Whitened], finish: Callable[[list[Floats]], Floats]) -> Whitened:
    """Concatenate the layers of several whitened images into one `Whitened`.

    Its inverse transform inverts each of the `parts`, and passes their channels to `finish`.
    """

    def inverse_transform(results: Sequence[Floats]) -> Floats:
        each = iter(results)
        return finish([part.inverse_transform([next(each) for _ in part.layers]) for part in parts])

    return Whitened([layer for part in parts for layer in part.layers], inverse_transform)


class Noise(ABC):
    """The noise of one picture: a plain value, so one serves every tile, or every page.

    A noise may be made of `parts`. Each property is then that of its parts, unless overridden.
    """

    @property
    def parts(self) -> Sequence["Noise"]:
        """Return the noises that this one is made of."""
        return ()

    @property
    def kind(self) -> str:
        """Return one of `KINDS`, or "none"."""
        kinds = [part.kind for part in self.parts if part.kind != "none"]
        return max(kinds, key=kinds.count, default="none")

    @property
    def sigma(self) -> float:
        """Return the standard deviation of the white noise that is left after `whiten`."""
        return typical([part.sigma for part in self.parts])

    @property
    def channel_sigmas(self) -> Sequence[float]:
        """Return the true standard deviation of a pixel in each channel, or one for all."""
        return [each for part in self.parts for each in part.channel_sigmas] or [self.sigma]

    @property
    def channel_model(self) -> str | None:
        """Return how channels that each have their own noise are related, if they do."""
        return next(filter(None, (part.channel_model for part in self.parts)), None)

    @property
    def least_sigma(self) -> float:
        """Return the sigma of the quietest channel that has any noise."""
        return min(filter(None, (part.least_sigma for part in self.parts)), default=self.sigma)

    @property
    def median_flux(self) -> float:
        """Return the median pixel's height above the dark level; infinite for additive noise."""
        return min((part.median_flux for part in self.parts), default=np.inf)

    @property
    def alone(self) -> Callable[[Floats], Floats] | None:
        """Return a denoiser of planes (C, H, W) for use in stacks; None if `whiten` suffices.

        Only noise that cannot be made white needs one.
        """
        return next(filter(None, (part.alone for part in self.parts)), None)

    @property
    def across(self) -> Grid | None:
        """Return the standard deviation on a coarse grid over the image, if that was measured."""
        return next(filter(None, (part.across for part in self.parts)), None)

    @property
    def is_mixed(self) -> bool:
        """Return whether the method's result is blended with another, and so needs less effort."""
        return bool(self.parts) and all(part.is_mixed for part in self.parts)

    @property
    def changes_pixels(self) -> bool:
        """Return whether there is anything to remove."""
        return self.sigma > 0 or any(part.changes_pixels for part in self.parts)

    @property
    def has_level(self) -> bool:
        """Return whether the noise has a strength to scale, which dead pixels, say, do not."""
        return self.sigma > 0 or self.scaled(1) != self.scaled(2)

    @abstractmethod
    def scaled(self, factor: float) -> "Noise":
        """Return the same noise, `factor` times as strong."""

    @abstractmethod
    def whiten(self, channels: Floats, place: Place) -> Whitened:
        """Transform noisy `channels` (C, H, W) into layers whose noise is white and Gaussian.

        `place` says where in the image they lie. The result also holds the inverse transform, to
        apply to the denoised layers. `channels` is not written to.
        """

    def describe(self, black: float, unit: float) -> Description:
        """Return the report's fields for this noise, in the image's units.

        The value x on the 0-255 scale is `black` + `unit` x in the image.
        """
        return self._fields(sigma_summary(self.kind, [self.sigma * unit]), unit)

    def _fields(self, summary: str, unit: float, **own: Any) -> Description:
        """Return the fields that most kinds report, with any of their `own` added or replaced."""
        return {"kind": self.kind, "summary": summary, "sigmas": [self.sigma * unit], **own}

    def report(self, black: float, unit: float, channels: int = 1) -> Description:
        """Return the report's whole `noise` entry, for an image with so many `channels`.

        The value x on the 0-255 scale is `black` + `unit` x in the image.
        """
        sigmas = np.resize(self.channel_sigmas, channels) * unit
        shared = None if channels == 1 else "bands" if channels >= FEWEST_BANDS else "colours"
        return {
            **{"brightness": None, "sigmas": [0.0], "colour_ratio": 1.0, "correlation": 1.0},
            **self.describe(black, unit),
            "pixel_sigma": typical(self.channel_sigmas) * unit,  # under `sigma` for coarse noise
            "channel_sigmas": sigmas.tolist(),
            "channel_model": self.channel_model or shared,
        }


@dataclass(frozen=True)
class Wrapper(Noise):
    """Noise that adds a step before or after those of an `inner` noise."""

    inner: Noise

    @property
    def parts(self) -> Sequence[Noise]:
        return (self.inner,)

    def scaled(self, factor: float) -> Self:
        return replace(self, inner=self.inner.scaled(factor))

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        return self.inner.whiten(channels, place)

    def describe(self, black: float, unit: float) -> Description:
        return self.inner.describe(black, unit)


@dataclass(frozen=True)
class Prefilter(Wrapper):
    """An artefact, such as stripes, that a filter of its own removes before the `inner` noise."""

    strength: float = field(default=1.0, kw_only=True)  # the share that is removed, 0 to 1
    is_gradual: ClassVar[bool] = True  # if not, it is removed wholly or not at all

    @property
    def changes_pixels(self) -> bool:
        return self.strength > 0

    def scaled(self, factor: float) -> Self:
        strength = min(self.strength * factor, 1) if self.is_gradual else float(factor > 0)
        return replace(super().scaled(factor), strength=strength)

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        return self.inner.whiten(self.filtered(channels, place.unknown), place)

    def describe(self, black: float, unit: float) -> Description:
        own, rest = self.describe_artefact(unit), self.inner.describe(black, unit)
        if self.inner.changes_pixels:
            own["summary"] += f"; then {rest['summary']}"
        return {"kind": self.kind, **own, "rest": rest}

    @abstractmethod
    def filtered(self, channels: Floats, unknown: Mask | None = None) -> Floats:
        """Return the channels without the artefact. The `unknown` pixels were not measured."""

    @abstractmethod
    def describe_artefact(self, unit: float) -> Description:
        """Return the report's `summary` of the artefact alone, and any fields of its own.

        `unit` is the size of one level of the 0-255 scale, in the image's units.
        """


@dataclass(frozen=True)
class WhiteNoise(Noise):
    """y = x + sigma n, with n independent, Gaussian and of unit variance. Sigma may be zero."""

    sigma: float = 0.0
    kind = "white"

    def scaled(self, factor: float) -> "WhiteNoise":
        return WhiteNoise(self.sigma * factor)

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        return Whitened([(to_planes(channels), self.sigma)], lambda done: to_channels(done[0]))


@dataclass(frozen=True)
class NoNoise(Noise):
    """The absence of noise, which leaves the method nothing to do."""

    has_grain: bool = False  # there is some to see, which was taken for the picture's own

    def scaled(self, factor: float) -> "NoNoise":
        return self

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        return Whitened([], lambda _: channels)

    def describe(self, black: float, unit: float) -> Description:
        return {"kind": "none", "summary": "none"}


def rounded(value: float) -> str:
    """Return a figure for a summary: three digits, and no exponent in the range of 16 bits."""
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def typical(values: Sequence[float]) -> float:
    """Return the median of the values that are not zero, or zero if all are."""
    return float(median([value for value in values if value] or [0]))


def sigma_summary(kind: str, sigmas: Sequence[float], model: str = "colours") -> str:
    """Return a line for the report that names a `kind` of noise and its sigma in each channel.

    `model` says how several channels are related: "colours", "bands" or "independent".
    """
    levels = ", ".join(map(rounded, sigmas))
    if len(sigmas) == 1:
        return f"{kind}, sigma {levels}"
    if len(sigmas) > _MOST_LISTED:
        levels = f"{rounded(min(sigmas))} to {rounded(max(sigmas))}"
    how = "apart, as independent" if model == "independent" else f"together, as {model}"
    return f"{kind}, sigma {levels} by channel, restored {how}"
