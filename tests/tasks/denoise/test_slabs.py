"""Stacks are restored as a whole."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import dictrestore
from dictrestore.core import deferred
from dictrestore.core.axes import Series
from dictrestore.files.picture import Picture, array_picture
from dictrestore.imaging.metrics import psnr
from dictrestore.pipeline.axes import find_runs
from dictrestore.tasks.denoise.stacks import slabs

QUICK = {"preset": "fast", "data_range": 255}


@pytest.fixture
def clean(grey):
    """A scene that drifts by a quarter of a pixel from page to page."""
    wide = np.kron(grey[20:68, 30:90], np.ones((1, 4)))
    return np.stack([wide[:, n : n + 192].reshape(48, 48, 4).mean(axis=2) for n in range(20)])


@pytest.fixture
def stack(clean, rng):
    return rng.normal(clean, 25).astype(np.float32)


@pytest.mark.parametrize(
    ("axes", "shape", "along", "first_runs"),
    [
        ("TZCYX", (2, 4, 2), "Z", [[0, 2, 4, 6], [1, 3, 5, 7]]),
        ("TZYX", (4, 2), "T", [[0, 2, 4, 6]]),
        ("CYX", (3,), "C", [[0, 1, 2]]),
        ("ZYX", (1,), None, []),
    ],
)
def test_runs_follow_one_axis_and_never_mix_stains(axes, shape, along, first_runs):
    families = find_runs(array_picture(np.zeros((*shape, 2, 2)), axes))
    assert [family[0].numbers for family in families] == first_runs
    assert all(run.axis == along for family in families for run in family)


def test_spacing_is_given_in_pixels():
    pages = array_picture(np.zeros((3, 2, 2)), "ZYX").pages
    series = Series("ZYX", (3,), spacing={"X": 0.25, "Y": 0.25, "Z": 1.5})
    assert find_runs(Picture(pages, series=(series,)))[0][0].spacing == 6


def test_a_stack_gains_from_its_pages_and_says_so(run, stack, clean):
    tifffile.imwrite("a.tif", stack)
    line = "denoise a.tif --sigma 25 --preset fast"
    whole = run(f"{line} -o whole.tif --report a.json --report a.html")
    assert "page by page" in run(f"{line} -o alone.tif --separately").out
    alone = [dictrestore.denoise(page, 25, preset="fast") for page in stack]
    np.testing.assert_array_equal(tifffile.imread("alone.tif"), alone)
    assert psnr(tifffile.imread("whole.tif"), clean, 255) > psnr(np.stack(alone), clean, 255) + 1.5
    used = json.loads(Path("a.json").read_text())["results"][0]["used"]
    assert (used in whole.out, "along Q" in used) == (True, True)
    assert "from the side" in Path("a.html").read_text()


def test_unrelated_pages_are_restored_alone(grey, rng):
    corners = rng.integers(0, 48, (8, 2))
    pages = [np.rot90(grey[y : y + 48, x : x + 48], n) for n, (y, x) in enumerate(corners)]
    stack = rng.normal(pages, 25)
    whole = dictrestore.denoise(stack, 25, axes="QYX", **QUICK)
    alone = dictrestore.denoise(stack, 25, axes="QYX", separately=True, **QUICK)
    assert psnr(whole, np.stack(pages), 255) > psnr(alone, np.stack(pages), 255) - 0.05


def test_slabs_and_tiles_leave_no_seams_and_the_disk_changes_nothing(stack, clean, monkeypatch):
    at_once = dictrestore.denoise(stack, 25, axes="TYX", **QUICK)
    monkeypatch.setattr(slabs, "_SLAB_VALUES", 12 * 48 * 48)
    monkeypatch.setattr(slabs, "_TILE_VALUES", 1)
    in_parts = dictrestore.denoise(stack, 25, axes="TYX", jobs=1, **QUICK)
    assert not np.array_equal(in_parts, at_once)
    assert (in_parts - clean).std(axis=(1, 2)).max() < 1.15 * (at_once - clean).std((1, 2)).max()
    monkeypatch.setattr(deferred, "_BYTES_IN_MEMORY", 1)
    again = dictrestore.denoise(stack, 25, axes="TYX", jobs=3, **QUICK)
    np.testing.assert_array_equal(again, in_parts)


def test_each_stain_keeps_its_own_photon_noise_and_light(clean, rng):
    light = np.stack([clean[:8] / 5 + 2, clean[:8, ::-1] + 20], axis=1)
    gains = np.array([9, 2])[:, None, None]
    counts = (gains * rng.poisson(light)).astype(np.uint16)
    options = {"axes": "ZCYX", "noise": "photon", "preset": "fast"}
    whole = dictrestore.denoise(counts, **options) / gains
    alone = dictrestore.denoise(counts, separately=True, **options) / gains
    assert ((whole - light).std(axis=(0, 2, 3)) < 0.9 * (alone - light).std(axis=(0, 2, 3))).all()
    np.testing.assert_allclose(whole.mean(axis=(2, 3)), light.mean(axis=(2, 3)), rtol=0.02)


def test_gaps_stay_and_spread_no_further(stack, clean):
    intact = dictrestore.denoise(stack, 25, axes="ZYX", **QUICK)
    stack[5], stack[9, 10:20, 10:20] = np.nan, np.nan
    result = dictrestore.denoise(stack, 25, axes="ZYX", **QUICK)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(stack))
    errors = np.nanstd((result - clean)[[4, 6, 8, 9, 10]], axis=(1, 2))
    assert (errors < 1.15 * (intact - clean)[[4, 6, 8, 9, 10]].std(axis=(1, 2))).all()
