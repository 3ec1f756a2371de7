import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dictrestore.tasks.denoise.noise import stripes
from dictrestore.tasks.denoise.noise.base import NoNoise, WhiteNoise
from dictrestore.tasks.denoise.noise.samples import SampleStatistics


@pytest.mark.parametrize("shape", [(192, 1), (1, 192)], ids=["rows", "columns"])
def test_offsets_go_with_the_noise_beside_them(denoised, scene, shape, rng):
    noisy = scene + rng.normal(0, 8, shape) + rng.normal(0, 4, scene.shape)
    result, unasked = denoised(noisy, noise="stripes"), denoised(noisy)
    assert max(result.noise["sigmas"]) == pytest.approx(8, rel=0.25)
    assert result.noise["rest"]["sigmas"][0] == pytest.approx(4, rel=0.2)
    assert (result.image - scene).std() < 0.7 * (unasked.image - scene).std()
    assert "noise='stripes'" in unasked.advice[0]


def test_stripes_that_repeat_go_too(rng):
    offsets = np.tile([6, -2, -6, 2], 32)[:, None]
    noisy = (100 + offsets + rng.normal(0, 3, (1, 128, 128))).astype(np.float32)
    assert stripes.Stripes(NoNoise()).filtered(noisy).mean(axis=2).std() < 0.5


def test_a_horizon_and_lines_of_print_are_not_stripes(page, scene, rng):
    horizon = np.repeat([60, 180], 64)[:, None] * np.ones(128)
    for clean in horizon, page, scene:
        noisy = rng.normal(clean, 4).astype(np.float32)[None]
        assert not stripes.are_evident(SampleStatistics([noisy]), WhiteNoise(4))
        assert np.abs(stripes.Stripes(NoNoise()).filtered(noisy) - noisy).mean() < 1


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-4, 4), st.integers(32, 70), st.integers(32, 70))
def test_the_light_is_kept_in_any_units(power, height, width):
    rng = np.random.default_rng(0)
    noisy = (rng.normal(50, 1, (1, height, width)) + rng.normal(0, 3, (height, 1))) * 10**power
    result = stripes.Stripes(NoNoise()).filtered(noisy.astype(np.float32))
    assert result.mean() == pytest.approx(noisy.mean(), rel=1e-4)
    assert result.std() < 0.7 * noisy.std()


@pytest.mark.parametrize("bar", [0, np.nan])
def test_a_bar_or_a_gap_does_not_hide_them(denoised, bar, rng):
    noisy = rng.normal(100, 3, (96, 96)) + rng.normal(0, 10, 96)
    noisy[:40] = bar
    assert denoised(noisy, noise="stripes").image[48:].std() < 4
