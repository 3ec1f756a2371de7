"""Expand a suite into cells, check that each can run, and make its problem.

A cell is one trial: one picture, under one degradation and seed, restored by one method.
"""

import glob
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dictrestore.api import load_model
from dictrestore.bench.degradations import Degradation, Problem, Stored, Units, degrade
from dictrestore.bench.peers import PEERS, Plugin
from dictrestore.bench.suite import ROW_OPTIONS, SUITES, Case, Row, Suite
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError, UsageError, blaming, option, unknown_name
from dictrestore.core.resources import SAMPLES
from dictrestore.files.formats import looks_like_image
from dictrestore.files.images import read_picture
from dictrestore.pipeline.request import Request
from dictrestore.simulate import blur
from dictrestore.simulate.drawings import DRAWINGS, PHANTOMS, drawing
from dictrestore.tasks.deblur.psfs import open_psf
from dictrestore.tasks.planning import make_plan

_BUNDLED = "bundled:"
_DRAWN = "drawn:"
_SHAPE = re.compile(r"[a-z]{2,}:")  # of a PSF, such as gaussian:2; one letter would be a drive
_MOVE_PIXELS = {"reduce", "movie", "resave", "blank"}  # keys that move or hide a source
_DRAWN_PSFS = {
    "drawn:seeing": lambda: blur.seeing(4),
    "drawn:widefield": lambda: blur.widefield((15, 31, 31)),
}


class Key(NamedTuple):
    """The names that identify one cell (a trial) of a suite, in reports and baselines."""

    case: str
    image: str
    degradation: str
    label: str
    seed: int = 0

    def __str__(self) -> str:
        return ", ".join(filter(None, (*self[:4], f"seed {self.seed}" if self.seed else "")))


@dataclass(frozen=True)
class Selection:
    """The command line's filters on a suite, where an empty one admits all, and its plugins."""

    methods: Sequence[str] = ()
    images: Sequence[str] = ()
    degradations: Sequence[str] = ()
    absent: Sequence[str] = ()  # optional peers that are not installed
    plugins: Sequence[Plugin] = ()

    def admits(self, method: str, key: Key) -> bool:
        """Return whether the cell with this method and key passes the filters.

        A filter on methods matches either the method's name or its label, `key.label`.
        """
        return (
            method not in self.absent
            and (not self.methods or method in self.methods or key.label in self.methods)
            and (not self.images or key.image in self.images)
            and (not self.degradations or key.degradation in self.degradations)
        )


@dataclass(frozen=True)
class Cell:
    """One trial of a suite: a picture under one degradation and seed, restored by one method."""

    case: Case
    entry: str  # the image as the suite writes it
    degradation: Degradation
    row: Row
    seed: int
    request: Request  # a peer uses only its method, params and jobs
    files: tuple[Path, ...] = ()  # the clean picture, then any degraded twin
    psf: str | Path | None = None  # the true blur: a shape, or the file that was found
    previews: bool = False
    plugin: Plugin | None = None

    @property
    def key(self) -> Key:
        """The names that identify this cell in reports and baselines."""
        image = _image_name(self.entry)
        return Key(self.case.name, image, self.degradation.label, self.row.name, self.seed)

    @property
    def drawing(self) -> str | None:
        """The name of the synthetic picture, or None if the picture is read from a file."""
        return self.key.image if self.entry.startswith(_DRAWN) else None

    @property
    def guided(self) -> bool:
        """Whether the picture was used in designing the methods, and so is not held out."""
        marked = self.case.guided
        return marked if isinstance(marked, bool) else self.key.image in map(_image_name, marked)

    @property
    def border(self) -> int:
        """The width in pixels of the margin that is not scored."""
        border = self.case.scoring.border
        return math.ceil(self.degradation.reduce or 1) if border == "scale" else border

    @property
    def as_file(self) -> bool:
        """Whether the degraded picture is saved, and restored from that file."""
        return self.case.as_file or self.degradation.needs_file

    @property
    def axes(self) -> str | None:
        """The axes of a stack's grey pages, or None for a single picture."""
        return "TYX" if self.degradation.movie else self.case.axes

    @property
    def true_sigma(self) -> float | None:
        """The standard deviation of the added noise, or None if the method is not told it."""
        withheld = self.row.blind or self.degradation.pair or self.as_file
        return None if withheld else self.degradation.noise or None

    def published(self, image: str) -> float | None:
        """Return the PSNR that a paper gives for this method and degradation, or None.

        `image` is a picture's name, or "mean" for the paper's mean over its pictures.
        """
        values = self.row.published.get(image)
        return values[self.case.degradations.index(self.degradation)] if values else None


def _image_name(entry: str) -> str:
    return Path(entry.removeprefix(_BUNDLED).removeprefix(_DRAWN)).stem


def plan_cells(
    suite: Suite, data: Path | None, wanted: Selection, settings: dict[str, Any], jobs: int | None
) -> list[Cell]:
    """Return the suite's trials that `wanted` selects, with methods checked and pictures found.

    `data` is the folder of pictures, by default the suite's own. `settings` override each method's
    parameters, and `jobs` is the number of cores that a trial may use.
    """
    if data and not data.is_dir():
        raise UsageError(f"{data}: {option('data')} must name a folder of pictures")
    folder = data or suite.folder
    cells = [cell for case in suite.cases for cell in _expand(case, folder, settings, jobs)]
    cells = list(_with_plugins(cells, wanted.plugins))
    _check_names(cells, wanted)
    cells = [cell for cell in cells if wanted.admits(cell.row.method, cell.key)]
    if not cells:
        raise UsageError("the suite never runs those methods, images and degradations together")
    cells = [cell for cell in cells if data or not cell.case.needs_data]
    if not cells:
        raise UsageError(f"name the folder of these cells' pictures with {option('data')}")
    checked = [replace(cell, request=_checked(cell, suite.folder)) for cell in cells]
    return _with_files(checked, folder, given=data is not None)


def _expand(case: Case, data: Path, settings: dict[str, Any], jobs: int | None) -> Iterator[Cell]:
    entries = [each for entry in case.images for each in _matches(entry, data)]
    combinations = product(case.degradations, entries, case.methods, case.seeds)
    for degradation, entry, row, seed in combinations:
        task, given = row.task(degradation), {**row.params, **row.options, **settings}
        request = Request(task, row.method, row.preset, given, scale=degradation.reduce, jobs=jobs)
        yield Cell(case, entry, degradation, row, seed, request)


def _with_plugins(cells: Sequence[Cell], plugins: Sequence[Plugin]) -> Iterator[Cell]:
    """Yield the cells and, after the last one of each problem, a cell for each plugin."""
    last = {cell.key._replace(label=""): cell for cell in cells}
    for cell in cells:
        yield cell
        for plugin in plugins if last[cell.key._replace(label="")] is cell else ():
            request = Request(cell.degradation.task, plugin.label)
            yield replace(cell, row=Row(method=plugin.label), request=request, plugin=plugin)


def absent_peers(suite: Suite) -> list[str]:
    """Return the names of the suite's optional third-party methods that are not installed."""
    names = dict.fromkeys(name for case in suite.cases for name in case.optional)
    return [name for name in names if find_spec(PEERS[name].module) is None]


def _check_names(cells: Sequence[Cell], selection: Selection) -> None:
    """Raise UsageError if two cells have one key, or if the selection names what no cell has."""
    keys = Counter(cell.key for cell in cells if "*" not in cell.entry)  # the rest matched no file
    if twice := [key for key, count in keys.items() if count > 1]:
        raise UsageError(f"the suite holds {twice[0][1:4]} twice; add a `label`, or a case `name`")
    for kind, wanted, known in (
        ("method", selection.methods, [n for c in cells for n in (c.row.method, c.row.name)]),
        ("image", selection.images, [c.key.image for c in cells]),
        ("degradation", selection.degradations, [c.key.degradation for c in cells]),
    ):
        for name in set(wanted) - set(known):
            raise unknown_name(kind, name, dict.fromkeys(known))


def _matches(entry: str, data: Path) -> list[str]:
    """Return the pictures that match a pattern, or the entry itself if none does."""
    if "*" not in entry:
        return [entry]
    names = glob.glob(entry, root_dir=data)  # noqa: PTH207  (Path.glob takes no absolute pattern)
    return sorted(n for n in names if looks_like_image(data / n)) or [entry]


def _checked(cell: Cell, folder: Path) -> Request:
    """Return the cell's request with its options set apart from its parameters, or raise."""
    _check_picture(cell)
    request, row = cell.request, cell.row
    if cell.plugin:
        return request
    given = dict(request.params or {})
    with blaming(row.name):
        if peer := PEERS.get(row.method):
            if find_spec(peer.module) is None:
                raise UsageError(f"needs {peer.module}: install dictrestore's `peers` extra")
            if peer.task != request.task:
                raise UsageError(f"it cannot {request.task.name}")
            request = replace(request, separately=given.pop("separately", False))
            if ("stack" if cell.axes and not request.separately else "picture") not in peer.takes:
                raise UsageError(f"it takes only a {peer.takes[0]}")
            if request.task.needs_psf and not cell.degradation.psf:
                raise UsageError("it needs a degradation with a PSF")
            request.check()
            return replace(request, params=peer.checked(given))
        options = {key: given.pop(key) for key in ROW_OPTIONS if key in given}
        options = {"sigma": cell.true_sigma, "data_range": None if cell.as_file else 255} | options
        request = replace(request, params=given, **options)
        if row.model:
            request = replace(request, model=load_model(folder / row.model))
        # The true PSF is read with the pictures, so any other will do for this check.
        is_told = request.task.needs_psf and request.psf is None
        make_plan(replace(request, psf="gaussian:1") if is_told else request)
        return request


def _check_picture(cell: Cell) -> None:
    """Raise UsageError if the picture, its blur and its scoring do not fit together."""
    case, degradation = cell.case, cell.degradation
    if cell.drawing:
        if cell.drawing not in DRAWINGS | PHANTOMS:
            raise unknown_name("drawing", cell.drawing, DRAWINGS | PHANTOMS)
        if degradation.pair:
            raise UsageError(f"{cell.entry} has no files to make a pair of")
        if (drawing(cell.drawing).ndim == 4) != bool(case.axes):
            raise UsageError(f"{cell.entry} is {'not ' * bool(case.axes)}a stack: check its `axes`")
    is_cut = degradation.blur and degradation.outside == "unknown"
    if cell.drawing in PHANTOMS and (case.crop or is_cut or degradation.given & _MOVE_PIXELS):
        raise UsageError(
            f"{cell.entry} is measured at known places, so it takes no crop or "
            f"{', '.join(sorted(_MOVE_PIXELS))}, and a blur needs `outside`"
        )
    if _SHAPE.match(degradation.psf or ""):
        _kernel(degradation.psf)
    if case.scoring.align and (cell.axes or not cell.border):
        raise UsageError("align needs a border, and pictures that are not stacks")
    if case.crop and 2 * cell.border >= case.crop:
        raise UsageError(f"a border of {cell.border} leaves nothing of a crop of {case.crop}")


def _with_files(cells: list[Cell], data: Path, given: bool) -> list[Cell]:
    """Return the cells with their files found, or raise one error that names all the missing."""
    found: dict[str, Any] = {}

    def find(name: str) -> Path:
        return found.get(name) or found.setdefault(name, _find(name, data))

    def located(cell: Cell) -> Cell:
        pair, psf = cell.degradation.pair, _filled(cell.degradation.psf or "", cell.entry)
        patterns = (pair.clean, pair.degraded) if pair else () if cell.drawing else ("{}",)
        files = tuple(find(_filled(pattern, cell.entry)) for pattern in patterns)
        return replace(cell, files=files, psf=find(psf) if psf and not _SHAPE.match(psf) else psf)

    cells = list(map(located, cells))
    if missing := [name for name, path in found.items() if path is None]:
        where = f" in {data}" if given else f"; name their folder with {option('data')}"
        # No picture lies beside a built-in suite, so then the call is what is wrong.
        raise (UsageError if data == SUITES else InputError)(
            f"missing pictures {', '.join(missing)}{where} (docs/bench.md says where to get them)"
        )
    return cells


def _filled(pattern: str, entry: str) -> str:
    """Replace {} with the entry, and {1}, {2} and so on with its parts between hyphens."""
    for number, part in enumerate(entry.split("-"), 1):
        pattern = pattern.replace(f"{{{number}}}", part)
    return pattern.replace("{}", entry)


def _find(entry: str, data: Path) -> Path | None:
    """Find a picture, with or without its extension, at its path in `data` or directly in it."""
    if entry.startswith(_BUNDLED):
        entry, data = entry.removeprefix(_BUNDLED), SAMPLES
    for path in (data / entry, data / Path(entry).name):
        for each in (path, *sorted(path.parent.glob(glob.escape(path.name) + ".*"))):
            if each.is_file() and looks_like_image(each):
                return each.absolute()
    return None


def make_problem(cell: Cell) -> Problem:
    """Load or draw a trial's clean picture, and return it with its degraded version."""
    clean, start = _pixels(cell, 0), _pixels(cell, -1)
    if clean.shape != start.shape:
        raise InputError(f"{cell.files[0]} and {cell.files[-1]} differ in size")
    psf = _kernel(cell.psf) if cell.psf else None
    if cell.degradation.is_ready_made:
        # A camera seldom fills a deep file's range, so white is the brightest value in the pair.
        white = 255 if start.dtype == np.uint8 else float(max(clean.max(), start.max()))
        units, path = Units(gain=white / 255 if white > 0 else 1), cell.files[-1]
        stored = Stored(path.suffix, path.read_bytes(), units, tuple(range(start.shape[2])))
        clean, start = units.grey_levels(clean), units.grey_levels(start)
        return Problem(clean, start, cell.degradation, None, stored, psf)
    problem = degrade(clean, start, cell.degradation, cell.seed, cell.as_file, psf)
    if cell.degradation.given == {"pair"}:  # its EXIF and JPEG tables are still true of the pixels
        page = read_picture(cell.files[-1]).pages[0]
        if page.colour_samples.shape == start.shape:
            return replace(problem, origin=page.origin)
    return problem


def _pixels(cell: Cell, index: int) -> Array:
    """Return one of a cell's pictures, cropped, and on the 0-255 scale unless it is ready-made."""
    if cell.drawing:
        return _cropped(drawing(cell.drawing), cell.case.crop)
    pages = read_picture(cell.files[index]).pages
    pixels = np.asarray(pages[0].colour_samples)
    if cell.case.axes:
        if len(pages) == 1 or len({page.pixels.shape for page in pages}) > 1:
            raise InputError("the case has axes, but this is not a stack of like pages")
        pixels = np.stack([page.colour_samples for page in pages])
    pixels = _cropped(pixels, cell.case.crop)
    if cell.degradation.is_ready_made:
        return pixels
    if pixels.shape[-1] == 3 and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., :1]  # many copies of the classic grey pictures are stored as RGB
    is_unit_range = pixels.dtype.kind != "f" or pixels.max() <= 2
    return (pixels * (255 / pages[0].peak if is_unit_range else 1)).astype(np.float32)


def _kernel(psf: object) -> Floats | None:
    """Return the kernel of a PSF that is drawn, is a shape, or is in a file."""
    return _DRAWN_PSFS[str(psf)]() if psf in _DRAWN_PSFS else open_psf(psf).kernel


def _cropped(pixels: Array, side: int | None) -> Array:
    """Return the central square of that side, or everything if there is no side."""
    if not side:
        return pixels
    top, left = (max(length - side, 0) // 2 for length in pixels.shape[-3:-1])
    return pixels[..., top : top + side, left : left + side, :]
