"""Screens and dither: they are recognised, and turned into tones when that is asked for."""

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter, zoom

import dictrestore
from dictrestore.imaging.metrics import psnr
from dictrestore.simulate.screens import diffused, ordered, screened
from dictrestore.tasks.denoise.noise.halftone import find_dots, halftone_advice
from dictrestore.tasks.denoise.noise.samples import SampleStatistics

DOTS = {
    "screen": lambda picture, rng: screened(picture, rng, 4.5, 20),
    "diffused": lambda picture, _: (
        diffused(picture, 4) if picture.ndim == 2 else web_dither(picture)
    ),
    "ordered": lambda picture, _: ordered(picture, 3),
}


def web_dither(picture):
    image = Image.fromarray(picture.astype(np.uint8))
    return np.asarray(image.convert("P").convert("RGB"), np.float32)


def planes(picture):
    return np.moveaxis(np.atleast_3d(picture), 2, 0).astype(np.float32)


def lead_over_blur(dotted, clean):
    result = dictrestore.denoise(dotted.round().astype(np.uint8), noise="halftone")
    blurs = [gaussian_filter(dotted, width, axes=(0, 1)) for width in (0.5, 0.7, 1, 1.4, 2, 4, 6)]
    return psnr(result, clean, 255) - max(psnr(each, clean, 255) for each in blurs)


@pytest.mark.parametrize("kind", DOTS)
@pytest.mark.parametrize("picture", ["grey", "colour"])
def test_dots_are_named_and_their_tones_beat_any_blur(kind, picture, request, rng):
    clean = request.getfixturevalue(picture).astype(np.float32)
    dotted = DOTS[kind](clean, rng)
    assert "halftone" in halftone_advice(SampleStatistics([planes(dotted)], step=1))
    assert lead_over_blur(dotted, clean) > 0.5


def test_the_dither_of_a_chosen_palette_is_removed_too(colour):
    assert lead_over_blur(diffused(colour, 32), colour) > 0.3


def test_a_coarse_screen_is_measured_and_removed(grey, rng):
    clean = zoom(grey.astype(np.float32), 3, order=1)
    dotted = screened(clean, rng, 14, blur=1.2)
    assert find_dots([planes(dotted)]).period == pytest.approx(14, rel=0.1)
    assert lead_over_blur(dotted, clean) > 0.5


def test_noise_and_stripes_are_not_dots(grey, colour, rng):
    stripes = grey + 30 * np.sin(np.arange(grey.shape[1]))
    specks, counts = 255 * (rng.random((200, 200)) < 0.2), rng.poisson(0.3, (96, 96, 3))
    for picture in grey, colour, grey + rng.normal(0, 25, grey.shape), stripes, specks, counts:
        assert find_dots([planes(picture)]) is None


def test_less_strength_returns_part_of_the_input(grey):
    dotted = ordered(grey.astype(np.float32))
    whole, half = (dictrestore.denoise(dotted, noise="halftone", strength=s) for s in (1, 0.5))
    np.testing.assert_allclose(half, (whole + dotted) / 2, atol=0.01)


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (20, 20, 3)])
def test_a_flat_picture_of_any_size_stays_flat(shape):
    assert (dictrestore.denoise(np.full(shape, 90, np.uint8), noise="halftone") == 90).all()
