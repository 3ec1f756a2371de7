"""Stochastic descent on a cascade's weights.

Nesterov momentum with each matrix's update orthogonalised, as in Jordan et al.'s Muon.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dictrestore.cascade import Cascade, Step
from dictrestore.cascade.training.gradient import Example, Loss, log_error, loss_and_gradient
from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks

Draw = Callable[[np.random.Generator], Example]

# Multiples of the rate, in the order of `Step`. From short runs scored on the tuning pictures.
_RATES = (1.5, 3.0, 0.4, 0.4, 2.0)
_WARM_UP = 30  # iterations


def scheduled_rate(peak: float, iteration: int, done: float) -> float:
    """The rate rises quickly to `peak`, and falls in a line to zero as `done` goes to 1."""
    return peak * min((iteration + 1) / _WARM_UP, 1) * (1 - done)


class Descent:
    """Holds a copy of a cascade, and improves it."""

    def __init__(
        self, start: Cascade, draw: Draw, batch: int, seed: int, loss: Loss = log_error
    ) -> None:
        # The steps of a level have one shape, so they are stacked and moved in one call.
        self._groups = [
            [index for index, each in enumerate(start.levels) if each == level]
            for level in sorted(set(start.levels))
        ]
        stacks, steps = self._stacked(start.steps), dict[int, Step]()
        for number, group in enumerate(self._groups):
            weights = stacks[number * len(_RATES) : (number + 1) * len(_RATES)]
            steps |= zip(group, map(Step._make, zip(*weights, strict=True)), strict=True)
        self.cascade = Cascade([steps[index] for index in sorted(steps)], start.levels)
        self._optimiser, self._draw, self._loss = Muon(stacks), draw, loss
        self._batch, self._seed = batch, seed

    def advance(self, iteration: int, rate: float) -> float:
        """Take one step on `batch` new examples, which `iteration` chooses; return their loss."""

        def measure(index: int) -> tuple[float, list[Floats]]:
            example = self._draw(np.random.default_rng([self._seed, iteration, index]))
            loss, gradient = loss_and_gradient(self.cascade, example, self._loss)
            return loss, self._stacked(gradient)

        losses, gradients = zip(*map_blocks(measure, range(self._batch)), strict=True)
        sums = [np.sum(each, axis=0) for each in zip(*gradients, strict=True)]
        self._optimiser.descend(sums, [rate * each for each in _RATES] * len(self._groups))
        return float(np.mean(losses))

    def _stacked(self, steps: Sequence[Step]) -> list[Floats]:
        return [
            np.array(weights, np.float32)
            for group in self._groups
            for weights in zip(*(steps[index] for index in group), strict=True)
        ]


_MOMENTUM = 0.85
# Muon's quintic: five rounds bring singular values from 0.002 to between about 0.7 and 1.2.
_QUINTIC, _ROUNDS = (3.4445, -4.775, 2.0315), 5


class Muon:
    """Moves matrices in place, each by its rate in every direction that its gradient spans."""

    def __init__(self, matrices: Sequence[Floats]) -> None:
        self._matrices = matrices
        self._velocities = [np.zeros_like(matrix) for matrix in matrices]

    def descend(self, gradients: Sequence[Floats], rates: Sequence[float]) -> None:
        def move(index: int) -> None:
            velocity, matrix = self._velocities[index], self._matrices[index]
            velocity *= _MOMENTUM
            velocity += gradients[index]
            matrix -= rates[index] * orthogonalised(gradients[index] + _MOMENTUM * velocity)

        list(map_blocks(move, range(len(gradients))))


def orthogonalised(matrices: Floats) -> Floats:
    """Roughly U V' for each U S V' in (..., m, n), by Newton-Schulz rounds."""
    if matrices.shape[-2] > matrices.shape[-1]:
        return orthogonalised(matrices.mT).mT
    linear, cubic, quintic = _QUINTIC
    matrices = matrices / (np.linalg.norm(matrices, axis=(-2, -1), keepdims=True) + 1e-20)
    for _ in range(_ROUNDS):
        # A copy, since numpy's routine for X X' is the slower one at these sizes.
        gram = matrices @ matrices.mT.copy()
        matrices = linear * matrices + (cubic * gram + quintic * (gram @ gram)) @ matrices
    return matrices
