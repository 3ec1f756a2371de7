"""The size of a result, where that differs from the input's."""

import math
from dataclasses import dataclass

from dictrestore.core.errors import InputError, option

LARGEST_FACTOR = 8
WHOLE_SCALES = (2, 3, 4)  # what methods enlarge by; the pipeline resamples the rest of the way
_NOTICEABLE_STRETCH = 0.02


@dataclass(frozen=True)
class Enlargement:
    """A factor, or else a width, a height or both. A factor of 1 leaves the size alone."""

    factor: float = 1
    width: int | None = None
    height: int | None = None
    whole: int | None = None  # the only scale that the model enlarges by

    def __call__(self, height: int, width: int) -> tuple[int, int]:
        """Return the (height, width) of the result. With one side given, the shape is kept."""
        sides = ("height", self.height, height), ("width", self.width, width)
        factors = {name: wanted / length for name, wanted, length in sides if wanted}
        for name, factor in factors.items():
            if not 1 <= factor <= LARGEST_FACTOR or max(factors.values()) == 1:
                raise InputError(
                    f"it is {width}x{height}, so {option(name, getattr(self, name))} is "
                    f"{factor:.3g} times; enlarging goes from above 1 up to {LARGEST_FACTOR}"
                )
        factor = max(factors.values(), default=self.factor)
        return self.height or _nearest(height * factor), self.width or _nearest(width * factor)

    def whole_scale(self, height: int, width: int) -> int:
        """Return the whole factor for the method: enough if it can be, as reducing loses least."""
        if self == Enlargement():
            return 1
        rows, columns = self(height, width)
        needed = math.ceil(max(rows / height, columns / width))
        return self.whole or min(max(needed, WHOLE_SCALES[0]), WHOLE_SCALES[-1])

    def warnings(self, height: int, width: int) -> list[str]:
        """Return a warning if both sides were given and they stretch the picture."""
        rows, columns = self(height, width)
        stretch = abs(math.log(rows / height * width / columns))
        allowed = _NOTICEABLE_STRETCH + 1 / min(rows, columns)  # rounding stretches a little
        if not (self.width and self.height) or stretch < allowed:
            return []
        return [
            f"{width}x{height} is stretched to {columns}x{rows}; "
            f"{option('width')} or {option('height')} alone keeps its shape"
        ]

    @property
    def tag(self) -> str:
        """In the output's name: x2, x1.5, w800, h600 or w800h600."""
        sides = f"w{self.width}" * bool(self.width) + f"h{self.height}" * bool(self.height)
        return sides or f"x{self.factor:g}"


def _nearest(length: float) -> int:
    return math.floor(length + 0.5)
