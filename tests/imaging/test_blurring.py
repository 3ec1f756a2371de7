"""The blur operator and the tone curve, against scipy and scikit-image."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import color

from dictrestore.imaging.blurring import Blur, ToneCurve, filtered, is_periodic, spectrum
from dictrestore.imaging.psf import gaussian
from dictrestore.simulate.blur import blurred


@given(st.integers(1, 12), st.integers(1, 12))
def test_it_convolves(height, width):
    rng = np.random.default_rng(0)
    plane, kernel = rng.random((height, width), np.float32), rng.random((3, 5), np.float32)
    expected = ndimage.convolve(plane, kernel, mode="wrap")
    np.testing.assert_allclose(filtered(plane, spectrum(kernel, plane.shape)), expected, rtol=1e-4)


def test_the_adjoint(rng):
    kernels, unknown = rng.random((3, 3, 5), np.float32), rng.random((3, 9, 10)) < 0.3
    operator = Blur(list(kernels), unknown, unknown & False).as_degradation()
    x, y = rng.standard_normal((2, 3, 9, 10), np.float32)
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)), 1e-3)


def test_only_a_wrapped_blur_is_periodic(grey, rng):
    scene, kernel = grey.astype(np.float32), gaussian(1.5)
    pictures = [ndimage.convolve(scene, kernel, mode="wrap"), blurred(scene, kernel)[0], 0 * scene]
    found = [is_periodic(rng.normal(each, 2)[None]) for each in pictures]
    assert found == [True, False, False]


def test_srgb_is_scikit_images():
    values = np.arange(256, dtype=np.float32)
    expected = color.rgb2xyz(np.repeat(values[:, None] / 255, 3, axis=1))[:, 1]
    np.testing.assert_allclose(ToneCurve.named("srgb").decode(values), expected, atol=1e-5)


@pytest.mark.parametrize("gamma", ["srgb", 2.2, 1, 0.5])
def test_a_tone_curve_has_its_inverse_and_its_slope(gamma):
    curve, values = ToneCurve.named(gamma), np.arange(-20.0, 600)
    light = curve.decode(values)
    np.testing.assert_allclose(curve.encode(light), values, atol=1e-6)
    slopes = (curve.decode(values + 1e-4) - light) / 1e-4
    np.testing.assert_allclose(curve.slope(values, light), slopes, rtol=1e-3)
