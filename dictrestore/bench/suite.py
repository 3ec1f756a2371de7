"""The suite file: which pictures are degraded how, and restored by what. See docs/bench.md."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_type_hints

import msgspec

from dictrestore.bench.degradations import DAMAGES, INSTRUMENTS, Amount, Degradation, Strict
from dictrestore.bench.peers import PEERS
from dictrestore.core.errors import UsageError, blaming, unknown_name
from dictrestore.core.resources import CONFIGS
from dictrestore.files.yaml_text import read_mapping
from dictrestore.pipeline.request import CONFIG_KEYS
from dictrestore.pipeline.task import Task
from dictrestore.tasks import DEBLUR, INPAINT

FORMAT_VERSION = 3  # each only added keys, so the older formats are read as they are
SUITES = CONFIGS / "suites"
# A row may set any config key, bar those that the degradation or the scoring decides.
_DECIDED = ("method", "preset", "scale", "width", "height", "depth", "data_range", "nodata", "axes")
ROW_OPTIONS = tuple(key for key in CONFIG_KEYS if key not in _DECIDED)

_NOT_FOR_STACKS = {"missing", "mask", "reduce", "pair", "impulses", "jpeg", "blank"}
_NOT_FOR_STACKS |= DAMAGES.keys() - INSTRUMENTS.keys()

_Count = Annotated[int, msgspec.Meta(ge=0)]
_NotEmpty = msgspec.Meta(min_length=1)


class Tolerance(Strict, frozen=True, kw_only=True):
    """How many dB under a paper's PSNR one trial (`cell`), and the mean of all, may be."""

    cell: Amount | None = None
    mean: Amount | None = None


class Limits(Strict, frozen=True, kw_only=True):
    """Pass marks for a method's scores, on each trial or on their mean. None is no limit."""

    psnr: float | None = None
    gain: float | None = None  # in dB, over the degraded picture
    signal: Amount | None = None  # the share by which the mean may change
    lead: float | None = None  # in dB, over the row's rival
    structure: Amount | None = None  # left where the truth is flat, as a share of the rival's
    bias: Amount | None = None  # the mean error there, in grey levels
    # By a measure of a phantom, such as "flux at 2": how far from its ideal it may be.
    measures: dict[str, Amount] = msgspec.field(default_factory=dict)


class Row(Strict, frozen=True, kw_only=True):
    """One method with its settings, and what is expected of it. A suite lists them as `methods`."""

    method: str
    label: str | None = None
    note: str = ""  # shown beside the label, but no part of a baseline's key
    preset: str = "default"
    options: dict[str, Any] = msgspec.field(default_factory=dict)  # any of ROW_OPTIONS
    params: dict[str, Any] = msgspec.field(default_factory=dict)
    model: str | None = None
    blind: bool = False  # the noise level is withheld
    # By image, or "mean": a PSNR, or null, for each degradation in turn.
    published: dict[str, list[float | None]] = msgspec.field(default_factory=dict)
    tolerance: Tolerance = Tolerance()
    limits: Limits = Limits()
    warns: str | None = None  # text that one of each cell's warnings must hold
    mean_limits: Limits = Limits()  # for the mean over the pictures
    aims: Limits = Limits()  # shown as met or missed, and never a failure
    mean_aims: Limits = Limits()
    versus: str | None = None  # the label of its rival, another row of the case

    def task(self, degradation: Degradation) -> Task:
        """Return the task that undoes `degradation`, unless the psf or mask_from option sets it."""
        if "psf" in self.options:
            return DEBLUR
        return INPAINT if "mask_from" in self.options else degradation.task

    @property
    def targets(self) -> tuple[Limits, ...]:
        """All four sets of pass marks: enforced and only reported, for each trial and the mean."""
        return self.limits, self.mean_limits, self.aims, self.mean_aims

    @property
    def name(self) -> str:
        """The label, or else the method with its preset and options."""
        preset = [self.preset] * (self.preset != "default")
        options = [f"{key}={value}" for key, value in self.options.items()]
        return self.label or " ".join([self.method, *preset, *options])


class Scoring(Strict, frozen=True, kw_only=True):
    """How a result is compared with the truth."""

    clip: bool = True
    luma: bool = False
    border: _Count | Literal["scale"] = 0
    ceiling: Amount | None = None  # in dB; an untouched picture would make a mean infinite
    align: bool = False  # the result is first shifted to where it fits the truth best
    signal_of_input: bool = False  # the mean is held to the degraded picture's, not the truth's


class Case(Strict, frozen=True, kw_only=True):
    """Pictures, degradations, methods and seeds, of which every combination is run."""

    images: Annotated[list[str], _NotEmpty]
    degradations: Annotated[list[Degradation], _NotEmpty]
    methods: Annotated[list[Row], _NotEmpty]
    name: str = ""
    seeds: Annotated[list[_Count], _NotEmpty] = msgspec.field(default_factory=lambda: [0])
    scoring: Scoring = Scoring()
    crop: Annotated[int, msgspec.Meta(ge=16)] | None = None
    relative_to: str | None = None  # the method whose time the others' is divided by
    timings: bool = False
    as_file: bool = False  # saved, and restored blind as the command would
    optional: tuple[str, ...] = ()  # peers that are left out if they are not installed
    needs_data: bool = False  # left out unless a folder of pictures is named
    guided: bool | list[str] = False  # the pictures that guided the methods' design
    axes: Literal["ZYX", "TYX", "CYX", "QYX"] | None = None  # the pictures are stacks

    def __post_init__(self) -> None:
        for name in set(self.optional) - set(PEERS):
            raise ValueError(str(unknown_name("peer", name, PEERS)))
        for degradation in self.degradations:
            if degradation.is_ready_made and (self.crop or self.axes):
                raise ValueError("a pair that is restored as_is takes neither crop nor axes")
            if self.axes and degradation.movie:
                raise ValueError("a movie is made of one picture, so it takes no axes")
            unfit = {*degradation.given, degradation.damage or ""} & _NOT_FOR_STACKS
            if unfit and (self.axes or degradation.movie):
                raise ValueError(f"a stack cannot take the degradation {min(unfit)}")
        for row in self.methods:
            rivals = [other.name for other in self.methods if other is not row]
            if row.versus and row.versus not in rivals:
                raise ValueError(f"versus {row.versus!r} is not another row of its case")
            for limits in row.targets:
                if limits.gain is not None and any(d.reduce for d in self.degradations):
                    raise ValueError("an enlargement has no gain to limit; limit its psnr")
                if not row.versus and (limits.lead, limits.structure) != (None, None):
                    raise ValueError("a limit on lead or structure needs versus")
            for image, values in row.published.items():
                if len(values) != len(self.degradations):
                    raise ValueError(f"published {image!r} needs one value for each degradation")


class Suite(NamedTuple):
    """A suite file that has been read and checked. Its paths start from `folder`."""

    title: str
    folder: Path
    cases: list[Case]


def built_in_suites() -> list[str]:
    """Return the names of the suites that ship with the package."""
    return sorted(path.stem for path in SUITES.glob("*.yaml"))


def load_suite(name: str) -> Suite:
    """Read a built-in suite by its name, or any other by its path."""
    path = SUITES / f"{name}.yaml" if name in built_in_suites() else Path(name)
    if not path.suffix and not path.is_file():
        raise unknown_name("suite", name, built_in_suites())
    with blaming(path):
        shared = read_mapping(path, FORMAT_VERSION)
        title, cases = str(shared.pop("title", path.stem)), shared.pop("cases", [{}])
        if not cases or not isinstance(cases, list) or not all(isinstance(c, dict) for c in cases):
            raise UsageError("cases must be a list of mappings")
        return Suite(title, path.parent, [_case(shared | case) for case in cases])


def _row(written: Any) -> Any:
    """Convert an entry of `methods`, a name or a mapping, to the fields of `Row`."""
    if not isinstance(written, dict):
        return {"method": written} if isinstance(written, str) else written
    keys = [*(key for key in Row.__struct_fields__ if key != "options"), *ROW_OPTIONS]
    for key in written:
        if key not in keys:
            raise unknown_name("key", key, keys)
    options = {key: value for key, value in written.items() if key in ROW_OPTIONS}
    return {key: written[key] for key in written.keys() - options.keys()} | {"options": options}


def _case(values: dict[str, Any]) -> Case:
    """Convert a mapping to a case, with msgspec's errors in the suite's own words."""
    if isinstance(values.get("methods"), list):
        values = values | {"methods": [_row(each) for each in values["methods"]]}
    try:
        return msgspec.convert(values, Case, strict=False)
    except msgspec.ValidationError as error:
        unknown = re.search(r"unknown field `(.*?)`(?: - at `(.*)`)?", str(error))
        if unknown is None:
            raise UsageError(str(error).replace("`", "").replace("$.", "")) from error
        raise unknown_name("key", unknown[1], _keys_at(unknown[2] or "")) from error


def _keys_at(path: str) -> Sequence[str]:
    """Return the keys of the mapping at a path of msgspec's, such as $.methods[0].limits."""
    kind: Any = Case
    for key in re.findall("[a-z_]+", path):
        kind = get_type_hints(kind)[key]
        kind = next(iter(get_args(kind)), kind)  # of a list, or of an optional mapping
    return (*kind.__struct_fields__, *("title", "cases") * (kind is Case))
