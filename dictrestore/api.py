"""The Python interface: arrays or pictures in, and the same out.

Each function hands its arguments on by name, so a keyword here is a field of `Request`.
"""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dictrestore import tasks
from dictrestore.core.arrays import Array
from dictrestore.core.atomic import prepare_output
from dictrestore.core.axes import check_axes
from dictrestore.core.errors import (
    MAX_PIXELS,
    RestorationWarning,
    UsageError,
    as_keywords,
    blaming,
)
from dictrestore.core.model import Model
from dictrestore.files.conversion import conversion_warnings
from dictrestore.files.formats import format_for_name
from dictrestore.files.images import read_picture, write_picture
from dictrestore.files.picture import Picture
from dictrestore.pipeline.axes import as_given, as_picture, with_axes
from dictrestore.pipeline.idle import idle_options
from dictrestore.pipeline.pictures import as_requested
from dictrestore.pipeline.request import Request
from dictrestore.pipeline.task import Task
from dictrestore.tasks.denoise.estimate import NoiseEstimate, estimate
from dictrestore.tasks.learn import pieces_in_order, train
from dictrestore.tasks.models import open_model
from dictrestore.tasks.planning import make_plan
from dictrestore.tasks.recipes import open_recipe
from dictrestore.tasks.steps import Step, apply_steps, input_axes

__all__ = ["Model", "NoiseEstimate", "Picture"]  # beside the functions

Image = ArrayLike | Picture
# An array for an array, and a `Picture` for a `Picture`.
Restored = Any


def denoise(
    image: Image,
    sigma: float | str | None = None,
    method: str | None = None,
    *,
    noise: str | NoiseEstimate | None = None,
    preset: str = "default",
    params: Mapping[str, Any] | None = None,
    strength: float = 1.0,
    grain: float = 0.0,
    model: Model | None = None,
    adapt: bool = False,
    separately: bool = False,
    data_range: float | None = None,
    nodata: float | None = None,
    depth: int | str | None = None,
    axes: str | None = None,
    alpha: bool | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> Restored:
    """Remove noise from an image or a stack.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array of integers or floats, any array with `axes`, or a `Picture`.
    sigma : Standard deviation of white noise in the image's own units, or a string such as
        ``"5%"`` of the data range. With None the noise is estimated.
    method : ``"nonlocal"`` unless given, or implied by `model`; see docs/methods.md.
    noise : Its kind, such as ``"white"``, ``"photon"`` or ``"jpeg"``; docs/noise.md has them all.
        Unless given it is ``"auto"``, which leaves alone what it is unsure of, or white with
        `sigma` and for the papers' methods. Or the result of `estimate_noise`, to remove just that.
    preset : ``"fast"``, ``"default"`` or ``"best"``: time against quality.
    params : The method's parameters by name, such as ``{"patch_size": 16}``.
    strength : Multiplies the given or estimated noise level.
    grain : The share of the luminance noise to keep, from 0 to 1. At 1 only colour noise goes.
    model : A dictionary or operator to use, in place of learning one from the image.
    adapt : Go on learning from the image, starting from `model`.
    separately : Restore each page of a stack alone, without help from its neighbours.
    data_range : The span from black to white. 255 for uint8; otherwise taken from the pixels.
    nodata : Samples of this value hold no measurement. Like NaN and infinity, they are never read,
        and come back as they were.
    depth : ``8``, ``16`` or ``"float"``: the result's type, if not the image's. Floats keep the
        image's units; integers span the data range. docs/files.md has the details.
    axes : One letter for each axis, such as ``"ZYX"``: Y, X, Z (depth), T (time), C (channels or
        bands), S (colours) and Q (unknown).
    alpha : Whether the last channel is alpha. With None, a `Picture` knows; in an array it is for
        2 or 4 channels, unless `axes` is given.
    seed : Seeds the choice of training patches.
    jobs : Cores to use; all with None. The result does not depend on it.

    Returns
    -------
    A new array of the image's shape and type, or a `Picture` with the same metadata. Integers are
    rounded and clipped; floats are not.

    Raises
    ------
    UsageError, InputError : For a wrong option and an unusable image. Both are ValueErrors.

    Warns
    -----
    RestorationWarning : Wherever the command line would warn.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> bool(denoise(noisy, sigma=10).std() < 2)
    True
    """
    return _restore(tasks.DENOISE, **locals())


def inpaint(
    image: Image,
    mask: Image | None = None,
    method: str | None = None,
    *,
    mask_from: str | None = None,
    sensitivity: float | None = None,
    sigma: float | str | None = None,
    grow: int = 0,
    preset: str = "default",
    params: Mapping[str, Any] | None = None,
    model: Model | None = None,
    data_range: float | None = None,
    nodata: float | None = None,
    depth: int | str | None = None,
    axes: str | None = None,
    alpha: bool | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> Restored:
    """Fill the pixels where the (H, W) `mask` is true, or not zero.

    What lies under the mask is never read, and may be NaN. The other pixels come back bit for
    bit, unless `sigma` asks for noise to be removed too. `grow` widens the mask by that many
    pixels. A mask that looks inverted, or holds only faint noise, is obeyed with a warning. For a
    stack, one mask serves every page, unless it has the stack's shape.

    In place of a mask, `mask_from` finds one: ``"dust"``, ``"infrared"`` (the last channel),
    ``"alpha"``, ``"nan"``, ``"nodata"`` or a colour such as ``"#ff00ff"``. `sensitivity`, from 0 to
    1, is how eager the first two are. The rest is as for `denoise`.

    Examples
    --------
    >>> image = np.full((32, 32), 80, np.uint8)
    >>> image[10:14] = 255
    >>> int(inpaint(image, image == 255).max())
    80
    """
    return _restore(tasks.INPAINT, **locals())


def superres(
    image: Image,
    scale: float | None = None,
    method: str | None = None,
    *,
    width: int | None = None,
    height: int | None = None,
    sigma: float | str | None = None,
    preset: str = "default",
    params: Mapping[str, Any] | None = None,
    model: Model | None = None,
    data_range: float | None = None,
    nodata: float | None = None,
    depth: int | str | None = None,
    axes: str | None = None,
    alpha: bool | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> Restored:
    """Enlarge an image up to 8 times, aligned to pixel centres as Pillow's resize is.

    `scale` is any factor above 1: the model's if not given, else 2. In its place, `width` or
    `height` gives one side in pixels and keeps the shape, and both give exactly that size. With
    `sigma`, noise is removed too. The rest is as for `denoise`.

    Examples
    --------
    >>> superres(np.zeros((20, 30, 3), np.uint8), 3).shape
    (60, 90, 3)
    >>> superres(np.zeros((20, 30)), width=45).shape
    (30, 45)
    """
    return _restore(tasks.SUPERRES, **locals())


def deblur(
    image: Image,
    psf: Image | str | os.PathLike[str] | Sequence[Image | str | os.PathLike[str]],
    method: str | None = None,
    *,
    gamma: float | str | None = None,
    voxel_size: float | str | Sequence[float] | None = None,
    sigma: float | str | None = None,
    preset: str = "default",
    params: Mapping[str, Any] | None = None,
    strength: float = 1.0,
    model: Model | None = None,
    data_range: float | None = None,
    nodata: float | None = None,
    depth: int | str | None = None,
    axes: str | None = None,
    alpha: bool | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> Restored:
    """Undo a blur.

    The image is taken to be the sharp picture convolved with `psf`, whose centre is at index
    side // 2. `psf` is one of these, or a list with one for each channel:

    - A 2-D array, or a ZYX one for a z-stack; or a file or a `Picture` that holds one.
    - ``"gaussian:S"``, ``"gaussian:Z,Y,X"``, ``"disc:R"`` or ``"motion:LENGTH,DEGREES"``, in
      pixels.
    - ``"widefield:NA,NM,INDEX"`` or ``"confocal:NA,NM,INDEX"``, sampled at the picture's voxel
      size, or at `voxel_size`: (Z, Y, X) or (Y, X), in micrometres.
    - ``"soft"`` or ``"shake"``, which estimate it. Unless the estimate is clearly better than
      none, the image is left as it was, with a `RestorationWarning`.

    `gamma` is the tone curve that was applied after the blur: ``"srgb"``, a power, or 1 for values
    as stored. By default a camera's file has its own, and anything else has 1. Noise is estimated
    unless `sigma` is given. The rest is as for `denoise`; see docs/deblurring.md.

    Examples
    --------
    >>> deblur(np.full((32, 32), 80, np.uint8), "gaussian:1.5", sigma=2).shape
    (32, 32)
    """
    return _restore(tasks.DEBLUR, **locals())


def apply(
    recipe: str | os.PathLike[str] | Mapping[str, Any] | Sequence[Any],
    image: Image,
    *,
    mask: Image | None = None,
    data_range: float | None = None,
    nodata: float | None = None,
    depth: int | str | None = None,
    axes: str | None = None,
    alpha: bool | None = None,
    seed: int | None = None,
    jobs: int | None = None,
) -> Restored:
    """Do several tasks in turn, in float, and round once at the end.

    `recipe` is a YAML file, the name of a shipped recipe, the JSON report of an earlier run, or a
    recipe's content: a mapping, or just its list of steps. docs/commands.md has the format. `mask`
    replaces that of the first ``inpaint`` step. The other options are as for `denoise`, and replace
    the recipe's own.

    Examples
    --------
    >>> steps = [{"denoise": {"sigma": 5}}, {"superres": {"scale": 2}}]
    >>> apply(steps, np.zeros((20, 30), np.uint8)).shape
    (40, 60)
    """
    opened = open_recipe(recipe, mask=mask, **_options(locals()))
    _warn(opened.warnings, depth=1)
    return _through(opened.steps, image, alpha, depth=2)


def learn(
    images: Array | Picture | Iterable[Image],
    method: str | None = None,
    *,
    targets: Array | Picture | Iterable[Image] | None = None,
    repeats: bool = False,
    sigma: float | str | None = None,
    scale: int | None = None,
    minutes: float | None = None,
    preset: str = "default",
    params: Mapping[str, Any] | None = None,
    model: Model | None = None,
    data_range: float | None = None,
    nodata: float | None = None,
    axes: str | None = None,
    alpha: bool | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> Model:
    """Learn a dictionary or operator from one array or `Picture`, or from an iterable of them.

    `method` is ``"orth"`` unless given. `sigma` is the noise level that the model is meant for:
    by default that of the images, and at least 10/255 of the data range. `scale` is for
    ``"anchored"``. `model` is one to continue from. The rest is as for `denoise`.

    ``"cascade"`` learns from clean images, for every sigma unless one is given. It trains for
    `minutes` if they are given; Ctrl-C ends it early, and returns the best model so far.

    With `targets`, a clean picture or a second noisy exposure for each image in order, it trains a
    denoiser on those pairs. With `repeats`, the frames of each image (along its first axis, unless
    `axes` says otherwise) show one still scene, and serve as each other's targets. The model's
    `info` has its validation error and the default's; docs/cascade.md has the details.

    Examples
    --------
    >>> learn(np.random.default_rng(0).random((64, 64))).arrays["dictionary"].shape
    (64, 64)
    """
    plan = make_plan(Request(tasks.LEARN, **_options(locals())))
    _warn(idle_options(plan), depth=1)
    trained, learned = train(plan, pieces_in_order(plan, images, alpha))
    _warn(learned.advice, depth=1)
    return trained


def load_model(path: str | os.PathLike[str], *, method: str | None = None) -> Model:
    """Read a model written by `Model.save` or by ``dictrestore learn``. No pickle is ever run.

    A ``.npy`` file is a plain (pixels, atoms) dictionary from other software, and `method` is what
    to use it with: by default ``"orth"`` if it is orthonormal, or else ``"ksvd"``.
    """
    return open_model(path, method)


def estimate_noise(
    image: Image,
    sigma: float | str | None = None,
    method: str | None = None,
    *,
    noise: str | None = None,
    preset: str = "default",
    data_range: float | None = None,
    nodata: float | None = None,
    depth: int | str | None = None,
    axes: str | None = None,
    alpha: bool | None = None,
    jobs: int | None = None,
) -> NoiseEstimate:
    """Return what `denoise`, given the same arguments, would remove.

    Pass the result to ``denoise(noise=...)``, so that the chunks of a large array, or the frames
    of one camera, are all treated alike.

    Examples
    --------
    >>> found = estimate_noise(np.random.default_rng(0).normal(100, 10, (96, 96)))
    >>> found.kind, round(found.sigma)
    ('white', 10)
    """
    plan = make_plan(Request(tasks.DENOISE, **_options(locals())))
    picture = as_requested(as_picture(image, axes, alpha), plan.request)
    _warn(picture.notes, depth=1)
    return estimate(plan, as_given(picture))


def read(
    path: str | os.PathLike[str], *, axes: str | None = None, max_pixels: int = MAX_PIXELS
) -> Picture:
    """Read any file that the command line reads. `axes` replaces those that the file states.

    What the file holds that no output will keep is named in a `RestorationWarning`.
    """
    if axes is not None:
        check_axes(axes)
    picture = read_picture(Path(path), max_pixels, axes=axes)
    with blaming(path):
        picture = with_axes(picture, axes)
    _warn(picture.notes, depth=1)
    return replace(picture, notes=())


def write(
    path: str | os.PathLike[str],
    picture: Image,
    *,
    quality: int | None = None,
    axes: str | None = None,
) -> None:
    """Write a `Picture`, or an array, in the format that the name's extension says.

    A file of that name is replaced, whole or not at all. `quality` is from 1 to 100, for lossy
    formats. What the format cannot hold is named in a `RestorationWarning`.
    """
    if quality is not None and quality not in range(1, 101):
        raise UsageError(f"quality must be a whole number from 1 to 100, not {quality!r}")
    with blaming(path):
        target = format_for_name(Path(path).name)
        content = with_axes(as_picture(picture, axes, None), axes)
        losses = [*content.notes, *conversion_warnings(content, target, quality=quality)]
    _warn(losses, depth=1)
    prepare_output(Path(path))
    write_picture(Path(path), content, target, quality)


def _options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a function's arguments that are fields of `Request`."""
    return {each.name: arguments[each.name] for each in fields(Request) if each.name in arguments}


def _restore(task: Task, image: Image, alpha: bool | None, **options: Any) -> Restored:
    known = options.pop("noise") if isinstance(options.get("noise"), NoiseEstimate) else None
    for name in ("sigma", "data_range") if known else ():
        if options[name] is not None:
            raise UsageError(f"the estimate given as `noise` settles `{name}`; leave one out")
    step = Step(make_plan(Request(task, **_options(options))), options.get("mask"))
    return _through([step.changed(noise=known) if known else step], image, alpha, depth=3)


def _through(steps: Sequence[Step], image: Image, alpha: bool | None, depth: int) -> Restored:
    axes = None if isinstance(image, Picture) else input_axes(steps, np.ndim(image))
    restored = apply_steps(steps, as_picture(image, axes, alpha))
    _warn(restored.warnings, depth)
    if isinstance(image, Picture):
        return restored.picture
    result = restored.picture.pixels
    result.flags.writeable = True  # no picture is left to share it
    return result


def _warn(messages: Iterable[str], depth: int) -> None:
    """Issue each message as a warning that points `depth` of our own calls up, at the user's."""
    for message in messages:
        warnings.warn(as_keywords(message), RestorationWarning, stacklevel=depth + 2)
