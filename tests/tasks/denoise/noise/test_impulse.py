import numpy as np
import pytest
import scipy.ndimage

from dictrestore.imaging.metrics import psnr


def salted(clean, share, rng):
    chances = rng.random(clean.shape)
    return np.where(chances < share, 255 * (chances < share / 2), clean).astype(np.uint8)


@pytest.mark.parametrize(("share", "lead"), [(0.005, 12), (0.05, 8), (0.3, 4)])
def test_salt_and_pepper_is_filled_unasked(denoised, scene, share, lead, rng):
    noisy = salted(scene, share, rng)
    result = denoised(noisy)
    assert result.noise["kind"] == "impulse"
    median = scipy.ndimage.median_filter(noisy, 3)
    assert psnr(result.image, scene, 255) > psnr(median, scene, 255) + lead


def test_each_colour_is_filled_alone(denoised, photo, rng):
    assert psnr(denoised(salted(photo, 0.05, rng)).image, photo, 255) > 42


def test_the_noise_that_is_left_is_removed_too(denoised, scene, rng):
    noisy = salted(rng.normal(scene, 15).round().clip(0, 255), 0.03, rng)
    result = denoised(noisy)
    assert result.sigma == pytest.approx(15, rel=0.12)
    assert psnr(result.image, scene, 255) > 30


def test_hot_pixels_go_only_when_asked_and_stars_stay(denoised, rng):
    stars = np.zeros((128, 128))
    stars[8::16, 8::16] = 8000
    clean = 500 + scipy.ndimage.gaussian_filter(stars, 0.8)
    frame = rng.normal(clean, 10)
    frame[::16, ::16] += rng.uniform(250, 3000, (8, 8))
    assert (denoised(frame).image[::16, ::16] > 600).all()
    result = denoised(frame, noise="impulse").image
    assert np.abs(result[::16, ::16] - 500).max() < 30
    np.testing.assert_allclose(result[8::16, 8::16], clean[8::16, 8::16], rtol=0.04)


def test_hot_photosites_go_although_demosaicing_has_spread_them(denoised, photo, rng):
    clean, hot = photo[:128, :128] * 0.5, np.zeros((128, 128, 3))
    for colour, corner in enumerate((0.25, 0, 0.25)):
        hot[8 + 8 * colour :: 32, 8::24, colour] = 120
        edge = 0.5 if corner else 0.25
        kernel = [[corner, edge, corner], [edge, 1, edge], [corner, edge, corner]]
        hot[..., colour] = scipy.ndimage.convolve(hot[..., colour], kernel)
    noisy = rng.normal(clean + hot, 2).round().clip(0, 255).astype(np.uint8)
    left = (denoised(noisy, noise="impulse").image - clean)[hot == 120]
    assert np.mean(abs(left) < 20) >= 0.9
