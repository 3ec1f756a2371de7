import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import dictrestore
from dictrestore import InputError, UsageError
from dictrestore.core.resources import SAMPLES
from dictrestore.imaging.metrics import psnr
from dictrestore.pipeline import tiles
from dictrestore.pipeline.pictures import restore
from dictrestore.pipeline.request import Request
from dictrestore.pipeline.scaling import find_scaling
from dictrestore.tasks import DENOISE
from dictrestore.tasks.inpaint.task import mask_tiles
from dictrestore.tasks.planning import make_plan


@pytest.fixture(scope="module")
def camera():
    return np.asarray(Image.open(SAMPLES / "camera.png"))


@pytest.mark.parametrize("task", ["denoise", "orth", "inpaint", "superres"])
def test_tiles_leave_no_seams(task, camera, rng, monkeypatch):
    clean = camera[100:400, 120:420]
    noisy, mask = clean + rng.normal(0, 20, clean.shape), rng.random(clean.shape) < 0.5
    small = np.asarray(Image.fromarray(clean).resize((150, 150)))
    work = {
        "denoise": lambda: dictrestore.denoise(noisy, 20),
        "orth": lambda: dictrestore.denoise(noisy, 20, "orth"),
        "inpaint": lambda: dictrestore.inpaint(clean, mask, preset="fast"),
        "superres": lambda: dictrestore.superres(small, 2),
    }[task]
    whole = work()
    monkeypatch.setattr(tiles, "TILE_SIDE", 100 if task == "superres" else 150)
    tiled = work()
    assert psnr(tiled, clean, 255) == pytest.approx(psnr(whole, clean, 255), abs=0.05)
    seam = np.s_[147:153]
    assert psnr(tiled[seam], clean[seam], 255) > psnr(whole[seam], clean[seam], 255) - 0.3


@given(st.lists(st.tuples(*[st.integers(0, 699)] * 2, *[st.integers(1, 300)] * 2), max_size=6))
def test_mask_tiles_cover_each_masked_pixel_once(boxes):
    mask, covered = np.zeros((700, 700), bool), np.zeros((700, 700), int)
    for top, left, height, width in boxes:
        mask[top : top + height, left : left + width] = True
    for tile in mask_tiles(mask, 256, 16):
        covered[tile.core] += 1
        assert max(covered[tile.core].shape) <= 256
    assert (covered[mask] == 1).all()


def test_work_follows_a_thin_mask():
    mask = np.eye(4000, dtype=bool)
    assert sum(mask[tile.window].size for tile in mask_tiles(mask, 1024, 32)) < 0.1 * mask.size


@pytest.mark.filterwarnings("ignore:the mask looks inverted")
def test_a_hole_larger_than_a_tile_is_filled_from_its_rim(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_SIDE", 64)
    image, mask = np.full((200, 200), 90, np.uint8), np.ones((200, 200), bool)
    mask[:, :10] = False
    assert (dictrestore.inpaint(image * ~mask, mask, "orth", params={"iterations": 1}) == 90).all()


@pytest.mark.parametrize(("gain", "span"), [(257, 65535), (16, 4095), (1 / 255, 1), (1.0, 255)])
def test_usual_ranges_are_recognised_despite_hot_pixels(camera, gain, span):
    image = camera[..., None] * float(gain)
    image[5, 5] = 1e9
    assert find_scaling(image, None).span == span


def test_sigma_as_a_percentage_and_strength(noisy):
    result = restore(make_plan(Request(DENOISE, "dct", sigma="10%", strength=0.5)), noisy)
    assert result.sigma == pytest.approx(12.75)


@pytest.mark.parametrize("sigma", [10, 25, 50])
@pytest.mark.parametrize("method", ["dct", "nonlocal"])
def test_white_noise_is_estimated_within_10_percent(camera, method, sigma, rng):
    image = camera[:256, 100:356] + rng.normal(0, sigma, (256, 256))
    result = restore(make_plan(Request(DENOISE, method, "fast")), image)
    assert result.sigma_estimated
    assert result.sigma == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize("method", ["dct", "nonlocal"])
def test_borders_and_transparent_areas_do_not_lower_the_estimate(camera, method, rng):
    image, alpha = camera[:256, :256] + rng.normal(0, 12, (256, 256)), np.ones((256, 256))
    alpha[:, 110:] = 0
    for spoiled in (image * alpha, np.dstack([image, alpha])):
        result = restore(make_plan(Request(DENOISE, method, "fast")), spoiled)
        assert result.sigma == pytest.approx(12, rel=0.1)


@pytest.mark.parametrize("task", ["denoise", "inpaint", "superres"])
def test_hidden_colour_does_not_bleed(task, colour):
    alpha, mask = np.full(colour.shape[:2], 255, np.uint8), np.zeros(colour.shape[:2], bool)
    alpha[:, 40:], mask[20:30, 30:40] = 0, True
    results = []
    for hidden in (0, 255):
        image = np.dstack([np.where(alpha[..., None], colour, np.uint8(hidden)), alpha])
        results.append(
            getattr(dictrestore, task)(image, {"denoise": 10, "inpaint": mask, "superres": 2}[task])
        )
    visible = results[0][..., 3] > 0
    np.testing.assert_array_equal(results[0][visible], results[1][visible])
    if task == "superres":
        sharp = np.kron(alpha, np.ones((2, 2)))
        bicubic = Image.fromarray(alpha).resize((160, 128), Image.Resampling.BICUBIC)
        assert (
            np.abs(results[1][..., 3] - sharp).mean() < np.abs(np.asarray(bicubic) - sharp).mean()
        )
        np.testing.assert_array_equal(results[0][..., 3], results[1][..., 3])
    else:
        np.testing.assert_array_equal(results[1][~mask, 3], alpha[~mask])
        assert (results[1][~visible, :3] == 255).all()


@pytest.mark.parametrize(
    "dtype", ["u1", "i1", ">u2", "i2", "u4", "i8", "u8", "f2", "f4", "f8", "?"]
)
def test_every_type_comes_back(dtype, noisy):
    image = (noisy // 2).astype(dtype)[:40, :40]
    assert dictrestore.denoise(image, 5, "dct").dtype == image.dtype
    assert dictrestore.superres(image).dtype == image.dtype


def test_floats_are_not_clipped(rng):
    image = rng.random((40, 40))
    image[10:30, 10:30] += 5
    assert dictrestore.denoise(image, 0.1, data_range=1).max() > 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": -1}, "sigma must be"),
        ({"sigma": float("nan")}, "sigma must be"),
        ({"method": "ort"}, "did you mean 'orth'"),
        ({"method": "anchored"}, "cannot denoise"),
        ({"preset": "bset"}, "did you mean 'best'"),
        ({"params": {"patchsize": 8}}, "did you mean 'patch_size'"),
        ({"params": {"patch_size": 999}}, "999 for patch_size"),
        ({"method": "orth", "params": {"stride": 9}}, "stride 9"),
        ({"method": "ksvd", "params": {"atoms": 10**6}}, "atoms"),
        ({"method": "ksvd-multiscale", "params": {"patch_size": 9}}, "multiple of 2"),
        ({"data_range": 0}, "data range"),
        ({"jobs": 0}, "jobs"),
        ({"seed": -1}, "seed"),
        ({"model": "a.npz"}, "load_model"),
    ],
)
def test_wrong_options_are_named(grey, options, message):
    with pytest.raises(UsageError, match=message):
        dictrestore.denoise(grey, **options)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros(5), "shape"),
        (np.zeros((0, 5)), "shape"),
        (np.zeros((3, 50, 50)), "channels must come last"),
        (np.zeros((5, 5), complex), "complex"),
        (np.full((5, 5, 2), np.nan), "mask=~np.isfinite"),
    ],
)
def test_unusable_images_are_refused(image, message):
    with pytest.raises(InputError, match=message):
        dictrestore.denoise(image)


def test_a_no_data_marker_is_refused_unless_masked(grey):
    image = grey.astype(np.float32)
    image[5, 5] = -3e38
    with pytest.raises(InputError, match="far outside"):
        dictrestore.denoise(image)
    assert dictrestore.inpaint(image, image < 0).min() >= 0


def test_a_model_dictates_its_method_and_size(grey):
    model = dictrestore.learn(grey, "ksvd", params={"patch_size": 4, "atoms": 20, "iterations": 1})
    assert (
        restore(make_plan(Request(DENOISE, "ksvd-pdas", model=model)), grey).params["atoms"] == 20
    )
    with pytest.raises(UsageError, match="cannot use a model"):
        dictrestore.denoise(grey, method="orth", model=model)
    with pytest.raises(UsageError, match="learned with 4"):
        dictrestore.denoise(grey, model=model, params={"patch_size": 8})
