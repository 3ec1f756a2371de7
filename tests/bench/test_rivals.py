"""Leads over another row, what is left in flat parts, and ready-made files."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage.metrics import peak_signal_noise_ratio

from dictrestore.bench.cells import Selection, make_problem, plan_cells
from dictrestore.bench.scoring import left_in_flat_parts
from dictrestore.bench.suite import load_suite

PAIR = {"degraded": "{}_real", "clean": "{}_mean"}


def versus_blur(**row):
    return [{"method": "median", "versus": "best-blur", **row}, "best-blur"]


def test_a_real_pair_is_scored_in_its_own_units_against_the_best_blur(bench, grey, rng):
    clean = (8.0 * grey + 100).astype(np.float32)
    noisy = rng.poisson(clean / 50).astype(np.uint16) * 50
    tifffile.imwrite("c_mean.tif", clean), tifffile.imwrite("c_real.tif", noisy)
    rows = [{"method": "dct", "strength": 0, "versus": "best-blur"}, "best-blur"]
    result = bench(images=["c"], degradations=[{"pair": PAIR | {"as_is": True}}], methods=rows)
    blurs = (gaussian_filter(noisy.astype(float), s) for s in (0.5, 0.7, 1, 1.4, 2, 2.8, 4))
    least = min(np.mean((each - clean) ** 2) for each in blurs)
    lead = 10 * np.log10(least / np.mean((noisy - clean) ** 2))
    assert result.cells[0]["lead"] == pytest.approx(lead, abs=0.01)
    assert f"{lead:+.2f}" in result.err


def test_a_pair_as_it_is_keeps_its_file_and_otherwise_is_a_png(bench, save, grey):
    save("c_mean.png", grey), save("c_real.jpg", grey, quality=20)
    pairs = [{"pair": PAIR | {"as_is": True}}, {"pair": PAIR}]
    assert bench(images=["c"], degradations=pairs, methods=["median"]).status == 0
    kept, saved = map(make_problem, plan_cells(load_suite("s.yaml"), None, Selection(), {}, 1))
    assert kept.stored.content == Path("c_real.jpg").read_bytes()
    assert saved.stored.content.startswith(b"\x89PNG")
    assert (kept.degraded == saved.degraded).all()


def test_grey_is_pillows(bench, save, colour):
    (cell,) = bench(images=["b"], degradations=[{"grey": True}], methods=["gaussian-blur"]).cells
    grey = np.asarray(Image.fromarray(colour).convert("L"), float)
    expected = peak_signal_noise_ratio(grey, gaussian_filter(grey, 1), data_range=255)
    assert cell["psnr"] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("row", "options", "complaint"),
    [
        ({"limits": {"lead": -30, "structure": 9, "bias": 1}}, "", None),
        ({"limits": {"lead": 0}}, "", "flat, noise 10, median: lead of -"),
        ({"limits": {"structure": 1}}, "", "times its rival's structure"),
        ({"limits": {"bias": 0.001}}, "", "flat parts are off"),
        ({"mean_limits": {"lead": 0}}, "", "mean, noise 10, median: lead of -"),
        ({"mean_limits": {"lead": 0}}, "--image flat", None),
        ({"warns": "stripes"}, "", "no warning holds 'stripes'"),
    ],
)
def test_limits_against_a_rival(bench, row, options, complaint):
    case = {"images": ["drawn:flat"], "degradations": [{"noise": 10}], "crop": 64}
    result = bench(options, methods=versus_blur(**row), **case)
    assert result.status == bool(complaint)
    assert complaint is None or complaint in result.err


def test_a_limit_on_flat_parts_fails_where_there_are_none(bench):
    result = bench(methods=versus_blur(limits={"structure": 1}))
    assert (result.status, "no flat part" in result.err) == (1, True)


def test_fibres_count_for_more_than_grain_of_the_same_power(rng):
    truth = np.full((96, 96, 1), 50.0)
    fibres = np.zeros_like(truth)
    fibres[40:43] = 20
    mottle = gaussian_filter(rng.standard_normal(truth.shape), (4, 4, 0))
    grain = rng.standard_normal(truth.shape)
    structures = [
        left_in_flat_parts(truth + each * fibres.std() / each.std(), truth)[0]
        for each in (fibres, mottle, grain)
    ]
    assert structures[0] > 1.2 * structures[1] > 3 * structures[2]


def test_only_flat_parts_count_and_an_offset_is_bias(rng):
    truth = np.hstack([rng.uniform(0, 255, (64, 48, 1)), np.zeros((64, 48, 1))])
    result = truth + 3
    result[:, :56] = 0
    assert left_in_flat_parts(result, truth) == pytest.approx((0, 3), abs=1e-6)


def test_a_cropped_png_holds_the_jpeg_off_its_grid(bench, save, colour):
    save("small.jpg", colour, quality=30)
    spoiled = {"jpeg": 30, "resave": "cropped png"}
    (cell,) = bench(images=["b"], degradations=[spoiled], methods=["median"]).cells
    decoded = np.asarray(Image.open("small.jpg"))
    expected = peak_signal_noise_ratio(colour[3:, 5:], decoded[3:, 5:])
    assert cell["psnr_before"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methods": [{"method": "dct", "versus": "dct"}]}, "not another row"),
        ({"methods": [{"method": "dct", "limits": {"lead": 0}}]}, "needs versus"),
        ({"methods": [{"method": "dct", "mean_limits": {"gian": 0}}]}, "did you mean 'gain'"),
        ({"degradations": [{"damage": "stripe"}]}, "did you mean 'stripes'"),
        ({"degradations": [{"resave": "png"}]}, "resave needs jpeg"),
        ({"degradations": [{"pair": PAIR | {"as_is": True}, "noise": 1}]}, "no other"),
        ({"degradations": [{"pair": PAIR | {"as_is": True}}], "crop": 32}, "neither crop"),
        ({"degradations": [{"jpeg": 50}], "axes": "ZYX"}, "cannot take the degradation jpeg"),
        ({"degradations": [{"blur": "gaussian:x"}], "methods": ["cascade"]}, "gaussian:S"),
        ({"degradations": [{"damage": "dust"}], "axes": "ZYX"}, "the degradation dust"),
        ({"degradations": [{"movie": {"frame": 2}}]}, "did you mean 'frames'"),
        ({"optional": ["bm5d"]}, "unknown peer 'bm5d'"),
        ({"axes": "ZYX", "methods": ["median"]}, "takes only a picture"),
        ({"scoring": {"align": True}}, "align needs a border"),
    ],
)
def test_faults_are_named(bench, changes, message):
    result = bench(**changes)
    assert (result.status, message in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    ("row", "options", "shown"),
    [
        ({"aims": {"lead": 0}}, "", "missed: lead of -"),
        ({"mean_aims": {"psnr": 99}}, "", "missed: PSNR of"),
        ({"mean_aims": {"psnr": 9}}, "", " met "),
        ({"aims": {"lead": 0}}, "--method median", None),
    ],
)
def test_an_aim_is_a_column_and_never_a_failure(bench, row, options, shown):
    case = {"images": ["drawn:flat"], "degradations": [{"noise": 10}], "crop": 64}
    result = bench(options, methods=versus_blur(**row), **case)
    assert (result.status, "Aim" in result.err) == (0, bool(shown))
    assert shown is None or shown in result.err
