"""Cells that go through a file, and the degradations that they use."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

from dictrestore.bench.degradations import DAMAGES, Degradation, degrade
from dictrestore.files.images import read_picture
from dictrestore.simulate.drawings import DRAWINGS, drawing


def spoil(clean, **degradation):
    return degrade(clean, clean, Degradation(**degradation), 0)


def test_photons_have_their_variance_and_the_file_holds_them():
    problem = spoil(np.full((200, 200, 1), 51, np.float32), photons=20, read_noise=1)
    counts = (tifffile.imread(io.BytesIO(problem.stored.content)) - 1000.0) / 16
    assert (counts.mean(), counts.var()) == pytest.approx((4, 4 + 1), rel=0.03)
    np.testing.assert_allclose(problem.degraded[..., 0], counts * 255 / 20, atol=1e-3)


def test_impulses_are_half_black_and_half_white():
    degraded = spoil(np.full((200, 200, 3), 99, np.float32), impulses=0.1).degraded
    shares = [(degraded == level).all(axis=2).mean() for level in (0, 99, 255)]
    assert shares == pytest.approx([0.05, 0.9, 0.05], abs=0.005)


def test_reducing_by_area_takes_shares_of_pixels(rng):
    problem = spoil(rng.uniform(0, 255, (31, 38, 1)).astype(np.float32), reduce=1.5, kernel="area")
    assert problem.clean.shape == (30, 36, 1)
    doubled = problem.clean.repeat(2, axis=0).repeat(2, axis=1)
    exact = doubled.reshape(20, 3, 24, 3, 1).mean(axis=(1, 3))
    np.testing.assert_allclose(problem.degraded, exact, atol=0.501)


@pytest.mark.parametrize("name", DRAWINGS)
def test_drawings_repeat_and_hold_detail(name):
    assert (drawing(name) == drawing(name)).all()
    assert (drawing(name).std() > 10) == (name != "flat")


def test_a_jpeg_cell_scores_what_the_command_writes(bench, run, save, colour):
    save("small.jpg", colour, quality=30)
    run("denoise small.jpg --preset fast -o out.png")
    row = {"method": "nonlocal", "preset": "fast"}
    (cell,) = bench(images=["b"], degradations=[{"jpeg": 30}], methods=[row]).cells
    before, after = (np.asarray(Image.open(name)) for name in ("small.jpg", "out.png"))
    assert cell["psnr_before"] == pytest.approx(peak_signal_noise_ratio(colour, before))
    assert cell["psnr"] == pytest.approx(peak_signal_noise_ratio(colour, after))
    assert cell["signal_change"] == pytest.approx(after.mean() / colour.mean() - 1)


def test_cells_are_blind_unless_the_row_has_options(bench):
    rows = ["dct", {"method": "dct", "sigma": 7}, {"method": "dct", "strength": 0}]
    blind, told, idle = bench(degradations=[{"noise": 20}], methods=rows).cells
    assert (blind["sigma_estimated"], told["sigma"], told["label"]) == (True, 7, "dct sigma=7")
    assert idle["psnr"] == idle["psnr_before"] < blind["psnr"]


def test_photons_come_back_on_the_clean_scale(bench):
    (cell,) = bench("--set strength=0", degradations=[{"photons": 2}]).cells
    assert (cell["psnr"], cell["signal_change"]) == pytest.approx((cell["psnr_before"], 0))


def test_masks_go_through_files_too(bench):
    (cell,) = bench(degradations=[{"missing": 0.3}], methods=["orth"], crop=32).cells
    assert cell["psnr"] > cell["psnr_before"] + 10


def test_lanczos_on_a_reduced_jpeg_is_pillows(bench, colour):
    degradation = {"reduce": 2, "kernel": "lanczos", "jpeg": 60}
    result = bench(images=["b"], degradations=[degradation], methods=["lanczos", "bicubic"])
    Image.fromarray(colour).resize((40, 32), Image.LANCZOS).save("small.jpg", quality=60)
    enlarged = np.asarray(Image.open("small.jpg").resize((80, 64), Image.LANCZOS))
    assert (result.status, result.cells[0]["degradation"]) == (0, "x2 lanczos, jpeg 60")
    assert result.cells[0]["psnr"] == pytest.approx(
        peak_signal_noise_ratio(colour, enlarged), abs=0.1
    )


def test_a_scale_need_not_be_whole(bench):
    ours, theirs = bench(degradations=[{"reduce": 1.5}], methods=["anchored", "lanczos"]).cells
    assert ours["psnr"] > theirs["psnr"] > 20


def test_the_worst_cell_is_named_beside_the_mean(bench, save):
    save("flat.png", np.full((32, 32), 80, np.uint8))
    result = bench(
        images=["flat", "drawn:stars"], methods=["median"], scoring={"ceiling": 60}, crop=64
    )
    flat, stars = result.cells
    assert (flat["psnr"], flat["signal_change"]) == (60, 0)
    means = result.err[result.err.index("Means") :]
    assert f"stars {stars['psnr']:.2f} ({stars['psnr'] - 60:+.2f})" in means
    assert f"{(stars['psnr'] + 60) / 2:.2f}" in means
    assert f"{stars['signal_change']:+.1%}" in means


@pytest.mark.parametrize(
    ("limits", "complaint"),
    [
        ({"psnr": 20, "signal": 0.5}, None),
        ({"psnr": 50}, "PSNR of"),
        ({"gain": 0}, "gain of"),
        ({"signal": 0.01}, "mean signal changed by -"),
    ],
)
def test_limits_are_enforced(bench, limits, complaint):
    result = bench(images=["drawn:stars"], methods=[{"method": "median", "limits": limits}])
    assert result.status == bool(complaint)
    assert complaint is None or complaint in result.err


def test_cases_that_need_data_wait_for_it(bench):
    cases = [{"images": ["drawn:stars"], "crop": 32}, {"needs_data": True}]
    without = bench(cases=cases)
    assert (len(without.cells), "--data DIR adds" in without.err) == (1, True)
    assert len(bench("--data .", cases=cases).cells) == 2


@pytest.mark.parametrize(("suite", "peer"), [("field", "median"), ("enlarging", "lanczos")])
def test_built_in_suites_of_files_run_without_data(run, suite, peer):
    assert run(f"bench {suite} --method {peer}").status == 0


@pytest.mark.parametrize("name", DAMAGES)
def test_named_damage_is_seeded_and_is_what_its_file_holds(name, grey, colour, tmp_path):
    clean = np.atleast_3d(colour if name in ("infrared", "phone") else grey).astype(np.float32)
    problem = spoil(clean, damage=name)
    assert problem.stored == spoil(clean, damage=name).stored
    assert (problem.degraded == clean).all() == (name == "as-alpha")
    path = tmp_path / f"a{problem.stored.suffix}"
    path.write_bytes(problem.stored.content)
    (page,) = read_picture(path).pages
    assert (problem.stored.picture(np.atleast_3d(page.pixels)) == problem.degraded).all()
    assert page.bilevel == (name == "specks")
