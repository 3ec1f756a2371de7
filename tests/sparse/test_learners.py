import subprocess
import sys
import tracemalloc
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest

from dictrestore import InputError, UsageError, sparse
from dictrestore.imaging.patches import extract_patches
from dictrestore.sparse import learn_analysis_operator, learn_ksvd, learn_orthogonal, omp

LEARNERS = {
    "ksvd": partial(learn_ksvd, atoms=12, sparsity=2),
    "orthogonal": partial(learn_orthogonal, threshold=8),
    "analysis": partial(learn_analysis_operator, atoms=12),
}
every_learner = pytest.mark.parametrize("learn", LEARNERS.values(), ids=LEARNERS)


def atoms_of(learned):
    """Return the atoms of either kind of result, as rows."""
    return learned.dictionary.T if hasattr(learned, "dictionary") else learned.operator


def planted_signals(atoms, rng, count=4000):
    supports = rng.random((count, len(atoms))).argsort(axis=1)[:, :3]
    signals = np.einsum("ms,msn->mn", rng.standard_normal((count, 3)), atoms[supports])
    return signals + rng.normal(0, 0.02, signals.shape)


def recovered(planted, learned):
    return (np.abs(planted @ atoms_of(learned).T).max(axis=1) > 0.99).mean()


@pytest.fixture
def patches(grey):
    patches = extract_patches(grey.astype(np.float32), 6).T
    return patches - patches.mean(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "options",
    [
        {"sparsity": 3},
        {"sparsity": 3, "update": "exact"},
        {"sparsity": 3, "accelerate": False},
        {"sparsity": 3, "coder": "pdas"},
        {"penalty": 0.3, "coder": "lasso"},
    ],
    ids=str,
)
def test_ksvd_recovers_a_planted_dictionary(options, rng):
    planted = rng.standard_normal((50, 20))
    planted /= np.linalg.norm(planted, axis=1, keepdims=True)
    learned = learn_ksvd(planted_signals(planted, rng), 50, iterations=40, jobs=1, **options)
    assert recovered(planted, learned) >= 0.9
    assert len(learned.objective) == 40


def test_one_iteration_of_ksvd_is_the_textbooks(rng):
    signals, start = rng.standard_normal((60, 6)), rng.standard_normal((6, 8))
    dictionary = start / np.linalg.norm(start, axis=0)
    codes = omp(signals, dictionary, sparsity=2).toarray()
    for atom, uses in enumerate(codes.T != 0):
        codes[:, atom] = 0
        left, values, right = np.linalg.svd(signals[uses] - codes[uses] @ dictionary.T)
        dictionary[:, atom], codes[uses, atom] = right[0], values[0] * left[:, 0]
    learned = learn_ksvd(signals, 8, sparsity=2, update="exact", iterations=1, start=start)
    np.testing.assert_allclose(abs(learned.dictionary), abs(dictionary), atol=1e-5)


@pytest.mark.parametrize(
    ("coder", "limit", "cost"),
    [
        ("omp", {"sparsity": 3}, lambda error, codes: error),
        ("pdas", {"sparsity": 3}, lambda error, codes: error),
        ("omp", {"tolerance": 2000}, lambda error, codes: codes.nnz),
        ("lasso", {"penalty": 30}, lambda error, codes: error / 2 + 30 * abs(codes).sum()),
    ],
)
def test_ksvds_last_objective_is_the_cost_of_all_the_signals(coder, limit, cost, patches):
    signals, seen = 3 * patches[::4], []
    learned = learn_ksvd(signals, 20, coder=coder, iterations=3, callback=seen.append, **limit)
    dictionary = seen[-2].dictionary
    codes = getattr(sparse, coder)(signals, dictionary, **limit)
    expected = cost(np.square(signals - codes @ dictionary.T).sum(), codes) / len(signals)
    assert learned.objective[-1] == pytest.approx(expected, rel=1e-3)


def test_ksvd_fits_patches_better_than_the_papers_iterations_and_than_spams(patches):
    def error(dictionary):
        return np.square(patches - omp(patches, dictionary, sparsity=3) @ dictionary.T).sum()

    ours = error(learn_ksvd(patches, 100, sparsity=3).dictionary)
    assert ours < error(learn_ksvd(patches, 100, sparsity=3, accelerate=False).dictionary)
    settings = {"K": 100, "mode": 3, "lambda1": 3, "iter": 30, "numThreads": 1, "verbose": False}
    assert ours < error(
        pytest.importorskip("spams").trainDL(np.asfortranarray(patches.T), **settings)
    )


def test_ksvd_keeps_similar_atoms_for_spectra_on_a_strong_continuum(rng):
    lines = 10 + np.exp(-(((np.linspace(0, 1, 60) - rng.random((8, 1))) / 0.05) ** 2))
    signals = lines[rng.integers(8, size=400)] + rng.normal(0, 0.05, (400, 60))
    assert learn_ksvd(signals, 16, sparsity=1).objective[-1] < 1.1 * 60 * 0.05**2


@pytest.mark.parametrize("threshold", [0.05, 0.3, 1])
def test_the_orthogonal_learner_recovers_a_planted_basis(threshold, rng):
    planted = np.linalg.qr(rng.standard_normal((20, 20)))[0]
    signals = planted_signals(planted, rng)
    learned = learn_orthogonal(signals, threshold=threshold, iterations=40, seed=1)
    assert recovered(planted, learned) == 1
    cost = np.square(signals @ learned.dictionary).clip(max=threshold**2).sum() / len(signals)
    assert learned.objective[-1] == pytest.approx(cost, rel=1e-3)


def test_fixed_atoms_keep_their_places_in_a_partial_start(rng):
    signals, start = rng.laplace(size=(300, 6)), np.linalg.qr(rng.standard_normal((6, 4)))[0]
    learned = learn_orthogonal(signals, threshold=1, start=start, fixed_atoms=[3, 1]).dictionary
    assert (learned[:, :4] == start).all(axis=0).tolist() == [False, True, False, True]
    np.testing.assert_allclose(learned.T @ learned, np.eye(6), atol=1e-12)


def test_goal_recovers_a_planted_operator(rng):
    planted = np.linalg.qr(rng.standard_normal((12, 8)))[0]
    planted /= np.linalg.norm(planted, axis=1, keepdims=True)
    zeros = planted[rng.random((1500, 12)).argsort(axis=1)[:, :6]]
    signals = np.einsum("ms,msn->mn", rng.normal(size=(1500, 2)), np.linalg.svd(zeros)[2][:, 6:])
    learned = learn_analysis_operator(signals, 12, seed=1)
    assert recovered(planted, learned) >= 0.9
    assert (np.diff(learned.objective) < 0).all()


def test_goal_keeps_to_the_span_of_the_signals(patches):
    operator = learn_analysis_operator(patches[::8], 35, iterations=5).operator
    np.testing.assert_allclose(operator.sum(axis=1), 0, atol=1e-4)


@every_learner
@pytest.mark.parametrize("dtype", ["f4", "f8", "i1"])
def test_learners_take_any_array_and_report_each_iteration(learn, dtype, rng):
    signals, seen = np.asfortranarray(rng.laplace(0, 9, (200, 8)).round(), dtype), []
    signals.flags.writeable = False
    learned = learn(signals, iterations=4, callback=seen.append)
    assert atoms_of(learned).dtype == (np.float32 if dtype == "f4" else np.float64)
    np.testing.assert_allclose(np.linalg.norm(atoms_of(learned), axis=1), 1, rtol=1e-5)
    assert [each.objective for each in seen] == [learned.objective[:n] for n in (1, 2, 3, 4)]
    np.testing.assert_array_equal(atoms_of(seen[-1]), atoms_of(learned))


@every_learner
def test_the_seed_decides_the_result_and_the_threads_do_not(learn, rng):
    signals = rng.laplace(0, 9, (6000, 8))
    one, two, other = (
        atoms_of(learn(signals, iterations=2, seed=seed, jobs=jobs))
        for seed, jobs in [(5, 1), (5, 2), (6, 1)]
    )
    np.testing.assert_array_equal(one, two)
    assert not np.allclose(one, other)


@pytest.mark.parametrize("unit", [2.0**-90, 2.0**90])
def test_the_units_of_float32_signals_do_not_matter(unit, patches):
    plain, scaled = (LEARNERS["ksvd"](patches[::20] * each) for each in (1, unit))
    np.testing.assert_array_equal(scaled.dictionary, plain.dictionary)
    assert scaled.objective == [value * unit**2 for value in plain.objective]


@pytest.mark.parametrize("name", ["ksvd", "orthogonal"])
@pytest.mark.parametrize("signals", [np.zeros((1500, 4)), np.ones((1, 4)), np.ones((30, 4))])
def test_too_few_or_dull_signals_still_give_unit_atoms(name, signals):
    np.testing.assert_allclose(np.linalg.norm(LEARNERS[name](signals).dictionary, axis=0), 1)


@pytest.mark.parametrize(
    ("name", "options", "error", "message"),
    [
        ("ksvd", {"signals": np.ones((0, 4))}, InputError, "a row or more"),
        ("ksvd", {"signals": [[1, np.nan]]}, InputError, "NaN"),
        ("ksvd", {"atoms": 0}, UsageError, "`atoms`"),
        ("ksvd", {"sparsity": 5}, UsageError, "from 1 to 4"),
        ("ksvd", {"penalty": 1}, UsageError, "no other limit"),
        ("ksvd", {"coder": "lasso"}, UsageError, "needs `penalty`"),
        ("ksvd", {"coder": "lars"}, UsageError, "unknown coder"),
        ("ksvd", {"update": "svd"}, UsageError, "unknown update"),
        ("ksvd", {"start": np.ones((12, 4))}, InputError, r"shape \(4, 12\)"),
        ("ksvd", {"start": np.eye(4, 12)}, InputError, "zero"),
        ("ksvd", {"callback": 3}, UsageError, "`callback`"),
        ("orthogonal", {"threshold": -1}, UsageError, "`threshold`"),
        ("orthogonal", {"iterations": 2.5}, UsageError, "`iterations`"),
        ("orthogonal", {"start": np.ones((4, 2))}, InputError, "orthonormal"),
        ("orthogonal", {"fixed_atoms": [0]}, UsageError, "the atoms of `start`"),
        ("analysis", {"atoms": 3}, UsageError, "4 or more"),
        ("analysis", {"signals": np.zeros((5, 4))}, InputError, "2 dimensions"),
        ("analysis", {"exponent": 2}, UsageError, "at most 1"),
        ("analysis", {"start": np.ones((12, 4))}, InputError, "full rank"),
    ],
)
def test_wrong_arguments_are_refused(name, options, error, message):
    with pytest.raises(error, match=message):
        LEARNERS[name](**{"signals": np.eye(4)} | options)


@every_learner
def test_memory_grows_no_faster_than_the_signals(learn, rng, monkeypatch):
    # The threads' context allocates a large block for a moment, which would hide the growth.
    monkeypatch.setattr(sparse.checks, "cores", lambda jobs: nullcontext())
    peaks = []
    for count in 3000, 30_000:
        signals = rng.standard_normal((count, 8))
        tracemalloc.start()
        learn(signals, iterations=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 10.5 * peaks[0]


def test_importing_the_library_loads_neither_scipy_nor_scikit_learn():
    check = "import sys, dictrestore.sparse; assert not {'scipy', 'sklearn'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
