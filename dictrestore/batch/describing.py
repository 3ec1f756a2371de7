"""The facts that `inspect` shows of a picture or a model."""

import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from dictrestore.core.axes import Series
from dictrestore.core.errors import InputError
from dictrestore.core.model import Model, read_bare_array
from dictrestore.core.threads import using_cores
from dictrestore.files import formats
from dictrestore.files.chatter import listing
from dictrestore.files.picture import Page, Picture
from dictrestore.imaging.nodata import absent_samples
from dictrestore.pipeline.axes import as_given, with_axes
from dictrestore.pipeline.padding import mark_padding
from dictrestore.pipeline.request import Plan
from dictrestore.pipeline.source import page_source
from dictrestore.tasks.denoise.estimate import noise_groups
from dictrestore.tasks.denoise.learning import is_fine_tuned
from dictrestore.tasks.methods import get_method, method_tasks
from dictrestore.tasks.models import has_unit_atoms

Fact = tuple[str, str]  # a label, and its text with `core.errors.option` marks

_COLOURS = {"grey": "grey", "rgb": "RGB", "cmyk": "CMYK"}
_MOST_NOISES = 8  # each may take an estimate of its own


def is_model(path: Path, wanted: bool = False) -> bool:
    """Return whether a file is a model. A plain array is if `wanted`, or if it has unit atoms."""
    try:
        if formats.detect_format(path).name != "NPY":
            return False
        return wanted or ((array := read_bare_array(path)) is not None and has_unit_atoms(array))
    except (InputError, OSError):
        if os.path.isfile(path):  # noqa: PTH113  (a look at a pipe would use it up)
            with suppress(OSError), path.open("rb") as stream:
                return stream.read(2) == b"PK" or path.suffix.lower() == ".npz"
        return False


def model_facts(model: Model) -> Iterator[Fact]:
    """Yield a model's method, tasks, arrays, parameters and what learning measured."""
    method = get_method(model.method)
    yield "method", f"{model.method} ({method.summary})"
    solvers = {t: get_method(model.method, t).solvers.get(t) for t in method_tasks(model.method)}
    tasks = [task for task, each in solvers.items() if each and each.takes_model]
    yield "for", "denoise" if is_fine_tuned(model) else ", ".join(tasks)
    yield "arrays", listing(f"{name} {array.shape}" for name, array in model.arrays.items())
    if params := {key: value for key, value in model.params.items() if value is not None}:
        yield "params", " ".join(f"{key}={json.dumps(value)}" for key, value in params.items())
    yield from training_facts(model.info)


def training_facts(info: Mapping[str, Any]) -> Iterator[Fact]:
    """Yield each entry of a model's `info`."""
    for name, value in info.items():
        value = listing(map(str, value)) if isinstance(value, list) else value
        yield name.replace("_", " "), f"{value:.4g}" if isinstance(value, float) else str(value)


def picture_facts(plan: Plan, picture: Picture) -> Iterator[Fact]:
    """Yield what a picture holds, and last, as it is slow, the noise that `plan` would remove."""
    picture = with_axes(picture, plan.request.axes)
    pages = picture.pages
    yield "format", picture.format + " (lossy)" * any(page.origin.lossy for page in pages)
    kinds = Counter(map(_kind, pages))
    if len(pages) > 1:
        yield "pages", str(len(pages))
    yield from _axes_facts(picture)
    counted = (f"{kind} (x{count})" if len(kinds) > 1 else kind for kind, count in kinds.items())
    yield "pixels", listing(counted)
    yield from _value_facts(plan, pages)
    yield "metadata", listing(name for page in pages for name in _metadata(page)) or "none"
    yield from (("note", note) for note in picture.notes)
    valid = mark_padding(as_given(picture))
    if share := float(np.mean(valid.shares)):
        yield "padding", f"{100 * share:.3g}% of the pixels, which take no part in any estimate"
    scaling = page_source(plan.request, valid.picture.pages[0]).scaling
    span = f"black {scaling.black:.6g}, white {scaling.black + scaling.span:.6g}"
    yield "data range", span + " (first page)" * (len(pages) > 1)
    with using_cores(plan.request.jobs):
        yield from _noise_facts(plan, valid.picture)


def _kind(page: Page) -> str:
    colour = _COLOURS.get(page.colour, f"{page.channels - page.alpha}-band")
    return f"{page.size} {colour}{' with alpha' * page.alpha} {page.pixels.dtype}"


def _value_facts(plan: Plan, pages: Sequence[Page]) -> Iterator[Fact]:
    extremes, gaps, markers = list[float](), 0, list[str]()
    for page in pages:
        nodata = page.nodata if plan.request.nodata is None else plan.request.nodata
        values = page.colour_samples
        if (absent := absent_samples(values, nodata, page.missing)) is not None:
            values, gaps = values[~absent], gaps + int(np.count_nonzero(absent))
        extremes += [float(values.min()), float(values.max())] if values.size else []
        markers += [] if nodata is None else [f"{nodata:.8g}"]
    yield "values", f"{min(extremes):.6g} to {max(extremes):.6g}" if extremes else "none"
    if gaps or markers:
        share = gaps / sum(page.colour_samples.size for page in pages)
        marked = f", marked by {listing(markers)}" if markers else ""
        yield "no data", f"{gaps:,} of the values ({100 * share:.3g}%){marked}"


def _metadata(page: Page) -> Iterator[str]:
    metadata = page.metadata
    names = formats.ICC, formats.EXIF, formats.XMP, formats.CICP
    yield from compress(names, (metadata.icc, metadata.exif, metadata.xmp, metadata.cicp))
    if page.origin.iso:
        yield f"ISO {page.origin.iso}"
    if metadata.dpi:
        yield "x".join(dict.fromkeys(f"{each:.5g}" for each in metadata.dpi)) + " dpi"
    yield from metadata.native.contents if metadata.native else ()


def _axes_facts(picture: Picture) -> Iterator[Fact]:
    if len(picture.pages) > 1 or picture.given_axes:
        yield "axes", listing(_axes(picture, *each) for each in picture.arrays)
    series, _ = picture.arrays[0]
    units = dict.fromkeys(series.spacing, series.unit) | {"T": "s"}
    if steps := [f"{axis} {step:.6g} {units[axis]}" for axis, step in series.spacing.items()]:
        yield "spacing", ", ".join(map(str.strip, steps))


def _axes(picture: Picture, series: Series, numbers: range) -> str:
    shape = series.shape(picture.pages[numbers[0]].pixels.shape)
    return f"{picture.given_axes or series.axes} ({' x '.join(map(str, shape))})"


def _noise_facts(plan: Plan, picture: Picture) -> Iterator[Fact]:
    """Yield the noise of each group of pages that `denoise` would give one estimate."""
    groups = noise_groups(plan, picture)
    for group, measure in groups[:_MOST_NOISES]:
        found = measure()
        numbers = listing((str(index + 1) for index in group), 4)
        where = f"page{'s' * (len(group) > 1)} {numbers}: " * (len(groups) > 1)
        yield "noise", where + (found.description or {}).get("summary", "none found")
        across = (found.description or {}).get("across") or ()
        for place, row in enumerate(across, 1):
            levels = " ".join(f"{level:7.3g}" for level in row)
            yield "sigma", f"{levels}  (across the frame, row {place} of {len(across)})"
        yield from (("denoise", f"would warn: {where}{advice}") for advice in found.advice)
    if len(groups) > _MOST_NOISES:
        yield "noise", f"and {len(groups) - _MOST_NOISES} more, on other pages"
