"""Open what the user gives as a PSF, and sample it for a picture's voxels and channels.

It may be a shape, a microscope's optics, a way to estimate it, a file or an array; or a list of
those, one for each channel.
"""

import math
import os
import reprlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dictrestore.core.arrays import Array
from dictrestore.core.errors import InputError, UsageError, blaming, option
from dictrestore.files.arrays import current_spacing
from dictrestore.files.chatter import brief
from dictrestore.files.images import read_picture
from dictrestore.files.picture import Picture
from dictrestore.imaging import psf as kernels
from dictrestore.imaging.psf import Optics, Psf
from dictrestore.pipeline.axes import channel_keys
from dictrestore.pipeline.request import Plan, Request

ESTIMATES = ("soft", "shake")
_OPTICS = ("widefield", "confocal")
# Each shape's function, the forms of its numbers, and its largest size in pixels.
_SHAPES = {
    "gaussian": (kernels.gaussian, ("S", "Y,X", "Z,Y,X"), 50),
    "disc": (kernels.disc, ("R",), 200),
    "motion": (kernels.motion, ("LENGTH,DEGREES",), 400),
}
_CHOICES = (
    "a picture or .npy file, gaussian:S, gaussian:Z,Y,X, disc:R, motion:LENGTH,DEGREES, "
    "widefield:NA,NM,INDEX, confocal:NA,NM,INDEX, soft or shake"
)


def requested_psf(request: Request) -> Psf:
    """Check the request's `psf`, `gamma` and `voxel_size`, and return the opened PSF."""
    if request.gamma is not None:
        parse_gamma(request.gamma)
    psf, sizes = open_psf(request.psf), _given_voxel(request)
    is_flat = psf.parts[0].optics and sizes and "Z" not in sizes
    return replace(psf, is_3d=False) if is_flat else psf


def parse_gamma(given: object) -> float | str:
    """Return the user's `gamma` option as "srgb" or an exponent, or raise UsageError."""
    if str(given).strip().lower() == "srgb":
        return "srgb"
    if len(numbers := _numbers(given)) != 1 or not 0.2 <= numbers[0] <= 5:
        wanted = "srgb, a power from 0.2 to 5, or 1 for values as stored"
        raise UsageError(f"{option('gamma')} takes {wanted}; not {reprlib.repr(given)}")
    return 1 if numbers[0] == 1 else numbers[0]


def open_psf(given: object, label: str = "the given PSF") -> Psf:
    """Return the checked PSF that the user's `psf` option gives.

    That is text such as "gaussian:2" or "shake", a path, an array or a `Picture`; or a list with
    one for each channel. Messages call an array or a picture by `label`. Raise UsageError if it is
    of no known kind, and InputError if it is unusable.
    """
    if given is None:
        raise UsageError(f"give {option('psf')}: {_CHOICES}")
    if isinstance(given, Picture):
        return _from_picture(label, given)
    if isinstance(given, list | tuple) and given and all(map(_is_whole_psf, given)):
        return _for_each_channel([part for each in given for part in open_psf(each).parts])
    if isinstance(given, np.ndarray | list | tuple):
        try:
            values = np.asarray(given)
        except ValueError as error:
            raise InputError("the rows of a PSF must be of one length") from error
        return _measured(label, values)
    if isinstance(given, str):
        name, colon, text = (part.strip() for part in given.lower().partition(":"))
        if name in ESTIMATES and not colon:
            return Psf(name)
        if name in (*_SHAPES, *_OPTICS):
            return (_drawn if name in _SHAPES else _from_optics)(name, text)
    if (path := psf_file(given)) is None:
        raise UsageError(f"{option('psf')} takes {_CHOICES}; not {reprlib.repr(given)}")
    content = _read_npy(path) if path.suffix.lower() == ".npy" else read_picture(path)
    with blaming(path):
        return open_psf(content, path.name)


def psf_file(given: object) -> Path | None:
    """Return the path if the `psf` option `given` names a file, and otherwise None."""
    if isinstance(given, str):
        name = given.lower().partition(":")[0]
        is_name = given.lower() in ESTIMATES or name in (*_SHAPES, *_OPTICS)
        is_typo = not (Path(given).suffix[1:2].isalpha() or os.path.isfile(given))  # noqa: PTH113
        return None if is_name or is_typo else Path(given)
    return Path(given) if isinstance(given, os.PathLike) else None


def psfs_of_pages(plan: Plan, picture: Picture) -> list[list[Psf]]:
    """Return for each page the PSF of each of its channels, sampled at the picture's voxel size."""
    assert plan.psf
    given = _given_voxel(plan.request)
    voxel = _voxel_size(picture) | given
    is_stack = "Z" in given or any("Z" in series.page_axes for series, _ in picture.arrays)
    parts = [_sampled(part, voxel, is_stack) for part in plan.psf.parts]
    parts = [replace(each, notes=(*each.notes, *_doubts(each, plan, picture))) for each in parts]
    channels = [
        [(key, index) for index in range(page.channels - page.alpha)]
        for key, page in zip(channel_keys(picture), picture.pages, strict=True)
    ]
    distinct = list(dict.fromkeys(channel for own in channels for channel in own))
    if len(parts) not in (1, len(distinct)):
        raise InputError(
            f"{len(parts)} PSFs were given for {len(distinct)} channel(s); give one, or one each"
        )
    return [[parts[distinct.index(each) % len(parts)] for each in own] for own in channels]


def _sampled(psf: Psf, voxel: dict[str, float], is_stack: bool) -> Psf:
    """Return the PSF with a kernel for voxels of these sizes in micrometres, by axis."""
    if psf.optics:
        axes = "ZYX" if is_stack else "YX"
        if not voxel.keys() >= set(axes):
            example = option("voxel_size", ",".join(axes), python=f"voxel_size=({', '.join(axes)})")
            raise InputError(
                f"{psf.name} needs the voxel size, which the image does not state; "
                f"give {example} in micrometres"
            )
        kernel = psf.optics.kernel([voxel[axis] for axis in axes])
        return replace(psf, kernel=kernel, is_3d=is_stack)
    axes = "ZYX" if psf.is_3d else "YX"
    own = psf.voxel_size or {}
    steps = [voxel[axis] / own[axis] if axis in own and axis in voxel else 1 for axis in axes]
    if psf.kernel is None or np.allclose(steps, 1, rtol=0.01):
        return psf
    sizes = [" x ".join(f"{each[a]:.3g}" for a in axes if a in each) for each in (own, voxel)]
    note = f"the PSF was resampled from its voxels of {sizes[0]} um to the image's of {sizes[1]}"
    return replace(psf, kernel=kernels.resampled(psf.kernel, steps), notes=(*psf.notes, note))


def _doubts(psf: Psf, plan: Plan, picture: Picture) -> Iterator[str]:
    """Yield warnings about a sampled PSF, and about options that have no effect under it."""
    request, kernel = plan.request, psf.kernel
    if request.voxel_size is not None and not (psf.optics or psf.voxel_size):
        yield f"{option('voxel_size')} had no effect, as the PSF is in pixels"
    is_curved = request.gamma is not None and parse_gamma(request.gamma) != 1
    if is_curved and (psf.is_3d or plan.name != "cascade"):
        yield f"{option('gamma')} had no effect, as only the cascade uses it, under a 2-D PSF"
    if kernel is None:
        return
    if psf.optics and kernel.max() > 0.9:
        yield "the PSF is narrower than a voxel; check that the voxel size is in micrometres"
    is_turned = "XY" in (picture.given_axes or picture.arrays[0][0].axes)
    if is_turned and psf.voxel_size is None and not np.array_equal(kernel, kernel.T):
        order = "ZYX"[-kernel.ndim :]
        yield f"the PSF's axes were taken to be {order}; transpose it if they are {order[::-1]}"


def _numbers(given: object) -> list[float]:
    """Return the finite numbers in a list or in text with commas; none if it holds other things."""
    parts = given if isinstance(given, list | tuple | np.ndarray) else str(given).split(",")
    try:
        numbers = [float(str(part)) for part in parts]
    except (ValueError, TypeError):
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def _given_voxel(request: Request) -> dict[str, float]:
    """Return the voxel size that was given, by axis. One number is for both Y and X."""
    if request.voxel_size is None:
        return {}
    sizes = _numbers(request.voxel_size)
    if not (0 < len(sizes) <= 3 and min(sizes) > 0):
        raise UsageError(
            f"{option('voxel_size')} takes Z,Y,X or Y,X or one size, in micrometres and above 0; "
            f"not {reprlib.repr(request.voxel_size)}"
        )
    return dict(zip("XYZ", sizes[::-1] if len(sizes) > 1 else sizes * 2, strict=False))


def _voxel_size(picture: Picture) -> dict[str, float]:
    """Return the steps along Z, Y and X that a picture states in a known unit, in micrometres."""
    series = picture.arrays[0][0]
    return current_spacing(series, picture.pages[0].zoom, "um") if series.unit else {}


def _is_whole_psf(item: object) -> bool:
    """Return whether an item of a list is a PSF of its own, rather than a row of one."""
    is_array = isinstance(item, np.ndarray) and item.ndim > 1
    return is_array or isinstance(item, str | os.PathLike | Picture)


def _for_each_channel(parts: Sequence[Psf]) -> Psf:
    if len(parts) == 1:
        return parts[0]
    kinds = {(part.is_3d, part.optics is None) for part in parts}
    if len(kinds) > 1 or any(part.name in ESTIMATES for part in parts):
        raise UsageError("the channels' PSFs must be all 2-D, all 3-D or all optics, not estimates")
    return Psf(", ".join(part.name for part in parts), is_3d=parts[0].is_3d, channels=tuple(parts))


def _drawn(name: str, text: str) -> Psf:
    (draw, forms, largest), numbers = _SHAPES[name], _numbers(text)
    sizes = numbers[:1] if name == "motion" else numbers
    is_complete = len(numbers) in [form.count(",") + 1 for form in forms]
    if not (is_complete and all(0 < size <= largest for size in sizes)):
        raise UsageError(
            f"{option('psf')} takes {' or '.join(f'{name}:{form}' for form in forms)}, with sizes "
            f"in pixels, above 0 and up to {largest}; not {reprlib.repr(f'{name}:{text}')}"
        )
    kernel = draw(*numbers)  # type: ignore[operator]
    return Psf(f"{name}:{text}", kernel, is_3d=kernel.ndim == 3, voxel_size={})


def _from_optics(name: str, text: str) -> Psf:
    """Return the PSF for "NA,NM,INDEX", where NM may be "450/520/600" for several channels."""
    numbers = _numbers(text.replace("/", ",")) if text.count(",") == 2 else []
    aperture, *wavelengths, index = numbers or [0, 0]
    is_light = len(wavelengths) == text.count("/") + 1 and all(100 <= n <= 2e4 for n in wavelengths)
    if not (is_light and 0.01 <= aperture < index <= 4):
        raise UsageError(
            f"{option('psf')} takes {name}:NA,NM,INDEX: an aperture under the immersion's index, "
            f"and a wavelength in nanometres, as in {name}:1.4,520,1.515; not {reprlib.repr(text)}"
        )
    parts = []
    for each in wavelengths:
        optics = Optics(aperture, each / 1000, index, is_confocal=name == "confocal")
        label = f"{name}:{aperture:g},{each:g},{index:g}"
        parts.append(Psf(label, is_3d=True, voxel_size={}, optics=optics))
    return _for_each_channel(parts)


def _read_npy(path: Path) -> Array:
    """Return the array in a file. As a picture, a volume would be taken for channels."""
    try:
        return np.asarray(np.lib.format.open_memmap(path, "r"))
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path}: damaged or unsupported NPY ({brief(error)})") from error


def _from_picture(name: str, picture: Picture) -> Psf:
    """Return the PSF in a picture or z-stack, or one for each channel. Colours are averaged."""
    series, voxel = picture.whole, _voxel_size(picture)
    if picture.axes == "SYX":  # how tifffile stores three or four planes, unless told otherwise
        return _measured(name, picture.pixels, voxel)
    counts = zip(series.page_axes, series.counts, strict=True)
    if sum(count > 1 for axis, count in counts if axis != "C") > 1:
        raise InputError(f"a PSF is one picture or one z-stack, but its axes are {picture.axes}")
    stacks: dict[object, list[Array]] = {}
    for key, page in zip(channel_keys(picture), picture.pages, strict=True):
        stacks.setdefault(key, []).append(np.mean(page.colour_samples, axis=2, dtype=float))
    return _for_each_channel([_measured(name, np.stack(each), voxel) for each in stacks.values()])


def _measured(name: str, values: Array, voxel: dict[str, float] | None = None) -> Psf:
    """Return the PSF that an array shows, with warnings about its background and its centre."""
    if values.ndim == 3 and len(values) == 1:
        values = values[0]
    elif values.ndim == 3 and values.dtype.kind in "uif" and values.shape[2] in (1, 3, 4):
        values = values[..., :3].mean(axis=2) if values.shape[2] < values.shape[1] else values
    kernel, background = kernels.from_measurement(values)
    notes = []
    if abs(background) * values.size > 0.05 * abs(values.sum(dtype=float)):
        notes.append(f"the PSF lay on a background of {background:.4g}, which was taken off")
    if np.abs(offsets := kernels.offsets(kernel)).max() >= 1:
        axes, shifts = ", ".join("ZYX"[-kernel.ndim :]), ", ".join(f"{n:.1f}" for n in offsets)
        notes.append(f"the PSF is off centre by {shifts} pixels in {axes}, which shifts the result")
    return Psf(name, kernel, tuple(notes), is_3d=kernel.ndim == 3, voxel_size=voxel)
