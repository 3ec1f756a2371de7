"""Hand a problem to a peer, to the pipeline, or as a file to what the commands run."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from dictrestore.batch.job import Job, run_job
from dictrestore.batch.options import Batch
from dictrestore.bench.cells import Cell
from dictrestore.bench.degradations import Problem
from dictrestore.bench.peers import PEERS, Peer
from dictrestore.bench.stored import Stored
from dictrestore.core.errors import InputError
from dictrestore.core.threads import allowed_cores
from dictrestore.files.images import read_picture
from dictrestore.files.picture import array_picture
from dictrestore.pipeline.pictures import restore, restore_picture
from dictrestore.pipeline.pieces import Restoration
from dictrestore.pipeline.request import Request
from dictrestore.tasks.denoise.noise.blocks import estimate_sigma
from dictrestore.tasks.planning import make_plan


def solve(cell: Cell, problem: Problem) -> tuple[Restoration, float]:
    """The result, on the 0-255 scale, and the seconds that it took."""
    if peer := PEERS.get(cell.contender.method):
        return _by_peer(peer, cell, problem)
    request = cell.request
    if request.psf is None:
        request = replace(request, psf=problem.psf)
    if cell.axes:
        request = replace(request, axes=cell.axes + "S" * (problem.clean.shape[-1] > 1))
    if problem.stored:
        return _through_file(request, problem, problem.stored)
    started = time.perf_counter()
    if cell.axes:
        restored = _as_stack(request, problem)
    else:
        plan = make_plan(request)
        restored = restore(plan, problem.degraded, problem.mask, alpha=False, origin=problem.origin)
    return restored, time.perf_counter() - started


def _by_peer(peer: Peer, cell: Cell, problem: Problem) -> tuple[Restoration, float]:
    """A peer that needs a level gets the suite's, or the true one, or else an estimate."""
    params, sigma, is_estimated = cell.request.params or {}, None, False
    if "sigma" in params:
        sigma = params["sigma"] or cell.true_sigma
        if is_estimated := sigma is None:
            pages = problem.degraded.reshape(-1, *problem.degraded.shape[-3:])
            sigma = estimate_sigma(list(pages.transpose(0, 3, 1, 2)))
    image, seconds, started = problem.degraded, None, time.perf_counter()
    if sigma != 0:  # some divide by it
        told = replace(problem, sigma=sigma or 0.0)
        image, seconds = peer.run(told, params, cell.request.jobs or allowed_cores())
    seconds = seconds or time.perf_counter() - started
    image = image.reshape(problem.clean.shape).astype(np.float32)
    return Restoration(image, cell.contender.method, params, sigma, is_estimated), seconds


def _as_stack(request: Request, problem: Problem) -> Restoration:
    axes, is_grey = str(request.axes), problem.degraded.shape[-1] == 1
    picture = array_picture(problem.degraded[..., 0] if is_grey else problem.degraded, axes)
    restored = restore_picture(make_plan(request), picture)
    image = restored.picture.pixels.reshape(problem.clean.shape)
    return replace(restored.pages[0], image=image, used=restored.used, advice=restored.warnings)


def _through_file(request: Request, problem: Problem, stored: Stored) -> tuple[Restoration, float]:
    """The output is a TIFF of the input's type: rounded as a user's is, and no more lossy."""
    with tempfile.TemporaryDirectory() as name:
        folder, mask = Path(name), None
        source, output = folder / f"degraded{stored.suffix}", folder / "restored.tif"
        source.write_bytes(stored.content)
        if problem.mask is not None:
            mask = folder / "mask.png"
            Image.fromarray(problem.mask).save(mask)
        done = run_job(Job(make_plan(request), Batch(mask=mask), source, output, "TIFF", mask))
        if done.error:
            raise InputError(done.error.removeprefix(f"{source}: "))
        pages = np.stack([np.atleast_3d(page.pixels) for page in read_picture(output).pages])
    restored = Restoration(
        stored.picture(pages if request.axes else pages[0]),
        str(done.method),
        done.params or {},
        done.sigma and done.sigma / stored.counts.unit,
        done.sigma_estimated,
        done.noise,
        advice=done.warnings,
        used=done.used,
    )
    return restored, done.seconds or 0.0
