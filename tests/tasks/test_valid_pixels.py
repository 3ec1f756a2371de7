"""What every task promises of padding, missing data, offsets and gains, in 2-D and in 3-D.

A task that is added to the table fails here until `problem` knows what it undoes.
"""

from functools import cache

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import dictrestore
from dictrestore.core.resources import SAMPLES
from dictrestore.tasks import TASKS

pytestmark = [
    pytest.mark.filterwarnings("ignore::dictrestore.RestorationWarning"),
    pytest.mark.parametrize("task", [name for name, task in TASKS.items() if task.entry]),
    pytest.mark.parametrize("axes", ["YX", "ZYX"]),
]


@cache
def problem(task, axes):
    """Return the truth, its degraded form, any mask, and the task's other arguments."""
    rng = np.random.default_rng(0)
    clean = np.asarray(Image.open(SAMPLES / "camera.png"), float)[120:184, 200:264] + 100
    if axes == "ZYX":
        blobs = ndimage.gaussian_filter(rng.standard_normal((8, 48, 48)), 2)
        clean = 230 + 100 * np.tanh(blobs / blobs.std())
    if task == "denoise":
        return clean, rng.normal(clean, 15), None, {}
    if task == "inpaint":
        return clean, rng.normal(clean, 1), rng.random(clean.shape) < 0.15, {}
    if task == "superres":
        small = ndimage.uniform_filter(clean, 2, origin=-1, axes=(-2, -1))[..., ::2, ::2]
        return clean, rng.normal(small, 1), None, {"scale": 2}
    assert task == "deblur"
    psf = ndimage.gaussian_filter(np.pad(np.ones((1,) * clean.ndim), 3), 1.2)
    return clean, rng.poisson(ndimage.convolve(clean, psf) * 20) / 20, None, {"psf": psf}


def restored(task, axes, image, mask, **more):
    options = problem(task, axes)[3] | more | ({} if mask is None else {"mask": mask})
    return getattr(dictrestore, task)(image, axes=axes, preset="fast", **options)


def score(task, axes, result):
    return -10 * np.log10(np.mean(np.square(result - problem(task, axes)[0])))


@cache
def plain_score(task, axes):
    return score(task, axes, restored(task, axes, *problem(task, axes)[1:3]))


@pytest.mark.parametrize(("value", "width"), [(0, 1), (900, 6), (np.nan, 3)])
def test_a_border_changes_nothing_within_and_comes_back(task, axes, value, width):
    _, image, mask, options = problem(task, axes)
    framed = np.pad(image, width, constant_values=value)
    result = restored(task, axes, framed, None if mask is None else np.pad(mask, width))
    across = width * options.get("scale", 1)
    inside = (slice(width, -width),) * (image.ndim - 2) + (slice(across, -across),) * 2
    assert score(task, axes, result[inside]) > plain_score(task, axes) - 0.3
    result[inside] = value
    assert np.array_equal(result, np.full_like(result, value), equal_nan=True)


@pytest.mark.parametrize(("gain", "offset"), [(1, -260), (1e-4, 3), (1e198, 0)])
def test_an_offset_and_a_gain_change_nothing(task, axes, gain, offset):
    _, image, mask, _ = problem(task, axes)
    result = (restored(task, axes, image * gain + offset, mask) - offset) / gain
    assert score(task, axes, result) == pytest.approx(plain_score(task, axes), abs=0.3)


def test_what_lies_outside_a_round_field_is_never_read(task, axes):
    _, image, mask, options = problem(task, axes)
    rows, columns = np.indices(image.shape[-2:]) / image.shape[-1] - 0.5
    outside = np.broadcast_to(np.hypot(rows, columns) > 0.47, image.shape)
    mask = None if mask is None else mask & ~ndimage.binary_dilation(outside, iterations=3)
    results = [
        restored(task, axes, np.where(outside, value, image), mask, nodata=nodata)
        for value, nodata in ((np.nan, None), (-5.0, -5), (0.0, None))
    ]
    valid = np.isfinite(results[0])
    assert valid.sum() == (~outside).sum() * options.get("scale", 1) ** 2
    for other in results[1:]:
        assert np.array_equal(other[valid], results[0][valid])
