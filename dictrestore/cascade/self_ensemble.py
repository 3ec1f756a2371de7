"""The eight flips and turns of a picture. A trained filter errs differently in each."""

from collections.abc import Callable

from dictrestore.core.arrays import Floats
from dictrestore.core.threads import map_blocks


def self_ensemble_sum(work: Callable[[Floats, int], Floats], planes: Floats, count: int) -> Floats:
    """The sum of `work(view, index)`, turned back, over the first `count` views of (C, H, W)."""

    def in_view(index: int) -> Floats:
        # The second view is turned by half a circle, which is the least like the first.
        flips = slice(None), *(slice(None, None, -1 if bit else 1) for bit in _flips(index))
        result = work((planes.mT if index & 4 else planes)[flips], index)[flips]
        return result.mT if index & 4 else result

    results = map_blocks(in_view, range(count), at_once=2)
    total = next(results)
    for result in results:
        total += result
    return total


def _flips(index: int) -> tuple[int, int]:
    return index & 1, (index + 1) & 2
