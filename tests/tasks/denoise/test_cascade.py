from functools import partial

import numpy as np
import pytest

import dictrestore
from dictrestore import contract
from dictrestore.core.resources import MODELS
from dictrestore.imaging.metrics import psnr
from dictrestore.pipeline import tiles


def test_the_fast_preset_is_the_cascade_alone_and_the_default_adds_to_it(grey, rng):
    noisy = grey + rng.normal(0, 25, grey.shape)
    fast = dictrestore.denoise(noisy, 25, preset="fast")
    np.testing.assert_array_equal(fast, dictrestore.denoise(noisy, 25, "cascade"))
    assert psnr(dictrestore.denoise(noisy, 25), grey, 255) > psnr(fast, grey, 255)


def test_groups_recover_repeated_texture_that_the_cascade_loses(rng):
    clean = np.tile(rng.uniform(90, 170, (5, 7)), (20, 14))
    noisy = clean + rng.normal(0, 20, clean.shape)
    fast, default = (dictrestore.denoise(noisy, 20, preset=each) for each in ("fast", "default"))
    assert psnr(default, clean, 255) > psnr(fast, clean, 255) + 2


def test_tiles_leave_no_seams(grey, rng, monkeypatch):
    clean = np.tile(grey, (2, 2))
    noisy = clean + rng.normal(0, 25, clean.shape)
    whole = dictrestore.denoise(noisy, 25, "cascade")
    monkeypatch.setattr(tiles, "TILE_SIDE", 112)
    tiled = dictrestore.denoise(noisy, 25, "cascade")
    assert 0 < np.abs(tiled - whole).max() < 0.04 * 25


@pytest.mark.parametrize("preset", ["fast", "default"])
@pytest.mark.parametrize("peak", [3e2, 1e4, 1e6])
def test_bright_sources_keep_their_light_and_spoil_nothing(peak, preset, rng):
    rows, columns = np.indices((96, 96))
    clean = 50 + peak * np.exp(-((rows - 40) ** 2 + (columns - 50) ** 2) / 6)
    noisy = clean + rng.normal(0, 1, clean.shape)
    error = dictrestore.denoise(noisy, 1, preset=preset, data_range=255) - clean
    assert error.std() < 1.05
    assert np.abs(error).max() < 7
    assert abs(error[34:47, 44:57].mean()) < 0.5


def test_shipped_cascades_are_under_2_mb():
    sizes = [path.stat().st_size for path in MODELS.glob("cascade*.npz")]
    assert 0 < max(sizes) < 2e6


def test_one_grey_pass_alone_takes_the_short_cascade_and_more_take_larger_ones(grey, rng):
    noisy = grey + rng.normal(0, 25, grey.shape)
    for passes, name in (1, "cascade-short"), (2, "cascade"), (3, "cascade-large-grey"):
        run = partial(dictrestore.denoise, noisy, 25, "cascade", params={"passes": passes})
        np.testing.assert_array_equal(
            run(), run(model=dictrestore.load_model(MODELS / f"{name}.npz"))
        )


def test_fast_colour_takes_the_short_cascade_only_on_a_large_picture(colour, rng, monkeypatch):
    noisy = colour + rng.normal(0, 25, colour.shape)
    for largest, name in (10**6, "cascade"), (100, "cascade-short"):
        monkeypatch.setattr(contract, "_LARGE_PIXELS", largest)
        result = dictrestore.denoise(noisy, 25, preset="fast")
        model = dictrestore.load_model(MODELS / f"{name}.npz")
        np.testing.assert_array_equal(result, dictrestore.denoise(noisy, 25, model=model))
        assert psnr(result, colour, 255) > psnr(noisy, colour, 255) + 7
