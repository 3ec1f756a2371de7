import io

import numpy as np
import pytest
from PIL import Image

from dictrestore.reports.previews import make_previews
from dictrestore.reports.report import Result, results_report


def shown(*images, mask=None, side=64):
    previews = make_previews(*images, mask, side)
    return {caption: np.asarray(Image.open(io.BytesIO(png))) for caption, png in previews.items()}


def test_bytes_are_shown_as_they_are_with_what_was_removed():
    after = np.tile(np.arange(100, 132, dtype=np.uint8), (32, 1))
    before = after.copy()
    before[3, 4] += 10
    before[5, 6] -= 10
    pictures = shown(before, after, None)
    assert (pictures["before"] == before).all()
    assert (pictures["restored"] == after).all()
    removed = pictures["residual (grey is 0, white +10)"]
    assert (removed[3, 4], removed[5, 6], removed[0, 0]) == (255, 0, 128)


@pytest.mark.parametrize(
    ("dtype", "black", "step"), [(np.uint16, 1000, 1), (np.int16, -50, 1), (np.float32, 5, 1e-4)]
)
def test_faint_data_are_stretched_past_a_hot_pixel(dtype, black, step):
    image = np.tile(black + step * np.arange(64), (64, 1)).astype(dtype)
    image[0, 0] = 30000
    before, restored, *_ = shown(image, image, None).values()
    np.testing.assert_allclose(restored[1], np.linspace(0, 255, 64), atol=2)
    assert (before == restored).all()


def test_crops_line_up_at_a_scale_that_is_not_whole():
    before = np.zeros((100, 100), np.uint8)
    before[80:90, 80:90] = 255
    after = np.asarray(Image.fromarray(before).resize((150, 150), Image.NEAREST))
    pictures = shown(before, after, None, side=40)
    assert pictures["restored"].any()
    assert (pictures["before"] == pictures["restored"]).all()


def test_the_row_of_means_leaves_out_failures_and_partial_columns():
    results = [
        Result(input="a", task="denoise", psnr=30, ssim=0.5),
        Result(input="b", task="denoise", psnr=33),
        Result(input="c", task="denoise", status="failed"),
    ]
    (table,) = results_report("denoise", results).tables
    means = dict(zip(table.columns, table.rows[-1], strict=True))
    assert (means["Input"], means["PSNR"], means["SSIM"]) == ("Mean of 2", "31.50", "")
