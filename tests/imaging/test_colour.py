import numpy as np
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

from dictrestore.imaging.colour import decorrelate, recorrelate
from dictrestore.imaging.transforms import dct_basis


@given(st.integers(1, 16))
def test_the_colour_transform_is_the_orthonormal_dct(channels):
    image = np.random.default_rng(0).random((5, 7, channels))
    expected = scipy.fft.dct(image, norm="ortho").transpose(2, 0, 1)
    np.testing.assert_allclose(decorrelate(image), expected, atol=1e-5)
    np.testing.assert_allclose(recorrelate(decorrelate(image)), image, atol=1e-5)
    np.testing.assert_allclose(dct_basis(channels)[:, 0], channels**-0.5, rtol=1e-6)
