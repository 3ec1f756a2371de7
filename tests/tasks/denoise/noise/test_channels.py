import numpy as np
import pytest
import scipy.ndimage

from dictrestore.core.origin import Origin
from dictrestore.tasks.denoise.noise.samples import SampleStatistics, estimate_kind


@pytest.mark.parametrize("sigma", [None, 20])
def test_grey_stored_as_colour_is_grey(denoised, scene, sigma, rng):
    noisy = rng.normal(scene, 20).round().clip(0, 255).astype(np.uint8)
    grey, colour = (denoised(each, sigma=sigma).image for each in (noisy, np.dstack([noisy] * 3)))
    np.testing.assert_array_equal(colour, np.dstack([grey] * 3))


def test_every_band_has_its_own_level_and_improves(denoised, scene, rng):
    units, sigmas = np.array([1e-3, 40, 3, 1, 5]), np.array([8, 60, 20, 12, 30])
    clean = np.dstack([scene, scene, scene.T, scene[::-1], 255 - scene]) * units
    result = denoised(rng.normal(clean, sigmas * units).astype(np.float32))
    np.testing.assert_allclose(result.noise["sigmas"], sigmas * units, rtol=0.1)
    assert ((result.image - clean).std(axis=(0, 1)) < 0.7 * sigmas * units).all()


def test_unrelated_fluorophores_are_not_mixed(denoised, scene, rng):
    clean = np.dstack([scene, scene.T[::-1], np.zeros_like(scene)]) + 20.0
    result = denoised(rng.normal(clean, 10), origin=Origin(true_colour=False))
    assert "apart" in result.noise["summary"]
    assert result.image[..., 2].std() < 1


def test_a_clean_band_is_left_alone(denoised, scene, page, rng):
    bands = np.dstack([rng.normal(scene, 20) + 100, page[:, :192]]).astype(np.uint16)
    result = denoised(np.dstack([bands, bands, bands[..., :1]]))
    np.testing.assert_array_equal(result.image[..., 1], page[:, :192])


def test_noise_that_the_colours_share_is_removed_from_brightness(denoised, photo, rng):
    noisy = photo + rng.normal(0, 12, (*photo.shape[:2], 1))
    as_independent = denoised(noisy, sigma=12).image
    assert (denoised(noisy).image - photo).std() < 0.8 * (as_independent - photo).std()


@pytest.mark.parametrize("sigma", [None, 10])
def test_stains_that_overlap_share_nothing(denoised, scene, sigma, rng):
    noisy = rng.normal(np.dstack([scene[:96, :96]] * 3), 10).astype(np.float32)
    changed = noisy.copy()
    changed[40:44, 40:44, 0] += 40
    stains = Origin(true_colour=False)
    before, after = (denoised(x, origin=stains, sigma=sigma).image for x in (noisy, changed))
    assert abs(after - before)[..., 1:].max() < 0.1


@pytest.mark.parametrize(("count", "model"), [(3, "colours"), (5, "independent"), (8, "bands")])
def test_the_report_says_how_the_channels_were_related(scene, count, model, rng):
    noisy = rng.normal(scene[:96, :96], 10, (count, 96, 96)).astype(np.float32)
    report = estimate_kind("auto", SampleStatistics([noisy])).noise.report(0, 2, count)
    assert report["channel_model"] == model
    np.testing.assert_allclose(report["channel_sigmas"], [20] * count, rtol=0.1)


def test_the_true_deviation_of_coarse_noise_is_reported_for_each_colour(photo, rng):
    grain = scipy.ndimage.gaussian_filter(rng.standard_normal(photo.shape), (0.9, 0.9, 0))
    noisy = (photo + grain / grain.std() * [12, 8, 14]).astype(np.float32).transpose(2, 0, 1)
    noise = estimate_kind("camera", SampleStatistics([noisy])).noise
    report = noise.report(0, 1, 3)
    np.testing.assert_allclose(report["channel_sigmas"], [12, 8, 14], rtol=0.2)
    assert f"{report['pixel_sigma']:.3g}" in report["summary"]
    assert noise.sigma > 2 * report["pixel_sigma"]
