import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso, orthogonal_mp

from dictrestore import InputError, UsageError
from dictrestore.coding import omp
from dictrestore.sparse.active_set import lasso, pdas
from dictrestore.sparse.pursuit import jointly_until_below, pursue, until_below
from dictrestore.sparse.quadtree import Quadtree, merge_patches, split_patches

seeds = st.integers(0, 1000)
CODERS = {
    "omp": lambda signals, table: pursue(signals, table, until_below(0), 6),
    "pdas": lambda signals, table: pdas(signals, table, table @ table.T, 4, 10),
    "lasso": lambda signals, table: lasso(signals, table, table.astype(float) @ table.T, 0.5),
}


def problem(seed, length=20, atoms=45, count=12):
    rng = np.random.default_rng(seed)
    table = rng.standard_normal((atoms, length))
    return rng.standard_normal((count, length)), table / np.linalg.norm(table, axis=1)[:, None]


def dense(codes, atoms):
    matrix = np.zeros((len(codes.residuals), atoms))
    np.add.at(matrix, (codes.signals, codes.atoms), codes.values)
    return matrix


@given(seeds, st.integers(1, 12))
def test_omp_to_a_sparsity_equals_scikit_learns(seed, sparsity):
    signals, table = problem(seed)
    expected = orthogonal_mp(table.T, signals.T, n_nonzero_coefs=sparsity).T
    np.testing.assert_allclose(
        omp(signals, table.T, sparsity=sparsity).toarray(), expected, atol=1e-8
    )


@given(seeds, st.floats(0.01, 3))
def test_omp_to_a_residual_equals_scikit_learns(seed, tolerance):
    signals, table = problem(seed)
    expected = orthogonal_mp(table.T, signals.T, tol=tolerance).T
    codes = omp(signals.astype(np.float32), table.T.astype(np.float32), tolerance=tolerance)
    assert codes.dtype == np.float32
    np.testing.assert_allclose(codes.toarray(), expected, atol=2e-3)


def test_omp_takes_atoms_of_any_norm_and_stops_when_exact():
    _, table = problem(0)
    dictionary = table.T * np.arange(45)
    dictionary.flags.writeable = False
    codes = omp([dictionary[:, 7] * 3, np.zeros(20)], dictionary, sparsity=5)
    assert (codes.nnz, codes[0, 7]) == (1, pytest.approx(3))
    assert omp(np.zeros((0, 20)), dictionary, sparsity=1).shape == (0, 45)


@pytest.mark.parametrize(
    ("signals", "options", "error"),
    [
        (np.ones((2, 3)), {}, UsageError),
        (np.ones((2, 3)), {"sparsity": 0}, UsageError),
        (np.ones((2, 3)), {"tolerance": -1}, UsageError),
        (np.ones((2, 4)), {"sparsity": 1}, InputError),
        (np.ones(3), {"sparsity": 1}, InputError),
        (np.full((2, 3), np.nan), {"sparsity": 1}, InputError),
    ],
)
def test_omp_checks_its_arguments(signals, options, error):
    with pytest.raises(error):
        omp(signals, np.eye(3), **options)


@given(seeds)
def test_the_joint_rule_equals_refining_the_worst_patch_one_at_a_time(seed):
    signals, table = problem(seed, count=4)
    path = [np.square(signals).sum(axis=1)] + [
        np.square(signals - orthogonal_mp(table.T, signals.T, n_nonzero_coefs=k).T @ table).sum(
            axis=1
        )
        for k in range(1, 12)
    ]
    used = np.zeros(4, int)
    while (errors := np.array(path)[used, range(4)]).max() > 8 or errors.sum() > 18:
        used[errors.argmax()] += 1
    rule = jointly_until_below(8, np.array([[0, 1, 2, 3, -1]]), np.array([18]))
    codes = pursue(signals, table, rule, 20)
    np.testing.assert_array_equal(np.bincount(codes.signals, minlength=4), used)
    np.testing.assert_allclose(dense(codes, 45) @ table + codes.residuals, signals, atol=1e-9)


@given(seeds, st.floats(0.05, 4))
def test_the_lasso_equals_scikit_learns(seed, penalty):
    signals, table = problem(seed, count=4)
    peer = Lasso(penalty / 40, fit_intercept=False, tol=1e-12, max_iter=10**6).fit(
        table.T, signals.T
    )
    ours = dense(lasso(signals, table, table @ table.T, penalty), 45)

    def cost(codes):
        return np.square(signals - codes @ table).sum() + penalty * np.abs(codes).sum()

    assert cost(ours) == pytest.approx(cost(peer.coef_), rel=1e-5)
    np.testing.assert_allclose(ours, peer.coef_, atol=0.03)


def test_pdas_finds_planted_supports_and_satisfies_equations_7_and_8(rng):
    _, table = problem(1, length=128, atoms=200)
    planted = np.zeros((100, 200))
    for row in planted:
        row[rng.choice(200, 5, replace=False)] = rng.uniform(1, 3, 5) * rng.choice([-1, 1], 5)
    signals = planted @ table + rng.normal(0, 0.01, (100, 128))
    primal = dense(pdas(signals, table, table @ table.T, 5, 20), 200)
    active, dual = primal != 0, (signals - primal @ table) @ table.T
    np.testing.assert_array_equal(active, planted != 0)
    np.testing.assert_allclose(dual[active], 0, atol=1e-4)
    sacrifice = (primal + dual) ** 2 / 2
    np.testing.assert_array_equal(active, sacrifice >= np.sort(sacrifice)[:, -5, None])


@pytest.mark.parametrize("name", CODERS)
def test_zero_signals_and_duplicate_atoms_do_no_harm(name):
    signals, table = (each.astype(np.float32) for each in problem(2, atoms=3))
    table = np.concatenate([table, table, -table])
    signals[0] = 0
    codes = CODERS[name](signals, table)
    np.testing.assert_allclose(dense(codes, 9) @ table + codes.residuals, signals, atol=1e-3)
    assert (np.square(codes.residuals).sum(axis=1) <= np.square(signals).sum(axis=1)).all()
    assert 0 not in codes.signals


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
    np.testing.assert_allclose(tree.table, joint - joint.mean(axis=1, keepdims=True))
    np.testing.assert_array_equal(merge_patches(split_patches(patches, 2), 2), patches)


@given(seeds)
def test_the_quadtree_chooses_the_atom_that_lowers_the_residual_most(seed):
    rng = np.random.default_rng(seed)
    scales = [problem(seed + scale, 36 // 4**scale, atoms=8)[1] for scale in range(2)]
    tree, patch = Quadtree(scales, 1), rng.standard_normal(36)
    patch -= patch.mean()
    codes = pursue(patch[None], tree.table, until_below(0), 6, tree.chooser(1))

    def error(atoms):
        basis = tree.table[atoms].T
        return np.square(patch - basis @ np.linalg.lstsq(basis, patch)[0]).sum()

    for step in range(6):
        best = min(error([*codes.atoms[:step], atom]) for atom in range(40))
        assert error(codes.atoms[: step + 1]) == pytest.approx(best, rel=1e-3)
