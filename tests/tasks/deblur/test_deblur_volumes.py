"""`deblur` under a 3-D PSF."""

import numpy as np
import pytest
import tifffile
from scipy import signal

import dictrestore
from dictrestore.imaging.blurring import filtered, spectrum
from dictrestore.imaging.metrics import psnr
from dictrestore.simulate.blur import fluorescent, widefield
from dictrestore.tasks.deblur import volume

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
    monkeypatch.setattr(volume, "BLOCK_SHAPE", (16, 16, 32))
    monkeypatch.setattr(volume, "_VALUES_IN_MEMORY", 0)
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
