import numpy as np
import pytest
import scipy.ndimage
import skimage.data
from PIL import Image

import dictrestore
from dictrestore.core.origin import Origin
from dictrestore.imaging.metrics import psnr
from dictrestore.simulate.drawings import drawing
from dictrestore.tasks.denoise.noise import KINDS


def test_what_was_drawn_comes_back_as_it_was(denoised, page, scene):
    ramp = np.tile(np.linspace(0, 255, 200), (90, 1))
    dithered = np.asarray(Image.fromarray(scene).convert("1").convert("L"))
    dots = np.full((96, 96), 128, np.uint8)
    dots[10, ::4], dots[::4, 21] = 0, 255
    drawn = page, page // 2 + 40, page / 255, dithered, dots, ramp, ramp.astype(np.uint8)
    for clean in (*drawn, scene // 64 * 64):
        result = denoised(clean)
        np.testing.assert_array_equal(result.image, clean)
        assert result.noise["kind"] == "none"


@pytest.mark.parametrize("name", ["grass", "gravel", "brick", "astronaut", "chelsea"])
def test_clean_photographs_and_textures_are_not_harmed(denoised, name):
    clean = getattr(skimage.data, name)()[:256, :256]
    assert psnr(denoised(clean).image, clean, 255) > 40


@pytest.mark.parametrize("frequencies", [(0.9, 0.6), (1.3, 0.4), (0.55, 0.55)])
@pytest.mark.parametrize("contrast", [0.15, 0.5])
def test_a_halftone_is_not_noise(denoised, scene, frequencies, contrast):
    (fast, slow), (down, across) = frequencies, np.indices(scene.shape)
    screen = np.cos(fast * down + slow * across) * np.cos(slow * down - fast * across)
    dots = 255.0 * (contrast * scene + 60 > 128 + 128 * screen)
    scan = scipy.ndimage.gaussian_filter(dots, 0.6).astype(np.uint8)
    assert psnr(denoised(scan).image, scan, 255) > 35


def test_clipped_noise_beside_a_straight_edge_is_not_a_halftone(denoised, rng):
    clean = np.zeros((128, 128, 3))
    clean[:, 61:66] = 200
    noisy = rng.normal(clean, 15).round().clip(0, 255).astype(np.uint8)
    assert denoised(noisy).sigma == pytest.approx(15, rel=0.15)


def test_a_high_iso_is_as_good_as_being_told(denoised, photo, rng):
    grain = scipy.ndimage.gaussian_filter(rng.standard_normal(photo.shape), (0.9, 0.9, 3))
    noisy = (photo + 3 * grain / grain.std()).round().clip(0, 255).astype(np.uint8)
    result = denoised(noisy, origin=Origin(iso=3200, camera=True, true_colour=True))
    assert result.noise["kind"] == "camera"
    np.testing.assert_array_equal(result.image, denoised(noisy, noise="camera").image)


def test_holding_back_names_the_option_that_does_more(denoised):
    (advice,) = denoised(skimage.data.gravel()[:128, :128]).advice
    assert "noise='camera'" in advice


def test_the_papers_methods_keep_their_white_estimate_unless_asked(denoised, rng):
    counts = rng.poisson(np.tile(np.linspace(5, 300, 96), (96, 1))).astype(np.uint16)
    assert denoised(counts, "orth").noise is None
    assert denoised(counts, "orth", noise="auto").noise["kind"] == "photon"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 5, 3), (9, 9), (20, 17, 5), (50, 9, 3)])
def test_tiny_and_constant_pictures_pass_through_every_kind(kind, shape, rng):
    flat = np.full(shape, 7, np.uint8)
    np.testing.assert_array_equal(dictrestore.denoise(flat, method="cascade", noise=kind), flat)
    result = dictrestore.denoise(rng.normal(100, 5, shape), method="cascade", noise=kind)
    assert result.shape == shape
    assert np.abs(result - 100).max() < 25


def test_an_unknown_kind_is_refused():
    with pytest.raises(dictrestore.UsageError, match="did you mean 'photon'"):
        dictrestore.denoise(np.zeros((8, 8)), noise="photons")


def test_noise_on_print_goes_and_the_letters_stay(denoised, page, rng):
    noisy = rng.normal(page * 0.8 + 20, 10).round().astype(np.uint8)
    assert (
        psnr(denoised(noisy).image, page * 0.8 + 20, 255) > psnr(noisy, page * 0.8 + 20, 255) + 1.5
    )


def test_faint_noise_on_a_texture_is_not_made_worse(denoised, rng):
    clean = skimage.data.brick()[:96, :96, None] * np.array([1.0, 0.9, 0.7])
    noisy = rng.normal(clean, 4).round().astype(np.uint8)
    assert psnr(denoised(noisy).image, clean, 255) > psnr(noisy, clean, 255)


def test_an_array_of_spots_is_not_taken_for_a_halftone(denoised, rng):
    spots = np.zeros((144, 144))
    spots[8::16, 8::16] = 1500
    clean = 130 + scipy.ndimage.gaussian_filter(spots, 2)
    result = denoised(rng.normal(clean, 9).round().astype(np.uint8))
    assert (result.image - clean).std() < 4.5
    assert not result.advice


def test_dense_print_is_not_taken_for_coarse_noise(denoised):
    scan = scipy.ndimage.gaussian_filter(drawing("small-print")[:160, :160], 0.5) * 0.8 + 20
    scan = scan.round().astype(np.uint8)
    assert psnr(denoised(scan).image, scan, 255) > 40
