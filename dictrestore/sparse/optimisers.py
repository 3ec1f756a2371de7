"""Two optimisers of a smooth cost, which share their arguments and their result.

`lbfgs` is for image-sized problems: scipy's works in float64, and spends longer on its own
bookkeeping than we do on the gradient. `conjugate_gradient` works on the oblique manifold of
(k, n) matrices with unit rows, the transposes of those in hawe2013, whose equations it cites.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.progress import tracked
from dictrestore.sparse.alternation import Observer
from dictrestore.sparse.coders import unit_rows

# The value of a cost at a point, and its gradient there.
Objective = Callable[[Floats], tuple[float, Floats]]
StopReason = Literal["iteration limit", "converged", "no descent"]

_LBFGS_MEMORY = 6  # past steps that correct the preconditioner
_LBFGS_DECREASE = 1e-4  # the usual constant of Armijo's condition
_MOST_BACKTRACKS = 8  # after these, a step is too short for float32 to judge
# From hawe2013: c1 and c2 of Algorithm 1, and the length of step at which Algorithm 2 stops.
_SHRINK, _GEODESIC_DECREASE, _SMALLEST_MOVE = 0.9, 1e-2, 1e-4


@dataclass(frozen=True)
class Minimum:
    """Where an optimiser stopped and why, with the cost at the start and after each step."""

    point: Floats
    costs: list[float]
    reason: StopReason


def lbfgs(
    objective: Objective, start: Floats, iterations: int, precondition: Callable[[Floats], Floats]
) -> Minimum:
    """Minimise `objective` by limited-memory BFGS from `start`, keeping its shape and type.

    Each step is the quasi-Newton one, shortened until it meets Armijo's condition. `precondition`
    applies a rough inverse Hessian, which the last few steps then correct.
    """
    point = start
    cost, gradient = objective(point)
    costs, scale = [cost], 1.0
    history: deque[tuple[Floats, Floats, float]] = deque(maxlen=_LBFGS_MEMORY)
    for _ in tracked(range(iterations), "solving"):
        move = _two_loop(gradient, history, precondition, scale)
        if not np.vdot(move, gradient) < 0:
            return Minimum(point, costs, "converged")
        for _ in range(_MOST_BACKTRACKS):
            cost, new_gradient = objective(point + move)
            if cost <= costs[-1] + _LBFGS_DECREASE * float(np.vdot(move, gradient)):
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
    """Return the quasi-Newton step (Nocedal and Wright, Algorithm 7.4)."""
    direction, weights = -gradient, []
    for move, change, curvature in reversed(history):
        weights.append(float(np.vdot(move, direction)) / curvature)
        direction -= weights[-1] * change
    direction = scale * precondition(direction)
    for (move, change, curvature), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - float(np.vdot(change, direction)) / curvature) * move
    return direction


def conjugate_gradient(
    objective: Objective, start: Floats, iterations: int, observe: Observer[Floats] | None = None
) -> Minimum:
    """Minimise `objective` over (k, n) matrices with unit rows, from the matrix `start`.

    Each step backtracks along a geodesic until the cost has fallen enough (hawe2013, Algorithm 1).
    The next direction is beta times the last, carried to the new point, less the gradient
    (Algorithm 2). `objective` returns the Euclidean gradient, which is projected here. `observe`
    is given the point and the costs after each step.
    """
    point = start
    cost, gradient = objective(point)
    gradient = project(point, gradient)
    direction, costs = -gradient, [cost]
    step = 1 / max(float(np.linalg.norm(gradient)), 1e-30)  # equation (44)
    for _ in tracked(range(iterations), "learning"):
        slope = np.vdot(gradient, direction)
        if slope >= 0:
            direction, slope = -gradient, -np.vdot(gradient, gradient)
        while True:
            moved = unit_rows(geodesic(point, direction, step))
            cost, new_gradient = objective(moved)
            if cost <= costs[-1] + _GEODESIC_DECREASE * step * slope:
                break
            if step * np.linalg.norm(direction) < _SMALLEST_MOVE:
                return Minimum(point, costs, "no descent")
            step *= _SHRINK
        costs.append(cost)
        if observe:
            observe(moved, costs)
        if np.linalg.norm(moved - point) < _SMALLEST_MOVE:
            return Minimum(moved, costs, "converged")
        new_gradient = project(moved, new_gradient)
        change = new_gradient - transport(gradient, point, direction, step)
        carried = transport(direction, point, direction, step)
        direction = _hybrid_beta(new_gradient, change, carried) * carried - new_gradient
        point, gradient = moved, new_gradient
        step /= _SHRINK
    return Minimum(point, costs, "iteration limit")


def _hybrid_beta(gradient: Floats, change: Floats, direction: Floats) -> float:
    """Return the lesser of Dai-Yuan's and Hestenes-Stiefel's beta, or 0 if more: hawe2013, (43)."""
    curvature = float(np.vdot(direction, change))
    if curvature <= 0:
        return 0.0
    return max(0.0, float(min(np.vdot(gradient, gradient), np.vdot(gradient, change))) / curvature)


def project(point: Floats, vector: Floats) -> Floats:
    """Return the part of `vector` that is tangent at `point`: equation (32)."""
    return vector - point * np.sum(point * vector, axis=1, keepdims=True)


def geodesic(point: Floats, direction: Floats, step: float) -> Floats:
    """Return `point` with each row moved along its great circle by `step` x `direction`: (33)."""
    heading, angle = _heading_and_angle(direction, step)
    return point * np.cos(angle) + heading * np.sin(angle)


def transport(vector: Floats, point: Floats, direction: Floats, step: float) -> Floats:
    """Return a tangent `vector` carried along `geodesic(point, direction, step)`: equation (34)."""
    heading, angle = _heading_and_angle(direction, step)
    along = np.sum(vector * heading, axis=1, keepdims=True)
    return vector - along * (point * np.sin(angle) + heading * (1 - np.cos(angle)))


def _heading_and_angle(direction: Floats, step: float) -> tuple[Floats, Floats]:
    speed = np.linalg.norm(direction, axis=1, keepdims=True)
    return direction / np.where(speed > 0, speed, 1), step * speed
