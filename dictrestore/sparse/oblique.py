"""The oblique manifold: matrices whose rows have unit norm (hawe2013, section III-B).

Points and tangent vectors are (k, n). The paper transposes them, and so has unit columns.
"""

import numpy as np

from dictrestore.core.arrays import Floats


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
