"""The table of shipped cascades: for each its damage, its size and its schedule.

A row may start from an earlier row. One that names no file is only such a stepping stone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dictrestore.cascade import Cascade
from dictrestore.cascade.blind import CONDITIONING_MAPS
from dictrestore.cascade.training.blind_examples import BlindExamples
from dictrestore.cascade.training.descent import Draw
from dictrestore.cascade.training.dust_examples import dust_example, dust_loss
from dictrestore.cascade.training.enlarging_examples import reduced_example
from dictrestore.cascade.training.examples import Crops, noisy_example
from dictrestore.cascade.training.gradient import Loss, log_error
from dictrestore.cascade.training.jpeg_examples import jpeg_example
from dictrestore.cascade.training.screen_examples import screen_example
from dictrestore.cascade.training.stack_examples import PageCrops
from dictrestore.cascade.training.start import regrown, untrained_cascade
from dictrestore.core.arrays import Floats
from dictrestore.imaging.colour import decorrelate
from dictrestore.simulate import scenes


@dataclass
class Pictures:
    """The training pictures, in the forms that the simulators take."""

    rgb: Sequence[Floats]  # (H, W, 3), 0-255

    @cached_property
    def planes(self) -> list[Floats]:
        return [decorrelate(each) for each in self.rgb]

    @cached_property
    def greys(self) -> Crops:
        return Crops(self.planes, 1)

    @cached_property
    def colours(self) -> Crops:
        return Crops(self.planes, 3)

    @cached_property
    def with_print(self) -> Crops:
        rng = np.random.default_rng(1)
        pages = [decorrelate(scenes.text(rng, size)) for size in (12, 28) * 75]
        return Crops(self.planes + pages, 1)


Start = Callable[[dict[str, Cascade]], Cascade]  # from the rows before, by name
Damage = Callable[[Pictures], Draw]


@dataclass(frozen=True)
class Row:
    name: str
    start: Start
    damage: Damage
    iterations: int
    rate: float
    stored_as: str = ""  # FILE/CASCADE
    seed: int = 0
    loss: Loss = log_error


def new(channels: int, widths: Sequence[int], levels: Sequence[int], side: int = 2) -> Start:
    return lambda _: untrained_cascade(channels, widths, levels, np.random.default_rng(0), side)


def after(
    name: str, levels: Sequence[int] = (), conditioning: int = 0, widths: Sequence[int] = ()
) -> Start:
    return lambda done: regrown(done[name], levels, conditioning, widths) if levels else done[name]


def alternating(steps: int) -> list[int]:
    return [index % 2 for index in range(steps)]


def white_grey(pictures: Pictures) -> Draw:
    return partial(noisy_example, pictures.greys)


def white_colour(pictures: Pictures) -> Draw:
    return partial(noisy_example, pictures.colours)


def white_in_small_crops(channels: int) -> Damage:
    """They fit the cache better, and give more iterations in the same time."""
    return lambda pictures: partial(noisy_example, Crops(pictures.planes, channels), side=48)


def compressed(pictures: Pictures) -> Draw:
    return partial(jpeg_example, pictures.greys)


def any_noise(channels: int, frames: int, seed: int = 0) -> Damage:
    return lambda pictures: BlindExamples(pictures.rgb, channels, frames, seed)


def screened(pictures: Pictures) -> Draw:
    return partial(screen_example, pictures.colours)


def dirty(pictures: Pictures) -> Draw:
    return partial(dust_example, pictures.colours)


def white_pages(pictures: Pictures) -> Draw:
    return partial(noisy_example, PageCrops(pictures.planes))


def reduced(scale: int) -> Damage:
    return lambda pictures: partial(reduced_example, pictures.greys, scale)


def reduced_print(scale: int) -> Damage:
    """Pages of text keep the model from inventing strokes in letters too small to read."""
    return lambda pictures: partial(reduced_example, pictures.with_print, scale)


# fmt: off
ROWS = (
    Row("grey", new(1, [64, 64], alternating(17)), white_grey, 21_000, 0.005, "cascade/grey"),
    Row("jpeg", after("grey"), compressed, 4000, 0.004, "cascade-jpeg/grey"),
    Row("colour-first", new(3, [80, 80], alternating(11)), white_colour, 13_000, 0.006),
    Row("colour", after("colour-first"), white_colour, 8000, 0.0025, "cascade/colour", seed=1),
    Row("grey-short", after("grey", alternating(9)), white_grey, 10_000, 0.004,
        "cascade-short/grey", seed=1),
    Row("colour-short", after("colour", alternating(7)), white_colour, 7000, 0.004,
        "cascade-short/colour", seed=2),
    Row("grey-large", after("grey", [0, 1, 2, 0, 1, 0] * 4 + [0], widths=[96, 64, 64]),
        white_in_small_crops(1), 16_000, 0.003, "cascade-large-grey/grey", seed=3),
    Row("colour-large", after("colour", [0, 1, 2] * 3 + [0, 1, 0] * 2 + [0], widths=[112, 80, 80]),
        white_in_small_crops(3), 13_800, 0.003, "cascade-large-colour/colour", seed=3),
    Row("grey-tiny", new(1, [40], [0] * 3), white_in_small_crops(1), 2700, 0.008,
        "cascade-tiny/grey", seed=3),
    Row("blind-grey-first", after("grey-short", [0, 1, 2] * 3 + [0, 1, 0], CONDITIONING_MAPS[1]),
        any_noise(1, 2500), 3000, 0.005),
    Row("blind-grey", after("blind-grey-first"), any_noise(1, 8000, seed=1), 8000, 0.004,
        "cascade-blind/grey", seed=1),
    Row("blind-colour-first", after("colour-short", [0, 1, 2] * 3 + [1, 0], CONDITIONING_MAPS[3]),
        any_noise(3, 2500), 2500, 0.005),
    Row("blind-colour-second", after("blind-colour-first"), any_noise(3, 5000, seed=1), 4000, 0.004,
        seed=1),
    Row("blind-colour", after("blind-colour-second"), any_noise(3, 3500, seed=2), 3000, 0.0025,
        "cascade-blind/colour", seed=2),
    Row("halftone", after("grey-short"), screened, 2500, 0.005, "cascade-halftone/grey"),
    Row("dust-first", new(3, [32, 56, 56], [0, 1, 2, 1] * 2 + [0, 1, 0]), dirty, 7500, 0.007,
        loss=dust_loss),
    Row("dust-second", after("dust-first"), dirty, 7500, 0.005, seed=1, loss=dust_loss),
    Row("dust", after("dust-second"), dirty, 8000, 0.0035, "cascade-dust/grey", 2, dust_loss),
    Row("pages-first", new(4, [96, 96, 64], [0, 1, 2, 1] * 2 + [0, 1, 0]), white_pages, 1750,
        0.007),
    Row("pages", after("pages-first"), white_pages, 1800, 0.004, "cascade-pages/pages", seed=1),
    # Doubling has the most pixels to get through, so its cascade is the smallest.
    Row("x2", new(1, [40], [0] * 4, side=2), reduced(2), 14_000, 0.008, "cascade-x2/grey"),
    Row("x3-first", new(1, [64], [0] * 7, side=3), reduced(3), 4000, 0.008),
    Row("x3", after("x3-first"), reduced_print(3), 1500, 0.003, "cascade-x3/grey"),
    Row("x4-first", new(1, [64], [0] * 7, side=4), reduced(4), 3000, 0.008),
    Row("x4", after("x4-first"), reduced_print(4), 1500, 0.003, "cascade-x4/grey"),
)
# fmt: on
