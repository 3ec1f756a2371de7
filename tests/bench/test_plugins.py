"""`bench --plugin`."""

from pathlib import Path

import pytest

NOISE = {"degradations": [{"noise": 20}], "as_file": False}


@pytest.fixture
def plugged(bench):
    def cells(code, options="--plugin mine.py:f", **changes):
        Path("mine.py").write_text(f"import numpy as np\n{code}\n")
        return bench(options, **NOISE | changes)

    return cells


def test_it_gets_the_same_problem_and_score_as_a_built_in_method(plugged):
    code = """import dictrestore
def f(image, sigma):
    print("working")
    return dictrestore.denoise(image, sigma, "dct", data_range=255)"""
    result = plugged(code, "--plugin mine.py:f --method dct", images=["a", "b"])
    assert [cell["label"] for cell in result.cells] == ["dct", "mine.py:f"] * 2
    scores = [cell["psnr"] for cell in result.cells]
    assert scores[1::2] == pytest.approx(scores[::2])


@pytest.mark.parametrize(
    ("degradation", "peer", "check"),
    [
        ({"missing": 0.5}, "skimage-biharmonic", "known.pop('mask').shape == image.shape"),
        ({"reduce": 2}, "lanczos", "repr(known.pop('scale')) == '2'"),
        ({"blur": "disc:2"}, "wiener", "abs(known.pop('psf').sum() - 1) < 1e-5"),
        ({"movie": {"frames": 2, "side": 16}}, "gaussian-blur", "known.pop('axes') == 'TYX'"),
        ({"noise": 9, "jpeg": 50}, "median", "image.ndim == 2"),
    ],
)
def test_it_is_told_what_is_known_and_no_more(plugged, degradation, peer, check):
    code = f"""def f(image, **known):
    scale = known.get("scale", 1)
    assert {check} and not known
    return image.repeat(scale, -1).repeat(scale, -2)"""
    result = plugged(code, degradations=[degradation], methods=[peer])
    assert (result.status, len(result.cells)) == (0, 2), result.err


def test_it_cannot_change_the_problem_that_it_is_scored_on(plugged):
    ours, theirs = plugged("def f(image):\n    image[:] = 0\n    return image").cells
    assert theirs["psnr_before"] == ours["psnr_before"] > theirs["psnr"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return 1 / 0", "ZeroDivisionError: division by zero (line 3)"),
        ("raise SystemExit(0)", "SystemExit"),
        ("import dictrestore; dictrestore.denoise(image, -1)", "sigma must be"),
        ("return image.T", "the shape (112, 96), not (96, 112)"),
        ("pass", "returned NoneType"),
        ("return image * np.nan", "NaN"),
    ],
)
def test_a_fault_fails_its_own_row_alone(plugged, body, cause):
    code = f"def f(image):\n    {body}\ndef g(image):\n    return image"
    result = plugged(code, "--plugin mine.py:f --plugin mine.py:g")
    assert [cell["status"] for cell in result.cells] == ["ok", "failed", "ok"]
    assert (result.status, cause in result.cells[1]["error"]) == (1, True), result.err


@pytest.mark.parametrize(
    ("code", "given", "message"),
    [
        ("", "mine.py", "takes FILE.py:FUNCTION"),
        ("", "other.py:f", "other.py: no such file"),
        ("def smooth(image): ...", "mine.py:smoth", "did you mean 'smooth'"),
        ("def f(:", "mine.py:f", "mine.py: SyntaxError"),
        ("import nothing_of_the_kind", "mine.py:f", "nothing_of_the_kind' (line 2)"),
    ],
)
def test_one_that_cannot_be_loaded_is_a_wrong_call(plugged, code, given, message):
    result = plugged(code, f"--plugin {given}")
    assert (result.status, message in result.err) == (2, True), result.err


def test_a_suite_cannot_name_code(plugged):
    result = plugged("open('ran', 'w').close()\ndef f(image): ...", "", methods=["mine.py:f"])
    assert (result.status, Path("ran").exists()) == (2, False)
