import numpy as np
import pytest

from dictrestore.core.origin import Origin
from dictrestore.files.picture import Page, Picture
from dictrestore.pipeline.pictures import restore_picture
from dictrestore.pipeline.request import Request
from dictrestore.tasks import DENOISE
from dictrestore.tasks.planning import make_plan

RAMP = np.tile(np.linspace(0.1, 1, 96), (96, 1))


def restored(stack, channels=None):
    pages = [
        Page(pixels.astype(np.uint16), "grey", origin=Origin(channel=channel))
        for pixels, channel in zip(stack, channels or [0] * len(stack), strict=True)
    ]
    plan = make_plan(Request(DENOISE, "cascade", separately=True))
    return restore_picture(plan, Picture(pages)).pages


def test_fading_slices_share_one_model(rng):
    lights = [RAMP * 400 * 0.75**index for index in range(6)]
    results = restored([100 + 3 * rng.poisson(light) for light in lights])
    assert all(each.noise == results[0].noise for each in results)
    assert results[0].noise["gain"] == pytest.approx(3, rel=0.1)
    for result, light in zip(results, lights, strict=True):
        assert (result.image - 3 * light).std() < 0.3 * 3 * light.mean() ** 0.5


@pytest.mark.parametrize(("sigmas", "channels"), [([20, 26] * 2, [0, 1] * 2), ([5, 60] * 2, None)])
def test_channels_do_not_whether_or_not_the_file_names_them(sigmas, channels, rng):
    results = restored([rng.normal(1000 + 900 * RAMP, sigma) for sigma in sigmas], channels)
    assert [each.sigma for each in results] == pytest.approx(sigmas, rel=0.06)
    assert results[0].sigma == results[2].sigma


def test_bands_whose_noise_drifts_keep_their_own_levels(rng):
    sigmas = np.geomspace(5, 30, 10)
    results = restored([rng.normal(1000 + 900 * RAMP, sigma) for sigma in sigmas])
    assert [each.sigma for each in results] == pytest.approx(sigmas, rel=0.1)
