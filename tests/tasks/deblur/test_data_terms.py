"""The data steps, against dense linear algebra and scipy's optimiser."""

import numpy as np
import pytest
from scipy import ndimage, optimize

from dictrestore.imaging.blurring import Blur, ToneCurve, VarianceLine
from dictrestore.imaging.psf import gaussian
from dictrestore.tasks.deblur.data_terms import LeastSquares, Poisson


@pytest.mark.parametrize("gamma", [1, "srgb"])
def test_least_squares_takes_the_gauss_newton_step(gamma, rng):
    kernel, unknown = rng.random((3, 5), np.float32), rng.random((6, 7)) < 0.3
    kernel /= kernel.sum()
    seen, guess = rng.uniform(20, 230, (2, 6, 7)).astype(np.float32)
    curve = ToneCurve.named(gamma)

    def predicted(values):
        light = ndimage.convolve(curve.decode(values.reshape(6, 7)), kernel, mode="wrap")
        return curve.encode(light)[~unknown]

    start = guess.ravel().astype(float)
    jacobian = optimize.approx_fprime(start, predicted, 1e-5)
    move = np.linalg.solve(
        jacobian.T @ jacobian + 0.05 * np.eye(42), jacobian.T @ (seen[~unknown] - predicted(start))
    )
    blur = Blur([kernel], unknown[None], unknown[None] & False, curve=None if gamma == 1 else curve)
    found = LeastSquares(blur, 0, seen, 30, 1e-3).step(guess, 0.05)
    np.testing.assert_allclose(found.ravel(), start + move, atol=0.05)


@pytest.mark.parametrize(("guess", "expected"), [(300, 300), (100, 255)])
def test_a_clipped_sample_is_a_lower_bound(guess, expected):
    seen = np.full((8, 8), 255, np.float32)
    term = LeastSquares(Blur([gaussian(0.5)], seen[None] < 0, seen[None] > 0), 0, seen, 3, 0.1)
    term.step(seen, 1e-3)
    np.testing.assert_allclose(term.step(np.full_like(seen, guess), 1e-3), expected, atol=0.5)


def test_poisson_finds_the_flux_of_a_point_above_its_background():
    scene, kernel = np.full((48, 48), 50, np.float32), gaussian(1.5)
    scene[20, 30] += 5000
    counts, nowhere = ndimage.convolve(scene, kernel), np.zeros((1, 48, 48), bool)
    blur = Blur([kernel], nowhere, nowhere, photons=[VarianceLine(1, 0, 0)])
    term = Poisson(blur, 0, counts, 30, 1)
    sharp = term.finish(term.step(term.start, 0))
    assert (sharp[19:22, 29:32] - 50).sum() == pytest.approx(5000, rel=0.02)
    assert sharp.min() == pytest.approx(50, abs=0.1)
