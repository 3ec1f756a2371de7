import numpy as np
import pytest

from dictrestore.core.origin import Origin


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
