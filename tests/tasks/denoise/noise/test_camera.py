import numpy as np
import pytest
import scipy.ndimage
import skimage.data

import dictrestore
from dictrestore import contract
from dictrestore.imaging.metrics import psnr
from dictrestore.pipeline import tiles
from dictrestore.pipeline.pictures import restore
from dictrestore.pipeline.request import Request
from dictrestore.tasks import DENOISE
from dictrestore.tasks.denoise.noise import blind as grain_module
from dictrestore.tasks.planning import make_plan


def test_correlated_noise_is_found_and_removed(photo, grainy):
    noisy = grainy(photo)
    result = restore(make_plan(Request(DENOISE, "cascade", noise="camera")), noisy)
    assert result.noise["correlation"] > 1.5
    assert "correlated" in result.noise["summary"]
    as_if_white = dictrestore.denoise(noisy, method="orth")
    assert psnr(result.image, photo, 255) > psnr(as_if_white, photo, 255) + 2.5
    gentle = dictrestore.denoise(noisy, method="cascade", noise="camera", strength=0.3)
    assert psnr(gentle, noisy, 255) > psnr(result.image, noisy, 255) + 1


@pytest.mark.parametrize(("texture", "sigma"), [("grass", 10), ("grass", 15), ("gravel", 10)])
def test_white_noise_over_an_even_texture_is_not_taken_for_a_cameras(texture, sigma, rng):
    clean = getattr(skimage.data, texture)()[:200, :200]
    noisy = clean + rng.normal(0, sigma, clean.shape)
    result = restore(make_plan(Request(DENOISE, "cascade")), noisy)
    assert result.sigma == pytest.approx(sigma, rel=0.2)
    assert psnr(result.image, clean, 255) > psnr(noisy, clean, 255)


@pytest.fixture
def grainy(rng):
    def add(clean):
        grain = scipy.ndimage.gaussian_filter(rng.standard_normal(clean.shape), (0.9, 0.9, 0.6))
        return (clean + 8 * grain / grain.std()).round().clip(0, 255).astype(np.uint8)

    return add


@pytest.mark.parametrize("preset", ["fast", "default"])
def test_thin_lines_of_colour_survive_the_work_at_half_size(grainy, preset):
    clean = np.full((160, 160, 3), 128.0)
    clean[:, 80] = 228, 128, 28  # no brighter than its ground
    result = dictrestore.denoise(grainy(clean), noise="camera", preset=preset).astype(float)
    assert np.mean(result[:, 80, 0] - result[:, 80, 2]) > 0.8 * 200
    assert result[:, :70].std() < 3


def test_tiles_side_by_side_give_the_same_bytes_on_any_cores(photo, grainy, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_SIDE", 100)
    noisy = grainy(photo)
    one, three = (dictrestore.denoise(noisy, noise="camera", jobs=jobs) for jobs in (1, 3))
    np.testing.assert_array_equal(one, three)
    assert psnr(one, photo, 255) > psnr(noisy, photo, 255) + 2


@pytest.mark.parametrize("preset", ["fast", "default"])
def test_a_large_photograph_gets_the_settings_of_a_small_one(photo, grainy, preset, monkeypatch):
    noisy = grainy(photo)
    small = dictrestore.denoise(noisy, noise="camera", preset=preset)
    monkeypatch.setattr(contract, "_LARGE_PIXELS", 0)
    np.testing.assert_array_equal(dictrestore.denoise(noisy, noise="camera", preset=preset), small)


def test_each_preset_gains_by_giving_the_blind_cascade_more_planes(photo, grainy, monkeypatch):
    noisy, find, planes_seen = grainy(photo), grain_module.blind_noise, []

    def watched(planes, *others, **named):
        planes_seen.extend([len(planes)] * (planes.shape[1:] >= photo.shape[:2]))
        return find(planes, *others, **named)

    monkeypatch.setattr(grain_module, "blind_noise", watched)
    fast, default, best = (
        psnr(dictrestore.denoise(noisy, noise="camera", preset=preset), photo, 255)
        for preset in ("fast", "default", "best")
    )
    assert planes_seen == [1, 3]
    assert fast + 0.3 < default < best
