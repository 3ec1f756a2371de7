"""The loop that all dictionary learners share: code the signals, then update the dictionary."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from dictrestore.core.progress import tracked

Dictionary = TypeVar("Dictionary")
Codes = TypeVar("Codes")
# Is told the dictionary and the objective so far, after each iteration.
Observer = Callable[[Dictionary, list[float]], object]


@dataclass(frozen=True)
class Alternation(Generic[Dictionary]):
    """A learned dictionary, with the time and the objective of its learning."""

    dictionary: Dictionary
    timings: dict[str, float]  # the mean seconds of each step in one iteration
    objective: list[float]  # at each iteration, after coding and before the update


def alternate(
    dictionary: Dictionary,
    code: Callable[[Dictionary], Codes],
    update: Callable[[Dictionary, Codes], Dictionary],
    cost: Callable[[Dictionary, Codes], float],
    iterations: int,
    observe: Observer[Dictionary] | None = None,
) -> Alternation[Dictionary]:
    """Return the dictionary that results from `iterations` rounds of these two steps.

        codes = code(dictionary);  dictionary = update(dictionary, codes)

    `cost` is only recorded. It is taken between the steps, since `update` may overwrite the codes.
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
        if observe:
            observe(dictionary, objective)
    return Alternation(dictionary, timings, objective)
