"""The options that concern pixels, each declared once: its type, its default and its check.

The Python functions and the command line both fill a `Request` by name, and the pipeline passes it
down whole. The options that concern files are in `batch.options`.
"""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from pkgutil import resolve_name
from typing import Any

from dictrestore.contract import Method, Params, Solver
from dictrestore.core.axes import check_axes
from dictrestore.core.errors import InputError, UsageError, option
from dictrestore.core.model import Model
from dictrestore.imaging.psf import Psf
from dictrestore.pipeline.task import Task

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


DEPTHS = {"8": "uint8", "16": "uint16", "float": "float32"}


def _option(default: Any, accepts: Callable[[Any], object], wanted: str) -> Any:
    """Return a field that refuses, as "NAME must be `wanted`", what `accepts` does not."""
    return field(default=default, metadata={"accepts": accepts, "wanted": wanted})


def _is_number(value: Any) -> bool:
    if not isinstance(value, Real) or isinstance(value, bool):
        return False
    return not isinstance(value, Integral) or abs(int(value)) < 2**1023


def _is_amount(value: Any) -> bool:
    return _is_number(value) and 0 <= float(value) < math.inf


def _is_share(value: Any) -> bool:
    return _is_number(value) and 0 <= value <= 1


def _is_factor(value: Any) -> bool:
    return _is_number(value) and 1 < value <= LARGEST_FACTOR


def _is_whole(value: Any, lowest: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= lowest


def parse_sigma(sigma: float | str | None) -> tuple[float | None, bool]:
    """Return sigma as a number, and whether that is a percentage. Raise UsageError if it is bad."""
    if sigma is None:
        return None, False
    text = str(sigma).strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    if not _is_amount(value):
        shown = reprlib.repr(text)
        raise UsageError(f"sigma must be 0 or more, as a number or a percentage, not {shown}")
    return value, text.endswith("%")


@dataclass(frozen=True)
class Request:
    """A task with its options, as given. The functions of `api` say what they mean."""

    task: Task
    method: str | None = None
    preset: str = "default"
    params: Mapping[str, Any] | None = None
    sigma: float | str | None = None  # in the image's units, or "N%" of its data range
    noise: Any = None  # its kind, or an earlier estimate; None leaves the choice to the method
    strength: float = _option(1.0, _is_amount, "a number of 0 or more")
    grain: float = _option(0.0, _is_share, "a number from 0 to 1")
    scale: float | None = _option(None, _is_factor, f"above 1, up to {LARGEST_FACTOR}")
    width: int | None = _option(None, lambda n: _is_whole(n, 1), "a whole number of pixels")
    height: int | None = _option(None, lambda n: _is_whole(n, 1), "a whole number of pixels")
    minutes: float | None = _option(None, lambda x: _is_amount(x) and x, "a number above 0")
    data_range: float | None = _option(None, lambda x: _is_amount(x) and x, "a number above 0")
    nodata: float | None = _option(None, _is_number, "a number")
    depth: int | str | None = _option(None, lambda d: str(d) in DEPTHS, "8, 16 or float")
    grow: int = _option(0, lambda n: _is_whole(n, 0), "a whole number of 0 or more")
    mask_from: str | None = None  # a rule that finds the mask
    sensitivity: float | None = _option(None, _is_share, "a number from 0 to 1")
    psf: Any = None  # a name, a file or an array; planning checks it
    gamma: float | str | None = None  # the tone curve after the blur; planning checks it
    voxel_size: Any = None  # in place of the file's; planning checks it
    axes: str | None = None  # in place of the file's
    separately: bool = _option(False, lambda x: isinstance(x, bool), "true or false")
    targets: Any = None  # what `learn`'s images should become: pictures, or a folder of them
    repeats: bool = _option(False, lambda x: isinstance(x, bool), "true or false")
    model: Model | None = None
    adapt: bool = False  # go on learning from `model`
    seed: int = _option(0, lambda n: _is_whole(n, 0), "a whole number of 0 or more")
    jobs: int | None = _option(None, lambda n: _is_whole(n, 1), "a whole number of 1 or more")

    @property
    def mask_rule(self) -> str:
        """`mask_from` in lower case; empty unless the task takes a mask."""
        return (self.mask_from or "").lower() if self.task.needs_mask else ""

    @property
    def has_pairs(self) -> bool:
        """Whether `learn` is to train on noisy pictures and their targets."""
        return self.targets is not None or self.repeats

    def check(self) -> None:
        """Raise UsageError for an option that is wrong whatever the method."""
        parse_sigma(self.sigma)
        if self.axes is not None:
            check_axes(self.axes)
        if self.model is not None and not isinstance(self.model, Model):
            raise UsageError("model must come from learn() or load_model()")
        for each in fields(self):
            value, rule = getattr(self, each.name), each.metadata
            if rule and value is not each.default and not rule["accepts"](value):
                name = each.name.replace("_", " ")
                raise UsageError(f"{name} must be {rule['wanted']}, not {reprlib.repr(value)}")


# Any other option is used only by the tasks that list it.
SHARED_OPTIONS = (
    *("task", "method", "preset", "params", "model", "adapt", "seed", "jobs"),
    *("sigma", "data_range", "nodata", "axes"),
)
# Every other option is a config key too, beside the method's parameters.
_NOT_IN_CONFIGS = ("task", "params", "model", "adapt", "jobs", "targets", "repeats")
CONFIG_KEYS = tuple(each.name for each in fields(Request) if each.name not in _NOT_IN_CONFIGS)


@dataclass(frozen=True)
class Plan:
    """A request that has passed its checks. It can be pickled, to go to another process."""

    request: Request
    name: str  # of the method
    path: str  # "module:attribute" of its `Method`, which cannot be pickled
    params: Params  # those that depend on the image are still `AUTO`
    enlargement: Enlargement  # none, unless the task enlarges or learns to
    psf: Psf | None = None

    @property
    def method(self) -> Method[Any]:
        return resolve_name(self.path)

    @property
    def solver(self) -> Solver[Any]:
        """How the method does the request's task."""
        return self.method.solvers[self.request.task.name]

    @property
    def needs_volumes(self) -> bool:
        """Whether it makes sense only for a whole z-stack."""
        return self.psf is not None and self.psf.is_3d

    def axes_of(self, dimensions: int) -> str | None:
        """Return the axes of a bare array: the request's, those that a 3-D PSF implies, or None."""
        return self.request.axes or ("ZYX" if self.needs_volumes and dimensions == 3 else None)

    def with_jobs(self, jobs: int) -> "Plan":
        return replace(self, request=replace(self.request, jobs=jobs))

    def sigma(self, data_range: float) -> float | None:
        """Return the requested sigma in the image's units."""
        value, relative = parse_sigma(self.request.sigma)
        return value * data_range / 100 if relative and value is not None else value
