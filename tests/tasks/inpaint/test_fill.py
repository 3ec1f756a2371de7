import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, uniform_filter
from skimage.restoration import inpaint_biharmonic

import dictrestore
from dictrestore.contract import Context
from dictrestore.imaging.matching import find_groups
from dictrestore.imaging.metrics import psnr
from dictrestore.tasks.denoise.methods import NonlocalParams
from dictrestore.tasks.inpaint import fill
from dictrestore.tasks.inpaint.methods import resolve_inpainting
from dictrestore.tasks.inpaint.texture import continue_patterns, periodicity

ROWS, COLUMNS = np.indices((128, 144))
HOLE = np.hypot(ROWS - 60, COLUMNS - 70) < 22
STROKE = abs(ROWS - COLUMNS / 3 - 40) < 3.5
CORNER = (ROWS < 24) & (COLUMNS < 30)


def screen(period, angle, tone=0.0):
    """Dots from 0 to 1, larger as `tone` rises."""
    turned = (COLUMNS + 1j * ROWS) * np.exp(1j * angle) * 2 * np.pi / period
    return 0.5 + 0.5 * np.tanh(2 * (np.cos(turned.real) + np.cos(turned.imag) + tone))


def textbook_discarded(planes, blocks, size, sigma, contrast):
    total, coverage = np.zeros(planes.shape), np.zeros(planes.shape[1:])
    for block in blocks:
        rows, columns = block.window
        for corners in block.corners:
            left, top = np.divmod(corners, rows.stop - rows.start)
            boxes = [
                np.s_[row : row + size, column : column + size]
                for row, column in zip(top + rows.start, left + columns.start, strict=True)
            ]
            count = len(boxes)
            group = np.array([planes[:, *box].ravel() for box in boxes], float)
            centring = np.eye(count) - 1 / count
            centred = centring @ group
            spread = np.square(centred).sum() / count / (size * 0.05 * contrast) ** 2
            ridge = (size * sigma) ** 2 * (spread + 0.01) ** 0.4
            matrix = ridge * np.linalg.inv(centred @ centred.T + ridge * np.eye(count)) @ centring
            weights = np.r_[2, np.geomspace(1, 0.25, count)[1:]]
            weights /= np.linalg.norm(np.eye(count) - matrix, axis=1)
            for box, weight, removed in zip(boxes, weights, matrix @ group, strict=True):
                total[:, *box] += weight * removed.reshape(-1, size, size)
                coverage[box] += weight
    return total / coverage.clip(1e-9)


@pytest.mark.parametrize("share", [0.03, 0.6])
@pytest.mark.parametrize("room", [0, 1 << 25])
def test_mixing_follows_its_equation(colour, rng, monkeypatch, share, room):
    monkeypatch.setattr(fill, "_MOST_KEPT_VALUES", room)
    planes = colour.transpose(2, 0, 1).astype(np.float32)
    mask = rng.random(planes.shape[1:]) < share
    blocks = find_groups(planes, size=5, count=12, stride=4, radius=6, where=mask)
    expected = textbook_discarded(planes, blocks, 5, 8, 200)[:, mask]
    mixer = fill.Mixing(blocks, 5, mask)
    found = mixer.renew(planes, fill.Strength(8, 0, 200))
    np.testing.assert_allclose(found[:, mask], expected, atol=0.01)
    np.testing.assert_allclose(
        mixer.discarded(2 * planes[1:2])[0, mask], 2 * expected[1], atol=0.02
    )


@pytest.mark.parametrize("mask", [HOLE, STROKE, CORNER], ids=["hole", "stroke", "corner"])
@pytest.mark.parametrize(
    "picture",
    [
        255 * screen(8, 0, 0.5),
        255 * screen(6.3, np.pi / 4),
        255 * screen(13.7, 0.3, COLUMNS / 200 - 0.3),
        np.dstack([200 * screen(7, 0.2), 200 - 200 * screen(7, 0.2), 0 * ROWS + 90]),
        (90 + 60 * screen(5.5, 0.1)) * (1 + ROWS / 300),
    ],
    ids=["screentone", "turned", "halftone", "equally bright", "lit unevenly"],
)
def test_regular_texture_continues(picture, mask, rng):
    scan = (picture + rng.normal(0, 3, picture.shape)).astype(np.float32)
    errors = (dictrestore.inpaint(scan, mask, preset="fast", data_range=255) - picture)[mask]
    assert np.sqrt(np.square(errors).mean()) < 0.3 * picture[mask].std(axis=0).mean()


def test_no_pattern_is_found_in_irregular_texture(rng):
    planes = gaussian_filter(rng.normal(0, 100, HOLE.shape), 1.5).astype(np.float32)[None]
    assert continue_patterns(planes, HOLE | STROKE)[1].mean() < 0.001
    assert periodicity(planes - uniform_filter(planes, 7), ~HOLE) < 0.2
    assert periodicity(screen(9.4, 0.5)[None] - 0.5, ~HOLE) > 0.9


@pytest.mark.parametrize(("blur", "channels"), [(0, 1), (0.8, 1), (0, 3)])
def test_strokes_get_the_grain_around_them(rng, blur, channels):
    grain = gaussian_filter(rng.normal(size=(*HOLE.shape, channels)), (blur, blur, 0))
    smooth = (60 + COLUMNS + 40 * (COLUMNS > 90))[..., None]
    scan = (smooth + 9 * grain / grain.std()).astype(np.uint8)

    def grain_left(**params):
        return (dictrestore.inpaint(scan, STROKE, params=params) - smooth)[STROKE].std() / 9

    assert 0.8 < grain_left() < 1.25
    assert grain_left(texture=0) < 0.7


@pytest.mark.parametrize("name", ["grey", "colour"])
def test_strokes_on_a_clean_picture_get_no_grain(request, name):
    picture = request.getfixturevalue(name)
    mask = STROKE[: len(picture), : picture.shape[1]]
    np.testing.assert_array_equal(
        dictrestore.inpaint(picture, mask),
        dictrestore.inpaint(picture, mask, params={"texture": 0}),
    )


@pytest.mark.parametrize("preset", ["fast", "default"])
def test_randomly_missing_pixels_beat_a_spline(colour, rng, preset):
    mask = rng.random(colour.shape[:2]) < 0.5
    peer = inpaint_biharmonic(colour.astype(float), mask, channel_axis=2)
    assert psnr(dictrestore.inpaint(colour, mask, preset=preset), colour, 255) > psnr(
        peer, colour, 255
    )


@given(
    st.integers(2, 14),
    st.integers(1, 14),
    st.integers(2, 70),
    st.integers(2, 30),
    st.integers(1, 3),
)
def test_any_parameters_fill_soundly(grey, size, stride, count, radius, iterations):
    params = {"patch_size": size, "stride": min(stride, size), "group_size": count}
    params |= {"search_radius": radius, "iterations": iterations}
    picture, mask = grey[30:60, :33].astype(float), STROKE[30:60, :33]
    assert (dictrestore.inpaint(picture, mask, params=params) - picture)[mask].std() < picture.std()


def test_the_cascade_pulls_least_where_it_alone_would_remove_texture(rng):
    of_groups = rng.normal(0, 1, (1, *ROWS.shape)).astype(np.float32)
    fabric = COLUMNS < 40
    of_cascade = rng.normal(0, np.where(fabric, 9, 3), of_groups.shape).astype(np.float32)
    pull = (fill._weighed(of_cascade, of_groups) / of_cascade)[0]
    assert pull[:, :30].max() < 0.05
    assert 0.35 < pull[:, 50:].mean() < pull.max() < 0.501


def test_one_wide_hole_is_not_a_dense_mask(rng):
    hole, scattered = np.pad(np.ones((40, 40), bool), 12), rng.random((64, 64)) < 0.39
    sizes = [
        resolve_inpainting(NonlocalParams(), Context(mask=mask, missing=mask.mean())).group_size
        for mask in (hole, scattered)
    ]
    assert sizes == [32, 40]
