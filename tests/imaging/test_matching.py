import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dictrestore.imaging.matching import find_groups, gather_patches, scatter_patches


@given(st.integers(1, 3), st.integers(2, 6), st.integers(8, 20), st.integers(8, 20))
def test_gathering_matches_slicing_and_scattering_is_its_adjoint(channels, size, height, width):
    rng = np.random.default_rng(0)
    planes = rng.random((channels, height, width))
    rows, columns = (rng.integers(length - size + 1, size=(4, 3)) for length in (height, width))
    patches = gather_patches(planes, columns * height + rows, size)
    expected = planes[:, rows[1, 2] :, columns[1, 2] :][:, :size, :size].transpose(1, 2, 0)
    np.testing.assert_array_equal(patches[1, 2], expected.ravel())
    other, weights = rng.random(patches.shape), rng.random((4, 3))
    back = scatter_patches(other, weights, columns * height + rows, planes.shape, size)
    assert np.vdot(planes, back) == pytest.approx(np.vdot(patches, other * weights[..., None]))


def test_groups_are_nearly_those_of_an_exhaustive_search(noisy):
    planes = noisy[None, :40, :40].astype(np.float32)
    everything = np.lib.stride_tricks.sliding_window_view(planes[0], (6, 6)).reshape(-1, 36)
    (block,) = find_groups(planes, size=6, count=20, stride=7, radius=40)[:1]
    for group in gather_patches(planes[:, *block.window], block.corners, 6):
        found = np.square(group - group[0]).sum(axis=1)
        best = np.sort(np.square(everything - group[0]).sum(axis=1))[:20]
        assert found[1] == pytest.approx(best[1], rel=0.01)
        assert best.sum() <= found.sum() < 1.05 * best.sum()


@given(st.integers(12, 200), st.integers(12, 200), st.sampled_from([0.002, 0.05, 1]))
def test_each_wanted_reference_leads_one_group_within_its_window(height, width, density):
    rng = np.random.default_rng(width)
    planes, where = (
        rng.random((1, height, width), np.float32),
        rng.random((height, width)) < density,
    )
    found = []
    for block in find_groups(planes, size=6, count=8, stride=5, radius=9, where=where):
        down, across = block.window
        columns, rows = np.divmod(block.corners, down.stop - down.start)
        assert down.start + rows.max() + 6 <= down.stop <= height
        assert across.start + columns.max() + 6 <= across.stop <= width
        found += zip(rows[:, 0] + down.start, columns[:, 0] + across.start, strict=True)
    tops, lefts = (sorted({*range(0, length - 6, 5), length - 6}) for length in where.shape)
    assert sorted(found) == [
        (y, x) for y in tops for x in lefts if where[y : y + 6, x : x + 6].any()
    ]
