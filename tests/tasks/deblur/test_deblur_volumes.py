"""`deblur` under a 3-D PSF."""

import numpy as np
import pytest
import tifffile
from scipy import signal

import dictrestore
from dictrestore.core.errors import InputError
from dictrestore.imaging.blurring import filtered, spectrum
from dictrestore.imaging.metrics import psnr
from dictrestore.imaging.psf import Optics, gaussian
from dictrestore.simulate.blur import fluorescent, widefield
from dictrestore.tasks.deblur import task

PSF = widefield((21, 16, 16))  # deeper than the stack, and with even sides


@pytest.fixture(scope="module")
def truth():
    return 1000 * fluorescent(np.random.default_rng(2), (16, 32, 32))


@pytest.fixture
def counts(truth, rng):
    return rng.poisson(signal.fftconvolve(truth, PSF, "same").clip(0)).astype(np.float32)


def quickly(stack, rounds=2):
    return dictrestore.deblur(stack, PSF, params={"rounds": rounds}, jobs=1)


def score(result, truth):
    return psnr(result.reshape(len(truth), -1), truth.reshape(len(truth), -1), 1000)


def test_it_beats_richardson_lucy_at_its_best_and_keeps_the_light(truth, counts):
    estimate, scores = np.ones_like(truth), []
    for _ in range(60):
        ratio = counts / signal.fftconvolve(estimate, PSF, "same").clip(1e-6)
        estimate = estimate * signal.fftconvolve(ratio, PSF[::-1, ::-1, ::-1], "same")
        scores.append(score(estimate, truth))
    result = quickly(counts, 4)
    assert score(result, truth) > max(scores) + 2
    assert result.min() >= 0
    assert result.sum() == pytest.approx(truth.sum(), rel=0.05)


def test_a_cameras_offset_is_not_taken_for_light(truth, rng):
    stack = 100 + 2 * rng.poisson(filtered(truth + 5, spectrum(PSF, truth.shape)))
    result = quickly(stack.astype(np.uint16))
    assert result.dtype == np.uint16
    assert result.sum() == pytest.approx(stack.sum(), rel=0.02)
    assert score((result - 110.0) / 2, truth) > score((stack - 110.0) / 2, truth) + 5


def test_blocks_agree_with_the_whole(counts, monkeypatch):
    whole = quickly(counts)
    monkeypatch.setattr(task, "BLOCK_SHAPE", (16, 16, 32))
    monkeypatch.setattr(task, "_VALUES_IN_MEMORY", 0)
    assert 35 < score(quickly(counts), whole) < np.inf


def test_no_data_stays_and_an_empty_stack_too(counts):
    counts[3], counts[8, 10:20, 10:20] = np.nan, np.nan
    np.testing.assert_array_equal(np.isnan(quickly(counts)), np.isnan(counts))
    assert not quickly(np.zeros((5, 8, 8))).any()


def test_light_that_does_not_fit_the_type_is_named(counts):
    with pytest.warns(dictrestore.RestorationWarning, match="too bright for uint8"):
        quickly((counts * (250 / counts.max())).astype(np.uint8))


def test_each_channel_of_a_file_is_its_own_stack(counts, run):
    stack = np.stack([counts, counts[:, ::-1]], axis=1)[:8, :, 8:24, 8:24]
    tifffile.imwrite("cells.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite("bead.tif", PSF)
    assert run("deblur cells.tif --psf bead.tif --set rounds=2").status == 0
    np.testing.assert_array_equal(
        tifffile.imread("cells.deblurred.tif")[:, 1], quickly(stack[:, 1])
    )


def test_a_faint_spot_keeps_its_flux(rng):
    scene, kernel = np.zeros((16, 40, 40)), gaussian(2, 1.3, 1.3)
    scene[8, 10, 10], scene[8, 28, 28] = 1e3, 1e5
    counts = rng.poisson(signal.fftconvolve(scene, kernel, "same") + 50).astype(np.float32)
    light = dictrestore.deblur(counts, "gaussian:2,1.3,1.3", params={"rounds": 6}, jobs=1) - 50
    assert light[5:12, 7:14, 7:14].sum() == pytest.approx(1e3, rel=0.3)
    assert light[5:12, 25:32, 25:32].sum() == pytest.approx(1e5, rel=0.05)


def save_stack(name, stack, axes, depth, across):
    metadata = {"axes": axes, "unit": "um", "spacing": depth}
    tifffile.imwrite(name, stack, imagej=True, resolution=(1 / across,) * 2, metadata=metadata)


def test_optics_are_sampled_at_the_files_voxel_size_for_each_channel(counts, run):
    stack = np.stack([counts, counts], axis=1)[:6, :, 8:24, 8:24]
    save_stack("cells.tif", stack, "ZCYX", 0.6, 0.2)
    assert run("deblur cells.tif --psf confocal:1.4,450/600,1.5 --set rounds=2").status == 0
    expected = Optics(1.4, 0.6, 1.5, is_confocal=True).kernel([0.6, 0.2, 0.2])
    found, options = tifffile.imread("cells.deblurred.tif")[:, 1], {"params": {"rounds": 2}}
    np.testing.assert_allclose(found, dictrestore.deblur(stack[:, 1], expected, **options), 1e-3)
    with pytest.raises(InputError, match="voxel_size"):
        dictrestore.deblur(stack[:, 1], "confocal:1.4,600,1.5")
    given = dictrestore.deblur(
        stack[:, 1], "confocal:1.4,600,1.5", voxel_size=(0.6, 0.2, 0.2), **options
    )
    np.testing.assert_allclose(found, given, 1e-3)


def test_a_bead_is_resampled_to_the_stacks_voxels(counts, run):
    save_stack("cells.tif", counts[:6, :16, :16], "ZYX", 0.3, 0.1)
    save_stack("bead.tif", gaussian(3, 3, 3), "ZYX", 0.1, 0.05)
    assert (
        "resampled" in run("deblur cells.tif --psf bead.tif --set rounds=2 --save-psf used.npy").err
    )
    assert np.load("used.npy").max() == pytest.approx(gaussian(1, 1.5, 1.5).max(), rel=0.05)


def test_the_order_of_a_bare_psfs_axes_is_named_if_the_stacks_differs(counts):
    with pytest.warns(dictrestore.RestorationWarning, match="taken to be ZYX"):
        dictrestore.deblur(counts[:6, :16, :16].T, PSF, axes="XYZ", params={"rounds": 2})
