"""The blur operator and its data step, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import color

from dictrestore.imaging.blurring import Blur, Fit, ToneCurve, filtered, is_periodic, spectrum
from dictrestore.imaging.psf import gaussian
from dictrestore.simulate.blur import blurred
from dictrestore.tasks.deblur.methods import plug_and_play


def random_blur(rng, shape):
    kernel = rng.random((3, 5), np.float32)
    return Blur(kernel / kernel.sum(), rng.random(shape) < 0.3, np.zeros(shape, bool))


@given(st.integers(1, 12), st.integers(1, 12))
def test_it_convolves(height, width):
    rng = np.random.default_rng(0)
    plane, kernel = rng.random((height, width), np.float32), rng.random((3, 5), np.float32)
    expected = ndimage.convolve(plane, kernel, mode="wrap")
    np.testing.assert_allclose(filtered(plane, spectrum(kernel, plane.shape)), expected, rtol=1e-4)


def test_the_adjoint(rng):
    operator = random_blur(rng, (3, 9, 10)).as_degradation()
    x, y = rng.standard_normal((2, 3, 9, 10), np.float32)
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)), 1e-3)


def test_the_data_step_solves_the_normal_equations(rng):
    shape = (3, 6, 7)
    blur, (seen, guess) = random_blur(rng, shape), rng.random((2, *shape), np.float32)
    impulses = np.eye(seen.size, dtype=np.float32).reshape(-1, *shape)
    matrix = np.stack([blur.as_degradation().forward(each).ravel() for each in impulses], axis=1)
    expected = np.linalg.solve(
        matrix.T @ matrix + 0.05 * np.eye(seen.size), matrix.T @ seen.ravel() + 0.05 * guess.ravel()
    )
    np.testing.assert_allclose(Fit(blur, seen, 10)(guess, 0.05).ravel(), expected, atol=2e-3)


@pytest.mark.parametrize(("guess", "expected"), [(300, 300), (100, 255)])
def test_a_clipped_sample_is_a_lower_bound(guess, expected):
    seen = np.full((1, 8, 8), 255, np.float32)
    fit = Fit(Blur(gaussian(0.5), seen < 0, seen > 0), seen, 3)
    np.testing.assert_allclose(fit(np.full_like(seen, guess), 1e-3), expected, atol=0.5)


def test_only_a_wrapped_blur_is_periodic(grey, rng):
    scene, kernel = grey.astype(np.float32), gaussian(1.5)
    pictures = [ndimage.convolve(scene, kernel, mode="wrap"), blurred(scene, kernel)[0], 0 * scene]
    found = [is_periodic(rng.normal(each, 2)[None]) for each in pictures]
    assert found == [True, False, False]


def test_momentum_brings_plug_and_play_nearer_to_its_fixed_point():
    def solve(momentum):
        def fit(x, _):
            return x + 0.02 * (10 - x)

        return plug_and_play(np.zeros(1), fit, lambda x, _: x.clip(max=20), [momentum] * 30)[0]

    assert solve(0) == pytest.approx(10 * (1 - 0.98**30))
    assert abs(solve(0.8) - 10) < 1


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
