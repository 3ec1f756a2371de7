"""What every kind of noise promises."""

import pickle

import numpy as np
import pytest
import scipy.ndimage

from dictrestore.tasks.denoise.noise import KINDS
from dictrestore.tasks.denoise.noise.base import Place
from dictrestore.tasks.denoise.noise.samples import SampleStatistics, estimate_kind

# The others remove some damage themselves.
GRAINS = ["auto", "white", "photon", "camera"]


@pytest.fixture(params=[0, 0.9], ids=["fine", "coarse"])
def channels(request, rng):
    grain = scipy.ndimage.gaussian_filter(rng.standard_normal((3, 128, 128)), request.param)
    channels = (np.linspace(60, 190, 128) + 8 * grain / grain.std()).astype(np.float32)
    channels.flags.writeable = False
    return channels


@pytest.mark.parametrize("sigma", [None, 8.0])
@pytest.mark.parametrize("kind", GRAINS)
def test_for_a_papers_method_turning_back_undoes_whitening(kind, sigma, channels):
    noise = estimate_kind(kind, SampleStatistics([channels], sigma=sigma, trained=False)).noise
    layers, inverse_transform = pickle.loads(pickle.dumps(noise)).whiten(channels, Place())
    assert all(layer.dtype == np.float32 and level > 0 for layer, level in layers)
    np.testing.assert_allclose(
        inverse_transform([layer for layer, _ in layers]), channels, atol=0.1
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_stated_sigma_sets_the_level_and_strength_scales_it(kind, channels):
    noise = estimate_kind(kind, SampleStatistics([channels], sigma=6.0)).noise
    assert (noise.sigma, noise.scaled(0.5).sigma) == pytest.approx((6, 3))
    assert noise.describe(0, 1)["kind"] in KINDS
