"""What the optimisers take and return.

Limited-memory BFGS for image-sized problems.

scipy's works in float64 and spends longer on its own bookkeeping than we do on the gradient.

Geometric conjugate gradients on the oblique manifold: Algorithms 1 and 2 of hawe2013.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.progress import tracked
from dictrestore.sparse import oblique

# The value of a cost at a point, and its gradient there.
Objective = Callable[[Floats], tuple[float, Floats]]
StopReason = Literal["iteration limit", "converged", "no descent"]


@dataclass(frozen=True)
class Minimum:
    """Where an optimiser stopped and why, with the cost at the start and after each step."""

    point: Floats
    costs: list[float]
    reason: StopReason


_MEMORY = 6
_SUFFICIENT_DECREASE = 1e-4
_MOST_BACKTRACKS = 8


def lbfgs(
    objective: Objective, start: Floats, iterations: int, precondition: Callable[[Floats], Floats]
) -> Minimum:
    """Minimise a smooth `objective` from `start`, an array of any shape, in the array's own type.

    Each step is the quasi-Newton one, shortened until it meets Armijo's condition. `precondition`
    applies a rough inverse Hessian, which the last few steps then correct.
    """
    point = start
    cost, gradient = objective(point)
    costs, scale = [cost], 1.0
    history: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
    for _ in tracked(range(iterations), "solving"):
        move = _two_loop(gradient, history, precondition, scale)
        if not np.vdot(move, gradient) < 0:
            return Minimum(point, costs, "converged")
        for _ in range(_MOST_BACKTRACKS):
            cost, new_gradient = objective(point + move)
            if cost <= costs[-1] + _SUFFICIENT_DECREASE * float(np.vdot(move, gradient)):
                break
            move *= 0.3
        else:
            return Minimum(point, costs, "no descent")
        change = new_gradient - gradient
        curvature = float(np.vdot(move, change))
        if curvature > 1e-20:
            history.append((move, change, curvature))
            scale = curvature / float(np.vdot(change, precondition(change)))
        point, gradient = point + move, new_gradient
        costs.append(cost)
    return Minimum(point, costs, "iteration limit")


def _two_loop(
    gradient: Floats,
    history: deque[tuple[Floats, Floats, float]],
    precondition: Callable[[Floats], Floats],
    scale: float,
) -> Floats:
    """The quasi-Newton step (Nocedal and Wright, Algorithm 7.4)."""
    direction, weights = -gradient, []
    for move, change, curvature in reversed(history):
        weights.append(float(np.vdot(move, direction)) / curvature)
        direction -= weights[-1] * change
    direction = scale * precondition(direction)
    for (move, change, curvature), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - float(np.vdot(change, direction)) / curvature) * move
    return direction


_SHRINK = 0.9  # c1
_GEODESIC_DECREASE = 1e-2  # c2
_SMALLEST_MOVE = 1e-4  # where Algorithm 2 stops


def conjugate_gradient(objective: Objective, start: Floats, iterations: int) -> Minimum:
    """Minimise `objective` over (k, n) matrices with unit rows, from the matrix `start`.

    Each step backtracks along a geodesic until the cost has fallen enough (Algorithm 1). The next
    direction is beta times the last, carried to the new point, less the gradient (Algorithm 2).
    `objective` returns the Euclidean gradient, which is projected here.
    """
    point = start
    cost, gradient = objective(point)
    gradient = oblique.project(point, gradient)
    direction, costs = -gradient, [cost]
    step = 1 / max(float(np.linalg.norm(gradient)), 1e-30)  # equation (44)
    for _ in tracked(range(iterations), "learning"):
        slope = np.vdot(gradient, direction)
        if slope >= 0:
            direction, slope = -gradient, -np.vdot(gradient, gradient)
        while True:
            moved = oblique.normalise(oblique.geodesic(point, direction, step))
            cost, new_gradient = objective(moved)
            if cost <= costs[-1] + _GEODESIC_DECREASE * step * slope:
                break
            if step * np.linalg.norm(direction) < _SMALLEST_MOVE:
                return Minimum(point, costs, "no descent")
            step *= _SHRINK
        costs.append(cost)
        if np.linalg.norm(moved - point) < _SMALLEST_MOVE:
            return Minimum(moved, costs, "converged")
        new_gradient = oblique.project(moved, new_gradient)
        change = new_gradient - oblique.transport(gradient, point, direction, step)
        carried = oblique.transport(direction, point, direction, step)
        direction = _hybrid_beta(new_gradient, change, carried) * carried - new_gradient
        point, gradient = moved, new_gradient
        step /= _SHRINK
    return Minimum(point, costs, "iteration limit")


def _hybrid_beta(gradient: Floats, change: Floats, direction: Floats) -> float:
    """Equation (43): the lesser of Dai-Yuan's and Hestenes-Stiefel's, and not below zero."""
    curvature = float(np.vdot(direction, change))
    if curvature <= 0:
        return 0.0
    return max(0.0, float(min(np.vdot(gradient, gradient), np.vdot(gradient, change))) / curvature)
