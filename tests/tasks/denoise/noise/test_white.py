import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import dictrestore
from dictrestore.core.resources import SAMPLES
from dictrestore.tasks.denoise.noise import white
from dictrestore.tasks.denoise.noise.samples import SampleStatistics


def estimate(pixels):
    return white.find(SampleStatistics([np.asarray(pixels, np.float32)[None]])).noise.sigma


@pytest.mark.parametrize("sigma", [4, 15, 50])
def test_the_level_is_read_through_clipping(scene, sigma, rng):
    noisy = rng.normal(scene, sigma).round().clip(0, 255)
    assert estimate(noisy) == pytest.approx(sigma, rel=0.06)


@pytest.mark.parametrize("paper", [220, 252])
def test_the_level_is_read_between_lines_of_print(page, paper, rng):
    noisy = rng.normal(page * (paper / 255), 6).round().clip(0, 255)
    assert estimate(noisy) == pytest.approx(6, rel=0.12)


@pytest.mark.parametrize("border_sigma", [0, 0.7])
def test_wide_borders_do_not_hide_the_noise(scene, border_sigma, rng):
    framed, inside = rng.normal(16, border_sigma, (400, 300)), np.s_[101:293, 53:245]
    framed[inside] = rng.normal(scene, 12)
    assert (dictrestore.denoise(framed.round(), preset="fast")[inside] - scene).std() < 7


def test_a_halftone_screen_does_not_raise_it(rng):
    down, across = np.indices((160, 160))
    screen = 128 + 60 * np.cos(1.1 * down) * np.cos(1.1 * across)
    assert estimate(rng.normal(screen, 5)) == pytest.approx(5, rel=0.1)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-6, 4), st.floats(-100, 100))
def test_it_does_not_depend_on_the_units(power, offset):
    noise = np.random.default_rng(0).standard_normal((64, 64))
    assert estimate((noise + offset) * 10**power) == pytest.approx(10**power, rel=0.06)


@pytest.mark.parametrize("sigma", [25, 50])
def test_clipping_in_the_shadows_is_not_taken_for_photon_noise(sigma, rng):
    clean = np.asarray(Image.open(SAMPLES / "camera.png"))
    noisy = (clean + rng.normal(0, sigma, clean.shape)).round().clip(0, 255).astype(np.uint8)
    found = dictrestore.estimate_noise(noisy)
    assert (found.kind, found.sigma) == ("white", pytest.approx(sigma, rel=0.05))
