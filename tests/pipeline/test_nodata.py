"""Samples without data stay as they were, and never reach their neighbours."""

import numpy as np
import pytest

import dictrestore
from dictrestore.pipeline.pictures import restore
from dictrestore.pipeline.request import Request
from dictrestore.tasks import DENOISE
from dictrestore.tasks.planning import make_plan

GAPS = np.zeros((96, 112), bool)
GAPS[:, :20] = GAPS[50:53, 60:90] = GAPS[70, 40] = True
SCRATCH = np.zeros_like(GAPS)
SCRATCH[30:33, 15:70] = True
TASKS = {
    "denoise": lambda image, **options: dictrestore.denoise(image, preset="fast", **options),
    "inpaint": lambda image, **options: dictrestore.inpaint(
        image, SCRATCH, preset="fast", **options
    ),
    "superres": lambda image, **options: dictrestore.superres(image, preset="fast", **options),
}


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("bands", ["one", "all", "some"])
def test_the_marker_makes_no_difference_and_comes_back(noisy, task, bands):
    image = np.dstack([noisy] * (1 if bands == "one" else 3)).astype(np.float32)
    gaps = np.broadcast_to(GAPS[..., None], image.shape).copy()
    if bands == "some":
        gaps[..., 1], gaps[..., 2] = GAPS[::-1, ::-1], False
    kept = gaps & ~SCRATCH[..., None] if task == "inpaint" else gaps
    kept = kept.repeat(2, 0).repeat(2, 1) if task == "superres" else kept
    results = []
    for value, nodata in (np.nan, None), (-9999, -9999), (np.finfo("f4").min, -3.4e38):
        result = TASKS[task](np.where(gaps, np.float32(value), image), nodata=nodata)
        np.testing.assert_array_equal(result[kept], np.float32(value))
        results.append(result[~kept])
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])
    assert np.abs(results[0] - TASKS[task](image)[~kept]).mean() < 3


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6])
def test_scattered_gaps_do_not_lower_the_estimate(grey, rng, share):
    plan, image = make_plan(Request(DENOISE, "dct")), rng.normal(grey, 15)
    holed = np.where(rng.random(grey.shape) < share, np.nan, image)
    assert restore(plan, holed).sigma == pytest.approx(
        restore(plan, image).sigma, rel=share / 4 + 0.02
    )


def test_a_result_never_becomes_the_marker(rng):
    image = rng.choice(np.array([99, 101], np.uint8), (40, 40))
    assert (dictrestore.denoise(image, 5, "dct") == 100).mean() > 0.9
    assert not (dictrestore.denoise(image, 5, "dct", nodata=100) == 100).any()


@pytest.mark.parametrize("task", ["denoise", "superres"])
def test_an_empty_image_or_band_comes_back_empty(noisy, task):
    assert np.isnan(TASKS[task](np.full((30, 30), np.nan))).all()
    image = np.dstack([noisy, noisy, np.full(noisy.shape, np.nan)])
    assert np.isnan(TASKS[task](image)).mean(axis=(0, 1)).tolist() == [0, 0, 1]


def test_learning_ignores_the_marker(noisy):
    models = [
        dictrestore.learn(np.where(GAPS, value, noisy * 1.0), nodata=value) for value in (-1, 1e30)
    ]
    np.testing.assert_array_equal(*(model.arrays["dictionary"] for model in models))
