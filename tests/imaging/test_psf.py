"""Drawn and measured PSFs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage, special

from dictrestore.core.errors import InputError
from dictrestore.core.resources import SAMPLES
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
        (psf.disc(5.4) * 5.4**2 - np.pad(psf.disc(3), 2) * 3**2).clip(0),  # a mirror lens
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
        (255 - 255 * np.pad(np.eye(5), 8), "inverted"),
        (255 - 255 * psf.disc(6) / psf.disc(6).max(), "inverted"),
        (np.asarray(Image.open(SAMPLES / "camera.png"))[100:228, 150:278], "photograph"),
        (np.tile(np.pad(psf.gaussian(1), 8), (2, 3)), "several sources"),
        (np.ones((3, 1100)), "limit"),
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


def test_a_gaussian_may_differ_by_axis():
    point = np.pad([[[1.0]]], [(8, 8), (4, 4), (2, 2)])
    expected = ndimage.gaussian_filter(point, (2, 1, 0.6), mode="constant")
    np.testing.assert_allclose(psf.gaussian(2, 1, 0.6), expected, atol=1e-4)


def middle(kernel, shape):
    """The part of this shape around the centre, with its peak at 1."""
    box = [slice((n - m) // 2, (n + m) // 2) for n, m in zip(kernel.shape, shape, strict=True)]
    return kernel[tuple(box)] / kernel.max()


@pytest.mark.parametrize(("is_confocal", "power"), [(False, 2), (True, 4)])
def test_optics_in_focus_are_airys_pattern(is_confocal, power):
    kernel = psf.Optics(1.2, 0.6, 1.33, is_confocal).kernel([0.05, 0.08])
    phases = 2 * np.pi * 1.2 / 0.6 * np.hypot(*np.ogrid[-0.35:0.35:15j, -0.4:0.4:11j]) + 1e-9
    expected = (2 * special.j1(phases) / phases) ** power
    np.testing.assert_allclose(middle(kernel, (15, 11)), expected, atol=1e-3)


def test_optics_through_focus_agree_with_a_published_library():
    """Gohlke's `psf` follows Richards and Wolf, whose vectors matter little at this aperture."""
    import psf as peer

    options = {"shape": (17, 13), "dims": (16 * 0.5, 12 * 0.15), "em_wavelen": 520}
    theirs = peer.PSF(peer.ISOTROPIC | peer.EMISSION, num_aperture=0.5, refr_index=1.33, **options)
    kernel = psf.Optics(0.5, 0.52, 1.33).kernel([0.5, 0.15, 0.15])
    np.testing.assert_allclose(middle(kernel, (33, 1, 25))[16:, 0, 12:], theirs.data, atol=0.02)


@given(st.floats(0.5, 3), st.floats(0.5, 3))
def test_resampling_keeps_the_width_in_micrometres(down, across):
    mean, covariance = moments(psf.resampled(psf.gaussian(4), (down, across)))
    np.testing.assert_allclose(mean, 0, atol=1e-4)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), (4 / down, 4 / across), rtol=0.03)
