"""What happens to a picture that is denoised, from top to bottom.

The noise is estimated once for the pages that share it. Neighbouring pages are restored together
in slabs where a trial shows that this helps, and the rest one by one. Other tasks take the names
in `__all__` from here.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from dictrestore.contract import Learned
from dictrestore.core.origin import Origin
from dictrestore.files.picture import Page, Picture
from dictrestore.pipeline import tiles
from dictrestore.pipeline.axes import Run, find_runs
from dictrestore.pipeline.pieces import Piece, Restoration, assemble, page_piece, result_type
from dictrestore.pipeline.request import Enlargement, Plan, Request
from dictrestore.pipeline.source import Source, page_source
from dictrestore.tasks import DENOISE
from dictrestore.tasks.denoise import fine_tuning
from dictrestore.tasks.denoise.estimate import NoiseEstimate, estimate_pages, estimates_for
from dictrestore.tasks.denoise.estimating import (
    PageEstimate,
    estimate_page_noise,
    stated_noise,
    with_jpeg_artefacts,
)
from dictrestore.tasks.denoise.learning import is_fine_tuned
from dictrestore.tasks.denoise.methods import CASCADE
from dictrestore.tasks.denoise.noise.blocks import estimate_sigma
from dictrestore.tasks.denoise.solving import PageSolver
from dictrestore.tasks.denoise.stacks.slabs import cut_into_slabs, plan_stack, takes_stacks
from dictrestore.tasks.methods import method_path

__all__ = [
    "PageSolver",
    "estimate_as",
    "estimate_sigma",
    "stated_noise",
    "with_jpeg_artefacts",
]


def cut_into_pieces(plan: Plan, picture: Picture, masks: object = None) -> list[Piece]:
    """Estimate the noise, and return pieces of work that give every page once."""
    request, pages = plan.request, picture.pages
    if is_fine_tuned(request.model):
        return [page_piece(n, page, fine_tuning.denoise_page) for n, page in enumerate(pages)]
    runs = find_runs(picture) if takes_stacks(plan) else []
    # A stated sigma, or a paper's own estimate, is a page's own affair.
    is_shared = request.noise is not None or (
        request.sigma is None and plan.solver.noise != "white"
    )
    estimates: dict[int, PageEstimate] = {}
    if isinstance(request.noise, NoiseEstimate):
        estimates = dict(enumerate(estimates_for(request.noise, picture, request)))
    elif runs or is_shared:
        estimates = estimate_pages(plan, picture, lone_too=bool(runs))

    def contents(run: Run) -> tuple[Run, list[Page], list[PageEstimate]]:
        return run, [pages[n] for n in run.numbers], [estimates[n] for n in run.numbers]

    pieces: list[Piece] = []
    for family in runs:
        if stack_plan := plan_stack(plan, *contents(family[len(family) // 2])):
            pieces += [
                slab for run in family for slab in cut_into_slabs(*contents(run), stack_plan)
            ]
    in_slabs = {number for piece in pieces for number in piece.numbers}
    used = "page by page" if len(pages) > 1 else None
    return pieces + [
        page_piece(number, page, denoise_page, estimates.get(number) if is_shared else None, used)
        for number, page in enumerate(pages)
        if number not in in_slabs
    ]


def denoise_page(
    plan: Plan, page: Page, found: PageEstimate | None, used: str | None
) -> Restoration:
    """Denoise a page alone, tile by tile. Its noise is estimated now unless it was `found` before.

    `used` is what the report says of how the method was applied.
    """
    source = page_source(plan.request, page, scaling=found.scaling if found else None)
    found = found or estimate_page_noise(plan, [source], page.origin)
    solver = PageSolver(plan, source, found)
    learned = solver.learn_from_page() or Learned({})
    grid = tiles.grid_tiles(source.shape, tiles.TILE_SIDE, tiles.MARGIN)
    chosen, dtype = grid if found.noise.changes_pixels else [], result_type(plan, source)
    restored = solver.described(assemble(source, chosen, partial(solver, always=False), dtype))
    return replace(
        restored,
        timings=learned.timings,
        objective=learned.objective,
        advice=(*restored.advice, *learned.advice),
        used=used if restored.method_ran else restored.used,
    )


def estimate_as(kind: str, sources: Sequence[Source], origin: Origin) -> PageEstimate:
    """Return what `denoise --noise KIND` would estimate on pages that share a scaling."""
    request, path = Request(DENOISE, noise=kind), method_path("cascade")
    plan = Plan(request, "cascade", path, CASCADE.params(), Enlargement())
    return estimate_page_noise(plan, sources, origin)
