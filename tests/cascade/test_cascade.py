import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.ndimage import uniform_filter

import dictrestore
from dictrestore.cascade import Cascade, Encoded, Step, apply_cascade, inference, run_cascade
from dictrestore.cascade.training.start import untrained_cascade
from dictrestore.imaging import resample


def random_cascade(rng, levels, channels=1, widths=(5, 4, 6), conditioning=0):
    def step(atoms):
        lengths = 36 * channels, 36 * channels, atoms, atoms + conditioning
        weights = [rng.normal(0, 0.12, (atoms, n)) for n in lengths]
        return Step(*weights, rng.uniform(0, 1, (atoms, 1)))

    return Cascade([step(widths[level]) for level in levels], levels)


def doubling_matrix(length):
    """Bilinear, as Pillow's, with the values scaled so that two axes halve them."""
    eye = Image.fromarray(np.eye(length, dtype=np.float32))
    return np.asarray(eye.resize((length, 2 * length), Image.Resampling.BILINEAR), float) / 2**0.5


def textbook(cascade, planes, conditioning):
    """The module's equations, one 6x6 patch at a time, on pictures that are not unshuffled."""
    channels, height, width = planes.shape
    parts, codes, sizes = {}, {}, {}
    for step, level in zip(*cascade, strict=True):
        down, across = np.eye(height), np.eye(width)
        for _ in range(level):
            down, across = (each @ doubling_matrix(each.shape[1] // 2) for each in (down, across))
        residual = planes - sum(parts.values())
        seen = np.pad(down.T @ residual @ across, ((0, 0), (2, 2), (2, 2)))
        # Atoms are stored by site row, site column, channel, and row and column in the site.
        analysis, synthesis = (
            each.reshape(-1, 3, 3, channels, 2, 2)
            .transpose(0, 3, 1, 4, 2, 5)
            .reshape(len(each), -1)
            for each in step[:2]
        )
        grid = (seen.shape[1] - 4) // 2, (seen.shape[2] - 4) // 2
        old = codes.get(level, np.zeros((*grid, len(analysis))))
        around = uniform_filter(sizes.get(level, 0 * old), (6, 6, 1), mode="constant")
        codes[level], sizes[level], part = 0 * old, 0 * old, 0 * seen
        for row, column in np.ndindex(grid):
            window = np.s_[:, 2 * row : 2 * row + 6, 2 * column : 2 * column + 6]
            proposed = old[row, column] + analysis @ seen[window].ravel()
            gate = step.gate @ abs(proposed) + step.context @ [
                *around[row | 1, column | 1],
                *conditioning,
            ]
            codes[level][row, column] = proposed * (gate + step.bias[:, 0]).clip(0, 1)
            sizes[level][row, column] = abs(proposed)
            part[window] += (codes[level][row, column] @ synthesis).reshape(-1, 6, 6) / 9
        part = part[:, 2:-2, 2:-2]
        parts[level] = down @ part @ across.T
    return planes - sum(parts.values())


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("strip_values", [1, 1 << 17])
def test_the_steps_are_those_of_the_equations(rng, monkeypatch, channels, strip_values):
    monkeypatch.setattr(inference, "_STRIP_VALUES", strip_values)
    cascade = random_cascade(rng, [0, 1, 2, 0, 2, 1, 0], channels, conditioning=2)
    planes = rng.normal(0, 2, (channels, 48, 32))
    conditioning = rng.random((2, 1, 1))
    ours = resample.pixel_shuffle(
        run_cascade(cascade, resample.pixel_unshuffle(planes), conditioning * np.ones((12, 8)))
    )
    np.testing.assert_allclose(ours, textbook(cascade, planes, conditioning.ravel()), atol=1e-6)
    assert np.abs(ours - planes).max() > 0.1


@given(st.integers(1, 3), st.integers(1, 6), st.integers(1, 6), st.integers(2, 4))
def test_unshuffling_has_its_inverse_and_its_adjoints(channels, height, width, side):
    rng = np.random.default_rng(0)
    planes = rng.normal(size=(channels, side * height, side * width))
    np.testing.assert_array_equal(
        resample.pixel_shuffle(resample.pixel_unshuffle(planes, side), side), planes
    )
    unshuffled, half = (rng.normal(size=(n * channels, height, width)) for n in (4, 1))
    assert np.vdot(resample.halve(unshuffled), half) == pytest.approx(
        np.vdot(unshuffled, resample.double(half))
    )
    padded = rng.normal(size=(channels, height + 2, width + 2))
    patches = rng.normal(size=(9 * channels, height * width))
    assert np.vdot(resample.cut_sites(padded), patches) == pytest.approx(
        np.vdot(padded, resample.add_sites(patches, width))
    )


@settings(max_examples=20)
@given(st.integers(3, 40), st.integers(3, 40), st.integers(1, 3))
def test_the_eight_passes_differ_and_each_is_put_back_in_place(height, width, scale):
    rng, seen = np.random.default_rng(0), set()
    planes, side = rng.normal(size=(1, height, width)), max(scale, 2)
    (step,), levels = untrained_cascade(1, [4], [0], rng, side)
    explains_nothing = Cascade([step._replace(synthesis=0 * step.synthesis)], levels)

    def encode(view):
        seen.add(view.tobytes())
        large = np.kron(view, np.ones((scale, scale)))
        return Encoded(resample.pixel_unshuffle(large, side) / 3, 3)

    shifts = (0, 0), (1, 3), (5, 2)
    result = apply_cascade(explains_nothing, planes, encode, 8, shifts=shifts, scale=scale)
    np.testing.assert_allclose(result, np.kron(planes, np.ones((scale, scale))))
    assert len(seen) == 8


@pytest.mark.parametrize(
    ("levels", "widths", "version"),
    [([0, 1, 0], (16, 16), 1), ([0, 1, 0], (16, 20), 2), ([0, 2, 1, 3, 0], (16,) * 4, 2)],
)
def test_a_stored_cascade_keeps_its_levels(rng, tmp_path, levels, widths, version):
    cascade, path = random_cascade(rng, levels, widths=widths), tmp_path / "m.npz"
    dictrestore.Model("cascade", cascade.to_arrays("grey")).save(path)
    assert f'"format":{version}' in str(np.load(path)["header"])
    model = dictrestore.load_model(path)
    stored = Cascade.from_arrays(model.arrays, "grey")
    assert stored.levels == levels
    for before, after in zip(cascade.steps, stored.steps, strict=True):
        for old, new in zip(before, after, strict=True):
            np.testing.assert_allclose(new, old, rtol=1e-6)
    assert dictrestore.denoise(rng.normal(size=(37, 50)), 1, model=model).shape == (37, 50)


@pytest.mark.parametrize("levels", [[0, 1.5, 1], [0, -1, 1], [0, 1, 40], [0, 1, 3], [0, 1]])
def test_levels_that_do_not_fit_their_steps_are_refused(rng, tmp_path, levels):
    arrays = random_cascade(rng, [0, 1, 1, 2]).to_arrays("grey")
    arrays["grey_levels"] = np.array([*levels, 2], np.float32)
    dictrestore.Model("cascade", arrays).save(tmp_path / "m.npz")
    with pytest.raises(dictrestore.InputError, match="damaged cascade model"):
        dictrestore.load_model(tmp_path / "m.npz")
