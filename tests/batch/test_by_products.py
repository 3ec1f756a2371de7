"""The mask, the PSF and the residual that a command can save."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import dictrestore
from dictrestore.core import deferred

DCT = "--method dct --sigma 15"


def pixels(name):
    return np.asarray(Image.open(name), float)


def test_the_residual_of_each_file_in_a_folder_is_input_minus_output(run, save, noisy, colour):
    save("in/a.png", noisy), save("in/b.png", np.dstack([colour, colour[..., 0]]))
    for _ in range(2):  # residuals among the inputs are not restored in turn
        assert run(f"denoise in -o out --save-residual in/left -r --overwrite {DCT}").status == 0
    assert sorted(each.name for each in Path("out").iterdir()) == ["a.png", "b.png"]
    for name in "ab":
        residual = tifffile.imread(f"in/left/{name}.tif")
        assert (residual.dtype, residual.min() < 0) == (np.float32, True)
        np.testing.assert_array_equal(
            residual, pixels(f"in/{name}.png") - pixels(f"out/{name}.png")
        )


def test_the_residual_keeps_axes_and_spacing_and_has_nan_for_no_data(run, rng):
    stack = rng.normal(1000, 50, (3, 2, 32, 40)).astype(np.uint16)
    stack[1, 0, :4] = 7
    metadata = {"axes": "ZCYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(10, 10), metadata=metadata)
    line = "denoise a.tif -o b.tif --save-residual r.tif --method dct --nodata 7 --depth float"
    assert run(line).status == 0
    before, residual = dictrestore.read("a.tif"), dictrestore.read("r.tif")
    assert (residual.axes, residual.spacing, residual.unit) == ("ZCYX", before.spacing, before.unit)
    expected = np.where(stack == 7, np.nan, stack - tifffile.imread("b.tif"))
    np.testing.assert_array_equal(residual.pixels, expected)


def test_the_residual_is_stored_plainly_though_the_input_is_inverted(run, noisy):
    tifffile.imwrite("a.tif", 255 - noisy, photometric="miniswhite")
    assert run(f"denoise a.tif -o b.png --save-residual r.tif {DCT}").status == 0
    np.testing.assert_array_equal(tifffile.imread("r.tif"), noisy - pixels("b.png"))


def test_the_residual_of_a_long_stack_is_never_in_memory_whole(run, rng, monkeypatch):
    stack = rng.integers(0, 255, (40, 256, 256), np.uint8)
    tifffile.imwrite("a.tif", stack, imagej=True)
    monkeypatch.setattr(deferred, "_BYTES_IN_MEMORY", 1)
    line = "denoise a.tif --method dct --sigma 0 --jobs 1 --overwrite"
    peaks = []
    for more in "", "--save-residual r.tif":
        tracemalloc.start()
        assert run(f"{line} {more}").status == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 2 * stack.size  # half of the residual
    assert tifffile.imread("r.tif").shape == stack.shape


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--save-residual r.png", "end its name in .tif"),
        ("--save-residual a.tif --overwrite", "would replace"),
        ("--save-residual out/ -o out/", "would replace"),
        ("--save-residual r.tif", "already exists"),
    ],
)
def test_a_residual_that_cannot_be_saved_stops_the_call(run, noisy, more, message):
    tifffile.imwrite("a.tif", noisy), Path("r.tif").touch()
    done = run(f"denoise a.tif {more}")
    assert (done.status, message in done.err, len(list(Path().iterdir()))) == (2, True, 2)


def test_a_saved_psf_can_be_used_again_and_is_never_an_input_or_replaced(run, save, grey):
    save("in/a.png", grey[:40, :40])
    quick = "--sigma 2 --preset fast"
    assert run(f"deblur in/a.png -o b.png --psf disc:2 --save-psf in/k.tif {quick}").status == 0
    assert run(f"deblur in -o out --psf in/k.tif --save-psf used {quick}").status == 0
    assert [each.name for each in Path("out").iterdir()] == ["a.png"]
    np.testing.assert_allclose(
        tifffile.imread("used/a.tif"), tifffile.imread("in/k.tif"), atol=1e-6
    )
    assert run(f"deblur in/a.png -o c.png --psf disc:2 --save-residual r.tif {quick}").status == 0
    np.testing.assert_array_equal(tifffile.imread("r.tif"), pixels("in/a.png") - pixels("c.png"))
    assert run("deblur in/a.png --psf in/k.tif -o in/k.tif --overwrite").status == 2
    assert run("deblur in/a.png --psf disc:2 --save-psf in/k.tif").status == 2
