"""Degradations as linear operators on planes (C, H, W), each with its adjoint."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.imaging.resample import resize

Blur = Literal["bicubic", "gaussian"]


@dataclass(frozen=True)
class Operator:
    """A linear map A and its transpose, so that <A x, y> = <x, A'y>."""

    forward: Callable[[Floats], Floats]
    adjoint: Callable[[Floats], Floats]


@dataclass(frozen=True)
class Degradation(Operator):
    """The linear operator A of a model y = A x + noise."""

    # (A'A + c I)^-1 applied to planes, given c: what a solver preconditions with.
    damped_inverse: Callable[[Floats, float], Floats]


def identity() -> Degradation:
    """Return the degradation that changes nothing, as for denoising."""
    return Degradation(lambda x: x, lambda y: y, lambda x, damping: x / (1 + damping))


def masking(mask: Mask) -> Degradation:
    """Return the degradation that zeroes the pixels under `mask`."""
    known = (~mask).astype(np.float32)
    return Degradation(
        lambda x: x * known, lambda y: y * known, lambda x, damping: x / (known + damping)
    )


def blur_and_decimate(shape: tuple[int, ...], scale: int, blur: Blur) -> Degradation:
    """Return the operator that blurs planes and reduces them `scale` times, to `shape` (h, w).

    `blur` names the filter. It is separable, A x = R x C', so the SVDs of R and C give the damped
    inverse exactly.
    """
    down, across = (_reduction_matrix(length, scale, blur) for length in shape)
    (_, down_gains, rows), (_, across_gains, columns) = (
        np.linalg.svd(matrix, full_matrices=False) for matrix in (down, across)
    )
    gains = np.outer(down_gains, across_gains) ** 2

    def damped_inverse(x: Floats, damping: float) -> Floats:
        seen = rows @ x @ columns.T * (gains / (gains + damping))
        return (x - rows.T @ (seen @ columns)) / damping

    return Degradation(
        lambda x: down @ x @ across.T, lambda y: down.T @ (y @ across), damped_inverse
    )


def edge_padding(width: int) -> Operator:
    """Return the operator that repeats the border pixels `width` times."""

    def adjoint(planes: Floats) -> Floats:
        for _ in range(2):
            inner = planes[:, width:-width].copy()
            inner[:, 0] += planes[:, :width].sum(axis=1)
            inner[:, -1] += planes[:, -width:].sum(axis=1)
            planes = inner.swapaxes(1, 2)
        return planes

    padding = ((0, 0), (width, width), (width, width))
    return Operator(lambda planes: np.pad(planes, padding, mode="edge"), adjoint)


def _reduction_matrix(length: int, scale: int, blur: Blur) -> Floats:
    """Return the (length, length * scale) matrix that reduces one axis."""
    if blur == "bicubic":
        impulses = np.eye(length * scale, dtype=np.float32)[None]
        return resize(impulses, length, length * scale)[0]
    # Hawe et al.'s Gaussian. At even scales its centre lies between pixels, which adds a tap.
    distance = np.arange(length * scale) - (np.arange(length)[:, None] * scale + (scale - 1) / 2)
    weights = np.exp(-0.5 * (3 * distance / scale) ** 2) * (np.abs(distance) < scale)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
