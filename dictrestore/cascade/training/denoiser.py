"""Train a cascade to remove white noise, for a number of iterations or of seconds."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from time import monotonic

import numpy as np

from dictrestore.cascade import Cascade
from dictrestore.cascade.training.descent import Descent, scheduled_rate
from dictrestore.cascade.training.examples import CROP_SIDE, Crops, noisy_example, with_reductions
from dictrestore.cascade.white import removed_noise
from dictrestore.core.arrays import Floats
from dictrestore.core.progress import tracked
from dictrestore.core.threads import spans
from dictrestore.imaging.metrics import psnr

_BATCH = 2
_REDUCTIONS = (0.7, 0.5)
_MOST_HELD_OUT = 12
_TESTED_SIGMA = 25.0
_STAGES = 10  # the held-out score is renewed this many times
_TICKS = 10  # of each stage's progress bar


@dataclass(frozen=True)
class Budget:
    """How long to train: `seconds` if there are any, and otherwise `iterations`."""

    iterations: int
    seconds: float | None = None


@dataclass(frozen=True)
class Trained:
    """A cascade, its loss at each iteration, and its PSNR on strips that it did not learn from."""

    cascade: Cascade
    losses: Sequence[float]
    held_out_psnr: float | None  # None if no picture was tall enough to spare a strip
    interrupted: bool


def train_denoiser(
    pictures: Sequence[Floats],
    start: Cascade,
    *,
    budget: Budget,
    rate: float,
    sigma: float | None,
    seed: int,
    label: str,
) -> Trained:
    """Minimise the mean log error over noisy crops of clean planes (C, H, W).

    The noise is near `sigma`, or of any level. Ctrl-C ends training and keeps what it has.
    """
    channels = start.steps[0].analysis.shape[1] // 36
    pictures, held_out = _hold_out(pictures, channels)
    crops = Crops(with_reductions(pictures, _REDUCTIONS), channels)
    descent = Descent(start, partial(noisy_example, crops, sigma=sigma), _BATCH, seed)
    score = partial(_score, descent.cascade, held_out, sigma or _TESTED_SIGMA)
    progress, losses = _progress(budget), list[float]()
    done = next(progress)
    try:
        for stage in range(_STAGES):
            so_far = score() if done < 1 else None
            held = "" if so_far is None else f", held-out PSNR {so_far:.2f} dB"
            for tick in tracked(range(_TICKS), f"{label}, stage {stage + 1} of {_STAGES}{held}"):
                while done < (stage * _TICKS + tick + 1) / (_STAGES * _TICKS):
                    iteration = len(losses)
                    losses.append(descent.advance(iteration, scheduled_rate(rate, iteration, done)))
                    done = next(progress)
    except KeyboardInterrupt:
        return Trained(descent.cascade, losses, score(), interrupted=True)
    return Trained(descent.cascade, losses, score(), interrupted=False)


def _progress(budget: Budget) -> Iterator[float]:
    """The share of the budget that is spent before each iteration."""
    started = monotonic()
    for iteration in itertools.count():
        if budget.seconds:
            yield (monotonic() - started) / budget.seconds
        else:
            yield iteration / budget.iterations if budget.iterations else 1


def _hold_out(pictures: Sequence[Floats], channels: int) -> tuple[list[Floats], list[Floats]]:
    """The pictures less a strip at the foot of a few of them, and those strips."""
    tall = [index for index, each in enumerate(pictures) if each.shape[1] >= 3 * CROP_SIDE]
    groups = spans(len(tall), -(-len(tall) // _MOST_HELD_OUT)) if tall else []
    kept, strips = list(pictures), []
    for index in (tall[group.start] for group in groups):
        kept[index], strip = np.split(pictures[index], [-CROP_SIDE], axis=1)
        strips.append(strip if channels > 1 else strip[:1] / len(strip) ** 0.5)
    return kept, strips


def _score(cascade: Cascade, strips: Sequence[Floats], sigma: float) -> float | None:
    rng, scores = np.random.default_rng(0), []
    for clean in strips:
        noisy = clean + sigma * rng.standard_normal(clean.shape, np.float32)
        scores.append(psnr(noisy - removed_noise(cascade, noisy, sigma), clean, 255))
    return float(np.mean(scores)) if scores else None
