import numpy as np
from scipy import fft, ndimage

import dictrestore
from dictrestore.sparse.atom_denoising import AtomDenoiser, shrink_atoms


def edges(count, side=12):
    rows, columns = np.indices((side, side)) - (side - 1) / 2
    angles = np.linspace(0, 3, count)[:, None, None]
    atoms = np.tanh(rows * np.cos(angles) + columns * np.sin(angles)).reshape(count, -1)
    return (atoms / np.linalg.norm(atoms, axis=1, keepdims=True)).astype(np.float32)


def test_shrinking_matches_a_wiener_filter_from_scipy(rng):
    atoms, variances = rng.normal(size=(5, 8, 8)), rng.uniform(0.1, 3, (5, 1))
    spectra = fft.dctn(atoms, axes=(1, 2), norm="ortho")
    powers = ndimage.uniform_filter(spectra**2, (1, 3, 3))
    wanted = fft.idctn(spectra * powers / (powers + variances[:, None]), axes=(1, 2), norm="ortho")
    shrunk = shrink_atoms(atoms.reshape(5, -1), variances)
    np.testing.assert_allclose(shrunk, wanted.reshape(5, -1), atol=1e-5)


def test_atoms_are_cleaned_by_how_little_they_were_used(rng):
    true = edges(3)
    fitted = (true + rng.normal(0, 0.05, true.shape)).astype(np.float32)
    fitted /= np.linalg.norm(fitted, axis=1, keepdims=True)
    # The first is unused. The second has the evidence that its noise implies; the third far more.
    cleaned = AtomDenoiser(true, 2.0, 10).clean(fitted, np.array([1, 2]), np.array([20.0, 1e5]))
    np.testing.assert_array_equal(cleaned[0], fitted[0])
    assert np.linalg.norm(cleaned[1] - true[1]) < 0.6 * np.linalg.norm(fitted[1] - true[1])
    np.testing.assert_allclose(cleaned[2], fitted[2], atol=1e-4)
    np.testing.assert_allclose(np.linalg.norm(cleaned, axis=1), 1, rtol=1e-5)


def test_only_the_last_iterations_are_averaged_whatever_their_sign():
    first, second = edges(8)[[0]], edges(8)[[2]]
    denoiser, use = AtomDenoiser(first, 1e-9, 3), (np.array([0]), np.array([1.0]))
    denoiser.clean(second, *use)
    np.testing.assert_allclose(denoiser.clean(first, *use), first, atol=1e-4)
    mean = second + 0.7 * first
    np.testing.assert_allclose(
        denoiser.clean(-second, *use), mean / np.linalg.norm(mean), atol=1e-4
    )


def test_it_helps_multiscale_ksvd_under_strong_noise(rng):
    rows, columns = np.indices((72, 72))
    clean = 90.0 + 80 * (np.hypot(rows - 30, columns - 40) < 22)
    noisy = rng.normal(clean, 50)

    def error(strength):
        params = {"iterations": 5, "train_patches": 1500, "stride": 2, "atom_denoising": strength}
        result = dictrestore.denoise(noisy, 50, "ksvd-multiscale", params=params, data_range=255)
        return np.square(result - clean).mean()

    assert error(2) < 0.9 * error(0)
