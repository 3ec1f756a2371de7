"""One stage of anchored regression: describe each pixel's surroundings, and predict its detail.

Each neighbourhood is first flipped, transposed and negated into a standard pose. The sixteen poses
of a pattern then share one anchor, so models are small and learn from every example.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dictrestore.core.arrays import Floats, Indices
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.resample import enlarge_bicubic

# Stored models depend on these sizes and on the spreads below, so they cannot be refitted. What
# they were chosen on is not recorded.
_SIDE = 7  # of the neighbourhood in the small image
_INNER_SIDE = 5  # the same, beside an estimate of the large one
_RIM = 2  # pixels of that estimate on each side of the pixel's own

_BLOCK_PIXELS = 2048  # whose features fit the cache


def feature_count(scale: int, refining: bool) -> int:
    """Return the length of a pixel's features, in the first stage or in a `refining` one."""
    return (scale + 2 * _RIM) ** 2 + _INNER_SIDE**2 if refining else _SIDE**2


def matching_view(scale: int, refining: bool) -> Floats:
    """Return the matrix that turns features into the centre-weighted patch that anchors match."""
    bell = _bell(scale + 2 * _RIM, 0.7 * scale) if refining else _bell(_SIDE, 1.0)
    weights = np.outer(bell, bell).ravel()
    view = (np.eye(len(weights), dtype=np.float32) - weights[:, None]) * weights / weights.max()
    return np.pad(view, ((0, feature_count(scale, refining) - len(view)), (0, 0)))


@dataclass(frozen=True)
class Poses:
    """For each pixel, which of the eight flips and which sign give the standard pose."""

    flips: Indices
    signs: Floats

    @staticmethod
    def of(plane: Floats) -> "Poses":
        """Return the poses that make each centre bright, with its gradient in the first octant."""
        padded = np.pad(plane, _SIDE // 2, mode="edge")

        def respond(down: Floats, across: Floats) -> Floats:
            rows = np.einsum("ijk,k->ij", sliding_window_view(padded, _SIDE, axis=0), down)
            windows = sliding_window_view(rows.T.copy(), _SIDE, axis=0)
            return np.einsum("jik,k->ij", windows, across).ravel()

        narrow, middle, wide = (_bell(_SIDE, spread) for spread in (0.6, 1.0, 1.3))
        slope = middle * (np.arange(_SIDE, dtype=np.float32) - _SIDE // 2)
        # In flat and 8-bit areas these responses are often exactly zero or equal. Comparing with
        # a margin of 1e-3 keeps rounding from deciding the pose there.
        signs = np.where(respond(narrow, narrow) - respond(wide, wide) < -1e-3, np.float32(-1), 1)
        down, across = respond(slope, middle) * signs, respond(middle, slope) * signs
        steep = np.abs(down) > np.abs(across) + 1e-3
        return Poses((down < -1e-3) + 2 * (across < -1e-3) + 4 * steep, signs)


class Neighbourhoods:
    """The features of the pixels of `small` (C, h, w), with an `estimate` of its enlargement."""

    def __init__(self, small: Floats, poses: Poses, scale: int, estimate: Floats | None) -> None:
        self._poses, self._scale, self._width = poses, scale, small.shape[2]
        side = _SIDE if estimate is None else _INNER_SIDE
        self._sources = [(_padded(small, side // 2), side, 1)]
        if estimate is not None:
            self._sources.insert(0, (_padded(estimate, _RIM), scale + 2 * _RIM, scale))

    def features(self, pixels: Indices) -> Floats:
        """Return features (C, pixels, features) in standard pose, less each pixel's own value."""
        parts = []
        for planes, side, step in self._sources:
            squares = self._squares(pixels, side, step, planes.shape[2])
            parts.append(planes.reshape(len(planes), -1).take(squares, axis=1))
        centre = parts[-1][..., parts[-1].shape[2] // 2, None]
        features = np.concatenate(parts, axis=2)
        features -= centre
        return features

    def targets(self, pixels: Indices) -> Indices:
        """Return the flat indices (pixels, scale^2) that each covers once enlarged, in pose."""
        return self._squares(pixels, self._scale, self._scale, self._width * self._scale)

    def _squares(self, pixels: Indices, side: int, step: int, width: int) -> Indices:
        rows, columns = np.divmod(pixels, self._width)
        indices = _flipped_offsets(side, width).take(self._poses.flips[pixels], axis=0)
        indices += ((rows * width + columns) * step)[:, None]
        return indices


@cache
def _flipped_offsets(side: int, width: int) -> Indices:
    square = np.add.outer(np.arange(side) * width, np.arange(side))
    mirrored = [square, square[::-1], square[:, ::-1], square[::-1, ::-1]]
    return np.stack(mirrored + [each.T for each in mirrored]).reshape(8, -1)


def _padded(planes: Floats, rim: int) -> Floats:
    return np.ascontiguousarray(np.pad(planes, ((0, 0), (rim, rim), (rim, rim)), mode="edge"))


def _bell(side: int, spread: float) -> Floats:
    weights = np.exp(-0.5 * ((np.arange(side) - (side - 1) / 2) / spread) ** 2)
    return (weights / weights.sum()).astype(np.float32)


@dataclass(frozen=True)
class Stage:
    """One stage of anchored regression: its anchors, and the linear map of each."""

    anchors: Floats  # (features, atoms)
    maps: Floats  # (atoms, features, scale^2)

    def apply(self, small: Floats, poses: Poses, estimate: Floats | None) -> Floats:
        """Return a better enlargement (C, h s, w s) of `small`. It may overwrite `estimate`.

        For each pixel with features f, the s x s pixels that it covers gain f maps[j], for the j
        with the largest f . anchors[:, j]. Without an `estimate`, that is added to bicubic.
        Anchors are chosen on the first plane, so that the edges of all planes stay together.
        """
        scale = round(self.maps.shape[2] ** 0.5)
        around = Neighbourhoods(small, poses, scale, estimate)
        result = enlarge_bicubic(small, scale) if estimate is None else estimate

        def add_detail(span: slice) -> None:
            pixels = np.arange(span.start, span.stop)
            features = around.features(pixels)
            scores = (features[0] * poses.signs[span, None]) @ self.anchors
            detail = features.swapaxes(0, 1) @ self.maps.take(scores.argmax(axis=1), axis=0)
            result.reshape(len(result), -1)[:, around.targets(pixels)] += detail.swapaxes(0, 1)

        list(map_blocks(add_detail, spans(small[0].size, _BLOCK_PIXELS)))
        return result
