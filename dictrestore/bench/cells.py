"""Expand a suite into cells: one picture, degradation, method and seed each."""

import glob
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

from dictrestore.api import load_model
from dictrestore.bench.peers import PEERS
from dictrestore.bench.suite import ROW_OPTIONS, SUITES, Case, Contender, Degradation, Suite
from dictrestore.core.errors import InputError, UsageError, blaming, option, unknown_name
from dictrestore.core.resources import SAMPLES
from dictrestore.files.formats import looks_like_image
from dictrestore.pipeline.request import Request
from dictrestore.simulate.drawings import DRAWINGS, STACKS
from dictrestore.tasks.deblur.psfs import open_psf
from dictrestore.tasks.planning import make_plan

_BUNDLED = "bundled:"
_DRAWN = "drawn:"
_SHAPE = re.compile(r"[a-z]{2,}:")


@dataclass(frozen=True)
class Selection:
    """What a run is narrowed to; empty means everything."""

    methods: Sequence[str] = ()
    images: Sequence[str] = ()
    degradations: Sequence[str] = ()

    def admits(self, method: str, label: str, image: str, degradation: str) -> bool:
        return (
            (not self.methods or method in self.methods or label in self.methods)
            and (not self.images or image in self.images)
            and (not self.degradations or degradation in self.degradations)
        )


@dataclass(frozen=True)
class Cell:
    case: Case
    entry: str  # the image as the suite writes it
    degradation: Degradation
    contender: Contender
    seed: int
    request: Request  # a peer uses only its method, params and jobs
    files: tuple[Path, ...] = field(default=())  # the clean picture, then any degraded twin
    psf: str | Path | None = None  # the true blur: a shape, or the file that was found
    previews: bool = False

    @property
    def image(self) -> str:
        return image_name(self.entry)

    @property
    def drawing(self) -> str | None:
        return self.image if self.entry.startswith(_DRAWN) else None

    @property
    def is_built_in(self) -> bool:
        return self.entry.startswith((_BUNDLED, _DRAWN))

    @property
    def guided(self) -> bool:
        marked = self.case.guided
        return marked if isinstance(marked, bool) else self.image in map(image_name, marked)

    @property
    def as_file(self) -> bool:
        return self.case.as_file or self.degradation.needs_file

    @property
    def axes(self) -> str | None:
        """Those of a stack's grey pages; None for a single picture."""
        return "TYX" if self.degradation.movie else self.case.axes

    @property
    def looks_at_flat_parts(self) -> bool:
        """They take time to find, so that is done only in a case that limits what they hold."""
        rows = self.case.methods
        limits = [each for row in rows for each in (row.limits, row.mean_limits)]
        return any((each.structure, each.bias) != (None, None) for each in limits)

    @property
    def border(self) -> int:
        border = self.case.scoring.border
        return math.ceil(self.degradation.reduce or 1) if border == "scale" else border

    @property
    def true_sigma(self) -> float | None:
        """The level of the noise, if the method is told it."""
        withheld = self.contender.blind or self.degradation.pair or self.as_file
        return None if withheld else self.degradation.noise or None

    def published(self, image: str) -> float | None:
        values = self.contender.published.get(image)
        return values[self.case.degradations.index(self.degradation)] if values else None


def image_name(entry: str) -> str:
    return Path(entry.removeprefix(_BUNDLED).removeprefix(_DRAWN)).stem


def plan_cells(
    suite: Suite,
    data: Path | None,
    selection: Selection,
    settings: Mapping[str, Any],
    jobs: int | None,
) -> list[Cell]:
    """The selected cells, with every method checked and every picture found."""
    if data and not data.is_dir():
        raise UsageError(f"{data}: {option('data')} must name a folder of pictures")
    cells = list(_expand(suite, data or suite.folder, settings, jobs))
    named = [cell for cell in cells if "*" not in cell.entry]  # the rest matched no file
    keys = [(c.case.name, c.image, c.degradation.label, c.contender.name, c.seed) for c in named]
    if len(set(keys)) < len(keys):
        twice = next(key for key in keys if keys.count(key) > 1)
        raise UsageError(f"the suite holds {twice[1:4]} twice; add a `label`, or a case `name`")
    for kind, wanted, known in (
        (
            "method",
            selection.methods,
            [n for c in cells for n in (c.contender.method, c.contender.name)],
        ),
        ("image", selection.images, [c.image for c in cells]),
        ("degradation", selection.degradations, [c.degradation.label for c in cells]),
    ):
        for name in set(wanted) - set(known):
            raise unknown_name(kind, name, dict.fromkeys(known))
    cells = [
        cell
        for cell in cells
        if selection.admits(
            cell.contender.method, cell.contender.name, cell.image, cell.degradation.label
        )
    ]
    if not cells:
        raise UsageError("the suite never runs those methods, images and degradations together")
    cells = [cell for cell in cells if data or not cell.case.needs_data]
    if not cells:
        raise UsageError(f"name the folder of these cells' pictures with {option('data')}")
    checked = [replace(cell, request=_checked(cell, suite.folder)) for cell in cells]
    return _with_files(checked, data or suite.folder, given=data is not None)


def _expand(
    suite: Suite, data: Path, settings: Mapping[str, Any], jobs: int | None
) -> Iterator[Cell]:
    for case in suite.cases:
        entries = [each for entry in case.images for each in _matches(entry, data)]
        for degradation, entry, contender, seed in product(
            case.degradations, entries, case.methods, case.seeds
        ):
            request = Request(
                contender.task(degradation),
                contender.method,
                contender.preset,
                {**contender.params, **contender.options, **settings},
                scale=degradation.reduce,
                jobs=jobs,
            )
            yield Cell(case, entry, degradation, contender, seed, request)


def _matches(entry: str, data: Path) -> list[str]:
    if "*" not in entry:
        return [entry]
    names = glob.glob(entry, root_dir=data)  # noqa: PTH207  (Path.glob takes no absolute pattern)
    return sorted(n for n in names if looks_like_image(data / n)) or [entry]


def _checked(cell: Cell, folder: Path) -> Request:
    """The cell's request, with its options told from its parameters. Raises if it cannot run."""
    _check_picture(cell)
    if _SHAPE.match(cell.degradation.psf or ""):
        open_psf(cell.degradation.psf)
    request, contender = cell.request, cell.contender
    given = dict(request.params or {})
    with blaming(contender.name):
        if peer := PEERS.get(contender.method):
            if find_spec(peer.module) is None:
                raise UsageError(f"needs {peer.module}: install dictrestore's `peers` extra")
            if peer.task != request.task:
                raise UsageError(f"it cannot {request.task.name}")
            if ("stack" if cell.axes else "picture") not in peer.takes:
                raise UsageError(f"it takes only a {peer.takes[0]}")
            if request.task.needs_psf and not cell.degradation.psf:
                raise UsageError("it needs a degradation with a PSF")
            request.check()
            return replace(request, params=peer.checked(given))
        options = {key: given.pop(key) for key in ROW_OPTIONS if key in given}
        options = {"sigma": cell.true_sigma, "data_range": None if cell.as_file else 255} | options
        request = replace(request, params=given, **options)
        if contender.model:
            request = replace(request, model=load_model(folder / contender.model))
        # The true PSF is read with the pictures, so any other will do for this check.
        is_told = request.task.needs_psf and request.psf is None
        make_plan(replace(request, psf="gaussian:1") if is_told else request)
        return request


def _check_picture(cell: Cell) -> None:
    if cell.drawing and cell.drawing not in DRAWINGS:
        raise unknown_name("drawing", cell.drawing, DRAWINGS)
    if cell.drawing and cell.degradation.pair:
        raise UsageError(f"{cell.entry} has no files to make a pair of")
    if cell.drawing and cell.case.axes and cell.drawing not in STACKS:
        raise UsageError(f"{cell.entry} is not a stack, so its case takes no axes")
    if cell.drawing in STACKS and not cell.case.axes:
        raise UsageError(f"{cell.entry} is a stack, so its case needs axes")
    if cell.case.scoring.align and (cell.axes or not cell.border):
        raise UsageError("align needs a border, and pictures that are not stacks")
    if cell.case.crop and 2 * cell.border >= cell.case.crop:
        raise UsageError(f"a border of {cell.border} leaves nothing of a crop of {cell.case.crop}")


def _with_files(cells: list[Cell], data: Path, given: bool) -> list[Cell]:
    def entries(cell: Cell) -> list[str]:
        if cell.drawing:
            return []
        pair = cell.degradation.pair
        return [_filled(p, cell.entry) for p in ((pair.clean, pair.degraded) if pair else ("{}",))]

    def psf(cell: Cell) -> str:
        return _filled(cell.degradation.psf or "", cell.entry)

    # A shape, such as gaussian:2, has no file.
    psf_files = [name for name in map(psf, cells) if name and not _SHAPE.match(name)]
    names = [*(entry for cell in cells for entry in entries(cell)), *psf_files]
    found = {entry: _find(entry, data) for entry in dict.fromkeys(names)}
    if missing := [entry for entry, path in found.items() if path is None]:
        where = f" in {data}" if given else f"; name their folder with {option('data')}"
        # No picture lies beside a built-in suite, so then the call is what is wrong.
        raise (UsageError if data == SUITES else InputError)(
            f"missing pictures {', '.join(missing)}{where} (docs/bench.md says where to get them)"
        )
    paths = {entry: path.absolute() for entry, path in found.items() if path}
    return [
        replace(
            cell,
            files=tuple(paths[entry] for entry in entries(cell)),
            psf=paths.get(psf(cell), psf(cell)),
        )
        for cell in cells
    ]


def _filled(pattern: str, entry: str) -> str:
    """{} is the entry, and {1}, {2} and so on are its parts between hyphens."""
    for number, part in enumerate(entry.split("-"), 1):
        pattern = pattern.replace(f"{{{number}}}", part)
    return pattern.replace("{}", entry)


def _find(entry: str, data: Path) -> Path | None:
    """A picture, with or without its extension, at its path within `data` or directly in it."""
    if entry.startswith(_BUNDLED):
        entry, data = entry.removeprefix(_BUNDLED), SAMPLES
    for path in (data / entry, data / Path(entry).name):
        for each in (path, *sorted(path.parent.glob(glob.escape(path.name) + ".*"))):
            if each.is_file() and looks_like_image(each):
                return each
    return None
