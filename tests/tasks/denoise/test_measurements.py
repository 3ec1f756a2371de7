"""What scientists measure survives denoising."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.ndimage import gaussian_filter

import dictrestore
from dictrestore.imaging.colour import LUMA
from dictrestore.tasks.denoise.residual import checked
from dictrestore.tasks.denoise.stacks.choosing import correlations_between_pages

pytestmark = pytest.mark.filterwarnings("ignore::dictrestore.RestorationWarning")


def error(result, clean):
    return 10 * np.log10(np.mean(np.square(result - clean)))


@pytest.mark.parametrize("photons", [None, 0.3, 20])
def test_a_residual_of_pure_noise_is_not_given_back(rng, photons):
    flat = np.full((1, 200, 200), photons or 50, np.float32)
    noisy = (rng.poisson(flat) if photons else rng.normal(flat, 5)).astype(np.float32)
    assert (checked(noisy, flat, flat) - flat).std() < 0.05 * noisy.std()


def test_a_blob_that_was_removed_is_given_back(rng):
    blob = 400 * ndimage.gaussian_filter(np.pad([[[1.0]]], ((0, 0), (40, 39), (40, 39))), (0, 3, 3))
    noisy = rng.normal(blob, 2).astype(np.float32)
    centre = np.s_[0, 36:45, 36:45]
    result = checked(noisy, np.zeros_like(noisy))
    assert result[centre].sum() == pytest.approx(blob[centre].sum(), rel=0.15)


def test_transients_keep_their_amplitude(rng):
    rows, columns = np.indices((64, 64))
    cells = [np.hypot(rows - y, columns - x) < 5 for y in (16, 48) for x in (16, 48)]
    clean = np.full((20, 64, 64), 120.0) + 40 * sum(cells)
    for start, cell in zip((4, 7, 10, 13), cells, strict=True):
        clean[start:, cell] += 8 * np.exp(-np.arange(20 - start) / 2)[:, None]
    noisy = rng.normal(clean, 7.5)
    joint, apart = (
        dictrestore.denoise(noisy, axes="TYX", preset="fast", separately=each)
        for each in (False, True)
    )
    kept, measured = (
        np.mean([each[t, cell].mean() - 160 for t, cell in zip((4, 7, 10, 13), cells, strict=True)])
        for each in (joint, noisy)
    )
    assert kept > 0.85 * measured
    assert error(joint, clean) < error(apart, clean) - 3.5


def test_a_stain_does_not_depend_on_the_other_channels(grey, rng):
    stains = rng.normal(np.stack([grey[:48, :48]] * 3), 15)
    first = dictrestore.denoise(stains, axes="CYX", preset="fast")
    stains[1:] = stains[1:, ::-1]
    assert np.array_equal(dictrestore.denoise(stains, axes="CYX", preset="fast")[0], first[0])


def test_noise_that_slices_share_is_measured_and_allowed_for(grey, rng):
    noise = ndimage.uniform_filter1d(rng.normal(0, 30, (16, 64, 64)), 3, axis=0, mode="wrap")
    clean = np.stack([grey[z : z + 64, :64] for z in range(16)]).astype(float)
    shared = correlations_between_pages([noise[:, None].astype(np.float32)])
    assert shared[:4] == pytest.approx([1, 2 / 3, 1 / 3, 0], abs=0.1)
    joint, apart = (
        dictrestore.denoise(clean + noise, axes="ZYX", preset="fast", separately=each)
        for each in (False, True)
    )
    assert error(joint, clean) < error(apart, clean) + 0.2


def test_grain_keeps_that_share_of_the_luminance_noise(colour, rng):
    noisy = rng.normal(colour, 12)
    none, half, whole = (dictrestore.denoise(noisy, preset="fast", grain=g) for g in (0, 0.5, 1))
    assert whole @ LUMA == pytest.approx(noisy @ LUMA, abs=0.01)
    assert half == pytest.approx((none + whole) / 2, abs=0.01)
    assert np.diff(whole) == pytest.approx(np.diff(none), abs=0.01)  # colour is cleaned alike


def test_strength_does_not_alter_the_reported_estimate(run, save, noisy):
    save("a.png", noisy)
    usual, weak = (
        run(f"denoise a.png --preset fast --overwrite --strength {each}").out.splitlines()[1]
        for each in (1, 0.5)
    )
    assert "sigma" in usual
    assert weak == usual


@pytest.mark.parametrize("width", [0.5, 0.7])
def test_stars_hardly_wider_than_a_pixel_are_not_taken_for_photons(width, rng):
    points = np.zeros((128, 128))
    points[*rng.integers(0, 128, (2, 40))] = 3e4 * rng.random(40) ** 5
    clean = 100 + gaussian_filter(points, width)
    noisy = (clean + rng.normal(0, 10, clean.shape)).astype(np.float32)
    assert np.std(dictrestore.denoise(noisy) - clean) < 5


def test_photon_noise_is_seen_where_only_a_few_cells_are_bright(rng):
    rows, columns = np.indices((96, 96)) % 32 - 16
    clean = np.broadcast_to(50 + 70 * (np.hypot(rows, columns) < 7), (8, 96, 96))
    noisy = rng.poisson(clean) + rng.normal(0, 1, clean.shape)
    assert dictrestore.estimate_noise(noisy, axes="TYX").kind == "photon"
