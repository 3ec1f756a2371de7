"""`dictrestore inspect`."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from dictrestore.core.resources import MODELS
from dictrestore.imaging.transforms import overcomplete_dct


def facts(done):
    assert (done.status, done.err) == (0, "")
    pairs = [line.split(":", 1) for line in done.out.splitlines() if line.startswith("  ")]
    return {label.strip(): text.strip() for label, text in pairs}


def test_a_picture_is_shown_with_the_noise_that_denoise_finds(run, save, noisy):
    save("a.tif", noisy.astype(np.uint16) * 16, dpi=(300, 300))
    shown = facts(run("inspect a.tif"))
    assert [path.name for path in Path().iterdir()] == ["a.tif"]
    report = json.loads(run("denoise a.tif --preset fast --report -").out)["results"][0]
    assert shown == {
        "format": "TIFF",
        "pixels": "112x96 grey uint16",
        "values": f"{16 * int(noisy.min())} to {16 * int(noisy.max())}",
        "metadata": "300 dpi",
        "data range": "black 0, white 4095",
        "noise": report["noise"]["summary"],
    }


def test_a_turned_photograph_is_shown_upright_with_its_metadata(run, save, colour):
    exif = Image.Exif()
    exif[0x0112] = 6
    exif.get_ifd(0x8769)[0x8827] = 3200
    save("a.jpg", colour, exif=exif, quality=30, dpi=(300, 150))
    shown = facts(run("inspect a.jpg"))
    assert (shown["format"], shown["pixels"]) == ("JPEG (lossy)", "64x80 RGB uint8")
    assert shown["metadata"] == "EXIF, ISO 3200, 150x300 dpi"


def test_pages_that_share_a_noise_are_shown_together(run, rng):
    pages = rng.normal(500, np.reshape([5, 40, 5, 5], (4, 1, 1)), (4, 64, 64)).astype(np.float32)
    tifffile.imwrite("a.tif", pages[:3], photometric="minisblack", metadata={"axes": "TYX"})
    tifffile.imwrite("a.tif", pages[3, :48, :48], append=True)
    done = run("inspect a.tif")
    assert facts(done)["pixels"] == "64x64 grey float32 (x3), 48x48 grey float32 (x1)"
    noises = [line.split(":")[1].strip() for line in done.out.splitlines() if "noise:" in line]
    assert noises == ["pages 1, 3", "page 2", "page 4"]


def test_missing_data_is_counted_and_kept_out_of_the_values(run, rng):
    pixels = rng.uniform(1, 2, (20, 20))
    pixels[0], pixels[1], pixels[2, :2] = np.nan, -9999, (1, 2)
    np.save("a.npy", pixels)
    shown = facts(run("inspect a.npy --nodata -9999"))
    assert shown["values"] == "1 to 2"
    assert shown["no data"] == "40 of the values (10%), marked by -9999"


def test_a_model_is_shown_with_its_training_and_drawn_as_learn_draws_it(run, save, grey):
    save("a.png", grey)
    run("learn a.png -o m.npz --sigma 12 --set patch_size=4 --atoms-png learned.png")
    for _ in range(2):  # an earlier drawing is replaced
        shown = facts(run("inspect m.npz --atoms-png new/atoms.png"))
    assert (shown["for"], shown["sigma"]) == ("denoise, inpaint", "12")
    assert (shown["arrays"], shown["params"][:13]) == ("dictionary (16, 16)", "patch_size=4 ")
    assert Path("new/atoms.png").read_bytes() == Path("learned.png").read_bytes()


@pytest.mark.parametrize("name", ["cascade", "goal", "anchored-x2", "multiscale-2-10"])
def test_each_kind_of_model(run, name):
    assert name.split("-")[0] in facts(run("inspect", MODELS / f"{name}.npz"))["method"]


def test_an_array_is_a_dictionary_if_its_atoms_have_length_1_or_are_to_be_drawn(run):
    atoms = overcomplete_dct(8, 100)
    np.save("unit.npy", atoms.T), np.save("long.npy", atoms * 9)
    np.save("square.npy", atoms.T.reshape(-1, 8, 8)), np.save("line.npy", np.eye(30))
    assert facts(run("inspect square.npy"))["read as"] == "(atoms, side, side)"
    assert facts(run("inspect line.npy"))["format"] == "NPY"
    assert facts(run("inspect unit.npy"))["read as"] == "(atoms, pixels)"
    assert facts(run("inspect long.npy"))["pixels"] == "100x64 grey float32"
    assert facts(run("inspect long.npy --atoms-png a.png"))["read as"] == "(pixels, atoms)"


def test_stdin(run, save, grey, monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(save("a.png", grey).read_bytes()))
    )
    assert run("inspect -").out == run("inspect a.png").out.replace("a.png", "stdin")


def test_bad_files_do_not_stop_the_rest_and_no_picture_is_replaced(run, save, grey):
    before = save("a.png", grey).read_bytes()
    Path("bad.npz").write_text("text")
    done = run("inspect gone.png bad.npz a.png")
    assert (done.status, done.out.splitlines()[0]) == (1, "a.png")
    assert "gone.png: cannot read" in done.err
    assert "bad.npz: not a dictrestore model" in done.err
    assert run("inspect --atoms-png a.png", MODELS / "goal.npz").status == 2
    assert run("inspect a.png --atoms-png b.png").status == 2
    assert Path("a.png").read_bytes() == before


def test_padding_is_named_and_left_out_of_the_noise_as_denoise_leaves_it(run, save, noisy):
    save("a.png", np.pad(noisy, ((0, 0), (0, 112))))
    shown, done = run("inspect a.png").out, run("denoise a.png --preset fast --report -")
    (result,) = json.loads(done.out)["results"]
    assert result["padding"] == pytest.approx(0.5, abs=0.005)
    assert f"{100 * result['padding']:.3g}% of the pixels" in shown
    assert f"{100 * result['padding']:.3g}% padding" in done.err
    assert result["noise"]["summary"] in shown
