"""Each instrument's noise has the statistics that its name promises."""

import numpy as np
import pytest
from scipy import stats

from dictrestore.simulate import instruments

FLAT = np.full((256, 256, 1), 60.0)


@pytest.mark.parametrize(
    ("name", "down", "across"),
    [
        ("photomultiplier", 0, 0.28),
        ("scan_lines", 0, 0.83),
        ("resampled", 0.5, 0.5),
        ("vignetted", 0, 0),
        ("stitched", 0, 0),
        ("speckle", 0.19, 0.19),
        ("stripes", 0, 0.54),
    ],
)
def test_the_light_is_kept_and_neighbours_share_noise(rng, name, down, across):
    noise = (getattr(instruments, name)(FLAT, rng) - FLAT)[..., 0]
    assert abs(noise.mean()) < 1
    shared = [np.mean(noise * np.roll(noise, 1, axis)) / noise.var() for axis in (0, 1)]
    assert shared == pytest.approx([down, across], abs=0.06)


def test_uneven_noise_is_strongest_where_there_was_least_light(rng):
    tiles = instruments.stitched(FLAT, rng).reshape(2, 128, 2, 128).std(axis=(1, 3))
    np.testing.assert_allclose(tiles / tiles[1, 1], [[4, 2], [2, 1]], rtol=0.05)
    frame = instruments.vignetted(FLAT, rng)
    assert frame[:24, :24].std() / frame[112:144, 112:144].std() == pytest.approx(1.8, rel=0.1)


@pytest.mark.parametrize(
    ("name", "law"), [("rician", stats.rice(60 / 25, scale=25)), ("speckle", stats.expon(scale=60))]
)
def test_values_follow_their_law(rng, name, law):
    assert stats.kstest(getattr(instruments, name)(FLAT, rng).ravel(), law.cdf).statistic < 0.01
