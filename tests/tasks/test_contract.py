"""What every method promises, for every task that it does."""

import msgspec
import numpy as np
import pytest
from PIL import Image

import dictrestore
from dictrestore.core.resources import CONFIGS
from dictrestore.files.configs import read_config
from dictrestore.imaging.metrics import psnr
from dictrestore.tasks.learn import model_atoms
from dictrestore.tasks.methods import get_method, method_names, method_tasks

CASES = [(task, name) for task in ("denoise", "inpaint", "superres") for name in method_names(task)]
FEW_ATOMS = ("ksvd-pdas", "ksvd-multiscale")  # they cap the atoms, so cannot fit every patch
every_case = pytest.mark.parametrize(("task", "method"), CASES)


def quick(method):
    if method.startswith("ksvd"):
        return {"iterations": 2, "train_patches": 1000, "stride": 2}
    return {"iterations": 8} if method in ("goal", "orth") else {}


def mask_for(image):
    mask = np.random.default_rng(1).random(image.shape[:2]) < 0.3
    mask[0, 0] = False
    return mask


def restore(task, method, image, sigma=15, **options):
    options |= {"method": method, "params": quick(method)}
    if task == "denoise":
        return dictrestore.denoise(image, sigma, **options)
    if task == "inpaint":
        return dictrestore.inpaint(image, mask_for(image), **options)
    return dictrestore.superres(image, 2, **options)


def degrade(task, clean):
    if task == "denoise":
        return (
            (clean + np.random.default_rng(0).normal(0, 15, clean.shape))
            .round()
            .clip(0, 255)
            .astype(np.uint8)
        )
    if task == "inpaint":
        return (clean.T * ~mask_for(clean).T).T
    return np.asarray(Image.fromarray(clean).resize((clean.shape[1] // 2, clean.shape[0] // 2)))


@every_case
@pytest.mark.parametrize("picture", ["grey", "colour"])
def test_it_restores_repeatably_on_any_number_of_cores(task, method, picture, request):
    clean = request.getfixturevalue(picture)
    degraded = degrade(task, clean)
    degraded.flags.writeable = False
    result = restore(task, method, degraded, jobs=1)
    assert (result.shape, result.dtype) == (clean.shape, np.uint8)
    if task == "superres":
        floor = psnr(np.asarray(Image.fromarray(degraded).resize(clean.shape[1::-1])), clean, 255)
        floor += {"bicubic": -0.1, "nearest": -5}.get(method, 0.7)
    else:
        floor = psnr(degraded, clean, 255) + 3 if task == "denoise" else 33
    assert psnr(result, clean, 255) > floor
    floats = degraded.astype(np.float32)
    np.testing.assert_array_equal(*(restore(task, method, floats, jobs=jobs) for jobs in (1, 3)))


@every_case
@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (3, 70, 3), (9, 4, 1), (6, 6, 5)])
def test_tiny_images(task, method, shape, rng):
    def slope(rows, columns):
        """A ramp, with a level of its own in each channel."""
        ramp = 40 + 3 * rows + 2 * columns
        return ramp if len(shape) == 2 else ramp[..., None] + 9.0 * np.arange(shape[2])

    clean = slope(*np.indices(shape[:2], float))
    if task == "superres":
        expected = slope(*(np.indices((2 * shape[0], 2 * shape[1])) / 2 - 0.25))
        result = restore(task, method, clean, data_range=255)
        assert result.shape == expected.shape
        np.testing.assert_allclose(result, expected, atol=1.5)
    elif task == "inpaint":
        result = restore(task, method, degrade(task, clean), data_range=255)
        np.testing.assert_allclose(result, clean, atol=4)
    else:
        noise = rng.normal(0, 10, shape)
        # With fewer distinct patches than atoms, ksvd-pdas would learn the noise by heart.
        params = {"iterations": 0, "sparsity": 1} if method == "ksvd-pdas" else quick(method)
        result = dictrestore.denoise(clean + noise, 10, method, params=params, data_range=255)
        assert result.shape == shape
        if clean.size == 1:
            np.testing.assert_allclose(result, clean + noise, rtol=1e-5)
        else:
            assert np.linalg.norm(result - clean) < 0.9 * np.linalg.norm(noise)
        assert np.isfinite(restore(task, method, clean + noise, sigma=None)).all()


@every_case
@pytest.mark.parametrize("level", [np.uint8(0), np.uint8(255), np.int16(-7), np.float32(3e5)])
def test_a_constant_image_stays_constant(task, method, level):
    result = restore(task, method, np.full((30, 30), level))
    assert result.dtype == level.dtype
    np.testing.assert_allclose(result, level, rtol=1e-5)


@every_case
@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [(np.uint16, 257, 0), (np.uint16, 16, 0), (np.float32, 1 / 255, 0), (np.float64, 1e-7, -5)],
)
def test_units_do_not_matter(task, method, dtype, gain, offset, grey):
    image = degrade(task, grey[:64, :64])
    expected = restore(task, method, image)
    result = restore(task, method, (image * float(gain) + offset).astype(dtype), sigma=15 * gain)
    result = ((result.astype(float) - offset) / gain).clip(0, 255)
    if method.startswith(("ksvd", "goal")):  # their parameters follow the data range
        scores = [psnr(each, grey[:64, :64], 255) for each in (result, expected)]
        assert scores[0] == pytest.approx(scores[1], abs=0.3)
    else:
        assert np.sqrt(np.mean((result - expected) ** 2)) < 0.5


@pytest.mark.parametrize("method", method_names("denoise"))
def test_sigma_zero_changes_nothing_and_a_faint_sigma_little(method, noisy):
    image = noisy[:40, :40] / 1.1  # float32 cannot hold these, so any round trip would show
    np.testing.assert_array_equal(restore("denoise", method, image, sigma=0), image)
    change = restore("denoise", method, image, sigma=0.2, data_range=255) - image
    assert 1e-4 < change.std() < (3 if method in FEW_ATOMS else 0.2)


@pytest.mark.parametrize("method", method_names("inpaint"))
def test_known_pixels_stay_and_masked_ones_are_never_read(method, colour):
    image, mask = colour / 7.0, mask_for(colour)
    result = restore("inpaint", method, image)
    np.testing.assert_array_equal(result[~mask], image[~mask])
    for junk in (np.nan, 1e30):
        spoiled = np.where(mask[..., None], junk, image)
        np.testing.assert_array_equal(restore("inpaint", method, spoiled), result)


@pytest.mark.parametrize("method", method_names("inpaint"))
def test_inpainting_with_sigma_denoises_too(method, grey, noisy):
    result = dictrestore.inpaint(noisy, mask_for(grey), method, sigma=15)
    assert psnr(result, grey, 255) > psnr(noisy, grey, 255) + 3


@pytest.mark.parametrize("method", ["anchored", "goal"])
def test_enlarging_with_sigma_denoises_too(method, grey, rng):
    small = degrade("superres", grey) + rng.normal(0, 12, (48, 56))
    ours, plain = (dictrestore.superres(small, 2, name, sigma=12) for name in (method, "bicubic"))
    assert psnr(ours, grey, 255) > psnr(plain, grey, 255) + 1


@pytest.mark.parametrize("method", method_names("superres"))
@pytest.mark.parametrize("scale", [2, 3, 4])
def test_an_enlarged_ramp_or_dot_is_not_shifted(method, scale):
    rows, columns = np.mgrid[:25, :31]
    fine_rows, fine_columns = (np.mgrid[: 25 * scale, : 31 * scale] + 0.5) / scale - 0.5
    ramp = dictrestore.superres(4.0 * rows + 3 * columns, scale, method, data_range=255)
    error = (ramp - 4 * fine_rows - 3 * fine_columns)[
        4 * scale : -4 * scale, 4 * scale : -4 * scale
    ]
    assert abs(error.mean()) < 0.1
    assert np.abs(error).max() < (3.5 if method == "nearest" else 1)  # half of its steps
    dot = 30 + 200 * np.exp(-((rows - 12) ** 2 + (columns - 14) ** 2) / 4)
    mass = (dictrestore.superres(dot, scale, method, data_range=255) - 40).clip(0)
    centre = [np.average(each, weights=mass) for each in (fine_rows, fine_columns)]
    np.testing.assert_allclose(centre, [12, 14], atol=0.03)


@pytest.mark.parametrize("method", method_names("learn"))
def test_a_learned_model_is_saved_loaded_and_used(method, grey, colour, tmp_path):
    params = {"iterations": 30 if method == "goal" else 2, "train_patches": 3000}
    if method == "anchored":
        params |= {"atoms": 16, "stages": 2, "train_patches": 20_000}
    elif method == "cascade":
        params = {"iterations": 40, "steps": 3}
    first, second = (
        dictrestore.learn([grey, colour], method, params=params, jobs=n) for n in (1, 2)
    )
    first.save(tmp_path / "model.npz")
    model = dictrestore.load_model(tmp_path / "model.npz")
    for name, array in second.arrays.items():
        np.testing.assert_array_equal(model.arrays[name], array)
    assert all(atoms.ndim == 3 for atoms in model_atoms(model))
    task = method_tasks(method)[0]
    result = restore(task, method, degrade(task, colour), model=model)
    assert psnr(result, colour, 255) > 28
    assert (result != restore(task, method, degrade(task, colour))).any()


@pytest.mark.parametrize("method", method_names("learn"))
def test_learning_beats_its_start_on_a_picture_that_it_has_not_seen(method, stripes):
    seen, unseen = stripes[:96], stripes[96:]
    task, params = method_tasks(method)[0], {} if method == "cascade" else {"train_patches": 3000}
    params |= {
        "anchored": {"atoms": 8, "stages": 1},
        "cascade": {"steps": 3},
        "goal": {"patch_size": 5, "atoms": 50},
        "ksvd-multiscale": {"start": "dct", "patch_size": 8, "atoms": 32},
    }.get(method, {})

    def score(iterations):
        model = dictrestore.learn(
            seen, method, sigma=15, params=params | {"iterations": iterations}
        )
        return psnr(restore(task, method, degrade(task, unseen), model=model), unseen, 255)

    if task == "superres":  # its maps are fitted however few the iterations
        start = psnr(restore(task, "bicubic", degrade(task, unseen)), unseen, 255)
    else:
        start = score(0)
    assert score(40 if method in ("goal", "cascade") else 6) > start + 0.5


@pytest.mark.parametrize("method", method_names())
def test_the_table_and_the_config_agree_with_the_method(method):
    entry = get_method(method)
    solved = {task for each in method_tasks(method) for task in get_method(method, each).solvers}
    assert set(method_tasks(method)) == {*solved, *["learn"] * bool(entry.learner)}
    config = read_config(CONFIGS / f"{method}.yaml")
    assert config.pop("method") == method
    assert set(config) == set(entry.params.__struct_fields__)
    assert config == msgspec.json.decode(msgspec.json.encode(entry.params()))
