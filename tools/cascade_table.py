"""The table of shipped cascades: for each, where it starts and its stages of training."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from training_pictures import Pictures

from dictrestore.cascade import Cascade
from dictrestore.cascade.blind import CONDITIONING_MAPS
from dictrestore.cascade.training.blind_examples import BlindExamples
from dictrestore.cascade.training.degradations import (
    PageCrops,
    dust_example,
    dust_loss,
    jpeg_example,
    reduced_example,
    screen_example,
)
from dictrestore.cascade.training.descent import Draw
from dictrestore.cascade.training.examples import CROP_SIDE, Crops, noisy_example
from dictrestore.cascade.training.gradient import Loss, log_error
from dictrestore.cascade.training.start import regrown, untrained_cascade


class Stage(NamedTuple):
    """One run of the training loop, from the weights that the stage before it left."""

    degradation: Callable[[Pictures], Draw]  # a function below, or a `partial` of one
    iterations: int
    rate: float
    seed: int = 0

    def __str__(self) -> str:
        draw = partial(self.degradation)
        arguments = ", ".join(f"{key}={value}" for key, value in draw.keywords.items())
        schedule = f"{self.iterations} iterations at rate {self.rate}, seed {self.seed}"
        return f"{draw.func.__name__}({arguments}), {schedule}"


@dataclass(frozen=True)
class Row:
    """The recipe of one shipped cascade."""

    stored_as: str  # FILE/CASCADE
    stages: Sequence[Stage]
    levels: Sequence[int]  # the pyramid level of each step
    widths: Sequence[int] = ()  # atoms at each level; by default, those of the parent
    parent: str = ""  # the `stored_as` of the row that it starts from; otherwise it is untrained
    channels: int = 1
    side: int = 2  # of a site
    conditioning: int = 0
    loss: Loss = log_error

    def start(self, parent: Cascade | None) -> Cascade:
        """Return the weights before the first stage."""
        if parent:
            return regrown(parent, self.levels, self.conditioning, self.widths)
        rng = np.random.default_rng(0)
        return untrained_cascade(self.channels, self.widths, self.levels, rng, self.side)

    def __str__(self) -> str:
        start = self.parent or f"untrained, {self.channels} channel(s), sites of {self.side}"
        shape = f"levels {''.join(map(str, self.levels))}, widths {self.widths or 'kept'}"
        head = f"from {start}; {shape}, {self.conditioning} maps; {self.loss.__name__}"
        return "; then ".join([head, *map(str, self.stages)])


def white(pictures: Pictures, channels: int = 1, side: int = CROP_SIDE) -> Draw:
    """Smaller crops fit the cache better, and give more iterations in the same time."""
    return partial(noisy_example, Crops(pictures.planes, channels), side=side)


def white_pages(pictures: Pictures) -> Draw:
    return partial(noisy_example, PageCrops(pictures.planes))


def any_noise(pictures: Pictures, channels: int, frames: int, seed: int = 0) -> Draw:
    return BlindExamples(pictures.rgb, channels, frames, seed)


def compressed(pictures: Pictures) -> Draw:
    return partial(jpeg_example, Crops(pictures.planes, 1))


def screened(pictures: Pictures) -> Draw:
    return partial(screen_example, Crops(pictures.planes, 3))


def dirty(pictures: Pictures) -> Draw:
    return partial(dust_example, Crops(pictures.planes, 3))


def reduced(pictures: Pictures, scale: int, with_print: bool = False) -> Draw:
    """Pages of text keep the model from inventing strokes in letters too small to read."""
    crops = Crops(pictures.planes + (pictures.print_pages if with_print else []), 1)
    return partial(reduced_example, crops, scale=scale)


def _alternating(steps: int) -> list[int]:
    return [index % 2 for index in range(steps)]


def _enlarging(scale: int, first: int) -> list[Stage]:
    return [
        Stage(partial(reduced, scale=scale), first, 0.008),
        Stage(partial(reduced, scale=scale, with_print=True), 1500, 0.003),
    ]


_COLOUR = partial(white, channels=3)
_U_SHAPED = [0, 1, 2, 1] * 2 + [0, 1, 0]

# fmt: off
ROWS = (
    Row("cascade/grey", [Stage(white, 21_000, 0.005)], _alternating(17), [64, 64]),
    Row("cascade/colour", [Stage(_COLOUR, 13_000, 0.006), Stage(_COLOUR, 8000, 0.0025, 1)],
        _alternating(11), [80, 80], channels=3),
    Row("cascade-short/grey", [Stage(white, 10_000, 0.004, 1)], _alternating(9),
        parent="cascade/grey"),
    Row("cascade-short/colour", [Stage(_COLOUR, 7000, 0.004, 2)], _alternating(7),
        parent="cascade/colour"),
    Row("cascade-large-grey/grey", [Stage(partial(white, side=48), 16_000, 0.003, 3)],
        [0, 1, 2, 0, 1, 0] * 4 + [0], [96, 64, 64], "cascade/grey"),
    Row("cascade-large-colour/colour", [Stage(partial(_COLOUR, side=48), 13_800, 0.003, 3)],
        [0, 1, 2] * 3 + [0, 1, 0] * 2 + [0], [112, 80, 80], "cascade/colour"),
    Row("cascade-tiny/grey", [Stage(partial(white, side=48), 2700, 0.008, 3)], [0] * 3, [40]),
    Row("cascade-jpeg/grey", [Stage(compressed, 4000, 0.004)], _alternating(17),
        parent="cascade/grey"),
    Row("cascade-blind/grey",
        [Stage(partial(any_noise, channels=1, frames=2500), 3000, 0.005),
         Stage(partial(any_noise, channels=1, frames=8000, seed=1), 8000, 0.004, 1),
         Stage(partial(any_noise, channels=1, frames=9000, seed=2), 9000, 0.003, 2)],
        [0, 1, 2] * 3 + [0, 1, 0], parent="cascade-short/grey", conditioning=CONDITIONING_MAPS[1]),
    Row("cascade-blind/colour",
        [Stage(partial(any_noise, channels=3, frames=2500), 2500, 0.005),
         Stage(partial(any_noise, channels=3, frames=5000, seed=1), 4000, 0.004, 1),
         Stage(partial(any_noise, channels=3, frames=3500, seed=2), 3000, 0.0025, 2),
         Stage(partial(any_noise, channels=3, frames=4000, seed=3), 5000, 0.0025, 3)],
        [0, 1, 2] * 3 + [1, 0], parent="cascade-short/colour", conditioning=CONDITIONING_MAPS[3]),
    Row("cascade-halftone/grey", [Stage(screened, 2500, 0.005)], _alternating(9),
        parent="cascade-short/grey"),
    Row("cascade-dust/grey",
        [Stage(dirty, 7500, 0.007), Stage(dirty, 7500, 0.005, 1), Stage(dirty, 8000, 0.0035, 2)],
        _U_SHAPED, [32, 56, 56], channels=3, loss=dust_loss),
    Row("cascade-pages/pages",
        [Stage(white_pages, 1750, 0.007), Stage(white_pages, 1800, 0.004, 1)],
        _U_SHAPED, [96, 96, 64], channels=4),
    # Doubling has the most pixels to get through, so its cascade is the smallest.
    Row("cascade-x2/grey", [Stage(partial(reduced, scale=2), 14_000, 0.008)], [0] * 4, [40]),
    Row("cascade-x3/grey", _enlarging(3, 4000), [0] * 7, [64], side=3),
    Row("cascade-x4/grey", _enlarging(4, 3000), [0] * 7, [64], side=4),
)
# fmt: on
