"""Behaviour that belongs to single methods."""

import numpy as np
import pytest
import scipy.fft
from PIL import Image

import dictrestore
from dictrestore import InputError, UsageError
from dictrestore.contract import Context
from dictrestore.imaging.metrics import psnr
from dictrestore.imaging.resample import reduce_bicubic
from dictrestore.imaging.transforms import patch_dct_basis
from dictrestore.papers.multiscale import KSVD_MULTISCALE


def test_dct_equals_a_textbook_loop(noisy):
    image = noisy[:26, :30].astype(np.float64)
    total, count = np.zeros((2, *image.shape))
    for top, left in np.ndindex(19, 23):
        window = np.s_[top : top + 8, left : left + 8]
        codes = scipy.fft.dctn(image[window], norm="ortho")
        codes.ravel()[1:] *= np.abs(codes.ravel()[1:]) > 2.7 * 15.1
        total[window] += scipy.fft.idctn(codes, norm="ortho")
        count[window] += 1
    np.testing.assert_allclose(dictrestore.denoise(image, 15.1, "dct"), total / count, atol=1e-3)


def test_orth_keeps_any_set_of_atoms_fixed(grey):
    model = dictrestore.learn(grey, params={"patch_size": 5, "fixed_atoms": [0, 7, 3]})
    np.testing.assert_array_equal(
        model.arrays["dictionary"][:, :3], patch_dct_basis(5)[:, [0, 3, 7]]
    )
    with pytest.raises(UsageError, match="fixed_atoms"):
        dictrestore.learn(grey, params={"fixed_atoms": [64]})


def test_a_model_is_not_changed_unless_asked(grey, noisy):
    model = dictrestore.learn(grey, params={"iterations": 0})
    fixed = dictrestore.denoise(noisy, 15, "dct")
    np.testing.assert_array_equal(dictrestore.denoise(noisy, 15, model=model), fixed)
    adapted = dictrestore.denoise(noisy, 15, model=model, adapt=True)
    np.testing.assert_array_equal(adapted, dictrestore.denoise(noisy, 15, "orth"))


@pytest.mark.parametrize(("scales", "size"), [(1, None), (2, 14), (3, None), (3, 8)])
def test_multiscale_works_at_every_depth(scales, size, grey, noisy):
    params = {
        "scales": scales,
        "patch_size": size,
        "iterations": 1,
        "train_patches": 500,
        "stride": 2,
    }
    result = dictrestore.denoise(noisy, 15, "ksvd-multiscale", params=params)
    assert psnr(result, grey, 255) > 29


def test_goal_goes_on_from_a_model(grey):
    params = {"patch_size": 4, "atoms": 24, "iterations": 10}
    first = dictrestore.learn(grey, "goal", params=params)
    second = dictrestore.learn(grey, model=first, params={"iterations": 1})
    assert second.info["cost"] < first.info["cost"]
    assert 1 <= second.info["condition_number"] < 10
    assert 0 < second.info["coherence"] < 1


@pytest.mark.parametrize("method", ["goal", "anchored"])
def test_flat_pictures_teach_nothing(method):
    with pytest.raises(InputError, match="flat"):
        dictrestore.learn(np.zeros((40, 40)), method)


def test_anchored_best_beats_the_default_which_beats_fast(grey):

    small = reduce_bicubic(grey[None], 2)[0]
    scores = [
        psnr(dictrestore.superres(small, method="anchored", preset=p), grey, 255)
        for p in ("fast", "default", "best")
    ]
    assert scores[0] < scores[1] < scores[2]


@pytest.mark.parametrize(
    ("given", "expected"),
    [({}, (1.020, 4)), ({"scales": 3}, (1.016, 4)), ({"patch_size": 8}, (1.057, 2))],
)
def test_the_multiscale_stopping_rule_follows_the_patch_size(given, expected):
    solver = KSVD_MULTISCALE.solvers["denoise"]
    params = solver.resolve(KSVD_MULTISCALE.params(**given), Context(sigma=25))
    assert (params.noise_gain, params.neighbours) == expected


@pytest.mark.parametrize("method", ["ksvd", "ksvd-pdas"])
def test_a_tiny_image_does_not_teach_its_noise_to_the_atoms(method, grey, rng):
    clean = grey[:24, :24]
    noisy = clean + rng.normal(0, 25, clean.shape)
    with pytest.warns(dictrestore.RestorationWarning, match="too small to learn"):
        result = dictrestore.denoise(noisy, 25, method, data_range=255)
    assert psnr(result, clean, 255) > psnr(noisy, clean, 255) + 5


@pytest.mark.parametrize("size", [{"scale": 3}, {"width": 70}])
def test_nearest_is_pillows_and_exact_for_any_type(size, rng):
    labels = rng.integers(0, 200, (20, 30))
    result = dictrestore.superres(labels + 2**60, method="nearest", **size)
    expected = Image.fromarray(labels.astype(np.uint8)).resize(result.shape[::-1], Image.NEAREST)
    # Where a new pixel's centre falls on an edge, either side is right.
    assert (result - 2**60 == np.asarray(expected)).mean() > 0.95
    assert set(result.ravel()) == set(labels.ravel() + 2**60)


def test_labels_are_noticed_and_photographs_are_not(grey, rng, recwarn):
    seeds, places = rng.uniform(0, 64, (26, 2, 1, 1)), np.indices((64, 64))
    labels = np.square(places - seeds).sum(axis=1).argmin(axis=0).astype(np.uint16)
    smoothed = np.asarray(Image.fromarray(labels.astype(np.uint8) * 9).reduce(2))
    for picture in grey, grey.clip(0, 60), smoothed:
        dictrestore.superres(picture, method="bicubic")
    dictrestore.superres(labels, method="nearest")
    assert not recwarn
    with pytest.warns(dictrestore.RestorationWarning, match="method='nearest'"):
        dictrestore.superres(labels, method="bicubic")
