import numpy as np
import pytest
from PIL import Image
from skimage.restoration import denoise_nl_means, inpaint_biharmonic

import dictrestore
from dictrestore.core.resources import SAMPLES
from dictrestore.imaging.metrics import psnr


@pytest.mark.parametrize("sigma", [2, 10, 25, 50, 100])
def test_it_beats_orth_and_non_local_means_at_every_sigma(grey, sigma, rng):
    noisy = grey + rng.normal(0, sigma, grey.shape)
    rivals = (
        dictrestore.denoise(noisy, sigma, "orth"),
        denoise_nl_means(noisy, 5, 6, 0.6 * sigma, sigma=sigma),
    )
    assert (
        psnr(dictrestore.denoise(noisy, sigma), grey, 255)
        > max(psnr(r, grey, 255) for r in rivals) + 0.05
    )


@pytest.mark.parametrize("sigma", [0.01, 0.3])
def test_faint_noise_on_strong_contrast_is_not_made_worse(grey, sigma, rng):
    clean = grey.astype(float)
    clean[::9, ::7] = 5000
    noisy = clean + rng.normal(0, sigma, grey.shape)
    assert (dictrestore.denoise(noisy, sigma, data_range=255) - clean).std() < 1.2 * sigma


@pytest.mark.parametrize("method", ["nonlocal", "orth"])
def test_strokes_come_off_at_edges_and_corners_too(grey, method):
    mask = np.zeros(grey.shape, bool)
    mask[:3] = mask[-4:, -4:] = mask[:, 50:53] = mask[40:43] = mask[:, 0] = True
    peer = inpaint_biharmonic(grey.astype(float), mask)
    assert psnr(dictrestore.inpaint(grey, mask, method), grey, 255) > psnr(peer, grey, 255)


def test_a_wide_hole_is_neither_flat_nor_dark():
    lawn = np.asarray(Image.open(SAMPLES / "camera.png"))[380:500, 400:512]
    mask = np.hypot(*(np.indices(lawn.shape) - 58)) < 20
    middle = np.s_[46:70, 46:70]
    result = dictrestore.inpaint(lawn, mask)[middle]
    assert result.mean() == pytest.approx(lawn[middle].mean(), abs=6)
    assert 0.5 < result.std() / lawn[middle].std() < 1.3


def test_a_users_cascade_guides_the_groups(grey, rng):
    params = {"steps": 2, "atoms": 24, "iterations": 0}
    model = dictrestore.learn(grey, "cascade", params=params)
    noisy = rng.normal(grey, 20)
    alone, guided, shipped = (
        (dictrestore.denoise(noisy, 20, method, model=given) - grey).std()
        for method, given in (("cascade", model), ("nonlocal", model), ("nonlocal", None))
    )
    assert shipped < guided < alone
