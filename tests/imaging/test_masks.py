import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import distance_transform_edt

from dictrestore.imaging.masks import grown


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 30), st.integers(0, 99))
def test_growth_follows_the_distance_transform(height, width, pixels, seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((height, width)) < 0.003
    mask[rng.integers(height), rng.integers(width)] = True
    np.testing.assert_array_equal(grown(mask, pixels), distance_transform_edt(~mask) < pixels + 0.5)


def test_any_growth_is_quick_and_an_empty_mask_stays_empty():
    assert grown(np.eye(9, dtype=bool), 10**30).all()
    assert not grown(np.zeros((9, 9), bool), 10**30).any()
