import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dictrestore.imaging.patches import extract_patches
from dictrestore.imaging.transforms import patch_dct_basis
from dictrestore.sparse import orthogonal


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
        step = orthogonal.learn(patches, dictionary, fixed=fixed, threshold=threshold, iterations=1)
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
    learned = orthogonal.learn(patches, start, fixed=1, threshold=12, iterations=1).dictionary
    np.testing.assert_allclose(learned[:, 1:], left @ right, atol=1e-5)


@pytest.mark.parametrize("level", [0, 200])
def test_a_flat_image_leaves_the_dictionary_as_it_was(level):
    patches, start = np.full((64, 100), level, np.float32), patch_dct_basis(8)
    learned = orthogonal.learn(patches, start, fixed=1, threshold=10, iterations=30).dictionary
    np.testing.assert_allclose(learned, start, atol=1e-5)
