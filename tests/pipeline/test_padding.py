import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from scipy import ndimage

import dictrestore
from dictrestore.files.picture import unnamed_picture
from dictrestore.pipeline.padding import find_padding, mark_padding
from dictrestore.simulate.pages import printed_page


def found(image):
    padding = find_padding(np.atleast_3d(image))
    return np.zeros(image.shape[:2], bool) if padding is None else padding


@given(st.tuples(*[st.integers(0, 20)] * 4), st.sampled_from([0.0, -3.0, 128.0, 255.0]))
def test_bars_of_any_widths_are_found_exactly(grey, widths, value):
    image = np.random.default_rng(0).normal(grey, 5)
    padding = np.reshape(widths, (2, 2))
    expected = ~np.pad(np.ones(image.shape, bool), padding)
    assert np.array_equal(found(np.pad(image, padding, constant_values=value)), expected)


def test_bars_are_found_around_sparse_counts_and_around_other_bars(rng):
    counts = rng.poisson(0.8, (60, 60))
    assert (~found(np.pad(counts, 5))).sum() == 3600
    assert (~found(np.pad(np.pad(counts + 20, 5), 2, constant_values=255))).sum() == 3600


@pytest.mark.parametrize("degrees", [3, 20, 45])
@pytest.mark.parametrize("mode", ["constant", "grid-constant"], ids=["cut", "blended"])
def test_a_rotated_frame(grey, rng, degrees, mode):
    image = rng.normal(grey + 60.0, 8)
    rotated, covered = (
        ndimage.rotate(each, degrees, order=1, mode=mode) for each in (image, np.ones(image.shape))
    )
    padding = found(rotated)
    assert padding[covered == 0].all()
    assert padding[covered < 0.3].mean() > 0.98  # but for the tips of thin wedges
    assert not padding[ndimage.binary_erosion(covered > 0.99)].any()


def drawing():
    page = Image.new("L", (480, 400), 255)
    ImageDraw.Draw(page).ellipse((60, 40, 300, 300), 90, 0, 8)
    ImageDraw.Draw(page).rectangle((240, 200, 440, 360), 180, 0, 4)
    return np.asarray(page.reduce(4))


def test_flat_parts_of_a_picture_are_not_padding(grey, rng):
    sky = np.linspace(400, 100, 96)[:, None] + 40 * np.sin(np.arange(112) / 9)
    pictures = {
        "clipped shadows": rng.normal(grey - 70.0, 12).round().clip(0),
        "saturated sky": rng.normal(sky, 4).round().clip(0, 255),
        "sparse counts": rng.poisson(grey / 600),
        "drawing": drawing(),
        "blurred drawing": ndimage.gaussian_filter(drawing(), 1.5),
        "print": printed_page(),
    }
    assert [name for name, image in pictures.items() if found(image).any()] == []


def test_a_scratch_through_a_border_is_filled_with_the_border(noisy):
    framed = np.pad(noisy, 10)
    mask = np.zeros(framed.shape, bool)
    mask[50:53] = True
    filled = dictrestore.inpaint(np.where(mask, 255, framed).astype("u1"), mask, preset="fast")
    assert not filled[:, :10].any()
    unframed = dictrestore.inpaint(noisy, mask[10:-10, 10:-10], preset="fast")
    assert np.array_equal(filled[10:-10, 10:-10], unframed)


def test_the_report_says_how_much_was_padding(run, save, noisy):
    save("a.png", np.pad(noisy, ((0, 0), (0, 112))))
    report = json.loads(run("denoise a.png --preset fast --report -").out)
    assert report["results"][0]["padding"] == 0.5


def test_a_scratch_along_the_outside_of_a_border_is_filled_with_the_border(noisy):
    framed = np.pad(noisy, 10)
    mask = np.zeros(framed.shape, bool)
    mask[:2] = True
    filled = dictrestore.inpaint(np.where(mask, 255, framed).astype("u1"), mask)
    assert np.array_equal(filled, framed)


def test_a_band_without_data_does_not_hide_the_padding(rng):
    bands = np.pad(rng.normal(100, 10, (40, 50, 3)), ((5, 5), (0, 0), (0, 0)))
    bands[..., 1] = np.nan
    assert mark_padding(unnamed_picture(bands)).shares == [0.2]
