import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dictrestore.sparse import ksvd
from dictrestore.sparse.coders import SparseCodes, unit_rows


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
    atoms, patches = np.eye(6)[[0, 1, 1, 2]], rng.standard_normal((5, 6))
    codes = SparseCodes(np.arange(3), np.arange(3), np.ones(3), np.diag([1.0, 5, 2, 4, 3]))
    replaced = ksvd.replace_wasted_atoms(atoms, codes, patches)
    np.testing.assert_allclose(replaced, [*atoms[:2], *unit_rows(patches[[1, 3]])])


@pytest.mark.parametrize("by_energy", [False, True])
def test_samples_grow_to_all_the_signals_and_estimate_their_mean_square(by_energy, rng):
    signals = rng.standard_normal((20_000, 4)) * rng.gamma(3, size=(20_000, 1))
    samples = list(ksvd.growing_samples(signals, 8, 5, by_energy, rng))
    assert 800 < len(samples[0]) < 1200
    assert (np.diff([len(each) for each in samples]) > 0).all()
    np.testing.assert_array_equal(samples[-1], signals)
    for sample in samples:
        assert np.square(sample).mean() == pytest.approx(np.square(signals).mean(), rel=0.15)
