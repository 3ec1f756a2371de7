"""Pick a few best atoms for each signal."""

import numpy as np

from dictrestore.core.arrays import Floats, Indices


def largest(scores: Floats, count: int) -> Indices:
    """The columns of each row's `count` largest scores, best first. Spoils `scores`."""
    # For a handful, repeated argmax is several times quicker than argpartition.
    rows, found = np.arange(len(scores)), np.empty((len(scores), count), np.intp)
    for rank in range(count):
        found[:, rank] = scores.argmax(axis=1)
        scores[rows, found[:, rank]] = -np.inf
    return found
