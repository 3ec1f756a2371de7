"""Noise that only the blind cascades can remove."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from dictrestore.cascade.blind import blind_noise
from dictrestore.core.model import shipped_model
from dictrestore.tasks.denoise.noise.base import WhiteNoise
from dictrestore.tasks.denoise.noise.contest import Contest
from dictrestore.tasks.denoise.noise.samples import SampleStatistics


@pytest.fixture(scope="module")
def cells(scene):
    return 20 + scipy.ndimage.gaussian_filter(scene[:128, :160].astype(float), 1.5)


def trailing(clean, rng):
    counts = rng.poisson(clean / 60)
    pulses = 60 * rng.gamma(2 * counts, 0.5) - clean
    return clean + scipy.signal.lfilter([0.7], [1, -0.3], pulses)


def resampled(clean, rng):
    return clean + scipy.ndimage.uniform_filter(rng.normal(0, 30, clean.shape), 2)


def uneven(clean, rng):
    return rng.normal(clean, np.geomspace(4, 30, clean.shape[1]))


@pytest.mark.parametrize("damage", [trailing, resampled, uneven])
def test_it_beats_any_blur_and_keeps_the_light(denoised, cells, damage, rng):
    noisy = damage(cells, rng)
    result = denoised(noisy).image
    blurs = [scipy.ndimage.gaussian_filter(noisy, width) for width in (0.7, 1, 1.4, 2, 2.8, 4)]
    assert (result - cells).std() < min((blur - cells).std() for blur in blurs)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.003)


def test_a_flat_field_gets_no_fibres(denoised, rng):
    noisy = trailing(np.full((128, 128), 60.0), rng)
    assert denoised(noisy).image.std() < scipy.ndimage.gaussian_filter(noisy, 4).std()


def test_less_strength_returns_part_of_the_input(denoised, cells, rng):
    noisy = resampled(cells, rng)
    whole, half = (denoised(noisy, strength=each).image for each in (1, 0.5))
    np.testing.assert_allclose(half, (whole + noisy) / 2, atol=1e-3)
    assert (denoised(noisy, strength=2).image - noisy).std() > (whole - noisy).std()


def test_the_report_shows_the_level_across_the_frame(denoised, rng):
    sigmas = np.array([[2.0, 4], [4, 12]])
    noisy = rng.normal(500, np.kron(sigmas, np.ones((112, 112))))
    np.testing.assert_allclose(denoised(noisy).noise["across"], sigmas, rtol=0.15)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-5, 5), st.floats(-30, 30), st.integers(1, 50), st.integers(1, 50))
def test_the_cascade_does_not_depend_on_the_units(power, offset, height, width):
    plane = np.random.default_rng(0).standard_normal((1, height, width), np.float32)
    scale = np.float32(10**power)
    moved = blind_noise((plane + np.float32(offset)) * scale) / scale
    np.testing.assert_allclose(moved, blind_noise(plane), atol=0.02)


def test_hidden_pixels_choose_the_denoiser_that_is_nearer_the_truth(cells, rng):
    contest = Contest(SampleStatistics([rng.normal(cells, 20).astype(np.float32)[None]]))
    right, weak = WhiteNoise(20), WhiteNoise(10)
    assert contest.challengers_share(weak, right) > 0.85
    assert contest.challengers_share(right, weak) == 0


def test_a_users_own_model_does_the_work(denoised, cells, rng):
    noisy = trailing(cells, rng)
    assert not denoised(noisy).method_ran
    assert denoised(noisy, model=shipped_model("cascade-short")).method_ran
