import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

import dictrestore
from dictrestore import UsageError
from dictrestore.imaging.metrics import psnr
from dictrestore.imaging.patches import average_cubes, sample_cubes

shapes = st.tuples(st.integers(3, 6), st.integers(4, 22), st.integers(4, 7))


def average_by_a_loop(volume, sizes, transform, stride=1):
    """Return the average of the transformed cubes, of a volume mirrored beyond its far faces."""
    mirrored = np.pad(volume, (0, max(sizes)), "symmetric")
    total, count = np.zeros((2, *mirrored.shape))
    steps = np.minimum(sizes, stride)
    for index in np.ndindex(*-((sizes - np.array(volume.shape)) // steps) + 1):
        place = tuple(slice(at, at + size) for at, size in zip(index * steps, sizes, strict=True))
        total[place] += transform(mirrored[place]).reshape(sizes)
        count[place] += 1
    inside = tuple(map(slice, volume.shape))
    return total[inside] / count[inside]


@given(shapes, st.integers(2, 3), st.integers(1, 5))
def test_averaging_agrees_with_a_loop_over_cubes(shape, depth, stride):
    rng = np.random.default_rng(0)
    volume, matrix = rng.random(shape, np.float32), rng.random((16 * depth,) * 2, np.float32)
    expected = average_by_a_loop(volume, (depth, 4, 4), lambda cube: matrix @ cube.ravel(), stride)
    averaged = average_cubes(volume, depth, 4, lambda cubes, _: matrix @ cubes, stride)
    np.testing.assert_allclose(averaged, expected, rtol=1e-4)


def test_a_large_sample_holds_every_cube_once(rng):
    volume = rng.random((4, 6, 7))
    cubes = [volume[z : z + 2, y : y + 4, x : x + 4].ravel() for z, y, x in np.ndindex(3, 3, 4)]
    np.testing.assert_array_equal(sample_cubes(volume, 2, 4, 1000, rng).T, cubes)


@pytest.mark.parametrize("stride", [1, 2])
def test_a_volume_honours_stride_and_fixed_atoms(stride, grey, rng):
    volume = rng.normal(np.stack([grey[z : z + 16, :16] for z in range(4)]), 20).astype(np.float32)

    def denoise(fixed_atoms):
        params = {"patch_size": 4, "stride": stride, "fixed_atoms": list(fixed_atoms)}
        return dictrestore.denoise(volume, 20, "orth", axes="ZYX", params=params, data_range=255)

    def threshold_in_dct(cube):
        spectrum = fft.dctn(cube, norm="ortho")
        spectrum.flat[1:] *= abs(spectrum.flat[1:]) > 2.7 * 20
        return fft.idctn(spectrum, norm="ortho")

    expected = average_by_a_loop(volume, (2, 2, 2), threshold_in_dct, stride)
    inside = np.s_[:, :-1, :-1]  # the pipeline extends so small a volume
    np.testing.assert_allclose(denoise(range(8))[inside], expected[inside], atol=1e-3)
    assert abs(denoise([0]) - expected)[inside].max() > 1
    with pytest.raises(UsageError, match="below 8"):
        denoise([8])


@pytest.mark.parametrize(("picture", "missing", "gain"), [("grey", 0.8, -0.2), ("stripes", 0.5, 1)])
def test_learning_while_inpainting_against_the_fixed_dct(picture, missing, gain, request, rng):
    clean = request.getfixturevalue(picture)
    mask = rng.random(clean.shape) < missing
    learned, fixed = (
        dictrestore.inpaint(clean, mask, "orth", params={"patch_size": 8, "fixed_atoms": atoms})
        for atoms in ([0], list(range(64)))
    )
    assert psnr(learned, clean, 255) > psnr(fixed, clean, 255) + gain
