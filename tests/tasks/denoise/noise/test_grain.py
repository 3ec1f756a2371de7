"""Noise that only the blind cascades can remove."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from dictrestore.cascade.blind import blind_noise
from dictrestore.core.model import shipped_model
from dictrestore.tasks.denoise.noise.choice import is_clearly_not_white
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


def test_a_users_own_model_does_the_work(denoised, cells, rng):
    noisy = trailing(cells, rng)
    assert not denoised(noisy, preset="fast").method_ran
    assert denoised(noisy, preset="fast", model=shipped_model("cascade-short")).method_ran


def gain(result, noisy, clean):
    return 20 * np.log10((noisy - clean).std() / (result - clean).std())


def test_coarse_noise_in_grey_needs_no_option(denoised, scene, rng):
    grain = scipy.ndimage.gaussian_filter(rng.standard_normal(scene.shape), 0.8)
    noisy = (scene + 20 * grain / grain.std()).round().clip(0, 255).astype(np.uint8)
    auto, told = (
        gain(denoised(noisy, noise=k).image, noisy, 1.0 * scene) for k in ("auto", "camera")
    )
    assert auto > max(told - 0.5, 3)


def test_frames_of_one_scene_gain_alike(denoised, scene, rng):
    clean = scene[:128, :128].astype(float)
    frames = rng.normal(clean, 3, (4, 128, 128)).round().clip(0, 255).astype(np.uint8)
    gains = [gain(denoised(frame).image, frame, clean) for frame in frames]
    assert 1 < min(gains) > max(gains) - 0.5


def test_the_result_does_not_jump_as_white_noise_turns_coarse(denoised, cells, rng):
    clean, grain, gains = cells[:96, :96], rng.normal(0, 15, (96, 96)), []
    for share in np.linspace(0, 0.14, 8):
        noisy = clean + scipy.ndimage.convolve1d(grain, [share, 1, share])
        gains.append(gain(denoised(noisy).image, noisy, clean))
    assert np.abs(np.diff(gains)).max() < 1


def test_speckle_beats_any_blur_unasked(denoised, rng):
    clean = np.kron(rng.permutation(np.geomspace(1, 30, 16)).reshape(4, 4), np.ones((32, 32)))
    noisy = clean * rng.exponential(1, clean.shape)
    blurs = [scipy.ndimage.gaussian_filter(noisy, width) for width in (1.4, 2, 2.8, 4)]
    best = max(gain(blur, noisy, clean) for blur in blurs)
    assert gain(denoised(noisy).image, noisy, clean) > best + 0.3


def test_the_network_does_not_shave_sharp_stars(rng):
    stars = np.zeros((96, 96), np.float32)
    stars[8::16, 8::16] = 8000
    clean = scipy.ndimage.gaussian_filter(stars, 0.8)[None]
    removed = blind_noise(rng.normal(clean, 10).astype(np.float32))
    assert abs(removed[0, 8::16, 8::16]).mean() < 0.03 * clean.max()


@pytest.mark.parametrize(("width", "expected"), [(0, False), (0.9, True)])
def test_coarse_noise_is_clearly_not_white(cells, width, expected, rng):
    grain = scipy.ndimage.gaussian_filter(rng.standard_normal(cells.shape), width)
    noisy = (cells + 15 * grain / grain.std()).astype(np.float32)
    assert is_clearly_not_white(SampleStatistics([noisy[None]])) == expected
