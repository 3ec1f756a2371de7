"""The samples of a picture that noise is estimated from, and the estimate that results."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.origin import Origin
from dictrestore.tasks.denoise.noise import KINDS
from dictrestore.tasks.denoise.noise.base import FEWEST_BANDS, Grid, Noise, Place
from dictrestore.tasks.denoise.noise.blocks import ChannelStatistics

_SIDE = 96
_ACROSS = 3
_FEWEST = 6  # crops; small pages make up the number from other pages
_UNLIKE = 8.0  # a ratio of noise levels that the colours of one photograph do not reach
_ROUNDING_STEPS = 0.45  # a sigma of fewer steps than this is the rounding's own
_FLOAT_ROUNDING = 5e-7  # of a value; about what float32 arithmetic adds


@dataclass(frozen=True)
class SampleStatistics:
    """Samples of a picture with what is known of it. Every kind of noise is estimated from this."""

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
        """Return whether the preset is "fast", which gives up about 0.1 dB for speed."""
        return self.preset == "fast"

    @property
    def is_for_display(self) -> bool:
        """Return whether the values fit 8 bits, as in an ordinary picture and unlike raw data."""
        return self.step is not None or all(
            each.histogram.count <= 256 and each.histogram.step > 0.99 for each in self.per_channel
        )

    @property
    def channel_count(self) -> int:
        return len(self.samples[0])

    @property
    def may_be_colour(self) -> bool:
        return self.channel_count == 3 and self.origin.true_colour is not False

    @property
    def lowest(self) -> float:
        """Return the lowest value in any channel of the samples."""
        return min(each.histogram.lowest for each in self.per_channel)

    @property
    def white_sigma(self) -> float:
        """Return the root mean square of the channels' white noise levels."""
        return float(np.sqrt(np.mean([each.level.sigma**2 for each in self.per_channel])))

    @property
    def is_one_photograph(self) -> bool:
        """Return whether the channels may be colours, and have noise as alike as one sensor's."""
        levels = [each.level.sigma for each in self.per_channel] if self.may_be_colour else []
        return bool(levels) and max(levels) <= _UNLIKE * max(min(levels), self.whole / 2)

    @property
    def has_independent_channels(self) -> bool:
        """Return whether there are several channels, and they are neither colours nor bands."""
        return 1 < self.channel_count < FEWEST_BANDS and not self.may_be_colour

    @cached_property
    def least_visible(self) -> float:
        """Return the sigma of the faintest noise worth removing: in 8 bits, one grey level."""
        rounding = _ROUNDING_STEPS * self.per_channel[0].histogram.step
        precision = _FLOAT_ROUNDING * float(np.median(abs(self.crops[0])))
        return max(self.step or 0, rounding, precision, 1e-30)

    @property
    def places(self) -> list[Place]:
        return [Place(corner) for corner in self.corners or [(0, 0)] * len(self.samples)]

    @cached_property
    def _crops(self) -> tuple[list[Floats], list[list[int]]]:
        return spread_crops(self.samples, [place.corner for place in self.places])

    @cached_property
    def crops(self) -> list[Floats]:
        """Return a few small parts of the samples, for slow measurements.

        They lie evenly over the frame. If they may miss its brightest area, that is the last.
        """
        crops = self._crops[0]
        if 4 * sum(each.size for each in crops) > 3 * sum(each.size for each in self.samples):
            return crops
        return [*crops, _brightest(self.samples)]

    def across(self, levels: Sequence[float]) -> Grid | None:
        """Arrange one level for each of `crops` as a grid over the image; None for one crop."""
        rows = [[levels[index] for index in row] for row in self._crops[1]]
        return rows if len(rows) * len(rows[0]) > 1 else None

    def of_channel(self, index: int) -> "SampleStatistics":
        """Return the statistics of one channel alone."""
        return replace(self, samples=[sample[index : index + 1] for sample in self.samples])

    @cached_property
    def per_channel(self) -> list[ChannelStatistics]:
        """Return the histogram and the white noise level of each channel."""
        return [ChannelStatistics(planes) for planes in zip(*self.samples, strict=True)]

    def at_stated_level(self, noise: Noise) -> Noise:
        """Return `noise`, scaled to the user's sigma if there is one."""
        if self.sigma is None or noise.sigma == 0:
            return noise
        return noise.scaled(self.sigma / noise.sigma)


class Estimate(NamedTuple):
    """Noise, and what to tell the user of how it was found."""

    noise: Noise
    advice: str | None = None  # with `core.errors.option` marks


def spread_crops(
    samples: Sequence[Floats], corners: Sequence[tuple[int, int]]
) -> tuple[list[Floats], list[list[int]]]:
    """Return small crops that lie evenly over a frame, and a grid of their indices as they lie.

    `corners` places each of the samples (C, H, W) in the frame. Several pages take turns.
    """
    by_place: dict[tuple[int, int], list[Floats]] = {}
    for sample, (top, left) in zip(samples, corners, strict=True):
        for down in _spans(sample.shape[1]):
            for across in _spans(sample.shape[2]):
                place = top + down.start, left + across.start
                by_place.setdefault(place, []).append(sample[:, down, across])
    places = np.array(list(by_place))
    rows, columns = (_some(np.unique(each)) for each in places.T)
    nearest = [int(abs(places - (y, x)).sum(axis=1).argmin()) for y in rows for x in columns]
    pages, chosen = list(by_place.values()), list(dict.fromkeys(nearest))
    turns = range(len(chosen) * min(-(-_FEWEST // len(chosen)), *(len(pages[i]) for i in chosen)))
    stacks = [pages[chosen[turn % len(chosen)]] for turn in turns]
    parts = [stack[turn * len(stack) // len(turns)] for turn, stack in enumerate(stacks)]
    return parts, np.reshape([*map(chosen.index, nearest)], (len(rows), -1)).tolist()


def _brightest(samples: Sequence[Floats]) -> Floats:
    """Return the brightest of the squares that tile the samples, where photon noise is greatest."""
    side = min(_SIDE // 2, *(length for each in samples for length in each.shape[1:]))
    return max(squares(samples, side, side), key=lambda square: float(square.mean()))


def squares(samples: Sequence[Floats], side: int, stride: int) -> list[Floats]:
    """Return the square crops of images (C, H, W), `side` pixels wide and `stride` apart."""
    return [
        each[:, top : top + side, left : left + side]
        for each in samples
        for top in range(0, each.shape[1] - side + 1, stride)
        for left in range(0, each.shape[2] - side + 1, stride)
    ]


def _spans(length: int) -> list[slice]:
    """Return the middles of up to three equal parts of a length, or all of it if it is short."""
    count = min(length // _SIDE, _ACROSS)
    starts = [length * (2 * index + 1) // (2 * count) - _SIDE // 2 for index in range(count)]
    return [slice(start, start + _SIDE) for start in starts] if count > 1 else [slice(0, length)]


def _some(starts: Floats) -> Floats:
    """Return three of the starts, evenly spaced, or four where a large frame has many."""
    count = min(len(starts), _ACROSS + (len(starts) > 2 * _ACROSS))
    return starts[(2 * np.arange(count) + 1) * len(starts) // (2 * count)]


def estimate_kind(kind: str, stats: SampleStatistics) -> Estimate:
    """Estimate noise of the `kind` named, such as "photon" or "auto", from an image's samples.

    The names are the keys of `KINDS`. The result may be of a simpler kind than was asked for.
    """
    return resolve_name(f"{__package__}.{KINDS[kind]}")(stats)
