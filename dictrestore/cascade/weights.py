"""A cascade's weights, and how they are laid out among a model's arrays.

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
    """One step's weights, for k atoms of n values, and j hints."""

    analysis: Floats  # A (k, n)
    synthesis: Floats  # D (k, n)
    gate: Floats  # W (k, k)
    context: Floats  # Q (k, k + j)
    bias: Floats  # b (k, 1)


class Cascade(NamedTuple):
    """Steps in order, and the level of each: how many times it halves the picture."""

    steps: Sequence[Step]
    levels: Sequence[int]

    @property
    def multiple(self) -> int:
        """Of which a picture's sides must be, in pixels, if it is folded by 2."""
        return 4 << max(self.levels)

    @staticmethod
    def from_arrays(arrays: Mapping[str, Floats], name: str) -> "Cascade":
        """The cascade stored as `name` among a model's arrays."""

        def unstacked(prefix: str) -> list[Step]:
            stacks = (arrays[f"{prefix}_{weight}"] for weight in Step._fields)
            return [Step(*each) for each in zip(*stacks, strict=True)]

        if f"{name}_levels" not in arrays:
            return Cascade(unstacked(name), [int(each != 0) for each in arrays[f"{name}_coarse"]])
        levels = [int(each) for each in arrays[f"{name}_levels"]]
        queues = {level: iter(unstacked(f"{name}_level{level}")) for level in set(levels)}
        return Cascade([next(queues[level]) for level in levels], levels)

    def to_arrays(self, name: str) -> dict[str, Floats]:
        """In format 1 if that can hold it, so that earlier releases read it too."""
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
    """One of the cascades that come with the package."""
    return Cascade.from_arrays(shipped_model(model).arrays, name)
