import numpy as np

from dictrestore.imaging.nodata import fill_smoothly


def test_a_hole_in_a_ramp_is_filled_with_the_ramp():
    ramp = np.add.outer(np.arange(100), np.arange(90)).astype(np.float32)[None]
    mask = np.zeros((100, 90), bool)
    mask[31:70, 22:63] = True
    filled = fill_smoothly(np.where(mask, np.nan, ramp), mask)
    np.testing.assert_allclose(filled, ramp, atol=1.5)
