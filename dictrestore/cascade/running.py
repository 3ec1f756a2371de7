"""Run a cascade on a picture of any size, at close to the speed of its matrix products.

It computes what `steps` defines, in another layout. Codes are held in strips that fit the cache, as
(2, rows, atoms, width / 2): the even columns of sites, and then the odd ones. So the four sites of
each 2x2 lie in separate runs of memory, and three rows of the picture, as they lie, are a matrix of
patches.
"""

from functools import partial

import numpy as np

from dictrestore.cascade.steps import conditioning_at, from_level, to_level
from dictrestore.cascade.weights import Cascade, Step
from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.pyramid import bordered

# Codes in a strip. Fewer would suit the cache little better, and make threads wait for the GIL.
_STRIP_VALUES = 1 << 18


def run_cascade(cascade: Cascade, unshuffled: Floats, conditioning: Floats | None = None) -> Floats:
    """What the cascade leaves unexplained of a folded picture (F, h, w): y less all the parts.

    h and w must be multiples of 2 at the last level. `conditioning` are (j, h / 2, w / 2).
    """
    states: dict[int, _Level] = {}
    residual = unshuffled.copy()
    for step, level in zip(*cascade, strict=True):
        seen = bordered(to_level(residual, level))
        if level not in states:
            states[level] = _Level(len(step.gate), seen, conditioning_at(conditioning, level))
        residual -= from_level(states[level].advance(step, seen), level)
    return residual


class _Level:
    """The state of one level."""

    def __init__(self, atoms: int, padded: Floats, conditioning: Floats | None) -> None:
        self._conditioning = conditioning
        self._part = np.zeros_like(padded)
        down, across = padded.shape[1] // 2 - 1, padded.shape[2] // 2 - 1  # in 2x2 sites
        self._strips = spans(down, max(_STRIP_VALUES // (4 * atoms * across), 1))
        self._codes: list[Floats | None] = [None] * len(self._strips)
        # A step reads the last step's sums of |u| over each 2x2 while it writes its own.
        self._last, self._next = np.zeros((2, down + 2, atoms, across + 2), padded.dtype)

    def advance(self, step: Step, residual: Floats) -> Floats:
        """Take a step on the bordered residual, and return the change in this level's part."""
        # The divisors of both means, and the bias, ride in the products.
        atoms = len(step.gate)
        context = np.hstack([step.context[:, :atoms] / 36, step.context[:, atoms:], step.bias])
        step = step._replace(context=context, synthesis=np.ascontiguousarray(step.synthesis.T) / 9)
        part = np.zeros_like(self._part)
        sums = map_blocks(partial(self._advance_strip, step, residual), range(len(self._strips)))
        for strip, strip_sum in zip(self._strips, sums, strict=True):
            part[:, 2 * strip.start : 2 * strip.stop + 2] += strip_sum
        change, self._part = np.subtract(part, self._part, out=self._part), part
        self._last, self._next = self._next, self._last
        return change[:, 1:-1, 1:-1]

    def _advance_strip(self, step: Step, residual: Floats, index: int) -> Floats:
        start, stop = self._strips[index].start, self._strips[index].stop
        proposed = step.analysis @ _patches(residual[:, 2 * start : 2 * stop + 2])
        if (codes := self._codes[index]) is None:
            codes = self._codes[index] = proposed.copy()
        else:
            codes += proposed
        sizes = np.abs(codes, out=proposed)
        gates = step.gate @ sizes
        pairs = np.add(sizes[0], sizes[1], out=sizes[0])
        np.add(pairs[::2], pairs[1::2], out=self._next[start + 1 : stop + 1, :, 1:-1])
        quads = gates.reshape(2, stop - start, 2, -1)
        quads += (step.context @ self._around(start, stop)).reshape(stop - start, 1, -1)
        codes *= gates.clip(0, 1, out=gates)
        return _added_back(step.synthesis @ codes)

    def _around(self, start: int, stop: int) -> Floats:
        """For each 2x2 sites of a strip: 36 m, then the hints, then a one."""
        rows = self._last[start:stop] + self._last[start + 1 : stop + 1]
        rows += self._last[start + 2 : stop + 2]
        count, atoms, width = rows.shape
        extra = 1 if self._conditioning is None else 1 + len(self._conditioning)
        around = np.empty((count, atoms + extra, width), rows.dtype)
        flat = rows.reshape(count, -1)  # the border columns keep atoms apart, so all shift at once
        sums = np.add(
            flat[:, :-2], flat[:, 1:-1], out=around.reshape(count, -1)[:, : flat[0].size - 2]
        )
        sums += flat[:, 2:]
        if self._conditioning is not None:
            around[:, atoms:-1, :-2] = self._conditioning[:, start:stop].swapaxes(0, 1)
        around[:, -1] = 1
        return around[..., :-2]


def _patches(padded: Floats) -> Floats:
    """`cut_sites` of (F, h + 2, w + 2), as (2, h, 9 F, w / 2). Rows share their memory."""
    channels, height, width = padded.shape
    half = width // 2 - 1
    shifted = np.empty((2, height, 3, channels, half), padded.dtype)
    for shift in range(3):
        shifted[:, :, shift] = _by_column(padded, shift)
    parity, row, _, channel, column = shifted.strides
    shape = 2, height - 2, 9 * channels, half
    return np.ndarray(shape, shifted.dtype, shifted, 0, (parity, row, channel, column))


def _added_back(patches: Floats) -> Floats:
    """The adjoint of `_patches`."""
    _, height, values, half = patches.shape
    thirds = patches.reshape(2, height, 3, 3, -1, half)
    shifted = np.zeros((2, height + 2, *thirds.shape[3:]), patches.dtype)
    for shift in range(3):
        shifted[:, shift : shift + height] += thirds[:, :, shift]
    total = np.zeros((values // 9, height + 2, 2 * half + 2), patches.dtype)
    for shift in range(3):
        columns = _by_column(total, shift)
        for parity in range(2):
            columns[parity] += shifted[parity, :, shift]
    return total


def _by_column(padded: Floats, shift: int) -> Floats:
    """A view (2, rows, F, w / 2) of the even and the odd of w columns, from column `shift` on."""
    channels, height, width = padded.shape
    window = padded[..., shift : shift + width - 2]
    return window.reshape(channels, height, -1, 2).transpose(3, 1, 0, 2)
