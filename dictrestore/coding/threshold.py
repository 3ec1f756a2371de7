"""Sparse coding in an orthogonal dictionary, where it is exact and needs no pursuit."""

import numpy as np

from dictrestore.core.arrays import Floats


def hard_threshold(
    signals: Floats, dictionary: Floats, threshold: float, exempt: int = 0
) -> Floats:
    """The codes V that minimise |G - D V|^2 + threshold^2 |V|_0 (bao2013, Proposition 2.1).

    Signals and codes are columns. The first `exempt` atoms are never dropped.
    """
    codes = dictionary.T @ signals
    codes[exempt:] *= np.abs(codes[exempt:]) > threshold
    return codes
