import numpy as np
import pytest

import dictrestore
from dictrestore.tasks.denoise.noise import histogram


@pytest.fixture
def noisy(rng):
    clean = np.full((80, 80), 6.0)
    clean[:, 40:] = 249
    return rng.normal(clean, 25).round().clip(0, 255).astype(np.uint8)


def test_the_tables_agree_with_simulation(rng):
    values = rng.normal([[0.2], [1], [2]], 1, (3, 400_000)).clip(0)
    means = values.mean(axis=1)
    np.testing.assert_allclose(means - histogram.rise(means), [0.2, 1, 2], atol=0.01)
    np.testing.assert_allclose(histogram.variance_left(means), values.var(axis=1), atol=0.01)
    np.testing.assert_allclose(
        histogram.clipped_share(means), (values == 0).mean(axis=1), atol=0.01
    )


def test_clipped_noise_does_not_grey_the_shadows(noisy):
    assert noisy[:, :40].mean() > 12
    result = dictrestore.denoise(noisy, 25)
    assert (result[:, :35].mean(), result[:, 45:].mean()) == pytest.approx((6, 249), abs=1.5)


def test_values_that_merely_are_the_extremes_were_not_clipped(rng):
    for values in rng.choice([9, 11], (64, 64)), rng.poisson(0.8, (64, 64)):
        result = dictrestore.denoise(values.astype(np.float32), values.std(), "cascade")
        assert result.mean() == pytest.approx(values.mean(), abs=0.02)


def test_filling_and_enlarging_allow_for_it_too(noisy, rng):
    filled = dictrestore.inpaint(noisy, rng.random(noisy.shape) < 0.3, sigma=25, preset="fast")
    enlarged = dictrestore.superres(noisy, 2, sigma=25, preset="fast")[::2, ::2]
    for result in filled, enlarged:
        assert (result[:, :35].mean(), result[:, 45:].mean()) == pytest.approx((6, 249), abs=2.5)
