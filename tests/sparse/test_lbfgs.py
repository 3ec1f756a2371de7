import numpy as np
from scipy.optimize import rosen, rosen_der

from dictrestore.sparse.optimisers import lbfgs


def test_lbfgs_descends_to_rosenbrocks_minimum():
    found = lbfgs(
        lambda x: (rosen(x), rosen_der(x)), np.zeros(5), 300, lambda gradient: 1e-3 * gradient
    )
    np.testing.assert_allclose(found.point, 1, atol=1e-4)
    assert (np.diff(found.costs) <= 0).all()
