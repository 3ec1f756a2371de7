import numpy as np
import pytest
from PIL import Image

from dictrestore.files.images import read_picture
from dictrestore.files.picture import plain_page
from dictrestore.pipeline.request import Request
from dictrestore.tasks import INPAINT
from dictrestore.tasks.inpaint.mask_rules import ruled_mask
from dictrestore.tasks.inpaint.masks import read_painting

MASK = np.zeros((96, 112), bool)
MASK[11:21, 13:60] = MASK[40:90, 70:73] = True
WHITE = MASK * np.uint8(255)
BLACK = np.zeros_like(WHITE)


def by_rule(pixels, rule):
    return ruled_mask(plain_page(pixels), Request(INPAINT, mask_from=rule))[0]


KINDS = {
    "ones.png": Image.fromarray(MASK.astype(np.uint8)),
    "white.png": Image.fromarray(WHITE),
    "bits.png": Image.fromarray(MASK),
    "bits.tif": Image.fromarray(MASK),
    "deep.png": Image.fromarray(MASK * np.uint16(65535)),
    "deep-ones.png": Image.fromarray(MASK.astype(np.uint16)),
    "float.tif": Image.fromarray(MASK.astype(np.float32)),
    "palette.png": Image.fromarray(WHITE).convert("RGB").quantize(2),
    "red.png": Image.fromarray(np.dstack([WHITE, BLACK, BLACK])),
    "smudged.jpg": Image.fromarray(WHITE),
    "ones.webp": Image.fromarray(MASK.astype(np.uint8)),
    "opaque.png": Image.fromarray(WHITE).convert("RGBA"),
    "black-strokes.png": Image.fromarray(np.dstack([~WHITE] * 3 + [WHITE])),
    "faint-strokes.png": Image.fromarray(np.dstack([WHITE, BLACK, BLACK, WHITE // 3])),
}


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_mask_reads_the_same(tmp_path, name):
    KINDS[name].save(tmp_path / name, lossless=True)
    page = read_picture(tmp_path / name).pages[0]
    np.testing.assert_array_equal(read_painting(page).marked, MASK)


@pytest.mark.parametrize(
    ("rule", "pixels"),
    [
        ("nan", np.where(MASK, np.nan, 1)),
        ("alpha", np.dstack([BLACK, ~WHITE])),
        ("#FF00ff", np.dstack([WHITE, BLACK, ~BLACK])),
        ("#ff00ff", np.dstack([WHITE, BLACK, ~BLACK]) * np.uint16(257)),
        ("#ffffff", WHITE),
    ],
)
def test_masks_taken_from_the_image(rule, pixels):
    np.testing.assert_array_equal(by_rule(pixels, rule), MASK)


def test_a_hole_in_the_alpha_comes_back_opaque(run, save, grey):
    save("a.png", np.dstack([grey * ~MASK, ~WHITE]))
    assert f"{MASK.mean() * 100:.3g}% filled" in run("inpaint a.png --mask-from alpha").out
    result = np.asarray(Image.open("a.inpainted.png"), int)
    assert (result[..., 1] == 255).all()
    assert np.abs(result[..., 0] - grey)[MASK].mean() < 25


def test_empty_full_inverted_and_misfitting_masks(run, save, grey):
    save("a.png", grey), save("empty.png", BLACK), save("small.png", WHITE[1:])
    empty = run("inpaint a.png --mask empty.png -o b.png")
    assert (empty.status, "warning: a.png: the mask is empty" in empty.err) == (0, True)
    full = run("inpaint a.png --mask empty.png --invert-mask")
    assert (full.status, "--invert-mask" in full.err) == (1, True)
    small = run("inpaint a.png --mask small.png")
    assert small.status == 1
    assert "small.png is 112x95, but the image is 112x96" in small.err


@pytest.mark.parametrize(("dtype", "white"), [("u2", 65535), ("f4", 1), ("f8", 1)])
@pytest.mark.parametrize("level", [0, 0x80])
def test_a_colour_means_exactly_that_at_any_depth(dtype, white, level):
    pixels = ((level * 257 + ~MASK) / 65535 * white + 0.5 * (white > 1)).astype(dtype)
    rule = "#" + f"{level:02x}" * 3
    np.testing.assert_array_equal(by_rule(pixels, rule), MASK)
