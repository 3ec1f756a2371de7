from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso, orthogonal_mp

from dictrestore import InputError, UsageError, coding
from dictrestore.imaging.transforms import overcomplete_dct
from dictrestore.sparse import lasso, omp, pdas
from dictrestore.sparse.coders import jointly_until_below, pursue

seeds = st.integers(0, 1000)
CODERS = {
    "omp": partial(omp, sparsity=6),
    "pdas": partial(pdas, sparsity=4),
    "lasso": partial(lasso, penalty=0.5),
}
every_coder = pytest.mark.parametrize("code", CODERS.values(), ids=CODERS)


def problem(seed, length=20, atoms=45, count=12):
    """Return random signals and a dictionary of unit atoms."""
    rng = np.random.default_rng(seed)
    dictionary = rng.standard_normal((atoms, length)).T
    return rng.standard_normal((count, length)), dictionary / np.linalg.norm(dictionary, axis=0)


@given(seeds, st.integers(1, 12))
def test_omp_to_a_sparsity_equals_scikit_learns(seed, sparsity):
    signals, dictionary = problem(seed)
    expected = orthogonal_mp(dictionary, signals.T, n_nonzero_coefs=sparsity).T
    np.testing.assert_allclose(
        omp(signals, dictionary, sparsity=sparsity).toarray(), expected, atol=1e-8
    )


@given(seeds, st.floats(0.01, 3))
def test_omp_to_a_residual_equals_scikit_learns(seed, tolerance):
    signals, dictionary = problem(seed)
    expected = orthogonal_mp(dictionary, signals.T, tol=tolerance).T
    codes = omp(signals.astype(np.float32), dictionary.astype(np.float32), tolerance=tolerance)
    assert codes.dtype == np.float32
    np.testing.assert_allclose(codes.toarray(), expected, atol=2e-3)


def test_omp_takes_atoms_of_any_norm_and_stops_when_exact():
    _, dictionary = problem(0)
    dictionary = dictionary * np.arange(45)
    dictionary.flags.writeable = False
    codes = omp([dictionary[:, 7] * 3, np.zeros(20)], dictionary, sparsity=5)
    assert (codes.nnz, codes[0, 7]) == (1, pytest.approx(3))
    assert omp(np.zeros((0, 20)), dictionary, sparsity=1).shape == (0, 45)


@given(seeds, st.integers(1, 6))
def test_omp_with_a_mask_equals_scikit_learns_on_the_observed_entries(seed, sparsity):
    signals, dictionary = problem(seed, count=3)
    mask = np.random.default_rng(seed).random(signals.shape) < 0.3
    codes = omp(np.where(mask, np.nan, signals), dictionary, sparsity=sparsity, mask=mask)
    for signal, seen, code in zip(signals, ~mask, codes.toarray(), strict=True):
        norms = np.linalg.norm(dictionary[seen], axis=0)
        expected = orthogonal_mp(dictionary[seen] / norms, signal[seen], n_nonzero_coefs=sparsity)
        np.testing.assert_allclose(code, expected / norms, atol=1e-8)


def test_omp_uses_no_more_atoms_than_a_signal_has_observed_entries():
    signals, dictionary = problem(0, count=3)
    mask = np.arange(20) >= np.array([[0], [1], [3]])
    assert np.diff(omp(signals, dictionary, sparsity=9, mask=mask).indptr).tolist() == [0, 1, 3]


def test_the_released_omp_takes_too_large_a_sparsity_as_no_limit():
    signals, dictionary = problem(0)
    np.testing.assert_allclose(coding.omp(signals, dictionary, sparsity=99) @ dictionary.T, signals)


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        (omp, {}, "needs `sparsity` or `tolerance`"),
        (omp, {"sparsity": 0}, "from 1 to 3"),
        (omp, {"sparsity": 4}, "3 features and 5 atoms"),
        (pdas, {"sparsity": 1.5}, "whole number"),
        (omp, {"tolerance": -1}, "0 or more"),
        (omp, {"sparsity": 1, "jobs": -1}, "`jobs`"),
        (lasso, {"penalty": 0}, "above 0"),
        (lasso, {"penalty": np.nan}, "finite"),
    ],
)
def test_wrong_limits_are_refused(code, options, message):
    with pytest.raises(UsageError, match=message):
        code(np.ones((2, 3)), np.eye(3, 5), **options)


@every_coder
@pytest.mark.parametrize(
    ("signals", "dictionary", "message"),
    [
        (np.ones((2, 7)), np.eye(8), r"shape \(signals, 8\), not float64 \(2, 7\)"),
        (np.ones(8), np.eye(8), "shape"),
        (np.ones((2, 8), complex), np.eye(8), "real"),
        ([[1] * 8, [1]], np.eye(8), "one length"),
        (np.ma.masked_equal(np.eye(8), 1), np.eye(8), "masked"),
        (np.ones((2, 8)), np.ones((8, 0)), "`dictionary`"),
        (np.where(np.eye(8), np.nan, 0), np.eye(8), "`signals` must not hold NaN"),
        (np.ones((2, 8)), np.where(np.eye(8), -np.inf, 0), "`dictionary` must not hold NaN"),
    ],
)
def test_wrong_arrays_are_refused(code, signals, dictionary, message):
    with pytest.raises(InputError, match=message):
        code(signals, dictionary)


@every_coder
@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8", "i1", "u2", "?"])
def test_read_only_fortran_arrays_of_any_type_give_the_same_codes(code, dtype):
    signals, dictionary = problem(3)
    signals = np.asfortranarray(abs(9 * signals), dtype)
    signals.flags.writeable = False
    codes = code(signals, dictionary.astype(np.float32))
    assert codes.dtype == (np.float32 if dtype == "f4" else np.float64)
    expected = code(signals.tolist(), dictionary)
    np.testing.assert_allclose(codes.toarray(), expected.toarray(), atol=1e-3)
    assert code(signals[:0], dictionary).shape == (0, 45)


@pytest.mark.parametrize("unit", [2.0**-90, 2.0**90])
def test_the_units_of_float32_signals_do_not_matter(unit):
    signals, dictionary = (each.astype(np.float32) for each in problem(4))
    for code, name, power in (omp, "tolerance", 2), (lasso, "penalty", 1), (pdas, "sparsity", 0):
        scaled = code(signals * unit, dictionary, **{name: 2 * unit**power if power else 2})
        plain = code(signals, dictionary, **{name: 2})
        np.testing.assert_array_equal(scaled.toarray() / unit, plain.toarray())


@given(seeds)
def test_the_joint_rule_equals_refining_the_worst_patch_one_at_a_time(seed):
    signals, dictionary = problem(seed, count=4)
    fits = [
        dictionary @ orthogonal_mp(dictionary, signals.T, n_nonzero_coefs=k) for k in range(1, 12)
    ]
    path = np.array([np.square(signals.T - fit).sum(axis=0) for fit in [0, *fits]])
    used = np.zeros(4, int)
    while (errors := path[used, range(4)]).max() > 8 or errors.sum() > 18:
        used[errors.argmax()] += 1
    rule = jointly_until_below(8, np.array([[0, 1, 2, 3, -1]]), np.array([18]))
    codes = pursue(signals, dictionary.T, rule, 20)
    np.testing.assert_array_equal(np.bincount(codes.rows, minlength=4), used)
    np.add.at(codes.residuals, codes.rows, (dictionary[:, codes.columns] * codes.values).T)
    np.testing.assert_allclose(codes.residuals, signals, atol=1e-9)


@given(seeds, st.floats(0.05, 4))
def test_the_lasso_equals_scikit_learns_with_atoms_of_any_norm(seed, penalty):
    signals, dictionary = problem(seed, count=4)
    dictionary = dictionary * np.linspace(0, 2, 45)
    peer = Lasso(penalty / 20, fit_intercept=False, tol=1e-12, max_iter=10**6)
    expected = peer.fit(dictionary, signals.T).coef_
    codes = lasso(signals, dictionary, penalty=penalty)
    np.testing.assert_allclose(codes.toarray(), expected, atol=1e-5)


@pytest.mark.parametrize("penalty", [1e-3, 0.1, 1])
def test_the_lasso_equals_that_of_spams(penalty):
    spams = pytest.importorskip("spams")
    signals, dictionary = problem(5, count=200)
    expected = spams.lasso(signals.T, np.asfortranarray(dictionary), lambda1=penalty, numThreads=1)
    codes = lasso(signals, dictionary, penalty=penalty)
    np.testing.assert_allclose(codes.toarray(), expected.T.toarray(), atol=1e-4)


def test_pdas_finds_planted_supports_and_satisfies_equations_7_and_8(rng):
    _, dictionary = problem(1, length=128, atoms=200)
    planted = np.zeros((100, 200))
    for row in planted:
        row[rng.choice(200, 5, replace=False)] = rng.uniform(1, 3, 5) * rng.choice([-1, 1], 5)
    signals = planted @ dictionary.T + rng.normal(0, 0.01, (100, 128))
    primal = pdas(signals, dictionary, sparsity=5).toarray()
    active, dual = primal != 0, (signals - primal @ dictionary.T) @ dictionary
    np.testing.assert_array_equal(active, planted != 0)
    np.testing.assert_allclose(dual[active], 0, atol=1e-4)
    sacrifice = (primal + dual) ** 2 / 2
    np.testing.assert_array_equal(active, sacrifice >= np.sort(sacrifice)[:, -5, None])


@every_coder
def test_zero_signals_and_duplicate_atoms_do_no_harm(code):
    signals, dictionary = (each.astype(np.float32) for each in problem(2, atoms=3))
    dictionary = np.hstack([dictionary, dictionary, -dictionary])
    signals[0] = 0
    codes = code(signals, dictionary)
    errors = np.square(signals - codes @ dictionary.T).sum(axis=1)
    assert (errors <= np.square(signals).sum(axis=1)).all()
    assert errors.sum() < 0.95 * np.square(signals).sum()
    assert codes[[0]].nnz == 0


def test_the_lasso_is_optimal_with_a_tiny_penalty_and_coherent_atoms(grey):
    dictionary = overcomplete_dct(8, 256).astype(float)
    signals = grey[40:48, :96].reshape(8, 12, 8).swapaxes(0, 1).reshape(12, 64)
    codes = lasso(signals, dictionary, penalty=0.01).toarray()
    correlations = (signals - codes @ dictionary.T) @ dictionary / 0.01
    assert abs(correlations).max() < 1.001
    np.testing.assert_allclose(correlations[codes != 0], np.sign(codes[codes != 0]), atol=1e-3)
