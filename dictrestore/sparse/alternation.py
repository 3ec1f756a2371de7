"""The loop that all dictionary learning shares."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from dictrestore.core.progress import tracked

Dictionary = TypeVar("Dictionary")
Codes = TypeVar("Codes")


@dataclass(frozen=True)
class Alternation(Generic[Dictionary]):
    """A learned dictionary, and how learning went."""

    dictionary: Dictionary
    timings: dict[str, float]  # the mean seconds of each step in one iteration
    objective: list[float]  # at each iteration, after coding and before the update


def alternate(
    dictionary: Dictionary,
    code: Callable[[Dictionary], Codes],
    update: Callable[[Dictionary, Codes], Dictionary],
    cost: Callable[[Dictionary, Codes], float],
    iterations: int,
) -> Alternation[Dictionary]:
    """Minimise a cost over codes and dictionary in turn, holding the other fixed.

        codes = code(dictionary);  dictionary = update(dictionary, codes)

    `cost` is only recorded. It is taken between the two steps, since `update` may spoil the codes.
    """
    timings, objective = {"coding": 0.0, "update": 0.0}, []
    for _ in tracked(range(iterations), "learning"):
        started = time.perf_counter()
        codes = code(dictionary)
        objective.append(cost(dictionary, codes))
        coded = time.perf_counter()
        dictionary = update(dictionary, codes)
        timings["coding"] += (coded - started) / iterations
        timings["update"] += (time.perf_counter() - coded) / iterations
    return Alternation(dictionary, timings, objective)
