import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dictrestore
from dictrestore.imaging.bases import patch_dct_basis
from dictrestore.imaging.metrics import psnr
from dictrestore.imaging.patches import extract_patches
from dictrestore.sparse.orthogonal import learn_orthogonal


def objective(patches, dictionary, threshold):
    """Equation (3), at the best codes."""
    codes = dictionary.T @ patches
    codes[np.abs(codes) <= threshold] = 0
    return np.square(patches - dictionary @ codes).sum() + threshold**2 * np.count_nonzero(codes)


@given(fixed=st.integers(0, 25), threshold=st.floats(5, 300))
def test_the_objective_never_rises_and_the_dictionary_stays_orthonormal(grey, fixed, threshold):
    patches = extract_patches(grey[:40, :40].astype(float), 5)
    dictionary = start = np.linalg.qr(patch_dct_basis(5).astype(float))[0]
    costs = [objective(patches, start, threshold)]
    for _ in range(5):
        step = learn_orthogonal(patches, dictionary, fixed=fixed, threshold=threshold, iterations=1)
        assert step.objective == pytest.approx([costs[-1] / patches.shape[1]] * (fixed < 25))
        dictionary = step.dictionary
        costs.append(objective(patches, dictionary, threshold))
    assert (np.diff(costs) <= 1e-9 * costs[0]).all()
    np.testing.assert_allclose(dictionary.T @ dictionary, np.eye(25), atol=1e-9)
    np.testing.assert_array_equal(dictionary[:, :fixed], start[:, :fixed])


def test_one_step_is_the_papers(rng):
    patches, start = rng.normal(0, 10, (16, 500)), patch_dct_basis(4).astype(float)
    codes = start[:, 1:].T @ patches
    codes[np.abs(codes) <= 12] = 0
    left, _, right = np.linalg.svd((np.eye(16) - 1 / 16) @ patches @ codes.T, full_matrices=False)
    learned = learn_orthogonal(patches, start, fixed=1, threshold=12, iterations=1).dictionary
    np.testing.assert_allclose(learned[:, 1:], left @ right, atol=1e-5)


@pytest.mark.parametrize("level", [0, 200])
def test_a_flat_image_leaves_the_dictionary_as_it_was(level):
    patches, start = np.full((64, 100), level, np.float32), patch_dct_basis(8)
    learned = learn_orthogonal(patches, start, fixed=1, threshold=10, iterations=30).dictionary
    np.testing.assert_allclose(learned, start, atol=1e-5)


@pytest.mark.parametrize(("picture", "missing", "gain"), [("grey", 0.8, -0.2), ("stripes", 0.5, 1)])
def test_learning_while_inpainting_against_the_fixed_dct(picture, missing, gain, request, rng):
    clean = request.getfixturevalue(picture)
    mask = rng.random(clean.shape) < missing
    learned, fixed = (
        dictrestore.inpaint(clean, mask, "orth", params={"patch_size": 8, "fixed_atoms": atoms})
        for atoms in ([0], list(range(64)))
    )
    assert psnr(learned, clean, 255) > psnr(fixed, clean, 255) + gain
