"""Do one task after another on a picture in memory. A single command is one step.

`recipes` makes the steps from a file. Between steps, integer pixels are carried as floats in their
own units, and are rounded once, at the end.
"""

import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.deferred import Spool
from dictrestore.core.errors import MARK, MAX_PIXELS, DictrestoreError, UsageError, option
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.nodata import marker, step_aside
from dictrestore.pipeline.axes import as_given, put_back
from dictrestore.pipeline.depth import at_depth, depth_warnings, page_depths
from dictrestore.pipeline.pictures import RestoredPicture, as_requested, restore_picture
from dictrestore.pipeline.pieces import Spread, one_by_one
from dictrestore.pipeline.request import Plan, Request
from dictrestore.pipeline.scaling import Scaling
from dictrestore.tasks.inpaint.mask_rules import page_masks


@dataclass(frozen=True)
class Step:
    """A plan, with the mask that it fills if it has no rule to find one."""

    plan: Plan
    mask: Any = None  # a `Path`; or from Python, an array or a `Picture`
    invert_mask: bool = False
    named: Mapping[str, Any] = field(default_factory=dict)  # model, mask and psf, by absolute paths
    label: str = ""  # its name in messages, if it is from a recipe

    @property
    def request(self) -> Request:
        """Return its task and options."""
        return self.plan.request

    @property
    def files(self) -> list[Path]:
        """Return the files and folders that it reads."""
        listed = (each if isinstance(each, list) else [each] for each in self.named.values())
        return [path for each in ([self.mask], *listed) for path in each if isinstance(path, Path)]

    @property
    def only_fills(self) -> bool:
        """Return whether every pixel outside its mask comes back bit for bit."""
        return self.request.task.needs_mask and self.request.sigma is None

    def changed(self, **options: Any) -> "Step":
        """Return the step with other values, which are not checked, for fields of its request."""
        return replace(self, plan=replace(self.plan, request=replace(self.request, **options)))

    def check(self) -> None:
        """Raise UsageError unless a task that fills has either a mask or a rule."""
        if self.request.task.needs_mask and (self.mask is None) == (self.request.mask_from is None):
            rule = option("mask_from", "dust|infrared|alpha|nan|nodata|'#RRGGBB'")
            raise UsageError(f"give either {option('mask', 'PATH')} or {rule}")


@dataclass
class Applied:
    """What some steps made of a picture, and how."""

    picture: Picture
    unrounded: Picture  # in the input's units, before any change of depth
    facts: list[dict[str, Any]] = field(default_factory=list)  # for each step, as reports name them
    warnings: list[str] = field(default_factory=list)
    masks: Sequence[Mask] = ()  # for each page, of the first step that had any
    psfs: Sequence[Floats] = ()  # likewise


def apply_steps(
    steps: Sequence[Step],
    picture: Picture,
    spread: Spread = one_by_one,
    max_pixels: int = MAX_PIXELS,
) -> Applied:
    """Do each step on the result of the last. `max_pixels` limits the masks that are read."""
    done = Applied(picture, picture)
    is_whole = any(page.pixels.dtype.kind != "f" for page in picture.pages)
    in_float = False  # whether whole numbers are being carried as floats
    for number, step in enumerate(steps, 1):
        # Filling stays in whole numbers, in which the next step can tell clipping and JPEG blocks.
        to_float = is_whole and not (in_float or step.only_fills or number == len(steps))
        depth = "float" if to_float else None if in_float else step.request.depth
        with under(step.label):
            start = as_requested(done.unrounded, step.request)
            masks, doubts = page_masks(step.mask, start, step.request, step.invert_mask, max_pixels)
            restored = restore_picture(step.changed(depth=depth).plan, start, masks or None, spread)
        done.facts.append(_facts(step, restored, masks))
        done.warnings += [_labelled(step.label, each) for each in (*doubts, *restored.warnings)]
        done.masks = done.masks or masks
        done.psfs = done.psfs or [each.psf for each in restored.pages if each.psf is not None]
        done.picture, done.unrounded = restored.picture, restored.unrounded
        if number < len(steps) and have_equal_pixels(start, restored.unrounded):
            done.unrounded = replace(start, notes=())
        elif number < len(steps) and not step.only_fills:
            pairs = zip(done.unrounded.pages, start.pages, strict=True)
            done.unrounded = replace(done.unrounded, pages=[_carried(*pair) for pair in pairs])
            in_float = is_whole
    return _rounded(done, as_requested(picture, steps[0].request), steps[-1]) if in_float else done


def input_axes(steps: Sequence[Step], dimensions: int) -> str | None:
    """Return the axes that the steps state or imply for a bare array of so many dimensions."""
    return next(filter(None, (step.plan.axes_of(dimensions) for step in steps)), None)


@contextmanager
def under(label: str) -> Iterator[None]:
    """Put a step's label, if it has one, in front of any of our errors from the block."""
    try:
        yield
    except DictrestoreError as error:
        raise type(error)(_labelled(label, error.marked)) from error


def _labelled(label: str, message: str) -> str:
    """Return a message under a step's label, if it has one, with options spelled as its keys."""
    keyed = MARK.sub(lambda m: f"`{m['name']}{': ' * bool(m['value'])}{m['value']}`", message)
    return f"{label}: {keyed}" if label else message


def have_equal_pixels(first: Picture, second: Picture) -> bool:
    """Return whether two pictures hold the same values, whatever their types."""
    pairs = zip(first.pages, second.pages, strict=True)
    return all(np.array_equal(a.pixels, b.pixels, equal_nan=True) for a, b in pairs)


def _carried(page: Page, before: Page) -> Page:
    """Return a result for the next step: white stays, and a JPEG's blocks are no longer in it."""
    white = before.white or (255 if before.pixels.dtype == np.uint8 else None)
    return replace(page, white=white, origin=replace(page.origin, lossy=False, quantisation=()))


def _rounded(done: Applied, original: Picture, last: Step) -> Applied:
    """Return floats in the depth that the last step asks for, or else in the original's type."""
    if last.request.depth:
        pages = as_given(original).pages
        depths = page_depths(last.request, pages, [None] * len(pages))
        final = put_back(at_depth(as_given(done.unrounded).pages, depths), done.unrounded)
        warnings = done.warnings + depth_warnings(depths, original)
        return replace(done, picture=final, warnings=warnings)
    spool, pages = Spool(), []
    for page, before in zip(done.unrounded.pages, original.pages, strict=True):
        values = np.asarray(page.pixels)
        pixels = Scaling(black=0, span=255).restore(values, before.pixels.dtype)
        if (taken := marker(page.nodata, pixels.dtype)) is not None:
            step_aside(pixels, taken)
            pixels[values == taken] = taken
        pages.append(replace(page, pixels=spool.keep(pixels), white=before.white))
    final = replace(done.unrounded, pages=pages)
    return replace(done, picture=final, unrounded=final)


def _facts(step: Step, restored: RestoredPicture, masks: Sequence[Mask]) -> dict[str, Any]:
    """Return what a report says of a step. Most facts of a stack are those of its first page."""
    pages = restored.pages
    first = ("method", "params", "sigma_estimated", "noise")
    padding = mean_of_known(each.assumed.get("padding") for each in pages)
    return {name: getattr(pages[0], name) for name in first} | {
        "task": step.request.task.name,
        "sigma": mean_of_known(each.sigma for each in pages),
        "filled": mean_of_known(float(mask.mean()) for mask in masks),
        "objective": pages[0].objective or None,
        "method_ran": any(each.method_ran for each in pages),
        "used": restored.used,
        "assumed": {**pages[0].assumed, "padding": padding},
    }


def mean_of_known(values: Iterable[float | None]) -> float | None:
    """Return the mean of the values that are not None, or None if there are none."""
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None
