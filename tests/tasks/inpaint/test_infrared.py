"""A film scanner's infrared: however the file stores it, and whatever the dyes leak into it."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import dictrestore
from dictrestore.core.resources import SAMPLES
from dictrestore.tasks.inpaint.infrared import infrared_dirt

FILM = 0.05 + 0.9 * np.asarray(Image.open(SAMPLES / "chelsea.png"))[70:198, 120:280] / 255
SPECKS = np.zeros(FILM.shape[:2], bool)
SPECKS[12::33, 15::41] = True
SPECKS = ndimage.binary_dilation(SPECKS, iterations=2)
FAR = ~ndimage.binary_dilation(SPECKS, iterations=3)


def scan(film=FILM, leak=0.0, blur=0.0, shift=(0, 0)):
    """Return a 16-bit RGB scan of `film` under `SPECKS`, with infrared as a fourth channel."""
    dyes = ndimage.shift(ndimage.gaussian_filter(film[..., 0] ** leak, blur), shift, mode="nearest")
    infrared = 0.6 * dyes + np.random.default_rng(0).normal(0, 0.003, dyes.shape)
    return (65535 * np.dstack([film, infrared]) * (1 - 0.7 * SPECKS[..., None])).astype(np.uint16)


def write_as_silverfast(path, pixels, flag=4):
    with tifffile.TiffWriter(path) as file:
        file.write(pixels[..., :3], metadata=None)
        file.write(pixels[::4, ::4, :3], subfiletype=1, metadata=None)
        file.write(pixels[..., 3], metadata=None, extratags=[(253, "I", 1, flag, True)])
    # tifffile writes only 1-bit masks, so the flag goes in under a spare code.
    with open(path, "r+b") as stream:  # noqa: PTH123
        stream.seek(stream.read().rindex(b"\xfd\0\4\0\1\0\0\0"))
        stream.write(b"\xfe")


def assert_mended(result, before, film=FILM):
    np.testing.assert_array_equal(result[FAR], before[FAR])
    errors = [abs(each[SPECKS, :3] / 65535 - film[SPECKS]).mean() for each in (result, before)]
    assert errors[0] < errors[1] / 5


@pytest.mark.parametrize(("blur", "shift"), [(0, (0, 0)), (2, (0, 0)), (1, (1, -1))])
@pytest.mark.parametrize("inverted", [False, True])
def test_a_soft_or_shifted_ghost_of_the_picture_is_not_dirt(blur, shift, inverted):
    film = FILM.copy()
    film[:, 70:74] = film[60:63] = 0.03  # thin, dense lines look most like dirt
    pixels = scan(film, 0.2, blur, shift)
    found, _ = infrared_dirt(~pixels[..., :3] if inverted else pixels[..., :3], pixels[..., 3])
    assert found[SPECKS].all()
    assert found[FAR].mean() < 0.002


@pytest.mark.parametrize("flag", [4, 0], ids=["as a mask", "as a plain page"])
def test_infrared_on_a_further_page_finds_dirt_and_is_kept(run, flag):
    write_as_silverfast("a.tif", pixels := scan(), flag)
    assert run("inpaint a.tif --mask-from infrared --preset fast -o b.tif").status == 0
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[1].subfiletype == flag
        result = np.dstack([page.asarray() for page in file.pages])
    assert_mended(result, pixels)
    np.testing.assert_array_equal(result[..., 3], pixels[..., 3])
    same = dictrestore.inpaint(dictrestore.read("b.tif"), mask_from="infrared", preset="fast")
    assert len(same.pages) == 1 + (flag == 0)


def test_an_infrared_page_is_kept_enlarged_or_named(run):
    write_as_silverfast("a.tif", pixels := scan()[:32, :32])
    run("denoise a.tif --sigma 500 --preset fast -o b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif", key=1), pixels[..., 3])
    run("superres a.tif --method bicubic -o c.tif")
    np.testing.assert_array_equal(tifffile.imread("c.tif", key=1)[::2, ::2], pixels[..., 3])
    assert "infrared page" in run("denoise a.tif --sigma 0 -o d.png").err


@pytest.mark.parametrize("film", [FILM, FILM / 2], ids=["brighter", "darker than its infrared"])
def test_infrared_labelled_as_associated_alpha_leaves_clean_pixels(run, film):
    tifffile.imwrite("a.tif", pixels := scan(film), photometric="rgb", extrasamples=["assocalpha"])
    assert run("inpaint a.tif --mask-from infrared --preset fast -o b.tif").status == 0
    assert_mended(tifffile.imread("b.tif"), pixels, film)
    run("denoise a.tif --sigma 1 --preset fast -o c.tif")
    assert abs(tifffile.imread("c.tif").astype(int) - pixels).max() < 50


@pytest.mark.parametrize("border", [0, np.nan])
def test_a_border_is_not_dirt(border):
    pixels = (scan(leak=0.1) / 65535).astype(np.float32)
    padded = np.pad(pixels, ((4, 4), (4, 4), (0, 0)), constant_values=border)
    result = dictrestore.inpaint(padded, mask_from="infrared", preset="fast", axes="YXS")
    np.testing.assert_array_equal(result[:4], padded[:4])
    assert_mended(65535 * result[4:-4, 4:-4], 65535 * pixels)
