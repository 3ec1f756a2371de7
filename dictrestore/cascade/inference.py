"""Run a cascade on a picture of any size, at close to the speed of its matrix products.

`apply_cascade` takes planes in and gives planes back; `run_cascade` is the bare network. Codes are
held in strips that fit the cache, as (2, rows, atoms, width / 2): the even columns of sites, and
then the odd ones. So the four sites of each 2x2 lie in separate runs of memory, and three rows of
the picture, as they lie, are a matrix of patches.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import iadd
from typing import Literal, NamedTuple

import numpy as np

from dictrestore.cascade.weights import Cascade, Step
from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.resample import bordered, double, halve, pixel_shuffle, pixel_unshuffle

# Codes in a strip. Fewer would suit the cache little better, and make threads wait for the GIL.
_STRIP_VALUES = 1 << 18


class Encoded(NamedTuple):
    """A picture in the form that a cascade was trained on."""

    values: Floats  # pixel-unshuffled: (F, h, w)
    units: Floats | float  # multiplies the cascade's residual, to give the result
    conditioning: Floats | None = None  # (j, h / 2, w / 2)


def apply_cascade(
    cascade: Cascade,
    planes: Floats,
    encode: Callable[[Floats], Encoded],
    passes: int = 1,
    *,
    shifts: Sequence[tuple[int, int]] = ((0, 0),),
    padding: Literal["symmetric", "edge"] = "symmetric",
    scale: int = 1,
    limit: Callable[[Floats], Floats] = lambda residual: residual,
) -> Floats:
    """Pad planes (C, H, W), `encode` them, run the cascade, and return its residual as planes.

    The result is the self-ensemble of `passes` (up to 8) flips and rotations. Passes take turns
    among `shifts`, the pixels (down, across) by which to move the picture against the sites.
    `encode` may enlarge by `scale`. `limit` acts on the residual, in the cascade's own units.
    """
    # An enlarged pixel is one site. Otherwise `local_mean` needs sides that divide by 16.
    multiple = cascade.multiple // 2 if scale > 1 else max(cascade.multiple, 16)

    def one_pass(index: int) -> Floats:
        # The second pass is turned by half a circle, which is the least like the first.
        flips = np.s_[:, :: -1 if index & 1 else 1, :: -1 if (index + 1) & 2 else 1]
        view = (planes.mT if index & 4 else planes)[flips]
        _, height, width = view.shape
        top, left = shifts[index % len(shifts)]
        margins = (0, 0), (top, -(top + height) % multiple), (left, -(left + width) % multiple)
        values, units, maps = encode(np.pad(view, margins, padding) if np.any(margins) else view)
        residual = limit(run_cascade(cascade, values, maps))
        residual *= units
        result = pixel_shuffle(residual, max(scale, 2))[:, scale * top :, scale * left :]
        result = result[:, : scale * height, : scale * width][flips]
        return result.mT if index & 4 else result

    total = reduce(iadd, map_blocks(one_pass, range(passes), at_once=2))
    return total / passes if passes > 1 else total


def run_cascade(cascade: Cascade, unshuffled: Floats, conditioning: Floats | None = None) -> Floats:
    """Return the residual of a pixel-unshuffled picture (F, h, w): y less all the parts.

    h and w must be even at the coarsest pyramid level. `conditioning` is (j, h / 2, w / 2).
    """
    states: dict[int, _Level] = {}
    residual = unshuffled.copy()
    for step, level in zip(*cascade, strict=True):
        seen = bordered(to_level(residual, level))
        if level not in states:
            states[level] = _Level(len(step.gate), seen, conditioning_at(conditioning, level))
        residual -= from_level(states[level].advance(step, seen), level)
    return residual


def conditioning_at(conditioning: Floats | None, level: int) -> Floats | None:
    """Return the network's conditioning maps (j, h, w), if any, subsampled by 2 ** `level`."""
    first, stride = (1 << level) // 2, 1 << level
    return None if conditioning is None else conditioning[:, first::stride, first::stride]


def to_level(unshuffled: Floats, level: int) -> Floats:
    """Return a pixel-unshuffled picture halved `level` times, and unshuffled again."""
    for _ in range(level):
        unshuffled = pixel_unshuffle(halve(unshuffled))
    return unshuffled


def from_level(unshuffled: Floats, level: int) -> Floats:
    """Return the adjoint of `to_level`: the picture doubled `level` times."""
    for _ in range(level):
        unshuffled = double(pixel_shuffle(unshuffled))
    return unshuffled


class _Level:
    """The codes and the part of one pyramid level, as the steps renew them."""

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
        """Return for each 2x2 sites of a strip: 36 m, then the conditioning, then a one."""
        rows = self._last[start:stop] + self._last[start + 1 : stop + 1]
        rows += self._last[start + 2 : stop + 2]
        count, atoms, width = rows.shape
        extra = 1 if self._conditioning is None else 1 + len(self._conditioning)
        around = np.empty((count, atoms + extra, width), rows.dtype)
        flat = rows.reshape(count, -1)  # the border columns keep atoms apart, so all shift at once
        sums = around.reshape(count, -1)[:, : flat[0].size - 2]
        np.add(flat[:, :-2], flat[:, 1:-1], out=sums)
        sums += flat[:, 2:]
        if self._conditioning is not None:
            around[:, atoms:-1, :-2] = self._conditioning[:, start:stop].swapaxes(0, 1)
        around[:, -1] = 1
        return around[..., :-2]


def _patches(padded: Floats) -> Floats:
    """Return `cut_sites` of (F, h + 2, w + 2), as (2, h, 9 F, w / 2). Rows share memory."""
    channels, height, width = padded.shape
    half = width // 2 - 1
    shifted = np.empty((2, height, 3, channels, half), padded.dtype)
    for shift in range(3):
        shifted[:, :, shift] = _by_column(padded, shift)
    parity, row, _, channel, column = shifted.strides
    shape = 2, height - 2, 9 * channels, half
    return np.ndarray(shape, shifted.dtype, shifted, 0, (parity, row, channel, column))


def _added_back(patches: Floats) -> Floats:
    """Return the adjoint of `_patches`: the patches, summed where they overlap."""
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
    """Return a view (2, rows, F, w / 2) of the even and the odd of w columns from `shift` on."""
    channels, height, width = padded.shape
    window = padded[..., shift : shift + width - 2]
    return window.reshape(channels, height, -1, 2).transpose(3, 1, 0, 2)
