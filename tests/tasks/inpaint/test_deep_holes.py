"""Masks that cover nearly everything."""

import numpy as np
import pytest

import dictrestore
from dictrestore.pipeline import tiles
from dictrestore.pipeline.source import make_source
from dictrestore.tasks.inpaint.task import mask_tiles, with_deep_holes_shaded, with_known_pixels


@pytest.mark.parametrize("kind", ["scattered", "one patch", "one pixel"])
def test_tiles_stay_small_and_see_data(rng, kind):
    mask = np.ones((2400, 2600), bool)
    if kind == "scattered":
        mask = rng.random(mask.shape, np.float32) < 0.998
    else:
        side = 90 if kind == "one patch" else 1
        mask[300 : 300 + side, 2000 : 2000 + side] = False
    source = with_deep_holes_shaded(make_source(np.uint8(70) * ~mask, mask, None, None))
    assert (source.pixels[~source.mask] == 70).all()
    for tile in mask_tiles(source.mask, tiles.TILE_SIDE, 32):
        window = source.unknown[with_known_pixels(tile, source.unknown).window]
        assert max(window.shape) < 1200
        assert not window.all()


def test_a_void_is_shaded_from_data_alone():
    ramp = np.tile(np.linspace(100, 900, 500, dtype=np.float32), (403, 1))
    mask = np.pad(np.ones((403, 440), bool), [(0, 0), (30, 30)])
    image = np.dstack([ramp, -ramp, ramp * 0 + 5, ramp * 0 + 1])
    image[mask], image[:50, :20, 1] = np.nan, -9999
    source = with_deep_holes_shaded(make_source(image, mask, True, None, -9999))
    deep = mask & ~source.mask
    assert deep[:, 250].all()
    assert not deep[:, :150].any()
    np.testing.assert_array_equal(source.pixels[~deep], image[~deep])
    np.testing.assert_allclose(source.pixels[deep, 0], ramp[deep], atol=25)
    np.testing.assert_allclose(source.pixels[deep, 1], -ramp[deep], atol=25)
    np.testing.assert_allclose(source.pixels[deep, 2:] / [5, 1], 1, atol=1e-3)


@pytest.mark.filterwarnings("ignore:the mask looks inverted")
@pytest.mark.parametrize("sigma", [None, 5])
def test_a_long_way_from_data_is_filled_across_transparency(monkeypatch, sigma):
    monkeypatch.setattr(tiles, "TILE_SIDE", 256)
    image, mask = np.zeros((24, 1600, 2), np.uint8), np.zeros((24, 1600), bool)
    image[:, :30], mask[:, 30:400], mask[8:14, 1580:1590] = (90, 255), True, True
    result = dictrestore.inpaint(image, mask, sigma=sigma, preset="fast")
    np.testing.assert_allclose(result[mask, 0], 90, atol=1)
    assert not result[:, 400:1500].any()


@pytest.mark.parametrize(("height", "warns"), [(30, False), (48, True)])
def test_a_hole_too_large_to_fill_believably_is_named(grey, recwarn, height, warns):
    mask = np.zeros(grey.shape, bool)
    mask[25 : 25 + height, 27:77] = True
    dictrestore.inpaint(grey, mask, preset="fast")
    assert any("too large to fill" in str(each.message) for each in recwarn) == warns
