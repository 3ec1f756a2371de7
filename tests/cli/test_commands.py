import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

import dictrestore
from dictrestore.tasks.denoise.noise import KINDS
from dictrestore.tasks.methods import method_names

FIELDS = {
    "input",
    "output",
    "task",
    "method",
    "params",
    "sigma",
    "seconds",
    "psnr",
    "ssim",
    "status",
    "error",
}


@pytest.mark.parametrize(
    "command", ["", "denoise", "inpaint", "superres", "learn", "bench", "methods"]
)
def test_help_ends_with_examples_and_imports_no_numpy(command):
    line = [sys.executable, "-X", "importtime", "-m", "dictrestore", *command.split(), "--help"]
    result = subprocess.run(line, capture_output=True, text=True, check=True)
    assert result.stdout.splitlines()[-1].strip().startswith("dictrestore ")
    assert "typer" in result.stderr
    assert "numpy" not in result.stderr
    assert "scipy" not in result.stderr


def test_version_and_methods(run):
    assert run("--version").out == f"dictrestore {dictrestore.__version__}\n"
    listing = run("methods").out
    assert all(f"{name}: " in listing for name in method_names())
    assert "method: orth" in run("methods orth").out


def test_the_shell_completes_method_names(run, monkeypatch):
    words = {
        "_DICTRESTORE_COMPLETE": "complete_bash",
        "COMP_WORDS": "dictrestore denoise --method ksvd-a",
        "COMP_CWORD": "3",
    }
    result = subprocess.run(
        [sys.executable, "-m", "dictrestore"],
        env=os.environ | words,
        capture_output=True,
        text=True,
    )
    assert result.stdout.split() == ["ksvd-approx"]


def test_denoise_equals_the_library_and_reports_true_scores(run, save, grey, noisy):
    save("a.png", noisy), save("clean.png", grey)
    result = run("denoise a.png --sigma 15 --reference clean.png --report -")
    output = np.asarray(Image.open("a.denoised.png"))
    np.testing.assert_array_equal(output, dictrestore.denoise(noisy, 15))
    report = json.loads(result.out)
    (entry,) = report["results"]
    assert (report["format"], report["version"]) == (1, dictrestore.__version__)
    assert entry.keys() >= FIELDS
    assert entry["psnr"] == pytest.approx(peak_signal_noise_ratio(grey, output))
    assert entry["psnr_before"] == pytest.approx(peak_signal_noise_ratio(grey, noisy))
    assert "sigma 15" in result.err


def test_a_perfect_score_is_strict_json(run, save, grey):
    save("a.png", grey)
    result = run("denoise a.png --sigma 0 --reference a.png --report - --quiet")
    assert json.loads(result.out, parse_constant=pytest.fail)["results"][0]["psnr"] is None
    assert result.err == ""


def test_a_reference_of_another_depth_and_an_uneven_size_lines_up(run, save, grey):
    save("a.png", np.asarray(Image.fromarray(grey[:, :111]).resize((37, 32))))
    save("clean.png", grey * np.uint16(257))
    (entry,) = json.loads(run("superres a.png --scale 3 --reference clean.png --report -").out)[
        "results"
    ]
    bicubic = np.asarray(Image.open("a.png").resize((111, 96)))
    assert entry["psnr_before"] == pytest.approx(
        peak_signal_noise_ratio(grey[:, :111], bicubic), abs=0.1
    )
    assert entry["psnr"] > entry["psnr_before"]
    assert "clean.png is 112x96" in run("superres a.png --reference clean.png").err


def test_a_model_is_learned_from_a_folder_and_reused(run, save, grey, colour, noisy):
    save("in/a.png", grey), save("in/b.jpg", colour), save("n.png", noisy)
    Path("in/bad.png").write_text("no")
    result = run("learn in -o m.npz --atoms-png atoms.png --set patch_size=6")
    assert (result.status, "from 2 files" in result.out, "bad.png" in result.err) == (1, True, True)
    assert Image.open("atoms.png").size == (6 * 38, 6 * 38)
    assert run("learn in -o m.npz").status == 2
    (entry,) = json.loads(run("denoise n.png --model m.npz --report -").out)["results"]
    assert (entry["method"], entry["params"]["patch_size"]) == ("orth", 6)
    assert run("superres n.png --model m.npz").status == 2


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("denoise missing.png", 1, "missing.png: cannot read: No such file"),
        ("denoise empty.png", 1, "empty.png: the file is empty"),
        ("denoise cut.png", 1, "cut.png: truncated"),
        ("denoise text.png", 1, "text.png: not an image"),
        ("denoise '*.bmp'", 1, "*.bmp: no such file"),
        ("denoise a.png --model text.png", 1, "text.png: not a dictrestore model"),
        ("denoise a.png -o text.png/b.png", 1, "text.png/b.png: cannot write"),
        ("denoise a.png --report text.png/r.json", 1, "cannot write"),
        ("denoise a.png --max-pixels 100", 1, "--max-pixels"),
        ("inpaint a.png --mask nothing.png", 1, "nothing.png: no such mask"),
        ("inpaint a.png --mask-from alpha", 1, "no alpha"),
        ("learn text.png -o m.npz", 1, "text.png: not an image"),
        ("denoise a.png --sigma -1", 2, "sigma must be"),
        ("denoise a.png -o b.xyz", 2, "cannot write '.xyz'"),
        ("denoise a.png -o cut.png", 2, "cut.png: already exists"),
        ("denoise a.png cut.png -o b.png", 2, "must be a folder"),
        ("denoise a.png --report r.txt", 2, "r.txt"),
        ("denoise a.png --set patch_size", 2, "KEY=VALUE"),
        ("denoise a.png --overwrite --skip-existing", 2, "not both"),
        ("denoise a.png --sigmaa 1", 2, "--sigma"),
        ("denoise a.png --jobs 0", 2, "--jobs"),
        ("denoise", 2, "INPUT"),
        ("inpaint a.png", 2, "--mask"),
        ("inpaint a.png --mask-from red", 2, "--mask-from"),
        ("superres a.png --scale 9", 2, "up to 8"),
        ("superres a.png --scale 2 --width 300", 2, "either --scale"),
        ("superres a.png --width 50", 1, "a.png: it is 112x96"),
        ("learn a.png -o m.npz --minutes 1", 2, "--minutes"),
        ("learn a.png", 2, "-o MODEL.npz"),
    ],
)
def test_faults_get_one_line_and_the_documented_status(run, save, grey, line, status, message):
    Path("cut.png").write_bytes(save("a.png", grey).read_bytes()[:500])
    Path("empty.png").touch()
    Path("text.png").write_text("hello")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(line)
    assert (result.status, result.err.count("\n")) == (status, 1)
    assert message in result.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_picture_with_only_rounding_for_noise_comes_back_with_a_hint(run, save, rng):
    save("a.png", rng.normal(100, 0.25, (96, 96)).round().astype(np.uint8))
    result = run("denoise a.png")
    assert ("sigma 0 (estimated)" in result.out, "give --sigma" in result.err) == (True, True)
    np.testing.assert_array_equal(Image.open("a.denoised.png"), Image.open("a.png"))
    assert run("denoise a.png --noise white --strength 20 --overwrite").err == ""


@pytest.mark.parametrize("name", ["a.tif", "a.jpg"])
def test_denoising_one_picture_does_not_wait_for_scipy(tmp_path, name):
    pixels = np.random.default_rng(0).normal(128, 20, (64, 64, 3)).clip(0, 255)
    dictrestore.write(tmp_path / name, pixels.astype(np.uint8))
    line = [sys.executable, "-X", "importtime", "-m", "dictrestore", "denoise", name]
    result = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "numpy" in result.stderr
    assert "scipy" not in result.stderr


def test_one_psf_is_printed_as_one_value(run):
    assert "psf: disc:2" in run("deblur --psf disc:2 --print-config").out.splitlines()


def test_help_says_what_each_kind_of_noise_is_for(run):
    text = " ".join(run("denoise --help").out.split())
    assert [kind for kind in KINDS if f" {kind} for " not in text] == ["auto"]
