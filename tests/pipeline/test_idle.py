"""Every option changes the result, or is named in a warning."""

import warnings
from dataclasses import fields

import numpy as np
import pytest
from PIL import Image

import dictrestore
from dictrestore.pipeline.axes import as_picture
from dictrestore.pipeline.pictures import as_requested, restore_picture
from dictrestore.pipeline.request import Request
from dictrestore.tasks import DENOISE, INPAINT, SUPERRES
from dictrestore.tasks.denoise.noise import KINDS
from dictrestore.tasks.inpaint.mask_rules import page_masks
from dictrestore.tasks.planning import make_plan

CHANGES = {
    "method": "dct",
    "preset": "best",
    "params": {"passes": 4},
    "sigma": 9,
    "noise": "photon",
    "strength": 0.5,
    "grain": 0.5,
    "scale": 3,
    "width": 120,
    "height": 120,
    "minutes": 1,
    "depth": "float",
    "grow": 2,
    "psf": "disc:2",
    "gamma": 2.2,
    "voxel_size": "0.2,0.1,0.1",
    "sensitivity": 0.9,
    "separately": True,
}
# These state a fact about the pixels or the run, which holds whether or not it changes anything.
FACTS = {"task", "data_range", "nodata", "axes", "seed", "jobs"}
TESTED_ELSEWHERE = {"targets", "repeats", "model", "adapt", "mask_from"}


@pytest.fixture(scope="module")
def jpeg(grey, tmp_path_factory):
    path = tmp_path_factory.mktemp("idle") / "a.jpg"
    Image.fromarray(grey[:48, :48]).save(path, quality=20)
    return path


def outcome(task, image, **options):
    plan = make_plan(Request(task, **options))
    picture = as_requested(as_picture(image, None, None), plan.request)
    masks = page_masks(np.eye(48), picture, plan.request)[0] if task.needs_mask else None
    restored = restore_picture(plan, picture, masks)
    return restored.picture.pixels, " ".join(restored.warnings)


def assert_each_acts_or_is_named(task, image, changes, **base):
    before, _ = outcome(task, image, **base)
    for name, value in changes.items():
        after, said = outcome(task, image, **base | {name: value})
        is_named = "the parameter passes" in said if name == "params" else f"\0{name}\1" in said
        is_same = after.dtype == before.dtype and np.array_equal(after, before)
        assert is_named or not is_same, name


def test_no_option_is_left_out_of_these_tests():
    assert {each.name for each in fields(Request)} == {*CHANGES, *FACTS, *TESTED_ELSEWHERE}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("source", ["noisy", "jpeg"])
def test_with_every_kind_of_noise(kind, source, noisy, jpeg):
    image = noisy[:48, :48] if source == "noisy" else dictrestore.read(jpeg)
    changes = {name: CHANGES[name] for name in ("method", "params", "sigma", "strength")}
    changes["preset"] = "fast"
    assert_each_acts_or_is_named(DENOISE, image, changes, noise=kind, depth="float")


@pytest.mark.parametrize(
    ("task", "method"),
    [(DENOISE, "dct"), (INPAINT, "orth"), (SUPERRES, "bicubic"), (SUPERRES, "nearest")],
    ids=lambda each: getattr(each, "name", each),
)
def test_with_every_task(task, method, noisy):
    changes = {name: value for name, value in CHANGES.items() if name not in ("method", "params")}
    assert_each_acts_or_is_named(task, noisy[:48, :48], changes, method=method)


def test_the_output_line_does_not_name_a_method_that_did_nothing(run, jpeg):
    result = run("denoise --noise jpeg -o a.png --preset best", jpeg)
    assert ("nonlocal" in result.out, "--preset had no effect" in result.err) == (False, True)
    result = run("denoise -o b.png --method cascade --preset fast", jpeg)
    assert "--method and --preset had no effect" in result.err


def test_options_that_act_are_not_named(noisy):
    with warnings.catch_warnings(action="error"):
        dictrestore.denoise(noisy, 15, preset="fast", strength=0.8, params={"passes": 2})
