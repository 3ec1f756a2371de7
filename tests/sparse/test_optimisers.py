import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der

from dictrestore.sparse.coders import unit_rows
from dictrestore.sparse.optimisers import geodesic, lbfgs, project, transport


@given(st.integers(0, 1000), st.floats(0, 5))
def test_geodesics_stay_on_the_manifold_and_transport_is_a_tangent_isometry(seed, step):
    point, *vectors = np.random.default_rng(seed).standard_normal((3, 6, 4))
    point = unit_rows(point)
    direction, vector = (project(point, each) for each in vectors)
    direction[0] = 0
    moved = geodesic(point, direction, step)
    carried = transport(vector, point, direction, step)
    np.testing.assert_allclose(np.linalg.norm(moved, axis=1), 1)
    np.testing.assert_allclose((moved * carried).sum(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(carried, axis=1), np.linalg.norm(vector, axis=1))


def test_lbfgs_descends_to_rosenbrocks_minimum():
    found = lbfgs(
        lambda x: (rosen(x), rosen_der(x)), np.zeros(5), 300, lambda gradient: 1e-3 * gradient
    )
    np.testing.assert_allclose(found.point, 1, atol=1e-4)
    assert (np.diff(found.costs) <= 0).all()
