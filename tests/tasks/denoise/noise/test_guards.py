import numpy as np
import pytest
import scipy.ndimage


def test_faint_stars_keep_their_light(denoised, rng):
    stars = np.zeros((192, 192))
    stars[12::24, 12::24] = rng.uniform(120, 250, (8, 8))
    stars[0::48, 0::48] = 5000
    sky = rng.normal(100 + scipy.ndimage.gaussian_filter(stars, 1.2), 5).astype(np.float32)
    result = denoised(sky).image
    after, before = (
        scipy.ndimage.uniform_filter(each - 100, 5)[12::24, 12::24].sum() for each in (result, sky)
    )
    assert after / before == pytest.approx(1, abs=0.05)
    assert result[12::24, 0::24].std() < 1.5


@pytest.mark.parametrize("sigma", [None, 0.04])
def test_a_sun_does_not_stop_the_rest_from_being_denoised(denoised, scene, sigma, rng):
    clean = scene / 255
    clean[20:36, 150:166] = 1e5
    result = denoised(rng.normal(clean, 0.04).astype(np.float32), sigma=sigma).image
    assert (result - clean)[clean < 2].std() < 0.04 / 1.5
    assert np.abs(result - clean).max() < 0.3


def test_bars_stay_as_they_are(denoised, scene, rng):
    barred = np.pad(
        rng.normal(scene, 15).round().clip(0, 255), ((37, 37), (0, 0)), constant_values=16
    )
    result = denoised(barred.astype(np.uint8)).image
    assert (result[:37] == 16).all()
    assert (result[37:-37] - scene.astype(float)).std() < 8


def test_speckle_is_not_taken_for_stars(denoised, rng):
    clean = np.kron(rng.choice([4, 32, 64, 200], (4, 4), p=[0.5, 0.2, 0.2, 0.1]), np.ones((40, 40)))
    fields = scipy.ndimage.gaussian_filter(rng.standard_normal((2, 160, 160)), (0, 0.6, 0.6))
    noisy = clean * np.square(fields / fields.std()).mean(axis=0)
    blurred = scipy.ndimage.gaussian_filter(noisy, 2.8)
    assert (denoised(noisy).image - clean).std() < (blurred - clean).std()
