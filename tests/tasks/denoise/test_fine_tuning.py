"""Training on pairs: matching them, fine-tuning, and applying the model."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.ndimage import gaussian_filter

import dictrestore
from dictrestore import InputError, RestorationWarning, UsageError
from dictrestore.cascade.blind import CONDITIONING_MAPS
from dictrestore.cascade.training.descent import Descent
from dictrestore.cascade.training.start import regrown, untrained_cascade
from dictrestore.core.resources import SAMPLES
from dictrestore.imaging.metrics import psnr
from dictrestore.pipeline.axes import as_picture
from dictrestore.pipeline.request import Request
from dictrestore.tasks import LEARN, learn
from dictrestore.tasks.denoise.fine_tuning import _PairExamples, pairs_of

CAMERA = np.asarray(Image.open(SAMPLES / "camera.png"), np.float32)
SCENE = CAMERA[100:228, 180:308]
FIXTURE = Path(__file__).parents[2] / "fixtures" / "model-3-cascade.npz"
UNTRAINED = {"iterations": 0}


@pytest.fixture(autouse=True)
def idle_default(monkeypatch):
    """The default denoiser does nothing, which keeps these tests quick. Yields the real one."""
    real = learn._by_default
    monkeypatch.setattr(learn, "_by_default", lambda pixels, origin: pixels)
    return real


def exposed(scene, rng, sigma=12):
    return (scene + rng.normal(0, sigma, scene.shape)).astype(np.float32)


def with_hum(scene, rng):
    """A wave along the lines, whose phase is random. With the white noise, its RMS is 14.7."""
    phases = 2 * np.pi * (np.arange(scene.shape[1]) / 5 + rng.random((len(scene), 1)))
    return exposed(scene + 20 * np.sin(phases), rng, 4)


def cut(noisy, target=None, axes=None):
    target = None if target is None else as_picture(target, axes, None)
    return pairs_of(Request(LEARN), as_picture(noisy, axes, None), target)


def in_own_units(pair):
    return pair.scaling.restore(pair.target, np.dtype(float))


def test_noisy_targets_teach_a_noise_that_holds_on_another_scene(rng):
    noisy, other = with_hum(SCENE, rng), CAMERA[300:396, 200:296]
    target, unseen = 3 * with_hum(SCENE, rng) + 500, with_hum(other, rng)
    small = regrown(untrained_cascade(1, [24], [0, 0], rng), [0, 0], CONDITIONING_MAPS[1])
    start = dictrestore.Model("cascade", small.to_arrays("blind_grey"))
    params = {"iterations": 60, "rate": 0.03}
    model = dictrestore.learn(noisy, targets=target, model=start, params=params)
    before, after = (psnr(dictrestore.denoise(unseen, model=m), other, 255) for m in (start, model))
    assert after > max(before, psnr(unseen, other, 255)) + 3
    assert model.info["grey_default_error"] == pytest.approx(2**0.5 * 14.7, rel=0.2)
    assert model.info["grey_validation_error"] == pytest.approx(14.7, rel=0.25)


@settings(max_examples=10)
@given(st.floats(0.01, 300), st.floats(-1e4, 1e4), st.sampled_from([0, 40]), st.integers(0, 99))
def test_a_gain_and_an_offset_are_removed_however_noisy_the_target(gain, offset, sigma, seed):
    rng, scene = np.random.default_rng(seed), CAMERA[:256, 128:384] / 4
    (pair,) = cut(exposed(scene, rng), gain * exposed(scene, rng, sigma).astype(float) + offset)
    slope, _ = np.polyfit(scene.ravel(), in_own_units(pair).ravel(), 1)
    assert slope == pytest.approx(1, abs=0.025)  # least squares on the pixels would give 0.2
    assert in_own_units(pair).mean() == pytest.approx(scene.mean(), abs=0.5)


def test_what_a_long_exposure_clips_is_left_out(rng):
    (pair,) = cut(exposed(SCENE, rng, 3), np.minimum(8 * SCENE, 1400))
    assert pair.valid[SCENE < 175].mean() > 0.98
    assert pair.valid[SCENE > 195].mean() < 0.15
    assert np.abs(in_own_units(pair)[0] - SCENE)[SCENE < 175].max() < 2


def test_a_targets_flat_background_is_learned_from_but_not_its_padding(rng):
    dark = np.pad(SCENE[32:96, 32:96], 32)
    assert cut(exposed(dark, rng), dark)[0].valid.mean() > 0.99
    (pair,) = cut(exposed(SCENE + 100, rng), np.pad(SCENE[:, 4:] + 100, ((0, 0), (4, 0))))
    assert not pair.valid[:, :4].any()
    assert pair.valid[:, 4:].mean() > 0.99
    (pair,) = cut(exposed(np.full((64, 64), 50), rng), np.full((64, 64), 200, np.uint8))
    np.testing.assert_allclose(in_own_units(pair), 50, atol=1)


@pytest.mark.parametrize("shift", [(0, 1), (-2, 0), (3, -4)])
def test_a_misaligned_pair_is_refused_with_its_shift(shift, rng):
    moved = np.roll(CAMERA, shift, (0, 1))[100:228, 180:308]
    with pytest.raises(
        InputError, match=rf"about {shift[1]} pixel\(s\) across and {shift[0]} down"
    ):
        cut(exposed(moved, rng), exposed(SCENE, rng))


@given(st.sampled_from([0, 0.02, 0.2, 1]), st.floats(0, 3), st.floats(0, 8), st.integers(0, 999))
def test_an_aligned_pair_is_accepted_however_faint_its_scene(contrast, grain, blur, seed):
    rng, scene = np.random.default_rng(seed), contrast * gaussian_filter(SCENE, blur)
    noises = gaussian_filter(rng.normal(size=(2, *scene.shape)), (0, grain, grain))
    assert cut(*(scene + 15 * noises / noises.std()))


def test_the_target_of_a_repeated_frame_is_the_mean_of_the_others(rng):
    frames = np.stack([exposed(SCENE, rng) for _ in range(4)])
    frames[1, :9, :9] = np.nan
    pairs = cut(frames, axes="TYX")
    assert len(pairs) == 4
    assert not any(pair.valid[:9, :9].any() for pair in pairs)
    errors = in_own_units(pairs[0])[0] - frames[1:].mean(axis=0)
    assert np.abs(errors[9:]).max() < 2


def test_bad_pairs_are_named_and_the_rest_are_learned_from(run, rng):
    targets = {
        "good": SCENE,
        "small": SCENE[:100],
        "moved": CAMERA[102:230, 180:308],
        "other": CAMERA[350:478, 300:428],
        "spare": SCENE,
    }
    for folder in "noisy", "clean":
        Path(folder).mkdir()
    for name, target in targets.items():
        tifffile.imwrite(f"clean/{name}.tif", target)
    for name in "good", "small", "moved", "other", "lonely", "same":
        tifffile.imwrite(f"noisy/{name}.tif", exposed(SCENE, rng))
    Path("clean/same.tif").write_bytes(Path("noisy/same.tif").read_bytes())
    result = run("learn noisy --targets clean -o m.npz --set iterations=0")
    said = " ".join(result.err.split())
    assert result.status == 1
    for expected in (
        "noisy/small.tif and clean/small.tif: their shapes differ",
        "noisy/moved.tif and clean/moved.tif: they are misaligned",
        "noisy/other.tif and clean/other.tif: they show different scenes",
        "noisy/same.tif and clean/same.tif: they are the same picture",
        "noisy/lonely.tif: no target named lonely",
        "no input has the name of clean/spare.tif",
    ):
        assert expected in said
    assert "grey validation error" in result.out + result.err
    assert run("denoise noisy/good.tif -o out.tif --model m.npz --report r.json").status == 0
    assert json.loads(Path("r.json").read_text())["results"][0]["warnings"] == []
    assert psnr(tifffile.imread("out.tif"), SCENE, 255) > 30


def test_it_warns_when_the_default_is_better(rng, monkeypatch, idle_default):
    monkeypatch.setattr(learn, "_by_default", idle_default)
    noisy, tiny = exposed(SCENE[:64], rng, 25), dictrestore.load_model(FIXTURE)
    with pytest.warns(RestorationWarning, match="the default denoiser is better"):
        model = dictrestore.learn(noisy, targets=SCENE[:64], model=tiny, params=UNTRAINED)
    error = (dictrestore.denoise(noisy) - SCENE[:64])[-8:].std()
    assert model.info["grey_default_error"] == pytest.approx(error, rel=0.05)


def test_ctrl_c_keeps_the_best_weights_and_not_the_last(run, rng, monkeypatch):
    def ruinous(descent, iteration, rate):
        if iteration == 3:
            raise KeyboardInterrupt
        descent.cascade.steps[0].analysis[...] *= 0.5
        return 0.0

    monkeypatch.setattr(Descent, "advance", ruinous)
    frames = np.stack([exposed(SCENE[:64], rng) for _ in range(2)])
    tifffile.imwrite("still.tif", frames)
    assert run("learn still.tif --repeats -o m.npz --set iterations=10").status == 130
    kept = dictrestore.load_model("m.npz")
    start = dictrestore.learn(frames, repeats=True, params=UNTRAINED)
    for name, array in start.arrays.items():
        np.testing.assert_array_equal(kept.arrays[name], array)


def test_held_out_rows_are_not_trained_on(rng):
    noisy = exposed(SCENE[:64], rng)
    (pair,) = cut(noisy, SCENE[:64])
    spoiled = pair._replace(target=pair.target.copy())
    spoiled.target[:, -8:] += 50
    for seed in range(3):
        examples = (_PairExamples([each])(np.random.default_rng(seed)) for each in (pair, spoiled))
        for ours, theirs in zip(*examples, strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_one_model_serves_any_type_range_and_stack(colour, rng):
    noisy = [exposed(SCENE, rng), exposed(colour, rng)]
    model = dictrestore.learn(noisy, targets=[SCENE, colour], params=UNTRAINED)
    plain = dictrestore.denoise(noisy[0], model=model)
    assert psnr(dictrestore.denoise(noisy[1], model=model), colour, 255) > 30
    small = dictrestore.denoise(1e-6 * noisy[0].astype(float) - 3, model=model)
    np.testing.assert_allclose((small + 3) * 1e6, plain, atol=0.05)
    stack = (40 * np.stack([noisy[0]] * 2) + 5000).astype(np.uint16)
    result = dictrestore.denoise(stack, model=model, axes="ZYX")
    assert result.dtype == np.uint16
    assert psnr((result[1] - 5000.0) / 40, plain, 255) > 50
    half = dictrestore.denoise(noisy[0], model=model, strength=0.5)
    np.testing.assert_allclose(half, (plain + noisy[0]) / 2, atol=1e-3)
    np.testing.assert_allclose(
        dictrestore.denoise(noisy[0], model=model, grain=0.5), half, atol=1e-3
    )


def test_a_model_of_format_3_gives_what_it_gave(tmp_path):
    """The fixture's weights are random, so any change in the conditioning shows."""
    model = dictrestore.load_model(FIXTURE)
    for name, shape in ("grey", (40, 48)), ("colour", (40, 48, 3)):
        noisy = np.random.default_rng(0).normal(100, 10, shape).cumsum(axis=0).astype(np.float32)
        removed = noisy - dictrestore.denoise(noisy, model=model)
        np.testing.assert_allclose(removed.ravel()[::211], model.info[name], atol=0.02)
    model.save(tmp_path / "again.npz")
    assert '"format":3' in str(np.load(tmp_path / "again.npz")["header"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: dictrestore.denoise(SCENE, 5, model=model), "leave out `sigma`"),
        (lambda model: dictrestore.denoise(SCENE, None, "nonlocal", model=model), "`method`"),
        (lambda model: dictrestore.deblur(SCENE, "disc:2", model=model), "can only denoise"),
        (lambda model: dictrestore.learn(SCENE, model=model), "can only denoise"),
        (lambda model: dictrestore.learn(SCENE, "orth", targets=SCENE), "`method`"),
        (lambda model: dictrestore.learn(SCENE, targets=SCENE, repeats=True), "give either"),
    ],
)
def test_options_that_do_not_go_with_pairs_are_refused(call, message):
    with pytest.raises(UsageError, match=message):
        call(dictrestore.load_model(FIXTURE))


def test_inputs_that_make_no_pairs_are_refused(rng):
    noisy = exposed(SCENE, rng)
    with pytest.raises(InputError, match="as many `targets` as images"):
        dictrestore.learn([noisy, noisy], targets=[SCENE])
    with pytest.raises(InputError, match="image 0: `repeats` needs several frames"):
        dictrestore.learn(noisy, repeats=True)
    with pytest.raises(InputError, match="too small"):
        dictrestore.learn(noisy[:20], targets=SCENE[:20])
