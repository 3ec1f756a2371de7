"""Plan a batch: decide where each input goes, and find clashes before any work is done."""

import hashlib
import os
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dictrestore.batch.inputs import Input, companion_finder, find_inputs, real_path
from dictrestore.batch.job import BY_PRODUCTS, Job
from dictrestore.batch.options import Batch
from dictrestore.core.errors import InputError, UsageError, blaming, option
from dictrestore.files.formats import (
    FORMATS,
    detect_format,
    format_for_extension,
    format_for_name,
    looks_like_image,
    output_extension,
    split_name,
)
from dictrestore.reports.report import Result
from dictrestore.tasks.steps import Step

_LONGEST_NAME = 255  # bytes, on nearly every file system
# Inputs that may be stacks, with a mask for each page.
_STACKS = (".tif", ".tiff", ".btf", ".fits", ".fit", ".fts", ".nii", ".gz", ".mrc", ".map", ".npy")

Outputs = dict[Input, Path]


def plan_batch(
    names: Sequence[str], batch: Batch, steps: Sequence[Step], tag: str, source: Path | None = None
) -> list[Job | Result]:
    """Return for each input under `names` a job or, if it is skipped or cannot start, its result.

    An output beside its input is NAME.`tag`.EXT. `source` is a config or recipe that must survive.
    Raises UsageError if files would clash.
    """
    if batch.overwrite and batch.skip_existing:
        raise UsageError(f"give {option('overwrite')} or {option('skip_existing')}, not both")
    for step in steps:
        step.check()
    saved = {name: where for name in BY_PRODUCTS if (where := getattr(batch, name)) is not None}
    needed = files_of([], steps)
    excluded = [batch.out, batch.reference, *needed, *filter(is_folder_name, saved.values())]
    inputs = find_inputs(names, batch.recursive, [Path(each) for each in excluded if each])
    outputs, format = _output_paths(inputs, batch, "." + tag)
    written = list(outputs.values())
    refuse_replacing(written, needed)
    if not (batch.overwrite or batch.skip_existing):
        refuse_existing(written, f"{option('overwrite')} or {option('skip_existing')}")
    mask_finders = [(step, companion_finder(step.mask, "mask")) for step in steps]
    find_reference = companion_finder(batch.reference, "reference")

    jobs, planned = dict[Input, Job](), list[Job | Result]()
    for each, output in outputs.items():
        job = Job(steps, batch, each.path, output, format)
        if batch.skip_existing and os.path.lexists(output):
            planned.append(job.result(output=str(output), status="skipped"))
            continue
        try:
            own = [replace(step, mask=find(each)) for step, find in mask_finders]
            jobs[each] = replace(job, steps=own, reference=find_reference(each))
            planned.append(jobs[each])
        except InputError as error:
            planned.append(job.failed(error.marked))
    for name, where in saved.items():
        paths = _by_product_paths(outputs, where, name)
        needed = [*files_of(planned, steps), *written, *filter(None, [source, batch.reference])]
        refuse_replacing(list(paths.values()), needed)
        for each, job in jobs.items():
            with blaming(paths[each]):
                _check_by_product(name, paths[each], steps)
            job.by_products[name] = paths[each]
        refuse_existing([paths[each] for each in jobs if not batch.overwrite], option("overwrite"))
    return planned


def files_of(planned: Sequence[Job | Result], steps: Sequence[Step]) -> list[Path]:
    """Return every picture and model that a batch reads or writes."""
    names: list[Path | str | None] = [path for step in steps for path in step.files]
    for each in planned:
        names += [each.input, each.output]
        if isinstance(each, Job):
            names += [each.reference, *each.by_products.values(), *(s.mask for s in each.steps)]
    return [Path(name) for name in names if name]


def overwriting_warnings(planned: Sequence[Job | Result]) -> list[str]:
    """Return a warning if any original is about to be replaced by a lossy encoding."""
    at_risk = []
    for job in planned:
        if isinstance(job, Job) and real_path(job.input) == real_path(job.output):
            with suppress(InputError, OSError):  # its job will say what is wrong
                target = FORMATS[job.format] if job.format else detect_format(job.input)
                at_risk += [job.input] * target.is_lossy(job.batch.quality)
    risk = "if it is changed, the original is replaced by a lossy encoding, which cannot be undone"
    remedy = f"to keep it, give another {option('output')}"
    return [f"{_first_of(at_risk)}: {risk}; {remedy}"] if at_risk else []


def _output_paths(inputs: Sequence[Input], batch: Batch, tag: str) -> tuple[Outputs, str | None]:
    """Return the output of each input, and the name of their format unless each keeps its own.

    Outputs go to the file or folder `batch.out`, or else beside their inputs, named with `tag`.
    """
    out, extension = batch.out, batch.format and "." + batch.format.lower().lstrip(".")
    chosen = format_for_extension(extension).name if extension else None

    def ending(each: Input) -> str:
        return extension or output_extension(each.path)

    if out is None:
        outputs = {each: _renamed(each.path, tag, ending(each)) for each in inputs}
        # A shell's *.png also brings in the outputs of an earlier run.
        ours = set(map(real_path, outputs.values()))
        outputs = {each: path for each, path in outputs.items() if real_path(each.path) not in ours}
    elif len(inputs) == 1 and inputs[0].named and not is_folder_name(out):
        with blaming(out):
            if chosen not in (None, named := format_for_name(out).name):
                raise UsageError(f"the name disagrees with {option('format', chosen)}")
        outputs, chosen = {inputs[0]: Path(out)}, named
    elif Path(out).is_file() or (looks_like_image(Path(out)) and not is_folder_name(out)):
        raise UsageError(f"{out}: unless INPUT is one file, {option('output')} must be a folder")
    else:
        outputs = {each: out / _renamed(each.relative, "", ending(each)) for each in inputs}
    _check_collisions(outputs)
    return outputs, chosen


def is_folder_name(name: str) -> bool:
    """Return whether a name that was typed means a folder, which need not exist yet."""
    return name.endswith(("/", os.sep)) or not Path(name).suffix or os.path.isdir(name)  # noqa: PTH112


def _by_product_paths(inputs: Collection[Input], name: str, flag: str) -> Outputs:
    """Return where the by-product `flag` of each input goes: the file `name`, or that folder."""
    if name == "-":
        raise UsageError(f"{option(flag)} takes a file or a folder, not stdout")
    if not is_folder_name(name):
        if len(inputs) > 1:
            raise UsageError(f"{name}: for several inputs, {option(flag)} must be a folder")
        return dict.fromkeys(inputs, Path(name))
    saved = {}
    for each in inputs:
        is_flat_mask = flag == "save_mask" and each.path.suffix.lower() not in _STACKS
        saved[each] = name / _renamed(each.relative, "", ".png" if is_flat_mask else ".tif")
    with blaming(option(flag)):
        _check_collisions(saved)
    return saved


def _check_by_product(flag: str, path: Path, steps: Sequence[Step]) -> None:
    """Raise UsageError unless the steps have the by-product `flag`, and `path` can hold it."""
    format, is_3d = format_for_name(path.name).name, any(step.plan.needs_volumes for step in steps)
    if flag == "save_mask" and not any(step.request.task.needs_mask for step in steps):
        raise UsageError(f"no step is `inpaint`, so there is no mask; leave out {option(flag)}")
    if flag == "save_mask" and format in ("JPEG", "AVIF", "HEIC"):
        raise UsageError(f"{format} would smudge the mask; use .png or .tif")
    if flag == "save_psf" and format not in ("TIFF", "NPY", "FITS") and (format != "PNG" or is_3d):
        raise UsageError(f"{format} cannot hold this PSF; use .tif{', .png' * (not is_3d)} or .npy")
    if flag == "save_residual" and format != "TIFF":
        raise UsageError("the residual is a TIFF of floats; end its name in .tif")


def refuse_existing(paths: Sequence[Path], remedy: str) -> None:
    """Raise UsageError, which advises the options in `remedy`, if any of `paths` exists."""
    if existing := [path for path in paths if os.path.lexists(path)]:
        raise UsageError(f"{_first_of(existing)}: already exists; pass {remedy}")


def _first_of(paths: Sequence[Path]) -> str:
    return str(paths[0]) + f" (and {len(paths) - 1} more)" * (len(paths) > 1)


def refuse_replacing(written: Sequence[Path], needed: Sequence[Path]) -> None:
    """Raise UsageError if a file to be `written` is one that the call reads or outputs."""
    if not written:
        return
    identity = _identities([*written, *needed])
    taken = {identity[path] for path in needed}
    if path := next((each for each in written if identity[each] in taken), None):
        raise UsageError(f"{path}: that would replace a file this call needs; give it another name")


def _renamed(path: Path, tag: str, extension: str) -> Path:
    # Readers know an OME-TIFF by its double extension.
    stem, own = split_name(path.name)
    ending = tag + (own[:4] if own.lower().startswith(".ome.") else "") + extension
    if len(os.fsencode(stem + ending)) > _LONGEST_NAME:
        # The digest keeps apart names that differ only in the part that is cut.
        ending = f"~{hashlib.sha256(os.fsencode(stem)).hexdigest()[:8]}{ending}"
        while stem and len(os.fsencode(stem + ending)) > _LONGEST_NAME:
            stem = stem[:-1]
    return path.parent / (stem + ending)


def _identities(paths: Sequence[Path]) -> dict[Path, str]:
    """Return for each path a name that two share only if they would be one file."""
    real = {path: real_path(path) for path in paths}
    spellings = Counter(map(_folded, set(real.values())))
    doubtful = {each.parent for each in real.values() if spellings[_folded(each)] > 1}
    blind = set(filter(_ignores_case, doubtful))
    return {path: (_folded if each.parent in blind else str)(each) for path, each in real.items()}


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFD", str(path)).casefold()


def _ignores_case(folder: Path) -> bool:
    """Return whether names in a folder ignore letter case. That depends on the disk, so try it."""
    existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    try:
        with tempfile.NamedTemporaryFile(prefix=".dictrestore-", dir=existing) as probe:
            return os.path.lexists(existing / Path(probe.name).name.upper())
    except OSError:  # then nothing can be written there
        return False


def _check_collisions(outputs: Outputs) -> None:
    identity = _identities([*(each.path for each in outputs), *outputs.values()])
    readers, writers = {identity[each.path]: each for each in outputs}, dict[str, Input]()
    for each, path in outputs.items():
        if (other := writers.setdefault(identity[path], each)) is not each:
            raise UsageError(
                f"{other.path} and {each.path} would both be written to {path}; "
                "rename one, or restore them separately"
            )
        if readers.get(identity[path], each) is not each:
            raise UsageError(f"the output of {each.path} would replace the input {path}")
