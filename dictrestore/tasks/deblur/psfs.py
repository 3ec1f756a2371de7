"""What the user gives as a PSF: a shape by name, a way to estimate one, a file, or an array."""

import math
import os
import reprlib
from pathlib import Path

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError, UsageError, blaming, option
from dictrestore.files.chatter import brief
from dictrestore.files.images import read_picture
from dictrestore.files.picture import Picture
from dictrestore.imaging import psf as kernels
from dictrestore.imaging.psf import Psf

ESTIMATES = ("soft", "shake")
_CHOICES = "a picture or .npy file, gaussian:S, disc:R, motion:LENGTH,DEGREES, soft or shake"
# name: (how to draw it, its numbers, the largest size)
_SHAPES = {
    "gaussian": (kernels.gaussian, "S", 50),
    "disc": (kernels.disc, "R", 200),
    "motion": (kernels.motion, "LENGTH,DEGREES", 400),
}
_WIDEST = 1025  # pixels; a tile's margins are each about as wide as its PSF


def open_psf(given: object) -> Psf:
    """Raises UsageError if it is none of the things that a PSF can be, or else InputError."""
    if given is None:
        raise UsageError(f"give {option('psf')}: {_CHOICES}")
    if isinstance(given, Picture):
        return _measured("the given PSF", _values(given))
    if isinstance(given, np.ndarray | list | tuple):
        try:
            values = np.asarray(given)
        except ValueError as error:
            raise InputError("the rows of a PSF must be of one length") from error
        return _measured("the given PSF", values)
    if isinstance(given, str):
        name, colon, numbers = (part.strip() for part in given.lower().partition(":"))
        if name in ESTIMATES and not colon:
            return Psf(name)
        if name in _SHAPES:
            return Psf(f"{name}:{numbers}", _drawn(name, numbers))
    if (path := psf_file(given)) is None:
        raise UsageError(f"{option('psf')} takes {_CHOICES}; not {reprlib.repr(given)}")
    values = _read(path)
    with blaming(path):
        return _measured(path.name, values)


def psf_file(given: object) -> Path | None:
    """The file that `given` names, if it does not name a shape or an estimate."""
    if isinstance(given, str):
        is_name = given.lower() in ESTIMATES or given.lower().partition(":")[0] in _SHAPES
        is_typo = not (Path(given).suffix[1:2].isalpha() or os.path.isfile(given))  # noqa: PTH113
        return None if is_name or is_typo else Path(given)
    return Path(given) if isinstance(given, os.PathLike) else None


def _drawn(name: str, text: str) -> Floats:
    draw, form, largest = _SHAPES[name]
    names = form.split(",")
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    is_complete = len(numbers) == len(names) and all(map(math.isfinite, numbers))
    if not (is_complete and 0 < numbers[0] <= largest):
        raise UsageError(
            f"{option('psf')} takes {name}:{form}, with {names[0]} in pixels, above 0 and up to "
            f"{largest}; not {reprlib.repr(f'{name}:{text}')}"
        )
    return draw(*numbers)  # type: ignore[operator]


def _read(path: Path) -> Array:
    if path.suffix.lower() == ".npy":  # as a picture, a volume would be taken for channels
        try:
            return np.asarray(np.lib.format.open_memmap(path, "r"))
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror}") from error
        except ValueError as error:
            raise InputError(f"{path}: damaged or unsupported NPY ({brief(error)})") from error
    picture = read_picture(path)
    with blaming(path):
        return _values(picture)


def _values(picture: Picture) -> Array:
    """(H, W) or (Z, H, W). The colours of a picture are averaged."""
    if picture.axes == "SYX":  # how tifffile stores three or four planes, unless told otherwise
        return picture.pixels
    if sum(count > 1 for count in picture.whole.counts) > 1 or "C" in picture.whole.page_axes:
        raise InputError(f"a PSF is one picture or one z-stack, but its axes are {picture.axes}")
    planes = [np.asarray(page.colour_samples).mean(axis=2, dtype=float) for page in picture.pages]
    return np.stack(planes)


def _ends_in_colours(shape: tuple[int, ...]) -> bool:
    return shape[2] in (1, 3, 4) and shape[2] < shape[1]


def _measured(name: str, values: Array) -> Psf:
    if values.ndim == 3 and len(values) == 1:
        values = values[0]
    elif values.ndim == 3 and values.dtype.kind in "uif" and _ends_in_colours(values.shape):
        values = values[..., :3].mean(axis=2)
    kernel, background = kernels.from_measurement(values)
    if max(kernel.shape) > _WIDEST:
        raise InputError(
            f"the PSF is {max(kernel.shape)} pixels wide, over the limit of {_WIDEST}; "
            "crop it around its centre"
        )
    notes = []
    if abs(background) * values.size > 0.05 * abs(values.sum(dtype=float)):
        notes.append(f"the PSF lay on a background of {background:.4g}, which was taken off")
    return Psf(name, kernel, tuple(notes))
