"""Convolutional sparse coding by a fixed run of trained shrinkage steps.

After Chen and Pock's TNRD and Janjusevic, Khalilian-Gourtani and Wang's CDLNet. A picture y is
explained as a sum of parts, one for each level. Level 0 has the picture's size, and each further
one half the size of the last. Each has codes z at every site (see `imaging.folding`). A step renews
one level:

    u    = z + A patches(y - the sum of the parts)
    z    = u * clip(W |u| + Q m + b, 0, 1)
    part = add_back(D' z) / 9

The clipped factor is the gate. Through W, each atom's shrinkage depends on the others at its site.
Through Q it depends on m, the mean of |u| over the 6x6 sites around at that level's last step:
faint texture shows in a neighbourhood where it does not in one patch. m may end in *hints*: smooth
maps that tell the gates what the neighbourhood cannot, such as the noise of the whole frame.

These are the plain forms, which training differentiates. `running` has the quick ones.
"""

from typing import NamedTuple

import numpy as np

from dictrestore.cascade.weights import Step
from dictrestore.core.arrays import Floats
from dictrestore.imaging.pyramid import double, halve, pixel_shuffle, pixel_unshuffle


class Shrunk(NamedTuple):
    """What a step computes at m sites. Each array is (k, m)."""

    proposed: Floats  # u
    sizes: Floats  # |u|
    gates: Floats


def shrink(step: Step, patches: Floats, codes: Floats | None, around: Floats) -> Shrunk:
    """One step on rows of sites, up to its gate. `around` is m, for each 2x2 of them."""
    proposed = step.analysis @ patches
    if codes is not None:
        proposed += codes
    sizes = np.abs(proposed)
    gates = step.gate @ sizes
    offsets = step.context @ around.reshape(len(around), -1)
    offsets += step.bias
    spread_quads(offsets.reshape(-1, *around.shape[1:]), gates)
    return Shrunk(proposed, sizes, gates.clip(0, 1, out=gates))


def sum_quads(values: Floats, width: int) -> Floats:
    """Values (k, h w) at sites, summed over each 2x2 of them: (k, h / 2, w / 2)."""
    rows = values.reshape(-1, 2, width)
    pairs = (rows[:, 0] + rows[:, 1]).ravel()
    return (pairs[::2] + pairs[1::2]).reshape(len(values), -1, width // 2)


def spread_quads(quads: Floats, values: Floats) -> None:
    """Add the adjoint of `sum_quads` to `values`."""
    pairs = np.empty(2 * quads.size, quads.dtype)
    pairs[::2] = pairs[1::2] = quads.ravel()
    rows = values.reshape(-1, 2, 2 * quads.shape[2])
    rows += pairs.reshape(len(rows), 1, -1)


def mean_around(padded: Floats) -> Floats:
    """From `sum_quads` with a border, (k, h + 2, w + 2), the mean of the 6x6 sites around each."""
    rows = padded[:, :-2] + padded[:, 1:-1]
    rows += padded[:, 2:]
    flat = rows.ravel()  # the border columns keep rows apart, so all shift in one call
    sums = np.empty_like(flat)
    np.add(flat[:-2], flat[1:-1], out=sums[:-2])
    sums[:-2] += flat[2:]
    return sums.reshape(rows.shape)[..., :-2] * (1 / 36)


def with_conditioning(around: Floats, conditioning: Floats | None) -> Floats:
    """m, from the means of |u| and the hints at the same places."""
    return around if conditioning is None else np.concatenate([around, conditioning])


def conditioning_at(conditioning: Floats | None, level: int) -> Floats | None:
    """Hints for each 2x2 sites of a level, from those of level 0."""
    first, stride = (1 << level) // 2, 1 << level
    return None if conditioning is None else conditioning[:, first::stride, first::stride]


def to_level(unshuffled: Floats, level: int) -> Floats:
    """A folded picture as a step of that level sees it."""
    for _ in range(level):
        unshuffled = pixel_unshuffle(halve(unshuffled))
    return unshuffled


def from_level(unshuffled: Floats, level: int) -> Floats:
    """The adjoint of `to_level`."""
    for _ in range(level):
        unshuffled = double(pixel_shuffle(unshuffled))
    return unshuffled
