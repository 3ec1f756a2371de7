import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image
from skimage.color import rgb2ycbcr
from skimage.metrics import peak_signal_noise_ratio
from sklearn.linear_model import orthogonal_mp

import dictrestore
import dictrestore.sparse
from dictrestore.bench.degradations import Degradation, degrade
from dictrestore.bench.suite import built_in_suites, load_suite

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def suite(run, save, grey, colour):
    save("a.png", grey), save("b.bmp", colour)

    def write(**changes):
        fields = {
            "images": ["a", "b"],
            "degradations": [{"noise": 10}, {"noise": 30}],
            "methods": ["dct"],
        }
        Path("s.yaml").write_text(yaml.safe_dump(fields | changes))

    write()
    return write


def scores(result):
    cells = json.loads(result.out)["results"]
    return {(c["image"], c["degradation"], c["label"], c["seed"]): c["psnr"] for c in cells}


def test_scores_follow_the_protocol(run, suite, grey):
    noisy = (grey + 30 * np.random.default_rng(0).standard_normal(grey.shape)).astype(np.float32)
    result = dictrestore.denoise(noisy, 30, "dct").clip(0, 255)
    expected = peak_signal_noise_ratio(grey.astype(np.float32), result, data_range=255)
    assert scores(run("bench s.yaml --report -"))["a", "noise 30", "dct", 0] == pytest.approx(
        expected, abs=1e-3
    )


def test_luma_and_border(run, suite, colour):
    suite(
        images=["b"],
        degradations=[{"reduce": 2}],
        methods=["bicubic"],
        scoring={"luma": True, "border": "scale"},
    )
    enlarged = Image.fromarray(colour).resize((40, 32)).resize((80, 64))
    clean, result = (rgb2ycbcr(np.asarray(each))[2:-2, 2:-2, 0] for each in (colour, enlarged))
    (score,) = scores(run("bench s.yaml --report -")).values()
    assert score == pytest.approx(peak_signal_noise_ratio(clean, result, data_range=255), abs=0.1)


def test_runs_repeat_and_narrowing_changes_no_cell(run, suite):
    suite(
        seeds=[0, 1],
        methods=["dct", {"method": "dct", "label": "small", "params": {"patch_size": 4}}],
    )
    whole = scores(run("bench s.yaml --report -"))
    assert len(set(whole.values())) == 16
    assert scores(run("bench s.yaml --report -")) == whole
    narrowed = scores(
        run("bench s.yaml --image b --method small --degradation 'noise 30' --report -")
    )
    assert len(narrowed) == 2
    assert narrowed.items() <= whole.items()


def test_the_baseline_passes_unchanged_and_fails_when_worsened(run, suite):
    assert run("bench s.yaml --report base.json").status == 0
    assert run("bench s.yaml --baseline base.json").status == 0
    assert run("bench s.yaml --baseline base.json --image a").status == 0
    worse = run("bench s.yaml --baseline base.json --set threshold=1")
    assert (worse.status, worse.err.count("fell from")) == (1, 4)
    assert "a, noise 10, dct: fell" in worse.err
    assert run("bench s.yaml --baseline base.json --set threshold=1 --tolerance 20").status == 0


def test_missing_failed_and_unmatched_cells_do_not_pass(run, suite):
    run("bench s.yaml --report base.json")
    suite(images=["a"])
    missing = run("bench s.yaml --baseline base.json")
    assert (missing.status, missing.err.count("missing from this run")) == (1, 2)
    suite()
    Path("b.bmp").write_text("broken")
    failed = run("bench s.yaml --baseline base.json")
    assert (failed.status, failed.err.count(": failed: ")) == (1, 2)
    Path("empty.json").write_text('{"format": 1, "results": []}')
    assert run("bench s.yaml --image a --baseline empty.json").status == 1


@pytest.mark.parametrize(
    ("published", "tolerance", "status"),
    [
        ({"a": [20, None]}, {"cell": 0, "mean": 0}, 0),
        ({"a": [40, 10]}, {"cell": 0.25}, 1),
        ({"a": [40, 10]}, {"mean": 0.1}, 0),
        ({"a": [40, 40]}, {"mean": 0.1}, 1),
        ({"mean": [40, None]}, {"mean": 0.1}, 1),
        ({"a": [40, 40]}, {}, 0),
    ],
)
def test_published_values_are_shown_and_enforced(run, suite, published, tolerance, status):
    suite(methods=[{"method": "dct", "published": published, "tolerance": tolerance}])
    result = run("bench s.yaml")
    assert (result.status, "Published" in result.out) == (status, True)


def test_ready_made_pairs_and_timings(run, suite, save, noisy):
    save("a_noisy.png", noisy)
    pair = {"pair": {"degraded": "{}_noisy", "clean": "{}"}}
    suite(
        images=["a"], degradations=[pair], methods=["dct", "orth"], timings=True, relative_to="dct"
    )
    result = run("bench s.yaml --report - --report r.html")
    assert min(scores(result).values()) > 29
    assert all(
        column in result.err for column in ("Time ratio", "Coding s/iter.", "Update s/iter.")
    )
    assert "<svg" in Path("r.html").read_text()


def test_a_pair_is_denoised_with_what_its_file_says(run, suite, save, grey):
    Image.fromarray(grey).save("a_coarse.jpg", quality=20)
    pair = {"pair": {"degraded": "{}_coarse", "clean": "{}"}}
    suite(images=["a"], degradations=[pair], methods=["cascade"])
    (cell,) = json.loads(run("bench s.yaml --report -").out)["results"]
    assert (cell["noise"]["kind"], cell["noise"]["quality"]) == ("jpeg", 20)
    assert cell["psnr"] > cell["psnr_before"] + 0.3


def test_peers_solve_the_same_problem(run, suite):
    suite(
        images=["a"],
        degradations=[{"noise": 25}],
        methods=["sklearn-omp", "dictrestore-omp", "skimage-nlm"],
        crop=48,
    )
    theirs, ours, means = scores(run("bench s.yaml --report -")).values()
    assert ours == pytest.approx(theirs, abs=0.01)
    assert means > 24


@pytest.mark.parametrize(
    ("changes", "options", "status", "message"),
    [
        ({"images": ["a", "barbara"]}, "", 1, "missing pictures barbara"),
        ({"images": []}, "", 2, "images"),
        ({"imags": []}, "", 2, "did you mean 'images'"),
        ({"degradations": [{"nois": 1}]}, "", 2, "did you mean 'noise'"),
        ({"degradations": [{"missing": 2}]}, "", 2, "missing"),
        ({"methods": ["dct", "dct"]}, "", 2, "twice"),
        ({"methods": ["anchored"]}, "", 2, "cannot denoise"),
        ({"methods": [{"method": "dct", "published": {"a": [1]}}]}, "", 2, "one value for each"),
        ({}, "--method orth", 2, "unknown method 'orth'"),
        ({}, "--baseline s.yaml", 2, "not a JSON report"),
        ({"methods": [{"method": "dct", "strenth": 1}]}, "", 2, "did you mean 'strength'"),
        ({"methods": [{"method": "dct", "strength": -1}]}, "", 2, "strength must be"),
        ({"methods": ["dct", {"method": "goal", "params": {"atoms": 99}}]}, "", 2, "128 atoms"),
        ({"methods": ["median"]}, "--set size=big", 2, "size must be a whole number"),
        ({"methods": ["median"]}, "--jobs 0", 2, "jobs"),
        ({"images": ["drawn:star"]}, "", 2, "did you mean 'stars'"),
        ({"crop": 16, "scoring": {"border": 8}}, "", 2, "leaves nothing"),
        ({"degradations": [{"kernel": "area"}]}, "", 2, "kernel needs reduce"),
        ({}, "--data nowhere", 2, "must name a folder"),
        ({}, "--tolerance nan", 2, "--tolerance"),
    ],
)
def test_faults_are_named(run, suite, monkeypatch, changes, options, status, message):
    monkeypatch.setattr("dictrestore.bench.measure.measure", lambda _: pytest.fail("work began"))
    suite(**changes)
    result = run(f"bench s.yaml {options}")
    assert result.status == status
    assert message in result.err


@pytest.mark.parametrize("kind", ["text", "scratches", "holes"])
def test_drawn_masks_depend_on_the_seed_alone(kind):
    clean = np.zeros((200, 300, 1), np.float32)
    first, again, other = (
        degrade(clean, clean, Degradation(mask=kind), seed).mask for seed in (0, 0, 1)
    )
    assert 0.005 < first.mean() < 0.3
    assert (first == again).all()
    assert (first != other).any()


def test_built_in_suites_load_and_are_listed(run):
    listing = run("bench --list").out
    assert {"quick", "bao2013", "mairal2007", "xiao2020", "hawe2013", "peers"} <= set(
        built_in_suites()
    )
    assert all(name in listing and load_suite(name).cases for name in built_in_suites())
    forgot = run("bench bao2013")
    assert (forgot.status, "--data" in forgot.err) == (2, True)


def test_a_folder_that_is_not_used_is_named(run, suite):
    unused = run("bench --data . --method dct --image camera")
    assert (unused.status, "bench bao2013 --data ." in unused.err) == (0, True)
    assert run("bench s.yaml --data . --image a").err == ""


def test_a_report_never_replaces_the_suite(run):
    Path("s.json").write_text(
        '{"images": ["drawn:stars"], "degradations": [{}], "methods": ["dct"]}'
    )
    result = run("bench s.json --report s.json")
    assert (result.status, "would replace" in result.err) == (2, True)


def test_peers_on_pairs_get_a_level_and_the_row_says_which(run, suite, save, noisy):
    save("a_noisy.png", noisy)
    stated = {"method": "skimage-nlm", "sigma": 14}
    pair = {"pair": {"degraded": "{}_noisy", "clean": "{}"}}
    suite(images=["a"], degradations=[pair], methods=["skimage-nlm", stated])
    result = run("bench s.yaml --report -")
    guessed, told = json.loads(result.out)["results"]
    assert guessed["sigma"] == pytest.approx(15, rel=0.2)
    assert (guessed["sigma_estimated"], told["sigma_estimated"], told["sigma"]) == (True, False, 14)
    assert all(each["psnr"] > each["psnr_before"] + 3 for each in (guessed, told))
    assert f"{guessed['sigma']:.1f} estimated" in result.err
    assert "14.0 stated" in result.err


def test_notes_and_guiding_pictures_are_marked_and_leave_baselines_alone(run, suite):
    run("bench s.yaml --report base.json")
    suite(guided=["a"], methods=[{"method": "dct", "note": "retuned"}])
    result = run("bench s.yaml --baseline base.json")
    assert result.status == 0
    assert result.out.count("retuned; guided the design") == 2
    assert result.out.count("retuned; 1 of 2 guided the design") == 2


def test_format_1_suites_and_baselines_still_work(run):
    assert (
        run("bench", FIXTURES / "suite-1.yaml", "--baseline", FIXTURES / "baseline-1.json").status
        == 0
    )


def test_a_clash_that_no_picture_could_mend_stops_a_command_at_once(run, suite):
    result = run("denoise a.png b.bmp --method orth --set stride=9")
    assert (result.status, result.err.count("error:")) == (2, 1)


def test_a_learners_score_is_the_error_of_its_dictionary_on_tiles(run, suite, grey):
    suite(images=["a"], degradations=[{}], methods=["dictrestore-ksvd"], scoring={"clip": False})
    patches = sliding_window_view(grey.astype(np.float32), (8, 8))
    signals, tiles = (patches[::step, ::step].reshape(-1, 64) for step in (3, 8))
    signals, tiles = (each - each.mean(axis=1, keepdims=True) for each in (signals, tiles))
    atoms = dictrestore.sparse.learn_ksvd(signals, 256, sparsity=5).dictionary
    error = tiles - orthogonal_mp(atoms, tiles.T, n_nonzero_coefs=5).T @ atoms.T
    (score,) = scores(run("bench s.yaml --report -")).values()
    assert score == pytest.approx(10 * np.log10(255**2 / np.mean(error**2)), abs=0.2)
