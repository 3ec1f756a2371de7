"""Train a cascade for a long time, in a way that can be stopped and taken up again."""

from pathlib import Path

import numpy as np

from dictrestore import Model
from dictrestore.cascade import Cascade
from dictrestore.cascade.training.descent import Descent, Draw, scheduled_rate
from dictrestore.cascade.training.gradient import Loss, log_error
from dictrestore.core.model import read_model
from dictrestore.core.threads import using_cores

_BATCH, _SAVE_EVERY = 2, 500


def train(
    checkpoint: Path,
    start: Cascade,
    draw: Draw,
    iterations: int,
    rate: float,
    seed: int = 0,
    loss: Loss = log_error,
    jobs: int | None = None,
) -> Cascade:
    """Go on from the checkpoint if there is one, and else from `start`."""
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    name, first = checkpoint.stem, 0
    if checkpoint.exists():
        saved = read_model(checkpoint)
        start, first = Cascade.from_arrays(saved.arrays, name), saved.info["iterations"]
    descent = Descent(start, draw, _BATCH, seed, loss)
    with using_cores(jobs):
        for done in range(first, iterations, _SAVE_EVERY):
            stretch = range(done, min(done + _SAVE_EVERY, iterations))
            losses = [
                descent.advance(each, scheduled_rate(rate, each, each / iterations))
                for each in stretch
            ]
            info = {"iterations": stretch.stop}
            Model("cascade", descent.cascade.to_arrays(name), info=info).save(checkpoint)
            print(f"{name}: {stretch.stop} of {iterations}, loss {np.mean(losses):.4f}", flush=True)
    return descent.cascade
