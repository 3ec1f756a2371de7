"""Degradations as linear operators on planes (C, H, W), each with its adjoint."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.resample import resize_bicubic

Blur = Literal["bicubic", "gaussian"]


@dataclass(frozen=True)
class Operator:
    forward: Callable[[Floats], Floats]
    adjoint: Callable[[Floats], Floats]


def identity() -> Operator:
    return Operator(lambda planes: planes, lambda planes: planes)


def masking(mask: Mask) -> Operator:
    """Zeroes the pixels under `mask`."""
    known = ~mask
    return Operator(lambda planes: planes * known, lambda planes: planes * known)


def blur_and_decimate(shape: tuple[int, ...], scale: int, blur: Blur) -> Operator:
    """Reduces planes `scale` times, to `shape`."""
    down, across = (_reduction_matrix(length, scale, blur) for length in shape)
    return Operator(
        lambda planes: down @ planes @ across.T, lambda planes: down.T @ (planes @ across)
    )


def edge_padding(width: int) -> Operator:
    """Repeats the border pixels `width` times."""

    def fold(planes: Floats) -> Floats:
        for _ in range(2):
            inner = planes[:, width:-width].copy()
            inner[:, 0] += planes[:, :width].sum(axis=1)
            inner[:, -1] += planes[:, -width:].sum(axis=1)
            planes = inner.swapaxes(1, 2)
        return planes

    padding = ((0, 0), (width, width), (width, width))
    return Operator(lambda planes: np.pad(planes, padding, mode="edge"), fold)


def _reduction_matrix(length: int, scale: int, blur: Blur) -> Floats:
    """The (length, length * scale) matrix that reduces one axis."""
    if blur == "bicubic":
        impulses = np.eye(length * scale, dtype=np.float32)[None]
        return resize_bicubic(impulses, length, length * scale)[0]
    # hawe2013's Gaussian. At even scales the centre lies between pixels, so it has one more tap.
    distance = np.arange(length * scale) - (np.arange(length)[:, None] * scale + (scale - 1) / 2)
    weights = np.exp(-0.5 * (3 * distance / scale) ** 2) * (np.abs(distance) < scale)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
