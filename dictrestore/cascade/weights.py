"""The network's equations, its weights, and how those are laid out among a model's arrays.

After Chen and Pock's TNRD and Janjusevic, Khalilian-Gourtani and Wang's CDLNet. A pixel-unshuffled
picture y is explained as a sum of parts, one for each pyramid level. Each level has codes z at
every site (a block of pixels that was unshuffled together). A step renews one level:

    u    = z + A patches(y - the sum of the parts)
    z    = u * clip(W |u| + Q m + b, 0, 1)
    part = add_back(D' z) / 9

The clipped factor is the gate. Through W, each atom's shrinkage depends on the others at its site.
Through Q it depends on m, the mean of |u| over the 6x6 sites around at that level's last step:
faint texture shows in a neighbourhood where it does not in one patch. m may end in conditioning:
smooth maps that tell the gates what the neighbourhood cannot, such as the whole frame's noise.

Model format 1 holds up to two levels of one width: NAME_WEIGHT stacks all the steps, and
NAME_coarse marks those at half the size. Format 2 holds any cascade: NAME_levels gives each step's
level, and NAME_levelL_WEIGHT stacks the steps of level L.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.model import shipped_model


class Step(NamedTuple):
    """One step's weights, for k atoms of n values and j conditioning maps."""

    analysis: Floats  # A (k, n)
    synthesis: Floats  # D (k, n)
    gate: Floats  # W (k, k)
    context: Floats  # Q (k, k + j)
    bias: Floats  # b (k, 1)


class Cascade(NamedTuple):
    """A network: its steps in order, and the pyramid level of each (0 is full size)."""

    steps: Sequence[Step]
    levels: Sequence[int]

    @property
    def multiple(self) -> int:
        """The number that must divide the sides of a picture that is unshuffled by 2."""
        return 4 << max(self.levels)

    @staticmethod
    def from_arrays(arrays: Mapping[str, Floats], name: str) -> "Cascade":
        """Return the cascade that is stored as `name` among a model's arrays."""

        def unstacked(prefix: str) -> list[Step]:
            stacks = (arrays[f"{prefix}_{weight}"] for weight in Step._fields)
            return [Step(*each) for each in zip(*stacks, strict=True)]

        if f"{name}_levels" not in arrays:
            return Cascade(unstacked(name), [int(each != 0) for each in arrays[f"{name}_coarse"]])
        levels = arrays[f"{name}_levels"].tolist()
        queues = {level: unstacked(f"{name}_level{level:g}") for level in set(levels)}
        steps = [queues[level].pop(0) for level in levels]
        if any(queues.values()):
            raise ValueError("some steps have no level")
        return Cascade(steps, [int(level) for level in levels])

    def to_arrays(self, name: str) -> dict[str, Floats]:
        """Return the arrays that store it as `name`, in the earliest format that can hold it."""
        levels, shapes = np.array(self.levels, np.float32), {s.context.shape for s in self.steps}
        if levels.max() <= 1 and shapes == {self.steps[0].gate.shape}:
            return _stacked(self.steps, name) | {f"{name}_coarse": levels}
        arrays: dict[str, Floats] = {}
        for level in sorted(set(self.levels)):
            steps = [step for step, each in zip(*self, strict=True) if each == level]
            arrays |= _stacked(steps, f"{name}_level{level}")
        return arrays | {f"{name}_levels": levels}


def _stacked(steps: Sequence[Step], prefix: str) -> dict[str, Floats]:
    stacks = zip(Step._fields, zip(*steps, strict=True), strict=True)
    return {f"{prefix}_{weight}": np.stack(each) for weight, each in stacks}


@cache
def shipped_cascade(model: str, name: str = "grey") -> Cascade:
    """Return the cascade `name` of the shipped file `model`, such as "cascade-jpeg"."""
    return Cascade.from_arrays(shipped_model(model).arrays, name)
