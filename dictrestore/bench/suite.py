"""The suite file: which pictures are degraded how, and restored by what. See docs/bench.md."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from dictrestore.bench.named import INSTRUMENTS, NAMED
from dictrestore.core.errors import UsageError, blaming, unknown_name
from dictrestore.core.resources import CONFIGS
from dictrestore.files.yaml_text import read_mapping
from dictrestore.pipeline.request import CONFIG_KEYS
from dictrestore.pipeline.sizes import LARGEST_FACTOR
from dictrestore.pipeline.task import Task
from dictrestore.tasks import DEBLUR, DENOISE, INPAINT, SUPERRES

FORMAT_VERSION = 2  # only added keys, so format 1 is read as it is
SUITES = CONFIGS / "suites"
# A row may set any config key, bar those that the degradation or the scoring decides.
_DECIDED = ("method", "preset", "scale", "width", "height", "depth", "data_range", "nodata", "axes")
ROW_OPTIONS = tuple(key for key in CONFIG_KEYS if key not in _DECIDED)

_FOR_STACKS = ("grey", "movie", "blur", "outside", "damage", "photons", "read_noise", "noise")

_Share = Annotated[float, msgspec.Meta(gt=0, lt=1)]
_Amount = Annotated[float, msgspec.Meta(ge=0, le=1e6)]
_Count = Annotated[int, msgspec.Meta(ge=0)]
_NotEmpty = msgspec.Meta(min_length=1)


class _Strict(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Pair(_Strict, frozen=True, kw_only=True):
    """Patterns for the names of ready-made files; {} stands for the image's name."""

    degraded: str
    clean: str
    psf: str | None = None  # the blur that is in `degraded`
    as_is: bool = False  # the file itself is restored, and `clean` is in its units


class Movie(_Strict, frozen=True, kw_only=True):
    """Square frames that a camera takes of the picture."""

    frames: Annotated[int, msgspec.Meta(ge=2, le=1000)]
    side: Annotated[int, msgspec.Meta(ge=16)]
    drift: _Amount = 0.0  # in pixels a frame


class Degradation(_Strict, frozen=True, kw_only=True):
    noise: _Amount = 0.0
    missing: _Share | None = None
    mask: Literal["text", "scratches", "holes"] | None = None
    reduce: Annotated[float, msgspec.Meta(gt=1, le=LARGEST_FACTOR)] | None = None
    kernel: Literal["bicubic", "area", "lanczos"] = "bicubic"
    pair: Pair | None = None
    photons: Annotated[float, msgspec.Meta(ge=0.01, le=3000)] | None = None  # at white
    read_noise: Annotated[float, msgspec.Meta(ge=0, le=10)] = 0.0  # in photons
    impulses: _Share | None = None
    jpeg: Annotated[int, msgspec.Meta(ge=1, le=100)] | None = None
    resave: Literal["png", "cropped png"] | None = None  # what became of the JPEG
    grey: bool = False
    movie: Movie | None = None
    blur: str | None = None  # as `deblur` takes a PSF, with any file under the folder of pictures
    outside: Literal["unknown", "wrapped", "dark"] = "unknown"  # what is blurred into the borders
    damage: str | None = None  # one of `NAMED`
    blank: _Share | None = None  # of the frame, which holds nothing at all

    def __post_init__(self) -> None:
        if sum(map(bool, (self.missing, self.mask, self.reduce, self.pair, self.blur))) > 1:
            raise ValueError("give only one of missing, mask, reduce, pair and blur")
        if self.damage and self.damage not in NAMED:
            raise ValueError(str(unknown_name("damage", self.damage, NAMED)))
        if self.pair and self.pair.as_is and not self.holds_only("pair"):
            raise ValueError("a pair that is restored as_is takes no other degradation")
        if self.damage in ("infrared", "as-alpha") and self.jpeg:
            raise ValueError(f"a JPEG cannot hold the fourth channel of {self.damage}")
        if self.resave and not self.jpeg:
            raise ValueError("resave needs jpeg")
        if self.outside != "unknown" and not self.blur:
            raise ValueError("outside needs blur")
        if self.kernel != "bicubic" and not self.reduce:
            raise ValueError("kernel needs reduce")
        if self.read_noise and not self.photons:
            raise ValueError("read_noise needs photons")

    @property
    def needs_file(self) -> bool:
        """Whether the file's type or tables are part of the problem."""
        return bool(self.photons or self.impulses or self.jpeg or self.damage or self.is_ready_made)

    @property
    def is_ready_made(self) -> bool:
        return bool(self.pair and self.pair.as_is)

    @property
    def psf(self) -> str | None:
        return self.pair.psf if self.pair else self.blur

    def holds_only(self, *keys: str) -> bool:
        """Whether every other key has its default."""
        others = (field for field in msgspec.structs.fields(self) if field.name not in keys)
        return all(getattr(self, field.name) == field.default for field in others)

    @property
    def task(self) -> Task:
        if self.psf:
            return DEBLUR
        return SUPERRES if self.reduce else INPAINT if self.missing or self.mask else DENOISE

    @property
    def label(self) -> str:
        parts = (
            self.missing and f"missing {self.missing * 100:g}%",
            self.mask,
            self.reduce and f"x{self.reduce:g}" + f" {self.kernel}" * (self.kernel != "bicubic"),
            self.pair and "pair" + " as is" * self.pair.as_is,
            self.grey and "grey",
            self.movie and f"drift {self.movie.drift:g}",
            self.blur and Path(self.blur).name + f" {self.outside}" * (self.outside != "unknown"),
            self.damage,
            self.photons and f"photons {self.photons:g}",
            self.read_noise and f"read noise {self.read_noise:g}",
            self.noise and f"noise {self.noise:g}",
            self.impulses and f"impulses {self.impulses * 100:g}%",
            self.jpeg and f"jpeg {self.jpeg}",
            self.resave and f"as {self.resave}",
            self.blank and f"blank {self.blank * 100:g}%",
        )
        return ", ".join(str(part) for part in parts if part) or "clean"


class Tolerance(_Strict, frozen=True, kw_only=True):
    """How many dB under the published values a cell, and the mean of all cells, may be."""

    cell: _Amount | None = None
    mean: _Amount | None = None


class Limits(_Strict, frozen=True, kw_only=True):
    """What every cell of a row must reach, or their mean."""

    psnr: float | None = None
    gain: float | None = None  # in dB, over the degraded picture
    signal: _Amount | None = None  # the share by which the mean may change
    lead: float | None = None  # in dB, over the row's rival
    structure: _Amount | None = None  # left where the truth is flat, as a share of the rival's
    bias: _Amount | None = None  # the mean error there, in levels


class Contender(_Strict, frozen=True, kw_only=True):
    method: str
    label: str | None = None
    note: str = ""  # shown beside the label, but no part of a baseline's key
    preset: str = "default"
    options: dict[str, Any] = {}  # a suite writes these beside `method`: see ROW_OPTIONS
    params: dict[str, Any] = {}
    model: str | None = None
    blind: bool = False  # the noise level is withheld
    # By image, or "mean": a PSNR, or null, for each degradation in turn.
    published: dict[str, list[float | None]] = {}
    tolerance: Tolerance = Tolerance()
    limits: Limits = Limits()
    warns: str | None = None  # text that one of each cell's warnings must hold
    mean_limits: Limits = Limits()  # for the mean over the pictures
    versus: str | None = None  # the label of its rival, another row of the case

    def task(self, degradation: Degradation) -> Task:
        """A row that must find the blur or the mask itself is given even a clean picture."""
        if "psf" in self.options:
            return DEBLUR
        return INPAINT if "mask_from" in self.options else degradation.task

    @property
    def name(self) -> str:
        preset = [self.preset] * (self.preset != "default")
        options = [f"{key}={value}" for key, value in self.options.items()]
        return self.label or " ".join([self.method, *preset, *options])


class Scoring(_Strict, frozen=True, kw_only=True):
    clip: bool = True
    luma: bool = False
    border: _Count | Literal["scale"] = 0
    ceiling: _Amount | None = None  # in dB; an untouched picture would make a mean infinite
    align: bool = False  # the result is first shifted to where it fits the truth best
    signal_of_input: bool = False  # the mean is held to the degraded picture's, not the truth's


class Case(_Strict, frozen=True, kw_only=True):
    images: Annotated[list[str], _NotEmpty]
    degradations: Annotated[list[Degradation], _NotEmpty]
    methods: Annotated[list[Contender], _NotEmpty]
    name: str = ""
    seeds: Annotated[list[_Count], _NotEmpty] = msgspec.field(default_factory=lambda: [0])
    scoring: Scoring = Scoring()
    crop: Annotated[int, msgspec.Meta(ge=16)] | None = None
    relative_to: str | None = None  # the method whose time the others' is divided by
    timings: bool = False
    as_file: bool = False  # saved, and restored blind as the command would
    needs_data: bool = False  # left out unless a folder of pictures is named
    guided: bool | list[str] = False  # the pictures that guided the methods' design
    axes: Literal["ZYX", "TYX", "CYX", "QYX"] | None = None  # the pictures are stacks

    def __post_init__(self) -> None:
        for degradation in self.degradations:
            if degradation.is_ready_made and (self.crop or self.axes):
                raise ValueError("a pair that is restored as_is takes neither crop nor axes")
            if self.axes and degradation.movie:
                raise ValueError("a movie is made of one picture, so it takes no axes")
            if not (self.axes or degradation.movie):
                continue
            if not degradation.holds_only(*_FOR_STACKS):
                raise ValueError(f"a stack takes only these degradations: {', '.join(_FOR_STACKS)}")
            if degradation.damage not in (None, *INSTRUMENTS):
                raise ValueError(f"a stack cannot take the damage {degradation.damage}")
        for contender in self.methods:
            rivals = [other.name for other in self.methods if other is not contender]
            if contender.versus and contender.versus not in rivals:
                raise ValueError(f"versus {contender.versus!r} is not another row of its case")
            for limits in (contender.limits, contender.mean_limits):
                if limits.gain is not None and any(d.reduce for d in self.degradations):
                    raise ValueError("an enlargement has no gain to limit; limit its psnr")
                if not contender.versus and (limits.lead, limits.structure) != (None, None):
                    raise ValueError("a limit on lead or structure needs versus")
            for image, values in contender.published.items():
                if len(values) != len(self.degradations):
                    raise ValueError(f"published {image!r} needs one value for each degradation")


@dataclass(frozen=True)
class Suite:
    title: str
    folder: Path
    cases: list[Case]


def built_in_suites() -> list[str]:
    return sorted(path.stem for path in SUITES.glob("*.yaml"))


def load_suite(name: str) -> Suite:
    """A built-in suite by its name, or any by its path."""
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
    """A row as `Contender` holds it."""
    if not isinstance(written, dict):
        return {"method": written} if isinstance(written, str) else written
    keys = [*(key for key in Contender.__struct_fields__ if key != "options"), *ROW_OPTIONS]
    for key in written:
        if key not in keys:
            raise unknown_name("key", key, keys)
    options = {key: value for key, value in written.items() if key in ROW_OPTIONS}
    return {key: written[key] for key in written.keys() - options.keys()} | {"options": options}


def _case(values: dict[str, Any]) -> Case:
    if isinstance(values.get("methods"), list):
        values = values | {"methods": [_row(each) for each in values["methods"]]}
    try:
        return msgspec.convert(values, Case, strict=False)
    except msgspec.ValidationError as error:
        unknown = re.search(r"unknown field `(.*?)`(?: - at `.*?([a-z_]+)[\[\]\d]*`)?", str(error))
        if unknown is None:
            raise UsageError(str(error).replace("`", "").replace("$.", "")) from error
        kinds = {
            "degradations": Degradation,
            "limits": Limits,
            "mean_limits": Limits,
            "movie": Movie,
            "scoring": Scoring,
            "tolerance": Tolerance,
            "pair": Pair,
        }
        keys = (
            kinds[unknown[2]].__struct_fields__
            if unknown[2]
            else (*Case.__struct_fields__, "title", "cases")
        )
        raise unknown_name("key", unknown[1], keys) from error
