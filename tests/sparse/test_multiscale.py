import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

import dictrestore
from dictrestore.imaging.patches import extract_patches
from dictrestore.imaging.transforms import overcomplete_dct
from dictrestore.sparse import ksvd, multiscale
from dictrestore.sparse.coders import pursue, unit_rows, until_below
from dictrestore.sparse.multiscale import (
    AtomDenoiser,
    Quadtree,
    merge_patches,
    shrink_atoms,
    split_patches,
)


def edges(count, side=12):
    rows, columns = np.indices((side, side)) - (side - 1) / 2
    angles = np.linspace(0, 3, count)[:, None, None]
    atoms = np.tanh(rows * np.cos(angles) + columns * np.sin(angles)).reshape(count, -1)
    return (atoms / np.linalg.norm(atoms, axis=1, keepdims=True)).astype(np.float32)


def test_shrinking_matches_a_wiener_filter_from_scipy(rng):
    atoms, variances = rng.normal(size=(5, 8, 8)), rng.uniform(0.1, 3, (5, 1))
    spectra = fft.dctn(atoms, axes=(1, 2), norm="ortho")
    powers = ndimage.uniform_filter(spectra**2, (1, 3, 3))
    wanted = fft.idctn(spectra * powers / (powers + variances[:, None]), axes=(1, 2), norm="ortho")
    shrunk = shrink_atoms(atoms.reshape(5, -1), variances)
    np.testing.assert_allclose(shrunk, wanted.reshape(5, -1), atol=1e-5)


def test_atoms_are_cleaned_by_how_little_they_were_used(rng):
    true = edges(3)
    fitted = (true + rng.normal(0, 0.05, true.shape)).astype(np.float32)
    fitted /= np.linalg.norm(fitted, axis=1, keepdims=True)
    # The first is unused. The second has the evidence that its noise implies; the third far more.
    cleaned = AtomDenoiser(true, 2.0, 10).clean(fitted, np.array([1, 2]), np.array([20.0, 1e5]))
    np.testing.assert_array_equal(cleaned[0], fitted[0])
    assert np.linalg.norm(cleaned[1] - true[1]) < 0.6 * np.linalg.norm(fitted[1] - true[1])
    np.testing.assert_allclose(cleaned[2], fitted[2], atol=1e-4)
    np.testing.assert_allclose(np.linalg.norm(cleaned, axis=1), 1, rtol=1e-5)


def test_only_the_last_iterations_are_averaged_whatever_their_sign():
    first, second = edges(8)[[0]], edges(8)[[2]]
    denoiser, use = AtomDenoiser(first, 1e-9, 3), (np.array([0]), np.array([1.0]))
    denoiser.clean(second, *use)
    np.testing.assert_allclose(denoiser.clean(first, *use), first, atol=1e-4)
    mean = second + 0.7 * first
    np.testing.assert_allclose(
        denoiser.clean(-second, *use), mean / np.linalg.norm(mean), atol=1e-4
    )


def test_it_helps_multiscale_ksvd_under_strong_noise(rng):
    rows, columns = np.indices((72, 72))
    clean = 90.0 + 80 * (np.hypot(rows - 30, columns - 40) < 22)
    noisy = rng.normal(clean, 50)

    def error(strength):
        params = {"iterations": 5, "train_patches": 1500, "stride": 2, "atom_denoising": strength}
        result = dictrestore.denoise(noisy, 50, "ksvd-multiscale", params=params, data_range=255)
        return np.square(result - clean).mean()

    assert error(2) < 0.9 * error(0)


def test_quadtree_correlations_equal_those_of_the_dense_joint_dictionary(rng):
    scales = [rng.standard_normal((5, 64 // 4**scale)) for scale in range(3)]
    joint = []
    for scale, atoms in enumerate(scales):
        side = 8 >> scale
        for top in range(0, 8, side):
            for left in range(0, 8, side):
                placed = np.zeros((5, 8, 8))
                placed[:, top : top + side, left : left + side] = atoms.reshape(5, side, side)
                joint += list(placed.reshape(5, 64))
    joint, patches, tree = np.array(joint), rng.standard_normal((7, 64)), Quadtree(scales, 2.5)
    np.testing.assert_allclose(tree.correlate(patches), patches @ joint.T)
    np.testing.assert_allclose(tree.joint_atoms, joint - joint.mean(axis=1, keepdims=True))
    np.testing.assert_array_equal(merge_patches(split_patches(patches, 2), 2), patches)


@given(st.integers(0, 1000))
def test_the_quadtree_chooses_the_atom_that_lowers_the_residual_most(seed):
    rng = np.random.default_rng(seed)
    scales = [unit_rows(rng.standard_normal((8, 36 // 4**scale))) for scale in range(2)]
    tree, patch = Quadtree(scales, 1), rng.standard_normal(36)
    patch -= patch.mean()
    codes = pursue(patch[None], tree.joint_atoms, until_below(0), 6, tree.chooser(1))

    def error(atoms):
        basis = tree.joint_atoms[atoms].T
        return np.square(patch - basis @ np.linalg.lstsq(basis, patch)[0]).sum()

    for step in range(6):
        best = min(error([*codes.columns[:step], atom]) for atom in range(40))
        assert error(codes.columns[: step + 1]) == pytest.approx(best, rel=1e-3)


def test_every_scale_learns_and_keeps_its_constant_atom(grey):
    patches = extract_patches(grey.astype(np.float32), 8, 3).T
    patches = patches - patches.mean(axis=1, keepdims=True)
    start = Quadtree([overcomplete_dct(8 >> scale, 4).T.copy() for scale in range(3)], 1.0)

    def make_coder(tree):
        return lambda block: pursue(
            block, tree.joint_atoms, until_below(0), 6, tree.chooser(len(block))
        )

    learned = multiscale.learn(lambda: [patches], start, make_coder, ksvd.exact_fit, 5).dictionary
    before, after = (np.square(make_coder(t)(patches).residuals).sum() for t in (start, learned))
    assert after < 0.95 * before
    for old, new in zip(start.scales, learned.scales, strict=True):
        np.testing.assert_array_equal(new[0], old[0])
        np.testing.assert_allclose(np.linalg.norm(new, axis=1), 1, rtol=1e-5)
        assert np.abs(new[1:] @ old[1:].T).max(axis=1).min() < 0.9999
