"""Dictionaries from other software, as `--model atoms.npy`."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from dictrestore import load_model
from dictrestore.imaging.metrics import psnr
from dictrestore.imaging.transforms import overcomplete_dct, patch_dct_basis
from dictrestore.tasks.models import dictionary_model


def some_patches(image, shape, count):
    """Rows of unit length and no mean: the simplest dictionary that a picture gives."""
    patches = sliding_window_view(image, shape).reshape(-1, np.prod(shape)).astype(float)
    patches = patches[np.random.default_rng(0).choice(len(patches), count, replace=False)]
    patches -= patches.mean(axis=1, keepdims=True)
    return patches / np.linalg.norm(patches, axis=1, keepdims=True)


@pytest.mark.parametrize("count", [36, 64, 100, 200, 256])
@pytest.mark.parametrize("form", ["columns", "rows", "pictures"])
@pytest.mark.parametrize("normalised", [True, False])
def test_each_layout_gives_the_same_atoms(grey, rng, count, form, normalised):
    atoms = some_patches(grey, (8, 8), count)
    given = atoms if normalised else (atoms + 0.3) * rng.uniform(1, 90, (count, 1))
    given = {"columns": given.T, "rows": given, "pictures": given.reshape(-1, 8, 8)}[form]
    np.testing.assert_allclose(dictionary_model(given).arrays["dictionary"], atoms.T, atol=1e-5)


def test_atoms_without_learned_structure_are_told_by_their_lengths(rng):
    random = rng.normal(size=(64, 256))
    for atoms in (random / np.linalg.norm(random, axis=0), overcomplete_dct(8, 256)):
        assert dictionary_model(atoms).info["read_as"] == "(pixels, atoms)"
        assert dictionary_model(atoms.T).info["read_as"] == "(atoms, pixels)"


def test_dead_and_constant_atoms_are_left_out(grey):
    atoms = np.vstack([some_patches(grey, (8, 8), 90), np.zeros(64), np.ones(64)])
    model = dictionary_model(atoms)
    assert (model.arrays["dictionary"].shape, model.info["flat_atoms_left_out"]) == ((64, 90), 2)


def from_scikit_learn(patches):
    decomposition = pytest.importorskip("sklearn.decomposition")
    learner = decomposition.MiniBatchDictionaryLearning(81, alpha=0.1, max_iter=1, random_state=0)
    return learner.fit(patches).components_


def from_spams(patches):
    return pytest.importorskip("spams").trainDL(
        np.asfortranarray(patches.T), K=81, lambda1=0.15, iter=5, numThreads=1, verbose=False
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("learn", [from_scikit_learn, from_spams])
def test_real_dictionaries_denoise(run, save, grey, colour, noisy, learn):
    np.save("atoms.npy", learn(some_patches(colour[..., 1], (7, 7), 600)))
    save("a.png", noisy)
    assert run("denoise a.png --model atoms.npy --method ksvd-approx --sigma 15").status == 0
    assert psnr(grey, np.asarray(Image.open("a.denoised.png")), 255) > psnr(grey, noisy, 255) + 4


def test_an_orthonormal_set_is_for_orth_unless_another_method_is_named(run):
    np.save("dct.npy", patch_dct_basis(6))
    assert "method: orth\n" in run("inpaint --model dct.npy --print-config").out
    config = run("denoise --model dct.npy --set method=ksvd --print-config").out
    assert all(line in config for line in ("method: ksvd\n", "patch_size: 6\n", "atoms: 35\n"))
    assert load_model("dct.npy", method="ksvd-pdas").method == "ksvd-pdas"


@pytest.mark.parametrize("shape", [(6, 6, 3), (6, 8, 1)])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_colour_and_oblong_atoms_are_refused_though_their_count_is_square(run, colour, shape, turn):
    np.save("atoms.npy", turn(some_patches(colour[..., : shape[2]], shape, 144)))
    done = run("denoise --model atoms.npy --print-config")
    assert done.status == 1
    assert f"atoms.npy: its atoms have {np.prod(shape)} values" in done.err


@pytest.mark.parametrize(
    ("array", "flags", "status", "words"),
    [
        (np.full((64, 80), np.nan), "", 1, "no NaN"),
        (np.ones((64, 80), complex), "", 1, "real numbers"),
        (np.array([{}]), "", 1, "never loaded"),
        (np.zeros((64, 0)), "", 1, "real numbers"),
        (np.zeros((64, 80)), "", 1, "0 atoms that are not flat"),
        (np.ones(64), "", 1, "a dictionary is (pixels, atoms)"),
        (overcomplete_dct(8, 100), "--method orth", 2, "give --method ksvd"),
        (overcomplete_dct(8, 100), "--method goal", 2, "works with the methods orth, ksvd,"),
    ],
)
def test_what_cannot_be_used_says_why(run, array, flags, status, words):
    np.save("atoms.npy", array)
    done = run(f"denoise --model atoms.npy --print-config {flags}")
    assert (done.status, done.err.count("\n")) == (status, 1)
    assert done.err.startswith("error: atoms.npy: ")
    assert words in done.err


def test_a_pickle_or_a_foreign_archive_is_told_how_to_save(run):
    Path("a.pkl").write_bytes(pickle.dumps(np.eye(4)))
    np.savez("a.npz", D=np.eye(4))
    for name in ("a.pkl", "a.npz"):
        assert "with numpy.save, as atoms.npy" in run(f"denoise --print-config --model {name}").err
