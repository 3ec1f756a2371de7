import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import dictrestore
from dictrestore.imaging.metrics import psnr
from dictrestore.pipeline import tiles
from dictrestore.simulate.pages import printed_page


def lanczos(image, height, width):
    return np.asarray(Image.fromarray(image).resize((width, height), Image.Resampling.LANCZOS))


@given(st.integers(1, 30), st.integers(1, 30), st.floats(1.01, 8))
def test_any_factor_gives_the_nearest_size(height, width, scale):
    result = dictrestore.superres(np.full((height, width, 2), 90, np.uint8), scale, "bicubic")
    assert np.abs(np.subtract(result.shape[:2], [height * scale, width * scale])).max() <= 0.5
    assert (result == 90).all()


@pytest.mark.parametrize("size", [{"scale": 1.5}, {"scale": 6.3}, {"width": 97, "height": 230}])
def test_pixel_centres_line_up_across_tiles(size, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_SIDE", 40)
    rows, columns = np.indices((61, 70))
    result = dictrestore.superres(2.0 * rows + columns, data_range=255, **size)
    down, across = (
        (np.arange(new) + 0.5) * old / new - 0.5
        for old, new in zip(rows.shape, result.shape, strict=True)
    )
    inner = np.ix_((down > 6) & (down < 54), (across > 6) & (across < 63))
    error = (result - np.add.outer(2 * down, across))[inner]
    assert abs(error.mean()) < 0.05
    assert np.abs(error).max() < 0.4


def test_one_and_a_half_times_beats_lanczos(colour):
    clean = colour[:63, :78]
    small = np.asarray(Image.fromarray(clean).resize((52, 42), Image.Resampling.BICUBIC))
    ours = dictrestore.superres(small, 1.5)
    assert psnr(ours, clean, 255) > psnr(lanczos(small, 63, 78), clean, 255) + 0.5


@pytest.mark.parametrize(
    ("flags", "name", "size"),
    [
        ("--scale 3.0", "a.x3.png", (120, 90)),
        ("--scale 1.25", "a.x1.25.png", (50, 38)),
        ("--width 60", "a.w60.png", (60, 45)),
        ("--height 45", "a.h45.png", (60, 45)),
        ("--width 60 --height 90", "a.w60h90.png", (60, 90)),
    ],
)
def test_names_and_sizes(run, save, grey, flags, name, size):
    save("a.png", grey[:30, :40], dpi=(100, 100))
    result = run(f"superres . {flags}")
    with Image.open(name) as picture:
        assert picture.size == size
        assert picture.info["dpi"] == pytest.approx((2.5 * size[0], size[1] / 0.3), abs=0.1)
    assert ("stretched" in result.err) == (name == "a.w60h90.png")
    assert run(f"superres . {flags} --overwrite").out.count("->") == 1


def test_a_typed_size_replaces_the_configs_and_a_reference_is_scored(run, save, grey):
    save("a.png", lanczos(grey, 64, 75)), save("clean.png", grey)
    Path("c.yaml").write_text("scale: 4")
    line = "superres a.png --config c.yaml --width 112 --reference clean.png --report -"
    (result,) = json.loads(run(line).out)["results"]
    assert result["psnr"] > result["psnr_before"] > 25


@pytest.mark.parametrize("method", [None, "anchored"])
@pytest.mark.parametrize(
    ("dtype", "pedestal", "sky", "sun"), [(np.float32, 0, 0.5, 2e4), (np.uint16, 1000, 100, 6e4)]
)
def test_a_bright_source_does_not_ring(method, dtype, pedestal, sky, sun, rng):
    image = pedestal + sky * rng.uniform(0.9, 1.1, (48, 48))
    image[20:23, 30:33] = sun
    result = dictrestore.superres(image.astype(dtype), 2, method).astype(float) - pedestal
    assert result[42, 62] > 0.8 * sun
    result[38:48, 58:68] = sky
    assert 0.7 * sky < result.min() < result.max() < 1.5 * sky


def test_a_bright_source_leaves_no_speckle_around_it():
    image = np.tile(np.linspace(0.1, 1, 48) ** 2, (48, 1)) + 0.3 * (np.arange(48)[:, None] % 6 < 3)
    calm = dictrestore.superres(image, 2, "bicubic")
    image[20:28, 20:28] = 2e4
    error = dictrestore.superres(image, 2) - calm
    error[36:60, 36:60] = 0
    assert np.abs(error).max() < 0.06


def test_positive_data_stay_positive():
    image = np.zeros((24, 24), np.float32)
    image[8:12, 5:20] = 1
    assert dictrestore.superres(image, 3).min() == 0


@pytest.mark.filterwarnings("ignore:it looks like labels")
@pytest.mark.parametrize("scale", [2.5, 4])
def test_alpha_is_enlarged_as_well_as_grey_with_no_fringe_or_haze(scale):
    page = Image.fromarray(255 - printed_page(size=40)).crop((0, 0, 400, 200))
    clean = np.asarray(page.resize((int(100 * scale), int(50 * scale)), Image.Resampling.BICUBIC))
    alpha = np.asarray(page.resize((100, 50), Image.Resampling.BICUBIC))
    ink = np.array([240, 170, 40], np.uint8)
    large = dictrestore.superres(np.dstack([ink * (alpha[..., None] > 3), alpha]), scale)
    as_grey = dictrestore.superres(alpha, scale)
    assert psnr(large[..., 3], clean, 255) > psnr(as_grey, clean, 255) - 0.2
    assert (np.abs(large[..., :3] - ink.astype(int)) * large[..., 3:] / 255).max() < 4
    assert not large[: int(8 * scale), :, 3].any()
