import numpy as np

from dictrestore.tasks.denoise.group_wiener import mix_patches, mix_pixels


def test_both_filters_equal_wiener_shrinkage_through_an_svd(rng):
    guide, noisy = rng.normal(0, 20, (2, 12, 9)).astype(np.float32)
    left, values, right = np.linalg.svd(guide - guide.mean(axis=0), full_matrices=False)
    mean, variance = noisy.mean(axis=0), np.float32([100])
    by_patches = mean + left * (values**2 / (values**2 + 9 * 100)) @ left.T @ (noisy - mean)
    by_pixels = mean + (noisy - mean) @ right.T * (values**2 / (values**2 + 12 * 100)) @ right
    for shrink, expected in (mix_patches, by_patches), (mix_pixels, by_pixels):
        estimates, _ = shrink(noisy[None].copy(), guide[None].copy(), variance)
        np.testing.assert_allclose(estimates[0], expected, atol=1e-3)
