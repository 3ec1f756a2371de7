"""Masks as people make them: soft, too tight, inverted, erased or empty."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import binary_dilation, gaussian_filter

import dictrestore
from dictrestore.core.errors import DictrestoreError
from dictrestore.files.images import read_picture
from dictrestore.files.picture import plain_page
from dictrestore.tasks.inpaint.masks import painted_mask

ROWS, COLUMNS = np.indices((96, 112))
STROKE = (abs(ROWS - COLUMNS / 2 - 20) < 2.5) & (COLUMNS > 8) & (COLUMNS < 100)
HOLE = np.hypot(ROWS - 40, COLUMNS - 50) < 9
SOFT = gaussian_filter(STROKE * 1.0, 1.2)
FULL = np.full(HOLE.shape, 255, np.uint8)
QUICK = "--preset fast"


def white(mask):
    return (mask * 255).astype(np.uint8)


def read(picture, painted, grow=0, invert_mask=False):
    """The mask, and its warning as Python would spell it."""
    mask, doubt = painted_mask(plain_page(picture), plain_page(painted), invert_mask, grow)
    return mask, str(DictrestoreError(doubt or ""))


def test_a_soft_brush_is_warned_of_and_growing_removes_its_ghost(run, save, grey):
    save("a.png", (grey + SOFT * (255 - grey)).astype(np.uint8)), save("m.png", white(SOFT))
    plain = run(f"inpaint a.png --mask m.png -o plain.png {QUICK}")
    assert "soft edge" in plain.err
    assert not run(f"inpaint a.png --mask m.png -o wide.png {QUICK}", *plain.err.split()[-2:]).err
    errors = [(np.asarray(Image.open(f"{n}.png"), float) - grey).std() for n in ("plain", "wide")]
    assert errors[1] < errors[0] / 2


def test_soft_edges_of_layers_and_of_inverted_masks(grey):
    assert "soft edge" in read(grey, np.dstack([FULL, white(SOFT)]))[1]
    assert "soft edge" in read(grey, ~white(SOFT), invert_mask=True)[1]


@pytest.mark.parametrize("damage", [0, 255])
@pytest.mark.parametrize("spill", [1, 3])
def test_damage_beyond_a_hard_mask_is_warned_of(grey, damage, spill):
    picture = np.where(binary_dilation(STROKE, iterations=spill), damage, grey // 2 + 64)
    assert f"like the damage, so a ghost may remain; try `grow={spill}`" in read(picture, STROKE)[1]
    assert not read(picture, STROKE, grow=spill)[1]


@pytest.mark.parametrize("mask", [STROKE, HOLE, ROWS % 9 == 0, ROWS % 8 > 0])
def test_sound_masks_get_no_warning(grey, mask, save):
    smudged = read_picture(save("m.jpg", white(mask), quality=75)).pages[0].pixels
    for picture in (grey, np.where(mask, 255, grey), np.where(mask, 0, grey)):
        for painted in (mask, mask.astype(np.uint8), white(mask), smudged):
            found, doubt = read(picture, painted)
            assert (doubt, (found == mask).all()) == ("", True)


@pytest.mark.parametrize("share", [0.05, 0.5, 0.9, 0.99])
def test_randomly_missing_pixels_are_ordinary(grey, rng, share):
    mask = rng.random(grey.shape) < share
    for painted in (white(mask), mask.astype(np.uint8), np.dstack([FULL, white(mask)])):
        found, doubt = read(grey * ~mask, painted)
        assert (doubt, (found == mask).all()) == ("", True)


@pytest.mark.parametrize("shape", [HOLE, STROKE, ROWS == COLUMNS, (ROWS < 2) & (COLUMNS < 2)])
def test_an_inverted_mask_is_obeyed_with_a_warning(grey, shape):
    mask, doubt = read(grey, white(~shape))
    np.testing.assert_array_equal(mask, ~shape)
    assert f"fills {min(100 * mask.mean(), 99.9):.3g}%" in doubt
    assert "give `invert_mask`" in doubt
    assert "leave out `invert_mask`" in read(grey, white(shape), invert_mask=True)[1]
    assert not read(grey, white(~shape), invert_mask=True)[1]


@pytest.mark.parametrize("shape", [HOLE, STROKE])
@pytest.mark.parametrize("sheet", ["white", "black", "picture"])
def test_an_erased_mask_means_its_holes(grey, shape, sheet):
    painted = np.dstack([{"white": FULL, "black": ~FULL, "picture": grey}[sheet], white(~shape)])
    for invert in (False, True):
        mask, doubt = read(grey, painted, invert_mask=invert)
        np.testing.assert_array_equal(mask, shape)
        assert ("erased" in doubt) != invert


def test_strokes_on_black_outrank_a_transparent_corner(grey):
    mask, doubt = read(grey, np.dstack([white(HOLE), white(ROWS + COLUMNS > 20)]))
    assert (doubt, (mask == HOLE).all()) == ("", True)


@pytest.mark.parametrize(("dtype", "step"), [("u1", 1), ("u2", 1), ("u2", 257), ("f4", 1 / 255)])
@pytest.mark.parametrize("top", [2, 3, 12])
def test_faint_noise_is_an_empty_mask(grey, rng, dtype, step, top):
    noise = (rng.integers(0, top + 1, grey.shape) * step).astype(dtype)
    mask, doubt = read(grey, noise)
    assert ("only faint noise" in doubt, mask.any()) == (True, False)
    mask, doubt = read(grey, np.where(HOLE, 200 * step, noise).astype(dtype))
    assert (doubt, (mask == HOLE).all()) == ("", True)


def test_blurred_noise_and_a_photograph_are_not_obeyed_silently(grey, rng):
    blurred = gaussian_filter(rng.normal(2, 5, grey.shape), 2).clip(0).astype(np.uint8)
    assert "nearly black" in read(grey, blurred)[1]
    assert "largely grey" in read(grey, grey)[1]


def test_python_warns_too_and_grows(grey, rng):
    with pytest.warns(UserWarning, match="inverted.*~mask"):
        dictrestore.inpaint(grey[:48, :64], ~HOLE[:48, :64], preset="fast")
    with pytest.warns(UserWarning, match="faint noise"):
        dictrestore.inpaint(grey[:32, :32], rng.integers(0, 4, (32, 32)), preset="fast")
    spoilt = np.where(binary_dilation(HOLE), 255, 80).astype(np.uint8)
    with warnings.catch_warnings(action="error"):
        assert (dictrestore.inpaint(spoilt, HOLE, grow=1, preset="fast") == 80).all()
    for wrong in (-1, 1.5, True, "2"):
        with pytest.raises(dictrestore.UsageError, match="grow"):
            dictrestore.inpaint(grey, HOLE, grow=wrong)
    with pytest.raises(dictrestore.InputError, match="grow"):
        dictrestore.inpaint(grey, HOLE, grow=10**9)


def test_the_saved_mask_repeats_the_result(run, save, grey):
    save("in/a.png", grey), save("in/b.jpg", grey), save("m.png", ~white(STROKE))
    Path("c.yaml").write_text("grow: 1\npreset: fast")
    first = "inpaint in --mask m.png --invert-mask --config c.yaml -o one --save-mask"
    assert "must be a folder" in run(first, "used.png").err
    assert run(first, "used").status == 0
    expected = white(binary_dilation(STROKE, np.ones((3, 3))))
    np.testing.assert_array_equal(Image.open("used/b.png"), expected)
    assert run(f"inpaint in --mask used -o two {QUICK}").status == 0
    assert Path("one/a.png").read_bytes() == Path("two/a.png").read_bytes()


@pytest.mark.parametrize("name", ["a.png", "m.png", "r.png", "c.png", "out.png", "link.png", "./"])
def test_a_saved_mask_replaces_nothing_that_the_call_needs(run, save, grey, name):
    save("a.png", grey), save("r.png", grey), save("m.png", white(HOLE))
    Path("c.png").write_text("grow: 1"), Path("link.png").symlink_to("m.png")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    line = "inpaint a.png --mask m.png --reference r.png --config c.png -o out.png --overwrite"
    result = run(line, "--save-mask", name)
    assert (result.status, "would replace" in result.err) == (2, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_names_that_cannot_take_the_mask(run, save, grey):
    save("m.png", white(HOLE)), save("old.png", grey)
    tifffile.imwrite("a.tif", np.stack([grey, grey]), imagej=True)
    tifffile.imwrite("two.tif", white(np.stack([HOLE, STROKE])), imagej=True)
    for name, cause in [("old.png", "exists"), ("m.jpg", "smudge"), ("-", "stdout")]:
        result = run("inpaint a.tif --mask m.png --save-mask", name)
        assert (result.status, cause in result.err) == (2, True)
    assert "use .tif" in run("inpaint a.tif --mask two.tif --save-mask new.png").err
    assert run(f"inpaint a.tif --mask two.tif --save-mask new.tif {QUICK}").status == 0
    assert [page.pixels.sum() // 255 for page in read_picture(Path("new.tif")).pages] == [
        HOLE.sum(),
        STROKE.sum(),
    ]


def test_growing_reaches_beyond_missing_data(run):
    heights = np.where(HOLE, np.nan, np.where(binary_dilation(HOLE), 0.9, 0.5)).astype("f4")
    tifffile.imwrite("a.tif", heights)
    assert not run(f"inpaint a.tif --mask-from nodata --grow 1 -o b.tif {QUICK}").err
    np.testing.assert_allclose(tifffile.imread("b.tif"), 0.5, atol=1e-3)
