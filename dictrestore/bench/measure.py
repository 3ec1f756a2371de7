"""Run cells: hand each problem to a peer, to the pipeline, or as a file to a command's job."""

import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from dictrestore.batch.executors import run_on_cluster
from dictrestore.batch.job import Job, run_job
from dictrestore.batch.options import Batch
from dictrestore.bench.cells import Cell, Key, make_problem
from dictrestore.bench.degradations import Problem, Stored
from dictrestore.bench.peers import PEERS, each_setting
from dictrestore.bench.scoring import scores
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import DictrestoreError, InputError, UsageError
from dictrestore.core.progress import tracked
from dictrestore.core.threads import allowed_cores
from dictrestore.files.images import read_picture
from dictrestore.files.picture import array_picture
from dictrestore.imaging.metrics import psnr
from dictrestore.pipeline.pictures import restore, restore_picture
from dictrestore.pipeline.request import Plan
from dictrestore.reports.previews import make_previews
from dictrestore.reports.report import Result
from dictrestore.tasks.denoise.noise.blocks import estimate_sigma
from dictrestore.tasks.planning import make_plan
from dictrestore.tasks.steps import Step

_PREVIEW_SIDE = 168
_WARM_UP_SIDE, _WARM_UP_PAGES = 48, 8
_warm: set[str | None] = set()
# The fields of a report that are copied from a restoration, or from the result of a file's job.
_COPIED = "params", "sigma", "sigma_estimated", "noise", "used"

# A restored picture on the 0-255 scale, and the fields of a report that say how it was made.
_Solution = tuple[Floats, dict[str, Any]]


@dataclass(frozen=True, kw_only=True)
class CellResult(Result):
    """The scores of one trial (a picture, degradation, seed and method), as a report has them."""

    case: str
    image: str
    degradation: str
    label: str
    seed: int
    published: float | None
    timings: Mapping[str, float] = field(default_factory=dict)
    signal_change: float | None = None  # of the mean, as a share
    guided: bool = False  # the picture guided the design
    note: str = ""
    structure: float | None = None  # left where the truth is flat, in grey levels
    bias: float | None = None  # the mean error there
    lead: float | None = None  # in dB, over the row's rival on the same problem
    structure_ratio: float | None = None  # to the rival's
    measures: Mapping[str, float] = field(default_factory=dict)  # of a phantom: see `scoring`

    @property
    def gain(self) -> float | None:
        """The result's PSNR minus the degraded picture's, in dB."""
        return _margin(self.psnr, self.psnr_before)

    @property
    def title(self) -> str:
        """The trial's case, image, degradation, method and seed, as one line of text."""
        return str(Key(self.case, self.image, self.degradation, self.label, self.seed))


def measure_all(cells: Sequence[Cell], scheduler: str | None) -> list[CellResult]:
    """Run and score each trial, and return the results in the same order.

    `scheduler` is the address of a Dask cluster. With None the trials run here, one at a time, so
    that their times compare.
    """
    if scheduler is None:
        done = dict(enumerate(map(measure, tracked(cells, "cells"))))
    else:
        sent = [replace(c, request=replace(c.request, jobs=c.request.jobs or 1)) for c in cells]
        done = dict(tracked(run_on_cluster(measure, sent, _failed, scheduler), "cells", len(cells)))
    results = {cell.key: done[index] for index, cell in enumerate(cells)}
    rivals = (results.get(cell.key._replace(label=cell.row.versus or "")) for cell in cells)
    return list(map(_compared, results.values(), rivals))


def measure(cell: Cell) -> CellResult:
    """Degrade, restore and score one trial's picture.

    A UsageError is raised; any other error is returned as a result whose status is "failed".
    """
    try:
        problem = make_problem(cell)
        if cell.case.relative_to and cell.request.method not in _warm:
            _warm_up(cell, problem)
        image, how = _solve(cell, problem)
        if not np.isfinite(image).all():
            raise InputError("the result holds NaN or infinity")
        filled = None if problem.mask is None else float(problem.mask.mean())
        previews = dict(_previews(problem, image)) if cell.previews else {}
        return _result(cell, filled=filled, previews=previews, **how | scores(cell, problem, image))
    except UsageError as error:
        raise UsageError(f"{cell.row.name}: {error.marked}") from error
    except Exception as error:
        return _failed(cell, error.marked if isinstance(error, DictrestoreError) else repr(error))


def _result(cell: Cell, **fields: Any) -> CellResult:
    return CellResult(
        input=cell.entry,
        task=cell.request.task.name,
        method=cell.request.method,
        published=cell.published(cell.key.image),
        guided=cell.guided,
        note=cell.row.note,
        **cell.key._asdict() | fields,
    )


def _failed(cell: Cell, error: str) -> CellResult:
    return _result(cell, status="failed", error=error)


def _margin(ours: float | None, theirs: float | None) -> float | None:
    """Return the difference of two PSNRs, which is 0 if both are infinite."""
    if ours is None or theirs is None:
        return None
    return 0.0 if ours == theirs else ours - theirs


def _compared(ours: CellResult, rival: CellResult | None) -> CellResult:
    """Add to a result how it stands to its rival's, if that ran too."""
    if rival and ours.structure is not None and rival.structure is not None:
        ours = replace(ours, structure_ratio=ours.structure / max(rival.structure, 1e-6))
    return replace(ours, lead=_margin(ours.psnr, rival.psnr)) if rival else ours


def _warm_up(cell: Cell, problem: Problem) -> None:
    """Solve a corner of the problem, so that the time of imports stays out of a ratio."""

    def corner(picture: Array, scale: float = 1) -> Array:
        side = round(_WARM_UP_SIDE * scale)
        return (picture[:_WARM_UP_PAGES] if picture.ndim == 4 else picture)[..., :side, :side, :]

    _warm.add(cell.request.method)
    clean, degraded = corner(problem.clean, cell.degradation.reduce or 1), corner(problem.degraded)
    mask = None if problem.mask is None else corner(problem.mask[..., None])[..., 0]
    with suppress(Exception):  # a corner may be too small for what the whole is not
        _solve(cell, replace(problem, clean=clean, degraded=degraded, mask=mask, stored=None))


def _solve(cell: Cell, problem: Problem) -> _Solution:
    if cell.plugin:
        image, seconds = cell.plugin.solve(problem, sigma=cell.true_sigma, axes=cell.axes)
        return image, {"sigma": cell.true_sigma, "seconds": seconds}
    if cell.row.method in PEERS:
        return _by_peer(cell, problem)
    is_grey, started = problem.clean.shape[-1] == 1, time.perf_counter()
    axes = cell.axes and cell.axes + "S" * (not is_grey)
    psf = problem.psf if cell.request.psf is None else cell.request.psf
    gamma = cell.request.gamma or cell.degradation.gamma
    plan = make_plan(replace(cell.request, psf=psf, gamma=gamma, axes=axes))
    if problem.stored:
        return _through_file(plan, problem, problem.stored)
    if axes:
        stack = array_picture(problem.degraded[..., 0] if is_grey else problem.degraded, axes)
        whole = restore_picture(plan, stack)
        image = whole.picture.pixels.reshape(problem.clean.shape)
        done = replace(whole.pages[0], image=image, used=whole.used, advice=whole.warnings)
    else:
        done = restore(plan, problem.degraded, problem.mask, alpha=False, origin=problem.origin)
    return done.image, {name: getattr(done, name) for name in _COPIED} | {
        "seconds": time.perf_counter() - started,
        "warnings": done.advice,
        "timings": done.timings if cell.case.timings else {},
        "objective": done.objective or None,
    }


def _by_peer(cell: Cell, problem: Problem) -> _Solution:
    """Run a peer, at whichever of the row's settings comes closest to the truth.

    If it needs a noise level it gets the row's, or else the true one, or else an estimate.
    """
    params = dict(cell.request.params or {})
    sigma = params.get("sigma") or cell.true_sigma if "sigma" in params else None
    if is_estimated := "sigma" in params and sigma is None:
        pages = problem.degraded.reshape(-1, *problem.degraded.shape[-3:])
        sigma = estimate_sigma(list(pages.transpose(0, 3, 1, 2)))
    peer, cores = PEERS[cell.row.method], cell.request.jobs or allowed_cores()
    solve = peer.by_page if cell.axes and cell.request.separately else peer.whole
    settings = each_setting(params if sigma is None else params | {"sigma": sigma})
    tries = ((*solve(problem, cores, **each), each) for each in settings)
    image, seconds, best = max(tries, key=lambda each: psnr(each[0], problem.clean, 255))
    how = {"params": best, "sigma": sigma, "sigma_estimated": is_estimated, "seconds": seconds}
    return image, how


def _through_file(plan: Plan, problem: Problem, stored: Stored) -> _Solution:
    """Run the command's job. It writes a TIFF of the input's type: rounded, but no more lossy."""
    with tempfile.TemporaryDirectory() as name:
        folder, mask = Path(name), None
        source, output = folder / f"degraded{stored.suffix}", folder / "restored.tif"
        source.write_bytes(stored.content)
        if problem.mask is not None:
            mask = folder / "mask.png"
            Image.fromarray(problem.mask).save(mask)
        done = run_job(Job([Step(plan, mask)], Batch(), source, output, "TIFF"))
        if done.error:
            raise InputError(done.error.removeprefix(f"{source}: "))
        pages = np.stack([np.atleast_3d(page.pixels) for page in read_picture(output).pages])
    how = {name: getattr(done, name) for name in (*_COPIED, "seconds", "warnings")}
    how["sigma"] = done.sigma and done.sigma / stored.units.gain
    return stored.picture(pages if plan.request.axes else pages[0]), how


def _previews(problem: Problem, result: Floats) -> Iterator[tuple[str, bytes]]:
    """Yield PNGs with their captions. A stack is shown by its middle page, and from the side."""
    page, row = (length // 2 for length in result.shape[:2])
    views: Any = {"": page, "from the side: ": np.s_[:, row]} if result.ndim == 4 else {"": ...}
    for prefix, view in views.items():
        shown = problem.degraded[view], result[view], problem.clean[view]
        before, after, clean = (each.round().clip(0, 255).astype(np.uint8) for each in shown)
        pngs = make_previews(before, after, clean, problem.mask, _PREVIEW_SIDE)
        yield from ((prefix + caption, png) for caption, png in pngs.items())
