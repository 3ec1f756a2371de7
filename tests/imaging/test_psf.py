"""Drawn and measured PSFs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from dictrestore.core.errors import InputError
from dictrestore.imaging import psf
from dictrestore.simulate.blur import shake, widefield


def moments(kernel):
    """The mean and the covariance of (down, across), about the middle."""
    places = (np.indices(kernel.shape).T - np.array(kernel.shape) // 2).T.reshape(2, -1)
    return places @ kernel.ravel(), np.cov(places, aweights=kernel.ravel(), bias=True)


def test_the_gaussian_is_scipys(rng):
    picture = rng.random((30, 30))
    np.testing.assert_allclose(
        ndimage.convolve(picture, psf.gaussian(1.6)),
        ndimage.gaussian_filter(picture, 1.6),
        atol=1e-3,
    )


@given(st.floats(2, 12))
def test_a_disc_has_its_radius(radius):
    mean, covariance = moments(psf.disc(radius))
    np.testing.assert_allclose(mean, 0, atol=1e-4)
    np.testing.assert_allclose(np.diag(covariance), radius**2 / 4 + 1 / 12, rtol=0.04)


def test_motion_has_its_length_and_turns_anticlockwise():
    np.testing.assert_allclose(psf.motion(5, 0), np.full((1, 5), 0.2), atol=1e-6)
    np.testing.assert_allclose(psf.motion(5, 90), np.full((5, 1), 0.2), atol=1e-6)
    _, covariance = moments(psf.motion(21, 30))
    assert covariance[0, 1] / covariance[1, 1] == pytest.approx(-np.tan(np.pi / 6), rel=0.02)


@given(st.integers(1, 8), st.integers(1, 8))
def test_the_centre_is_at_half_the_side(height, width):
    values = np.zeros((height, width))
    values[height // 2, width // 2] = 7
    assert psf.from_measurement(values)[0].tolist() == [[1]]


@pytest.mark.parametrize("noise", [0, 2])
def test_a_background_is_taken_off(noise, rng):
    kernel = shake(rng, 11)
    padded = np.pad(kernel, [((41 - side) // 2,) * 2 for side in kernel.shape])
    found, background = psf.from_measurement(rng.normal(100 + 20_000 * padded, noise))
    assert background == pytest.approx(100, abs=1)
    found = np.pad(found, [((41 - side) // 2,) * 2 for side in found.shape])
    assert np.abs(found - padded).sum() < 0.02


@pytest.mark.parametrize(
    "kernel",
    [
        np.ones((11, 11)),
        psf.gaussian(4)[11:-11, 11:-11],
        psf.gaussian(15)[53:-53, 53:-53],
        psf.disc(6),
        np.eye(11),
        widefield((15, 31, 31)),
    ],
)
def test_a_psf_that_reaches_its_rim_keeps_its_shape(kernel):
    found, _ = psf.from_measurement(kernel)
    np.testing.assert_allclose(found, kernel / kernel.sum(), atol=0.02 * found.max())


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.zeros((5, 5)), "empty"),
        (-np.ones((3, 3)), "empty"),
        (255 - 255 * np.pad(np.eye(5), 8), "dark ground"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.ones(5), "shape"),
        (np.ones((2, 2, 2, 2)), "shape"),
        (np.ones((0, 3)), "shape"),
        (np.ones((3, 3), complex), "complex"),
    ],
)
def test_what_is_no_psf(values, cause):
    with pytest.raises(InputError, match=cause):
        psf.from_measurement(values)
