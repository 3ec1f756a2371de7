"""Pages of two levels lose their specks, and keep their dots."""

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import label

import dictrestore
from dictrestore.simulate.pages import printed_page, speckled
from dictrestore.simulate.screens import diffused


def despeckled(page):
    return dictrestore.denoise(page, noise="impulse")


@pytest.mark.parametrize("view", [np.asarray, np.transpose, np.invert])
@pytest.mark.parametrize(("size", "least"), [(16, 0.4), (26, 0.6), (44, 0.88)])
def test_specks_go_and_every_mark_of_the_print_stays(size, least, view, rng):
    clean = printed_page(size=size)
    dirty = speckled(clean, rng)
    result = view(despeckled(view(dirty)))
    assert set(np.unique(result)) == {0, 255}
    assert 1 - np.sum(result != clean) / np.sum(dirty != clean) > least
    marks, _ = label(clean == 0, np.ones((3, 3)))
    assert set(marks[result == 0]) >= set(marks[dirty == 0]) - {0}
    np.testing.assert_array_equal(view(despeckled(view(clean))), clean)


def test_a_dithered_picture_on_the_page_is_left_alone(rng):
    page = speckled(printed_page(size=44), rng)
    page[-100:, -160:] = diffused(np.tile(np.linspace(40, 235, 160), (100, 1)))
    result = despeckled(page)
    np.testing.assert_array_equal(result[-100:, -160:], page[-100:, -160:])
    assert (result[:40] == 255).all()


def test_a_page_stays_one_bit_in_group_4(run, rng):
    dirty = speckled(printed_page(), rng)
    Image.fromarray(dirty > 0).save("page.tif", compression="group4")
    assert run("denoise page.tif --noise impulse").status == 0
    with Image.open("page.denoised.tif") as result:
        assert (result.mode, result.info["compression"]) == ("1", "group4")
        assert np.asarray(result)[:30].all()
