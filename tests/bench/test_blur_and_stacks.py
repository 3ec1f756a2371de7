from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio

import dictrestore
from dictrestore.bench.degradations import Degradation, degrade
from dictrestore.bench.scoring import aligned
from dictrestore.simulate.sampling import filmed

LOPSIDED = np.array([[0, 0, 0], [0, 4, 3], [0, 1, 2]], np.float32) / 10


@pytest.mark.parametrize("outside", ["unknown", "wrapped", "dark"])
def test_a_blur_is_scipys_convolution(rng, outside):
    clean = rng.uniform(0, 255, (20, 24, 3)).astype(np.float32)
    problem = degrade(clean, clean, Degradation(blur="k", outside=outside), 0, psf=LOPSIDED)
    seen = np.s_[1:-1, 1:-1] if outside == "unknown" else np.s_[:]
    expected = ndimage.convolve(
        clean, LOPSIDED[..., None], mode="constant" if outside == "dark" else "wrap"
    )
    np.testing.assert_allclose(problem.degraded, expected[seen], atol=1e-3)
    assert (problem.clean == clean[seen]).all()


def test_a_shot_is_given_its_own_psf_and_aligned(bench, save, grey):
    shot = np.roll(ndimage.convolve(grey, LOPSIDED), 2, axis=0)
    save("sharp1.png", grey), save("shot1-7.png", shot), tifffile.imwrite("psf7.tif", LOPSIDED)
    pair = {"degraded": "shot{}", "clean": "sharp{1}", "psf": "psf{2}"}
    rows = [{"method": "cascade", "preset": "fast"}, "richardson-lucy"]
    scoring = {"align": True, "border": 6}
    result = bench(images=["1-7"], degradations=[{"pair": pair}], methods=rows, scoring=scoring)
    assert [cell["task"] for cell in result.cells] == ["deblur"] * 2
    assert all(cell["psnr"] > cell["psnr_before"] + 1 > 28 for cell in result.cells)


def test_aligning_undoes_a_shift_of_part_of_a_pixel(colour):
    truth = ndimage.gaussian_filter(colour.astype(float), (1, 1, 0))
    moved = aligned(ndimage.shift(truth, (2.4, -1.7, 0), mode="mirror"), truth, 8)
    assert np.abs(moved - truth)[8:-8, 8:-8].mean() < 0.3


def test_a_movie_drifts_as_stated_or_shares_nothing(grey):
    picture = grey[..., None].astype(np.float32)
    frames = filmed(picture, 3, 16, 1.5)
    np.testing.assert_allclose(frames[2, :, :-3], frames[0, :, 3:], atol=1e-3)
    assert (filmed(picture, 2, 16, 16)[1] == picture[:16, 16:32]).all()
    with pytest.raises(dictrestore.InputError, match="too small"):
        filmed(picture, 100, 16, 2)


@pytest.mark.parametrize("as_file", [False, True])
def test_a_stack_scores_what_the_function_returns(bench, grey, as_file):
    stack = np.stack([grey[shift : shift + 32, :32] for shift in range(6)])
    tifffile.imwrite("stack.tif", stack)
    case = {"images": ["stack"], "axes": "ZYX", "degradations": [{"noise": 20}], "as_file": as_file}
    row = {"method": "cascade", "preset": "fast", "sigma": 20}
    (cell,) = bench("--report r.html", methods=[row], **case).cells
    noisy = (stack + 20 * np.random.default_rng(0).standard_normal(stack.shape)).astype(np.float32)
    noisy = noisy.round().clip(0, 255).astype(np.uint8) if as_file else noisy
    result = dictrestore.denoise(noisy, 20, "cascade", preset="fast", axes="ZYX", data_range=255)
    expected = peak_signal_noise_ratio(
        stack.astype(float), result.clip(0, 255) * 1.0, data_range=255
    )
    assert cell["psnr"] == pytest.approx(expected, abs=0.01)
    assert "from the side" in Path("r.html").read_text()


@pytest.mark.parametrize("version", [2, 3])
def test_suites_of_each_format_work(run, version):
    result = run("bench", Path(__file__).parents[1] / "fixtures" / f"suite-{version}.yaml")
    assert result.status == 0, result.err


def test_a_blur_with_gamma_mixes_light_and_not_grey_levels():
    stripes = np.tile(np.float32([255, 255, 0]), (8, 4))[..., None]
    degradation = Degradation(blur="k", gamma=2.0)
    problem = degrade(stripes, stripes, degradation, 0, psf=np.full((1, 3), 1 / 3, np.float32))
    np.testing.assert_allclose(problem.degraded, 255 * np.sqrt(2 / 3), rtol=1e-4)
    assert degradation.label == "k, gamma 2"


def test_a_peer_is_scored_at_the_best_of_its_settings(bench):
    balances = [1e-5, 0.01, 10]
    rows = [{"method": "wiener", "label": f"at {x}", "params": {"balance": x}} for x in balances]
    rows.append({"method": "wiener", "params": {"balance": balances}})
    *each, best = bench(degradations=[{"blur": "gaussian:1.5", "noise": 2}], methods=rows).cells
    assert best["psnr"] == max(cell["psnr"] for cell in each) > best["psnr_before"] + 1
    assert best["params"] == {"balance": 0.01}
