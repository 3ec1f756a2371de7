"""What a method is, as the pipeline sees it.

Methods work on finite float32 planes (C, H, W) in the space of `imaging.colour`, scaled so that
black to white is 0-255, and at least twice `patch_size` on each side. They must not write to them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic, TypeVar, get_args

import msgspec
import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.errors import MAX_ATOMS, MAX_PATCH_SIZE, InputError, UsageError
from dictrestore.core.model import Model
from dictrestore.imaging.blurring import Blur

# The default of a parameter that is chosen from the task and the image. Only a `resolve` function
# and `__post_init__` ever see it, so the parameter's type leaves None out.
AUTO: Any = None
_LARGE_PIXELS = 4_000_000

PatchSize = Annotated[int, msgspec.Meta(ge=2, le=MAX_PATCH_SIZE)]
Atoms = Annotated[int, msgspec.Meta(ge=1, le=MAX_ATOMS)]
Iterations = Annotated[int, msgspec.Meta(ge=0, le=100_000)]
TrainPatches = Annotated[int, msgspec.Meta(ge=1, le=10_000_000)]
Stride = Annotated[int, msgspec.Meta(ge=1, le=MAX_PATCH_SIZE)]
Positive = Annotated[float, msgspec.Meta(gt=0, le=1e12)]
NonNegative = Annotated[float, msgspec.Meta(ge=0, le=1e12)]


class Params(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Base of each method's parameters."""

    def __post_init__(self) -> None:
        stride, size = getattr(self, "stride", None), getattr(self, "patch_size", None)
        if stride and size and stride > size:
            raise ValueError(f"stride {stride} must not exceed patch_size {size}")


P = TypeVar("P", bound=Params)
Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Context:
    """What a method knows beyond its pixels and parameters.

    Only `mask` and `blur` differ between tiles.
    """

    sigma: float = 0.0  # of the white noise, on the 0-255 scale; for `learn`, that to prepare for
    contrast: float = 255.0  # from the picture's darkest level to its brightest, on that scale
    pixels: int = 0  # in the whole picture; 0 when learning from others than it
    is_mixed: bool = False  # its result is only mixed with another, and so needs less effort
    scale: int = 1
    missing: float = 0.0  # the share of the pixels near the mask that it covers
    model: Model | None = None  # to use; for `Learner.learn`, to start from
    seed: int = 0
    minutes: float | None = None  # for a learner that is `timed`: how long to train
    # (H, W), true where pixels are unknown and arrive filled by smooth interpolation. It is empty
    # if the picture has none, which cannot be in a task that needs a mask. In `resolve` it is
    # the whole picture's mask.
    mask: Mask = field(default_factory=lambda: np.zeros((0, 0), bool))
    # What was done to these planes before the noise was added, in a task that undoes it.
    blur: Blur | None = None

    @property
    def is_large(self) -> bool:
        """Whether the wait is long enough that a tenth of a dB is not worth half of it."""
        return self.pixels > _LARGE_PIXELS

    @property
    def arrays(self) -> Mapping[str, Floats]:
        """Those of `model`, if any. An adaptive method is always given one to denoise with."""
        return self.model.arrays if self.model else {}


@dataclass(frozen=True)
class Solver(Generic[P]):
    """How a method does one task."""

    run: Callable[[Floats, P, Context], Floats]
    # Replaces the parameters that are `AUTO`, before `run` sees them.
    resolve: Callable[[P, Context], P] | None = None
    noise: str = "white"  # the kind that it expects pictures to have, from `noise.KINDS`
    unused: tuple[str, ...] = ()  # parameters that may stay `AUTO`, as it never reads them
    takes_model: bool = True  # one that the method has learned
    may_ring: bool = True  # when it enlarges, so the pipeline holds its overshoots in bounds
    copies_pixels: bool = False  # it only repeats them, which the pipeline does exactly, unscaled
    # Its own form for a volume (N, C, H, W), given the distance between pages in pixels, if known.
    volume: Callable[[Floats, P, Context, float | None], Floats] | None = None
    ignores: tuple[str, ...] = ()  # options of the request that change nothing
    # For this task, in place of the method's presets of the same names.
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Learned:
    """What `Learner.learn` returns; the pipeline makes a `Model` of it."""

    arrays: Mapping[str, Floats]
    info: Mapping[str, Any] = field(default_factory=dict)
    timings: Mapping[str, float] = field(default_factory=dict)  # not saved: files must repeat
    objective: Sequence[float] = ()  # at each iteration, for the report
    advice: Sequence[str] = ()  # warnings for the user


@dataclass(frozen=True)
class Learner(Generic[P]):
    """How a method learns, and what its models look like."""

    learn: Callable[[Sequence[Floats], P, Context], Learned]
    # Methods of one family accept each other's models.
    family: str
    # Raises InputError unless the arrays are sound; returns the parameters that they dictate.
    check: Callable[[Model], Mapping[str, Any]]
    # The atoms to draw: one (count, side, side) array for each scale.
    atoms: Callable[[Model], Sequence[Floats]]
    # True if `denoise` learns from the noisy image when it is given no model.
    adaptive: bool = True
    timed: bool = False  # it trains by steps, so it can be given a time in place of their number
    for_one_scale: bool = False  # its models enlarge by the `scale` that they were learned for
    resolve: Callable[[P, Context], P] | None = None  # as in `Solver`
    unused: tuple[str, ...] = ()


@dataclass(frozen=True)
class Method(Generic[P]):
    """One entry of the table of methods."""

    summary: str
    paper: str
    params: type[P]
    solvers: Mapping[str, Solver[P]]  # by the name of the task
    learner: Learner[P] | None = None
    guided_by: str = ""  # a family of models that it takes, though it learns none itself
    # Parameters that a preset changes from their defaults.
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


def resolved(params: P, step: Solver[P] | Learner[P], context: Context) -> P:
    """Return the parameters for `step`, with none that it reads left `AUTO`."""
    try:
        params = step.resolve(params, context) if step.resolve else params
    except ValueError as error:  # a choice can clash with a parameter that was given
        raise UsageError(getattr(error, "marked", error)) from error
    for each in msgspec.structs.fields(params):
        is_optional = each.name in step.unused or type(None) in get_args(each.type)
        if getattr(params, each.name) is AUTO and not is_optional:
            raise TypeError(f"{type(params).__name__}.{each.name} was not resolved")
    return params


def fill_unset(params: P, **choices: Any) -> P:
    """Return `params` with each of `choices` put in where it holds `AUTO`."""
    unset = {name: value for name, value in choices.items() if getattr(params, name) is AUTO}
    return msgspec.structs.replace(params, **unset)


def by_sigma(table: Sequence[tuple[float, Choice]], sigma: float) -> Choice:
    """Return the choice in the first (highest sigma, choice) row that admits `sigma`."""
    return next(choice for highest, choice in table if sigma <= highest)


def model_array(model: Model, name: str, dimensions: int) -> Floats:
    """Return a model's array `name`. Raise InputError unless it has `dimensions` axes."""
    array = model.arrays.get(name)
    if array is None or array.ndim != dimensions or array.size == 0:
        raise InputError(f"damaged {model.method} model: no {dimensions}-D array {name!r}")
    return array


def patch_side(model: Model, pixels: int) -> int:
    """Return the side of the square patches that a model's atoms of `pixels` values stand for."""
    side = round(pixels**0.5)
    if side * side != pixels:
        raise InputError(f"damaged {model.method} model: atoms of {pixels} values are not square")
    return side


def square_atoms(dictionary: Floats) -> Floats:
    """Return the columns of a dictionary as (count, side, side) pictures."""
    side = round(len(dictionary) ** 0.5)
    return dictionary.T.reshape(-1, side, side)
