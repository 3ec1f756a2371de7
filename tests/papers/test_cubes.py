import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dictrestore.papers.cubes import average_cubes, sample_cubes


@given(st.tuples(st.integers(3, 5), st.integers(4, 22), st.integers(4, 7)), st.integers(2, 3))
def test_averaging_agrees_with_a_loop_over_cubes(shape, depth):
    rng = np.random.default_rng(0)
    volume, matrix = rng.random(shape, np.float32), rng.random((16 * depth,) * 2, np.float32)
    total, count, cubes = np.zeros(shape), np.zeros(shape), []
    for z, y, x in np.ndindex(shape[0] - depth + 1, shape[1] - 3, shape[2] - 3):
        place = np.s_[z : z + depth, y : y + 4, x : x + 4]
        cubes.append(volume[place].ravel())
        total[place] += (matrix @ cubes[-1]).reshape(depth, 4, 4)
        count[place] += 1
    assert np.allclose(average_cubes(volume, depth, 4, matrix.__matmul__), total / count, rtol=1e-4)
    assert np.array_equal(sample_cubes(volume, depth, 4, 10_000, rng).T, cubes)
