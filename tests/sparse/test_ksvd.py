import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dictrestore.imaging.bases import overcomplete_dct
from dictrestore.imaging.patches import extract_patches
from dictrestore.sparse import ksvd
from dictrestore.sparse.pursuit import pursue, until_below
from dictrestore.sparse.quadtree import Quadtree


def unit_rows(matrix):
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


@pytest.mark.parametrize("fit", [ksvd.exact_fit, ksvd.approximate_fit])
def test_a_planted_dictionary_is_recovered(fit, rng):
    planted = unit_rows(rng.standard_normal((50, 20)))
    supports = rng.random((1500, 50)).argsort(axis=1)[:, :3]
    signals = np.einsum("ms,msn->mn", rng.standard_normal((1500, 3)), planted[supports])
    signals += rng.normal(0, 0.02, signals.shape)
    learned = ksvd.learn_ksvd(
        lambda: [signals[:700], signals[700:]],
        unit_rows(signals[:50]),
        lambda table: lambda block: pursue(block, table, until_below(0), 3),
        fit,
        iterations=80,
    ).dictionary
    assert (np.abs(planted @ learned.T).max(axis=1) > 0.99).mean() >= 0.9


@pytest.mark.parametrize("uses", [3, 40])
def test_the_exact_fit_is_the_leading_singular_vector(uses, rng):
    errors = rng.standard_normal((uses, 10))
    direction = unit_rows(ksvd.exact_fit(errors, np.ones(uses))[None])[0]
    assert abs(direction @ np.linalg.svd(errors)[2][0]) == pytest.approx(1)


@given(st.integers(1, 80), st.integers(1, 64), st.sampled_from([1e-6, 1, 1e6]))
def test_the_exact_fit_explains_as_much_as_the_svd_in_float32(uses, length, size):
    errors = size * np.random.default_rng(uses).standard_normal((uses, length), np.float32)
    direction = unit_rows(ksvd.exact_fit(errors, np.ones(uses))[None])[0]
    assert np.linalg.norm(errors @ direction) == pytest.approx(np.linalg.norm(errors, 2), rel=1e-5)


def test_the_exact_fit_copes_with_ties_and_with_nothing_to_fit():
    assert np.linalg.norm(ksvd.exact_fit(np.eye(8, dtype=np.float32), np.ones(8))) > 0
    assert not ksvd.exact_fit(np.zeros((9, 8), np.float32), np.ones(9)).any()


def test_dead_and_duplicate_atoms_become_the_worst_patches(rng):
    table, patches = np.eye(6)[[0, 1, 1, 2]], rng.standard_normal((5, 6))
    residuals = np.diag([1.0, 5, 2, 4, 3])
    replaced = ksvd.replace_wasted_atoms(table, np.array([0, 1, 2]), patches, residuals)
    np.testing.assert_allclose(replaced, [*table[:2], *unit_rows(patches[[1, 3]])])


def test_every_scale_learns_and_keeps_its_constant_atom(grey):
    patches = extract_patches(grey.astype(np.float32), 8, 3).T
    patches = patches - patches.mean(axis=1, keepdims=True)
    start = Quadtree([overcomplete_dct(8 >> scale, 4).T.copy() for scale in range(3)], 1.0)

    def make_coder(tree):
        return lambda block: pursue(block, tree.table, until_below(0), 6, tree.chooser(len(block)))

    learned = ksvd.learn_multiscale(
        lambda: [patches], start, make_coder, ksvd.exact_fit, 5
    ).dictionary
    before, after = (np.square(make_coder(t)(patches).residuals).sum() for t in (start, learned))
    assert after < 0.95 * before
    for old, new in zip(start.scales, learned.scales, strict=True):
        np.testing.assert_array_equal(new[0], old[0])
        np.testing.assert_allclose(np.linalg.norm(new, axis=1), 1, rtol=1e-5)
        assert np.abs(new[1:] @ old[1:].T).max(axis=1).min() < 0.9999
