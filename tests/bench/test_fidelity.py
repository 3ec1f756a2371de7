"""The measures of phantoms, against changes whose effect is known in closed form."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from dictrestore.bench.scoring import measures, quantity
from dictrestore.simulate.drawings import phantom

FILAMENTS = {"images": ["drawn:filaments"], "degradations": [{"noise": 10, "as_float": True}]}


def at_every_amplitude(name, image, wanted):
    found = [value for key, value in measures(name, image).items() if key.startswith(wanted)]
    assert len(found) > 1
    return np.array(found)


@pytest.mark.parametrize(
    "name", ["star-grid", "filaments", "transients", "stains", "points", "beads"]
)
def test_the_truth_is_ideal(name):
    found = measures(name, phantom(name).image)
    assert found == pytest.approx({key: quantity(key).ideal for key in found}, abs=1e-6)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(0.1, 2), st.floats(-50, 50))
def test_flux_follows_a_gain_and_ignores_an_offset(gain, offset):
    image = gain * phantom("points").image + offset
    assert at_every_amplitude("points", image, "flux") == pytest.approx(gain)


def test_a_blur_keeps_a_stars_flux_and_lowers_its_peak():
    image = ndimage.gaussian_filter(phantom("star-grid").image, 0.7)
    assert at_every_amplitude("star-grid", image, "flux") == pytest.approx(1, abs=0.02)
    lowered = 1.2**2 / (1.2**2 + 0.7**2)
    assert at_every_amplitude("star-grid", image, "peak") == pytest.approx(lowered, abs=0.01)


def test_the_widths_of_a_filament_and_a_blur_add_in_quadrature():
    image = ndimage.gaussian_filter(phantom("filaments").image, 1.5)
    widened = np.hypot(1, 1.5)
    assert at_every_amplitude("filaments", image, "width") == pytest.approx(widened, rel=0.01)
    assert at_every_amplitude("filaments", image, "peak") == pytest.approx(1 / widened, rel=0.01)


def test_a_filter_in_time_lowers_a_transient_and_brings_it_forward():
    image = ndimage.uniform_filter1d(phantom("transients").image, 3, axis=0)
    before, peak = 1 / 3, (1 + np.exp(-0.5)) / 3
    assert at_every_amplitude("transients", image, "amplitude") == pytest.approx(peak)
    delay = -2 + peak / 2 / before + 0.5
    assert at_every_amplitude("transients", image, "delay") == pytest.approx(delay)


def test_cross_talk_is_the_mixing_matrixs():
    image = np.tensordot(0.7 * np.eye(3) + 0.1, phantom("stains").image, 1)
    assert at_every_amplitude("stains", image, "cross-talk") == pytest.approx(0.1)
    assert at_every_amplitude("stains", image, "flux") == pytest.approx(0.8)


def test_rings_are_in_sigmas_under_the_sky():
    scene = phantom("points")
    ring = np.hypot(*np.ogrid[-3:4, -3:4]).round() == 3
    image = scene.image - 35 * ndimage.binary_dilation(scene.image > 500, ring)
    assert at_every_amplitude("points", image, "rings") == pytest.approx(3.5)


def test_a_blur_leaves_its_share_of_pure_noise(bench):
    rows = [{"method": "gaussian-blur", "params": {"radius": 2}}]
    (cell,) = bench(methods=rows, **FILAMENTS | {"images": ["drawn:blank"]}).cells
    assert cell["measures"] == pytest.approx({"invented": 1 / np.hypot(1, 2)}, abs=0.04)


def test_a_baseline_guards_a_measure_although_psnr_rose(bench):
    def blurred(radius, options):
        return bench(f"--set radius={radius} {options}", methods=["gaussian-blur"], **FILAMENTS)

    narrow, wide = blurred(0.5, "--report narrow.json"), blurred(1, "--baseline narrow.json")
    assert wide.cells[0]["psnr"] > narrow.cells[0]["psnr"] + 3
    assert (wide.status, "width at 4 went from 1." in wide.err) == (1, True)
    assert blurred(0.5, "--baseline narrow.json").status == 0
    Path("wide.json").write_text(wide.out)
    assert blurred(0.7, "--baseline wide.json --tolerance 9").status == 0


@pytest.mark.parametrize(
    ("limit", "complaint"),
    [
        ({"width at 4": 0.5}, None),
        ({"width at 4": 0.3}, "not within 0.3 of 1"),
        ({"width at 3": 9}, "no measure named 'width at 3'"),
    ],
)
def test_a_measure_can_be_limited(bench, limit, complaint):
    row = {"method": "gaussian-blur", "limits": {"measures": limit}}
    result = bench(methods=[row], **FILAMENTS)
    assert result.status == bool(complaint)
    assert complaint is None or complaint in result.err


def test_a_float_file_is_neither_rounded_nor_clipped(bench):
    case = {"images": ["drawn:points"], "degradations": [{"photons": 255, "as_float": True}]}
    (cell,) = bench("--set strength=0", **case).cells
    assert cell["measures"]["peak at 100000"] == pytest.approx(1, abs=0.01)


def test_the_suite_runs_without_peers_and_against_a_baseline_that_had_them(run, monkeypatch):
    narrowed = "bench fidelity --image blank --degradation 'noise 10' --report base.json"
    assert run(f"{narrowed} --method input").status == 0
    report = json.loads(Path("base.json").read_text())
    report["results"].append(report["results"][0] | {"method": "bm3d", "label": "bm3d"})
    Path("peers.json").write_text(json.dumps(report))
    monkeypatch.setattr("dictrestore.bench.cells.find_spec", lambda name: name == "scipy" or None)
    result = run(f"{narrowed} --baseline peers.json")
    assert (result.status, "Not installed: bm3d, bm4d" in result.out) == (0, True)
    assert "invented" in result.out
    assert run(f"{narrowed} --method bm3d").status == 2


@pytest.mark.parametrize(
    "changes",
    [{"crop": 64}, {"degradations": [{"reduce": 2}]}, {"degradations": [{"blur": "disc:2"}]}],
)
def test_a_phantom_must_stay_in_place(bench, changes):
    result = bench(**FILAMENTS | changes)
    assert (result.status, "known places" in result.err) == (2, True)
