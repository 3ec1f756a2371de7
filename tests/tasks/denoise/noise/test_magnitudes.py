"""Rician noise and speckle."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.stats

from dictrestore.tasks.denoise.noise import rician


def test_the_table_agrees_with_scipy():
    signals, means, deviations = (each[:200:20] for each in rician._rice())
    np.testing.assert_allclose(means, scipy.stats.rice.mean(signals), rtol=1e-6)
    np.testing.assert_allclose(deviations, scipy.stats.rice.std(signals), rtol=1e-5)


@pytest.mark.parametrize("levels", [(0, 150, 600), (200, 400, 800)], ids=["air", "no air"])
@pytest.mark.parametrize("sigma", [None, 100])
def test_magnitudes_come_down_to_their_signal(denoised, levels, sigma, rng):
    clean = np.repeat(levels, 56) * np.ones((112, 1))
    noisy = np.hypot(rng.normal(clean, 100), rng.normal(0, 100, clean.shape)).astype(np.uint16)
    result = denoised(noisy, noise="rician", sigma=sigma)
    assert result.sigma == pytest.approx(100, rel=0.08)
    np.testing.assert_allclose(result.image[:, 28::56].mean(axis=0), levels, atol=30)


@pytest.mark.parametrize("looks", [1, 4])
def test_speckle_keeps_each_areas_light_and_beats_any_blur(denoised, looks, rng):
    clean = np.kron(rng.permutation(np.geomspace(1, 30, 16)).reshape(4, 4), np.ones((40, 40)))
    noisy = clean * rng.gamma(looks, 1 / looks, clean.shape)
    result = denoised(noisy, noise="speckle")
    assert result.noise["kind"] == "speckle"
    assert np.mean(result.image / clean) == pytest.approx(1, abs=0.05)
    blurs = [scipy.ndimage.gaussian_filter(noisy, width) for width in (1, 1.4, 2, 2.8, 4)]
    assert (result.image - clean).std() < min((blur - clean).std() for blur in blurs)


def test_each_channel_has_its_own_rician_level(denoised, rng):
    clean = np.repeat([0, 120], 48)[:, None, None] * np.ones((96, 1)) * [10, 1, 3, 1, 1]
    sigmas = np.array([150, 15, 20, 15, 15])
    noisy = np.hypot(rng.normal(clean, sigmas), rng.normal(0, sigmas, clean.shape))
    result = denoised(noisy, noise="rician").image
    np.testing.assert_allclose(result[60:].mean(axis=(0, 1)), clean[-1, 0], rtol=0.02)
    assert (result[:36].mean(axis=(0, 1)) < 0.4 * sigmas).all()


def test_signed_values_are_no_magnitudes(denoised, rng):
    result = denoised(rng.normal(-1000, 20, (64, 64)), noise="rician")
    assert result.image.mean() == pytest.approx(-1000, abs=2)
    assert "negative" in result.advice[0]


@pytest.mark.parametrize("kind", ["rician", "speckle", "stripes"])
def test_a_method_that_learns_can_remove_them(denoised, kind, rng):
    noisy = np.hypot(rng.normal(100, 15, (64, 64)), rng.normal(0, 15, (64, 64)))
    assert denoised(noisy, "orth", noise=kind).image.std() < 0.5 * noisy.std()


@pytest.mark.parametrize("strength", [0.5, 1])
def test_speckle_keeps_reflectors_and_the_light_beside_a_gap(denoised, strength, rng):
    noisy = 100 * rng.gamma(1, 1, (96, 96))
    noisy[60, 48], noisy[:24] = 1e6, np.nan
    result = denoised(noisy, noise="speckle", strength=strength).image
    assert result[60, 48] == pytest.approx(1e6, rel=1e-3)
    assert result[24:56].mean() == pytest.approx(noisy[24:56].mean(), rel=0.02)
