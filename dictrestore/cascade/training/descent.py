"""The training loop, and its optimiser.

That is Nesterov momentum with each matrix's update orthogonalised, as in Jordan et al.'s Muon.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from time import monotonic
from typing import NamedTuple

import numpy as np

from dictrestore.cascade import Cascade, Step
from dictrestore.cascade.training.gradient import Example, Loss, log_error, loss_and_gradient
from dictrestore.core.arrays import Floats
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks

Draw = Callable[[np.random.Generator], Example]

# Multiples of the rate for each weight, from short runs scored on the tuning pictures.
_RATES = {"analysis": 1.5, "synthesis": 3.0, "gate": 0.4, "context": 0.4, "bias": 2.0}
_WARM_UP = 30  # iterations
_MOMENTUM = 0.85
# Muon's quintic: five rounds bring singular values from 0.002 to between about 0.7 and 1.2.
_QUINTIC, _ROUNDS = (3.4445, -4.775, 2.0315), 5
BATCH = 2  # examples in an iteration
_STAGES, _TICKS = 10, 10  # of a run, each of which ends in a validation; and of a stage's bar


class Schedule(NamedTuple):
    """The peak learning rate, and the length of a run: `seconds` if given, else `iterations`."""

    rate: float
    iterations: int
    seconds: float | None = None


class Trained(NamedTuple):
    """The outcome of `train`."""

    cascade: Cascade  # the one with the least validation error; the last, if none was measured
    error: float | None  # its validation error
    losses: Sequence[float]  # at each iteration
    interrupted: bool


def train(
    descent: "Descent",
    schedule: Schedule,
    label: str,
    validate: Callable[[Cascade], float] | None = None,
    *,
    first: int = 0,
    checkpoint: Callable[[int], None] = lambda iteration: None,
) -> Trained:
    """Run a descent to the end of its schedule, or to Ctrl-C, showing progress under `label`.

    `validate` gives a cascade's error on held-out data. `checkpoint` is called with the count of
    iterations after each hundredth of the run; a run that is resumed gives that count as `first`.
    """
    started, losses = monotonic(), list[float]()
    best, least, interrupted = descent.cascade, None, False

    def spent() -> float:
        if schedule.seconds:
            return (monotonic() - started) / schedule.seconds
        return (first + len(losses)) / schedule.iterations if schedule.iterations else 1

    def keep_if_best() -> None:
        nonlocal best, least
        if validate and (error := validate(descent.cascade)) < (np.inf if least is None else least):
            best, least = deepcopy(descent.cascade), error

    done = spent()
    try:
        for stage in range(_STAGES):
            keep_if_best()
            so_far = "" if least is None else f", validation error {least:.4g}"
            for tick in tracked(range(_TICKS), f"{label}, stage {stage + 1} of {_STAGES}{so_far}"):
                while done < (goal := (stage * _TICKS + tick + 1) / (_STAGES * _TICKS)):
                    count = first + len(losses)
                    # It rises quickly to its peak, and falls to zero at the end.
                    rate = schedule.rate * min((count + 1) / _WARM_UP, 1) * (1 - done)
                    losses.append(descent.advance(count, rate))
                    if (done := spent()) >= goal:
                        checkpoint(count + 1)
    except KeyboardInterrupt:
        interrupted = True
    keep_if_best()
    return Trained(best, least, losses, interrupted)


class Descent:
    """A copy of a cascade, which `advance` improves in place, and the optimiser's state."""

    def __init__(
        self, start: Cascade, draw: Draw, batch: int, seed: int, loss: Loss = log_error
    ) -> None:
        # As they are stored, steps of one shape are stacked, and so are moved in one call.
        arrays = {key: each.astype(np.float32) for key, each in start.to_arrays("").items()}
        self.cascade = Cascade.from_arrays(arrays, "")  # views of those arrays
        self.weights = {key: each for key, each in arrays.items() if key.endswith(Step._fields)}
        self.velocities = {key: np.zeros_like(each) for key, each in self.weights.items()}
        self._draw, self._loss, self._batch, self._seed = draw, loss, batch, seed

    def advance(self, iteration: int, rate: float) -> float:
        """Take one step on `batch` new examples, which `iteration` chooses; return their loss."""

        def measure(index: int) -> tuple[float, dict[str, Floats]]:
            example = self._draw(np.random.default_rng([self._seed, iteration, index]))
            loss, gradient = loss_and_gradient(self.cascade, example, self._loss)
            return loss, Cascade(gradient, self.cascade.levels).to_arrays("")

        def move(key: str) -> None:
            gradient = np.sum([each[key] for each in gradients], axis=0, dtype=np.float32)
            self.velocities[key][...] = _MOMENTUM * self.velocities[key] + gradient
            direction = orthogonalised(gradient + _MOMENTUM * self.velocities[key])
            self.weights[key] -= rate * _RATES[key.rpartition("_")[2]] * direction

        losses, gradients = zip(*map_blocks(measure, range(self._batch)), strict=True)
        list(map_blocks(move, list(self.weights)))
        return float(np.mean(losses))


def orthogonalised(matrices: Floats) -> Floats:
    """Return roughly U V' for each U S V' in (..., m, n), by Newton-Schulz iteration."""
    if matrices.shape[-2] > matrices.shape[-1]:
        return orthogonalised(matrices.mT).mT
    linear, cubic, quintic = _QUINTIC
    matrices = matrices / (np.linalg.norm(matrices, axis=(-2, -1), keepdims=True) + 1e-20)
    for _ in range(_ROUNDS):
        # A copy, since numpy's routine for X X' is the slower one at these sizes.
        gram = matrices @ matrices.mT.copy()
        matrices = linear * matrices + (cubic * gram + quintic * (gram @ gram)) @ matrices
    return matrices
