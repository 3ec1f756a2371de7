"""Stacks as a whole: the gain where pages are related, and no harm where they are not."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.ndimage import gaussian_filter

from dictrestore.contract import Context, resolved
from dictrestore.core.threads import using_cores
from dictrestore.imaging.metrics import psnr
from dictrestore.papers import orthogonal
from dictrestore.tasks.denoise.methods import cascade_alone
from dictrestore.tasks.denoise.stacks.choosing import Choice, choose, denoise_stack, sample_blocks
from dictrestore.tasks.denoise.stacks.strategies import (
    STRATEGIES,
    Setting,
    leading_axes,
    possible_strategies,
)

SIGMA = 25.0
alone = partial(cascade_alone, passes=1, context=Context(SIGMA))
WHITE = Setting(alone, SIGMA)


def with_noise(clean):
    return (clean + np.random.default_rng(1).normal(0, SIGMA, clean.shape)).astype(np.float32)


def gain(clean, noisy, result):
    """In dB over page by page."""
    return psnr(result, clean, 255) - psnr(np.stack([alone(page) for page in noisy]), clean, 255)


@pytest.fixture
def still(grey):
    return np.tile(grey[:48, 40:88].astype(np.float32), (12, 1, 1, 1))


@pytest.fixture
def unrelated(grey):
    crops = [grey[top : top + 48, left : left + 48] for top in (0, 48) for left in (0, 32, 64)]
    return np.array([np.rot90(crop, turns) for turns in (0, 1) for crop in crops], "f4")[:, None]


@pytest.fixture
def balls():
    z, y, x = np.indices((16, 48, 48))
    waves = np.sin(z / 2.1) + np.sin(y / 3.3 + z / 5) + np.sin(x / 2.7)
    return (120 + 70 * np.tanh(2 * waves)).astype(np.float32)[:, None]


@pytest.mark.parametrize(("name", "least"), [("still", 4), ("balls", 1.5)])
def test_related_pages_gain(name, least, request):
    clean = request.getfixturevalue(name)
    noisy = with_noise(clean)
    assert gain(clean, noisy, denoise_stack(noisy, choose([noisy], WHITE), WHITE)) > least


def test_unrelated_pages_are_left_apart(unrelated):
    assert choose([with_noise(unrelated)], WHITE).is_separate


def test_noise_of_unknown_level_and_grain_is_weighed_too(still, unrelated, rng):
    setting = Setting(alone, None, "T")
    grain = gaussian_filter(rng.normal(0, SIGMA, still.shape), (0, 0, 0, 0.45)).astype(np.float32)
    assert choose([unrelated + grain], setting).is_separate
    noisy = still + grain
    assert gain(still, noisy, denoise_stack(noisy, choose([noisy], setting), setting)) > 4


def test_the_axes_of_mixed_spectra_are_found_whatever_each_bands_noise(rng):
    spectra = np.linalg.qr(rng.normal(size=(20, 3)))[0]
    maps = gaussian_filter(rng.normal(0, 1000, (3, 1, 64, 64)), (0, 0, 2, 2))
    noise = rng.normal(size=(20, 1, 64, 64)) * rng.uniform(5, 40, (20, 1, 1, 1))
    axes = leading_axes((np.tensordot(spectra, maps, 1) + noise).astype(np.float32), lag=1)
    assert axes.shape[1] <= 4
    assert np.linalg.svd(axes.T @ spectra, compute_uv=False).min() > 0.99


@pytest.mark.parametrize("way", ["neighbours", "sides", "axes"])
def test_a_flash_stays_in_its_frame(way, still):
    rows, columns = np.indices((48, 48)) - 24
    spot = 4 * SIGMA * np.exp(-(rows**2 + columns**2) / 12)
    dark, lit = with_noise(still), with_noise(still)
    lit[5, 0] += spot
    movie = Setting(alone, SIGMA, "T")
    before, after = (denoise_stack(each, Choice({way: 1}), movie) for each in (dark, lit))
    light = (after - before)[:, 0, spot > 1].sum(axis=1) / spot.sum()
    assert light[5] > 0.9
    assert max(light[4], light[6]) < 0.1


def test_flicker_is_kept_and_threads_change_nothing(still, rng):
    noisy = with_noise(still * rng.uniform(0.7, 1, (12, 1, 1, 1)))
    choice, results = Choice({"neighbours": 0.4, "sides": 0.4, "axes": 0.2}), []
    for jobs in 1, 2:
        with using_cores(jobs):
            results.append(denoise_stack(noisy, choice, WHITE))
    assert np.array_equal(*results)
    assert np.allclose(results[0].mean(axis=(1, 2, 3)), noisy.mean(axis=(1, 2, 3)), rtol=1e-4)


@settings(max_examples=6)
@given(
    st.tuples(st.integers(2, 11), st.sampled_from([1, 3]), st.integers(8, 19), st.integers(8, 19)),
    st.sampled_from([SIGMA, None]),
)
def test_a_flat_stack_of_any_shape_stays_flat(shape, sigma):
    volume, setting = np.full(shape, 80, np.float32), Setting(alone, sigma)
    volume.flags.writeable = False
    assert sum(choose([volume], setting).weights.values()) == pytest.approx(1, abs=0.01)
    result = denoise_stack(volume, Choice(dict.fromkeys(STRATEGIES, 1 / len(STRATEGIES))), setting)
    assert result.dtype == np.float32
    assert np.abs(result - 80).max() < 1


@given(st.tuples(*[st.integers(1, 3000)] * 3), st.sampled_from("ZTC"))
def test_samples_lie_within_the_stack(shape, axis):
    blocks = sample_blocks(shape, axis)
    assert 1 <= len(blocks) <= 8
    for block in blocks:
        assert all(0 <= span.start < span.stop <= n for span, n in zip(block, shape, strict=True))
        assert axis != "C" or block[0] == slice(0, shape[0])


def test_pages_far_apart_are_not_seen_from_the_side():
    assert "sides" in possible_strategies((16, 1, 48, 48), Setting(alone, SIGMA, spacing=2))
    assert "sides" not in possible_strategies((16, 1, 48, 48), Setting(alone, SIGMA, spacing=10))


def test_orth_gains_from_learning_cubes(balls):
    noisy, context = with_noise(balls), Context(SIGMA)
    params = resolved(
        orthogonal.OrthParams(train_patches=5000), orthogonal.ORTH.solvers["denoise"], context
    )
    learned, fixed = (
        psnr(
            orthogonal.denoise_volume(noisy, replace(params, iterations=count), context), balls, 255
        )
        for count in (10, 0)
    )
    pages = np.stack([orthogonal.quick_denoise(page, SIGMA, 0) for page in noisy])
    assert learned > fixed > psnr(pages, balls, 255) + 1
