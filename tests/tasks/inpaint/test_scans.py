"""Masks that are found: dust from the picture, dirt from infrared, and holes in alpha."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import dictrestore
from dictrestore import InputError, RestorationWarning
from dictrestore.core.resources import SAMPLES
from dictrestore.imaging.metrics import psnr
from dictrestore.pipeline import tiles
from dictrestore.pipeline.source import make_source
from dictrestore.simulate.blemishes import blemished
from dictrestore.simulate.dust import scanned_with_infrared
from dictrestore.simulate.pages import printed_page
from dictrestore.tasks.inpaint.dust import find_dust
from dictrestore.tasks.inpaint.infrared import infrared_dirt

CAT = np.asarray(Image.open(SAMPLES / "chelsea.png"))
CLEAN = CAT[70:230, 120:312]
DIRTY = blemished(CLEAN, np.random.default_rng(0))[0].round().astype(np.uint8)


def gain(result, damaged, clean=CLEAN):
    return psnr(result, clean, 255) - psnr(damaged, clean, 255)


def dust(picture, sensitivity=0.5, **options):
    source = make_source(picture, None, None, None, **options)
    return find_dust(source, sensitivity)


@pytest.mark.parametrize("channels", [np.s_[:], 1], ids=["colour", "grey"])
def test_dirt_of_shapes_that_were_not_trained_on_is_removed(channels):
    result = dictrestore.inpaint(DIRTY[..., channels], mask_from="dust", preset="fast")
    assert gain(result, DIRTY[..., channels], CLEAN[..., channels]) > 8


def test_a_clean_cat_is_spared():
    assert dust(CAT).mean() < 0.002


@pytest.mark.parametrize("lines", [[0, 2, 3, 5], [1, 4]])
def test_clean_print_is_spared(lines):
    page = np.asarray(Image.fromarray(printed_page()).reduce(2))
    rows = np.concatenate([np.arange(27) + 16 + 27 * line for line in lines])
    assert dust(page)[rows].sum() < 0.01 * np.sum(page[rows] < 128)


def test_more_sensitivity_finds_more():
    low, usual, high = (dust(DIRTY, each) for each in (0.1, 0.5, 0.9))
    assert 0 < low.sum() < usual.sum() < high.sum()


def test_dust_is_found_alike_at_any_depth_and_in_tiles(monkeypatch):
    whole = dust(DIRTY)
    np.testing.assert_array_equal(dust(DIRTY * np.uint16(257)), whole)
    monkeypatch.setattr(tiles, "TILE_SIDE", 96)
    assert np.sum(dust(DIRTY) != whole) < 0.15 * whole.sum()


def test_pixels_without_data_are_not_dust():
    picture = DIRTY.astype(np.float32)
    picture[40:43, 20:90] = np.nan
    assert not dust(picture)[40:43, 20:90].any()


@pytest.mark.parametrize("rule", ["dust", "infrared"])
@pytest.mark.parametrize("shape", [(1, 1, 4), (2, 50, 2), (60, 60, 4)])
def test_a_flat_picture_has_no_dirt(rule, shape):
    picture = np.full(shape, 200, np.uint8)
    with pytest.warns(RestorationWarning, match="no dirt was found"):
        result = dictrestore.inpaint(picture, mask_from=rule, alpha=True)
    np.testing.assert_array_equal(result, picture)


def test_the_saved_mask_and_python_give_what_the_shell_did(run, save):
    save("a.png", DIRTY)
    assert run("inpaint a.png --mask-from dust --save-mask m.png --preset fast").status == 0
    assert run("inpaint a.png --mask m.png -o b.png --preset fast").status == 0
    first = np.asarray(Image.open("a.inpainted.png"))
    np.testing.assert_array_equal(Image.open("b.png"), first)
    np.testing.assert_array_equal(
        dictrestore.inpaint(DIRTY, mask_from="dust", preset="fast"), first
    )


@pytest.mark.parametrize("negative", [False, True])
@pytest.mark.parametrize("extra", ["unassalpha", "unspecified"])
def test_infrared_finds_dirt_and_is_kept(negative, extra, run):
    scan = scanned_with_infrared(CLEAN.astype(np.float32), np.random.default_rng(3), negative)
    scan = (257 * scan).astype(np.uint16)
    scan[0, 0, 3] = 0
    tifffile.imwrite("a.tif", scan, photometric="rgb", extrasamples=[extra])
    assert run("inpaint a.tif --mask-from infrared --preset fast").status == 0
    result = tifffile.imread("a.inpainted.tif")
    np.testing.assert_array_equal(result[..., 3], scan[..., 3])
    assert gain(result[..., :3] / 257, scan[..., :3] / 257) > 8


def test_dyes_an_uneven_lamp_and_the_holder_are_not_dirt(rng):
    lamp = np.linspace(0.7, 1, CAT.shape[1])
    scan = np.dstack([CAT, 200 * lamp * (CAT[..., 0] / 255 + 0.03) ** 0.3])
    scan[:, :60] = 1
    assert (
        infrared_dirt(scan[..., :3], scan[..., 3] + rng.normal(0, 1, CAT.shape[:2]))[0].mean()
        < 0.004
    )


@pytest.mark.parametrize("scan", [CLEAN, CLEAN[..., [1, 1, 1, 1]]], ids=["none", "silver"])
def test_infrared_that_cannot_serve_is_refused(scan):
    with pytest.raises(InputError, match="dust"):
        dictrestore.inpaint(scan, mask_from="infrared")


@pytest.mark.parametrize("kind", ["infrared", "one opaque pixel", "small logo"])
def test_alpha_never_fills_nearly_everything(kind, run, save, rng):
    alpha = rng.integers(190, 210, CLEAN.shape[:2], np.uint8)
    if kind != "infrared":
        alpha[:] = 0
        alpha[50 : 51 if kind == "one opaque pixel" else 90, 50:90] = 255
    save("a.png", np.dstack([CLEAN, alpha]))
    refused = run("inpaint a.png --mask-from alpha")
    assert (refused.status, "--mask-from infrared" in refused.err) == (1, True)
    assert not Path("a.inpainted.png").exists()


def test_alpha_still_fills_between_scattered_pixels(grey, rng):
    alpha = np.uint8(255) * (rng.random(grey.shape) < 0.07)
    result = dictrestore.inpaint(np.dstack([grey] * 3 + [alpha]), mask_from="alpha", preset="fast")
    assert (result[..., 3] == 255).all()
