import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dictrestore.sparse.inverse import invert_positive


@given(st.integers(1, 70))
def test_batched_inverse_equals_lapacks(size):
    factors = np.random.default_rng(size).standard_normal((5, size, 30), np.float32)
    matrices = factors @ factors.swapaxes(1, 2) + np.eye(size, dtype=np.float32)
    np.testing.assert_allclose(invert_positive(matrices.copy()), np.linalg.inv(matrices), atol=1e-4)
