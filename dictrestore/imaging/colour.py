"""The decorrelated colour space that all methods work in.

It is the orthonormal DCT across channels: for RGB, the opponent space. Being orthonormal, it
leaves white noise white and of the same strength.
"""

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.imaging.transforms import dct_basis

LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # BT.601's weights of red, green and blue


def decorrelate(image: Array) -> Floats:
    """Return pixels (H, W, C) as decorrelated float32 planes (C, H, W), brightness first."""
    height, width, channels = image.shape
    pixels = image.reshape(-1, channels).astype(np.float32, copy=False)
    return (dct_basis(channels).T @ pixels.T).reshape(channels, height, width)


def recorrelate(planes: Floats) -> Floats:
    """Return decorrelated planes (C, H, W) as pixels (H, W, C): the inverse of `decorrelate`."""
    channels, height, width = planes.shape
    pixels = planes.reshape(channels, -1).T @ dct_basis(channels).T
    return pixels.reshape(height, width, channels)


def luma(image: Array) -> Floats:
    """Return the BT.601 studio-range luma (16-235) of RGB on the 0-255 scale, or else the grey."""
    if image.ndim == 2 or image.shape[2] < 3:
        return np.atleast_3d(image)[..., 0].astype(np.float64)
    return image[..., :3] @ (np.array([65.481, 128.553, 24.966]) / 255) + 16


def mixed(matrix: Floats, channels: Floats) -> Floats:
    """Return the planes (K, H, W) that the rows of `matrix` (K, C) mix from `channels`."""
    return (matrix @ channels.reshape(len(channels), -1)).reshape(-1, *channels.shape[1:])


def to_planes(channels: Floats) -> Floats:
    """Return channels (C, H, W) as decorrelated planes of that shape, brightness first."""
    return mixed(dct_basis(len(channels)).T, channels) if len(channels) > 1 else channels


def to_channels(planes: Floats) -> Floats:
    """Return decorrelated planes (C, H, W) as channels: the inverse of `to_planes`."""
    return mixed(dct_basis(len(planes)), planes) if len(planes) > 1 else planes
