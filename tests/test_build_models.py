import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from dictrestore.cascade.training.descent import Descent, Schedule
from dictrestore.cascade.training.examples import Crops, noisy_example
from dictrestore.cascade.training.start import untrained_cascade
from dictrestore.core.model import read_model
from dictrestore.core.resources import MODELS

TOOLS = Path(__file__).parents[1] / "tools"
RECORD = ("recipe", "seed", "iterations", "pictures", "provenance")


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(TOOLS)
    return importlib.import_module("build_models")


@pytest.fixture
def folder(tmp_path, rng):
    pixels = np.kron(rng.uniform(0, 255, (24, 24, 3)), np.ones((16, 16, 1)))
    Image.fromarray(pixels.astype(np.uint8)).save(tmp_path / "picture.png")
    return tmp_path


def test_a_short_run_rebuilds_every_shipped_model_in_its_shape_and_any_row_alone(folder):
    def build(out, *more):
        options = ["--share", "1e-5", "--out", out, "--checkpoints", out / "checkpoints", *more]
        command = [sys.executable, TOOLS / "build_models.py", folder, *options]
        subprocess.run(command, check=True, capture_output=True)
        return {path.name: read_model(path) for path in out.glob("*.npz")}

    built = build(folder / "all")
    assert built.keys() == {path.name for path in MODELS.glob("*.npz")}
    for name, model in built.items():
        shipped = read_model(MODELS / name)
        assert (model.method, model.arrays.keys()) == (shipped.method, shipped.arrays.keys())
        assert {key for key in model.info if key.endswith(RECORD)} <= shipped.info.keys()
        if not name.startswith("anchored"):  # whose trial has fewer anchors
            assert all(
                model.arrays[key].shape == each.shape for key, each in shipped.arrays.items()
            )

    (alone,) = build(folder / "one", "--only", "cascade-short/grey").values()
    shipped = read_model(MODELS / "cascade-short.npz")
    assert (alone.info["grey_iterations"], alone.info["grey_pictures"][0]) == (1, "picture.png")
    assert alone.info["colour_recipe"] == shipped.info["colour_recipe"]
    np.testing.assert_array_equal(alone.arrays["colour_gate"], shipped.arrays["colour_gate"])


def test_each_shipped_cascade_records_the_recipe_that_is_in_the_table(tool):
    for row in tool.ROWS:
        file, name = row.stored_as.split("/")
        assert read_model(MODELS / f"{file}.npz").info[f"{name}_recipe"] == str(row)


def test_a_resumed_run_equals_an_unbroken_one(tool, tmp_path, grey):
    crops = Crops([grey[None].astype(np.float32)], 1)

    def run(checkpoint, stop_after=None, recipe="white"):
        drawn = []

        def draw(rng):
            drawn.append(None)
            if len(drawn) == stop_after:
                raise KeyboardInterrupt
            return noisy_example(crops, rng, side=32)

        start = untrained_cascade(1, [16, 16], [0, 1, 0], np.random.default_rng(0))
        descent = Descent(start, draw, 2, seed=0)
        tool.train_resumably(descent, Schedule(0.02, 8), tmp_path / checkpoint, recipe)
        return descent.weights.values(), len(drawn)

    unbroken, _ = run("unbroken.npz")
    with pytest.raises(SystemExit, match="130"):
        run("broken.npz", stop_after=8)
    with pytest.raises(SystemExit, match="another recipe"):
        run("broken.npz", recipe="pink")
    resumed, drawn = run("broken.npz")
    assert drawn == 2 * (8 - 3)
    for ours, theirs in zip(resumed, unbroken, strict=True):
        np.testing.assert_array_equal(ours, theirs)
