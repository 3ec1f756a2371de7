import numpy as np
import pytest
import scipy.ndimage


def test_gain_offset_and_read_noise_are_found(denoised, rng):
    light = np.tile(np.linspace(-60, 400, 256).clip(0), (160, 1))
    frame = (100 + 2.5 * rng.poisson(light) + rng.normal(0, 4, light.shape)).round()
    result = denoised(frame.astype(np.uint16))
    assert result.noise["kind"] == "photon"
    assert result.noise["gain"] == pytest.approx(2.5, rel=0.1)
    assert result.noise["offset"] == pytest.approx(100, abs=3)
    assert result.noise["read_noise"] == pytest.approx(4, rel=0.25)
    assert (result.image - (100 + 2.5 * light)).std() < 0.2 * (frame - 2.5 * light).std()


@pytest.mark.parametrize("mean", [0.3, 1, 10])
def test_few_photons_keep_their_light_and_beat_any_blur(denoised, scene, mean, rng):
    light = mean * (scene / scene.mean()) ** 2 / np.mean((scene / scene.mean()) ** 2)
    counts = rng.poisson(light).astype(np.float32)
    result = denoised(counts).image
    dark = light < np.median(light)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.005)
    blurs = [scipy.ndimage.gaussian_filter(counts, width) for width in (1, 1.5, 2, 3, 4)]
    assert result[dark].mean() < max(1.1 * light[dark].mean(), blurs[-1][dark].mean())
    assert (result - light).std() < min((blur - light).std() for blur in blurs)


def test_rounding_keeps_a_faint_background_and_is_warned_of(denoised, rng):
    counts = rng.poisson(0.3, (128, 128)).astype(np.uint16)
    result = denoised(counts)
    assert result.image.mean() == pytest.approx(counts.mean(), rel=0.02)
    assert result.image.std() < 0.9 * counts.std()
    assert "depth" in result.advice[0]
    assert not denoised(counts, depth="float").advice


def test_white_noise_is_not_taken_for_it(denoised, scene, rng):
    noisy = rng.normal(scene, 25).round().clip(0, 255).astype(np.uint8)
    assert denoised(noisy).noise["kind"] == "white"


def test_counts_in_colour_keep_their_light(denoised, photo, rng):
    counts = rng.poisson(photo[:96, :96] * (3.4 / photo[:96, :96].mean())).astype(np.uint8)
    result = denoised(counts, noise="photon").image
    np.testing.assert_allclose(result.mean(axis=(0, 1)), counts.mean(axis=(0, 1)), rtol=0.01)


def test_empty_pixels_are_not_taken_for_pepper(denoised, rng):
    counts = (100 + 40 * rng.poisson(1.0, (160, 160))).astype(np.uint16)
    assert denoised(counts).image.mean() == pytest.approx(counts.mean(), rel=0.002)


@pytest.mark.parametrize("mean", [0.03, 0.1])
def test_whole_numbers_keep_the_light_of_a_nearly_dark_frame(denoised, mean, rng):
    counts = rng.poisson(mean, (128, 128)).astype(np.uint16)
    assert denoised(counts, noise="photon").image.mean() == pytest.approx(counts.mean(), rel=0.03)
