import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import dictrestore
from dictrestore.cascade import Cascade, Step, run_cascade
from dictrestore.cascade.training import descent
from dictrestore.cascade.training.degradations import jpeg_example
from dictrestore.cascade.training.descent import Descent, orthogonalised
from dictrestore.cascade.training.examples import Crops
from dictrestore.cascade.training.gradient import Example, loss_and_gradient
from dictrestore.cascade.training.start import regrown, untrained_cascade
from dictrestore.core.resources import SAMPLES
from dictrestore.imaging.metrics import psnr

SMALL = {"steps": 2, "atoms": 24}
QUICKLY = "--method cascade --set steps=2 --set atoms=24"


@pytest.fixture
def problem(rng):
    """In float64, with every weight away from its start."""
    start = untrained_cascade(1, [6, 5, 7], [0, 1, 0, 2, 1, 2, 0], rng)
    steps, levels = regrown(start, start.levels, conditioning=2)
    steps = [Step(*(each + rng.normal(0, 0.06, each.shape) for each in step)) for step in steps]
    clean = rng.normal(0, 2, (4, 16, 8))
    conditioning, units = rng.random((2, 8, 4)), rng.uniform(0.5, 2, clean.shape)
    return Cascade(steps, levels), Example(
        clean + rng.normal(size=clean.shape), clean, conditioning, units
    )


def plain_loss(cascade, example):
    errors = (
        example.degraded
        - run_cascade(cascade, example.degraded, example.conditioning)
        - example.clean
    )
    errors *= example.units
    crops = [crop for half in np.split(errors, 2, 1) for crop in np.split(half, 2, 2)]
    return np.mean([np.log(np.mean(crop**2) + 0.05) for crop in crops])


def test_the_gradient_of_every_weight_matches_finite_differences(problem, rng):
    cascade, example = problem
    loss, gradients = loss_and_gradient(cascade, example)
    assert loss == pytest.approx(plain_loss(cascade, example))
    for step, gradient in zip(cascade.steps, gradients, strict=True):
        for weights, slopes in zip(step, gradient, strict=True):
            move = 1e-7 * rng.normal(size=weights.shape)
            weights += move
            above = plain_loss(cascade, example)
            weights -= 2 * move
            below = plain_loss(cascade, example)
            weights += move
            assert above - below == pytest.approx(2 * np.vdot(slopes, move), rel=1e-4, abs=1e-15)
    assert all(np.abs(slopes).max() > 0 for slopes in gradients[2])


@pytest.mark.parametrize("shape", [(12, 7), (7, 12), (9, 1)])
def test_an_update_keeps_the_singular_vectors_and_evens_their_values(shape, rng):
    matrix = rng.normal(size=shape) * np.geomspace(1, 30, shape[1])
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    core = left.T @ orthogonalised(matrix) @ right.T
    np.testing.assert_allclose(core, np.diag(np.diag(core)), atol=1e-9)
    np.testing.assert_allclose(np.diag(core), 1, atol=0.35)


def test_training_denoises_another_picture_and_goes_on_from_a_model(colour, rng):
    camera = np.asarray(Image.open(SAMPLES / "camera.png"))
    noisy = colour + rng.normal(0, 20, colour.shape)

    def score(model):
        return psnr(dictrestore.denoise(noisy, 20, model=model), colour, 255)

    def learn(iterations, **options):
        params = SMALL | {"iterations": iterations}
        return dictrestore.learn(camera, "cascade", params=params, **options)

    untrained, trained = learn(0), learn(70)
    assert not any(name.startswith("colour") for name in trained.arrays)
    assert score(trained) > max(score(untrained) + 1.5, psnr(noisy, colour, 255) + 6)
    assert trained.info["grey_held_out_psnr"] > untrained.info["grey_held_out_psnr"] + 1
    assert score(learn(2, model=trained)) == pytest.approx(score(trained), abs=0.1)


def test_minutes_replace_iterations(run, save, colour, monkeypatch):
    clock = iter(range(10_000))
    monkeypatch.setattr(descent, "monotonic", lambda: next(clock))
    save("a.png", colour)
    result = run(f"learn a.png -o m.npz {QUICKLY} --minutes 0.2 --atoms-png s.png --report -")
    info = dictrestore.load_model("m.npz").info
    assert (result.status, info["grey_iterations"], info["colour_iterations"]) == (0, 5, 5)
    assert len(json.loads(result.out)["results"][0]["objective"]) == 10
    assert Path("s.png").exists()


@pytest.mark.parametrize("after", [2, 5])
def test_ctrl_c_saves_what_there_is(run, save, colour, monkeypatch, after):
    advance, calls = Descent.advance, iter(range(100))

    def interrupted(*arguments):
        if next(calls) == after:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setattr(Descent, "advance", interrupted)
    save("a.png", colour)
    assert run(f"learn a.png -o m.npz {QUICKLY} --set iterations=4").status == 130
    model = dictrestore.load_model("m.npz")
    assert {name.partition("_")[0] for name in model.arrays} == {"grey"}
    assert model.info["grey_iterations"] == min(after, 4)
    assert run("denoise a.png --sigma 10 --model m.npz").status == 0


@pytest.mark.parametrize("name", ["grey_gate", "grey_coarse", "grey_bias"])
def test_a_model_of_the_wrong_shape_is_refused(name, grey, tmp_path):
    model = dictrestore.learn(grey, "cascade", params=SMALL | {"iterations": 0})
    arrays = {**model.arrays, name: model.arrays[name][1:]}
    dictrestore.Model("cascade", arrays).save(tmp_path / "m.npz")
    with pytest.raises(dictrestore.InputError, match=r"m\.npz: damaged cascade model"):
        dictrestore.load_model(tmp_path / "m.npz")


def test_the_error_of_a_jpeg_example_is_of_the_order_of_one_unit():
    rng = np.random.default_rng(0)
    picture = 128 + rng.normal(0, 3, (1, 96, 96)).cumsum(axis=2).astype(np.float32)
    examples = [jpeg_example(Crops([picture], 1), rng) for _ in range(20)]
    assert {each.degraded.shape for each in examples} == {(4, 64, 64)}
    assert {each.dtype for example in examples for each in example[:2]} == {np.dtype(np.float32)}
    assert 0.3 < np.median([np.std(each.degraded - each.clean) for each in examples]) < 3
