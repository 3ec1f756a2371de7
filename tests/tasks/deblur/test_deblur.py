"""`deblur` on single pictures, as a user calls it."""

import json
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from scipy import ndimage

import dictrestore
from dictrestore.core.errors import InputError, UsageError
from dictrestore.core.resources import SAMPLES
from dictrestore.imaging.metrics import psnr
from dictrestore.imaging.psf import disc, gaussian
from dictrestore.pipeline import tiles
from dictrestore.simulate.blur import blurred, seeing, shake
from dictrestore.simulate.cameras import as_bytes, compressed
from dictrestore.tasks.deblur import methods

SHAKE = shake(np.random.default_rng(4), 9)


def quickly(image, psf, **options):
    return dictrestore.deblur(image, psf, preset="fast", jobs=1, **options)


def shot(scene, kernel, sigma=2):
    """The 8-bit picture, and the truth."""
    picture, truth = blurred(scene.astype(np.float32), kernel)
    return as_bytes(np.random.default_rng(0).normal(picture, sigma)), truth.clip(0, 255)


def gain(result, picture, truth):
    return psnr(result, truth, 255) - psnr(picture, truth, 255)


@pytest.fixture(scope="module")
def photograph():
    return np.asarray(Image.open(SAMPLES / "camera.png").crop((170, 70, 340, 240)))


@pytest.mark.parametrize(("method", "least"), [("cascade", 6), ("goal", 4)])
def test_each_method_undoes_a_shake(method, least, grey):
    picture, truth = shot(grey[:72, :72], SHAKE)
    picture.flags.writeable = False
    result = dictrestore.deblur(picture, SHAKE, method, jobs=1)
    assert (result.shape, result.dtype) == (picture.shape, np.uint8)
    assert gain(result, picture, truth) > least


def test_colour_on_any_number_of_cores(colour):
    picture, truth = shot(colour[:48, :56], SHAKE)
    picture = picture.astype(np.float32)
    one, three = (dictrestore.deblur(picture, SHAKE, preset="fast", jobs=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    assert gain(one, picture, truth) > 4


@pytest.mark.parametrize(("gain_", "offset"), [(200, 0), (1e-3, 5), (1, -500)])
def test_units_do_not_matter(gain_, offset, grey):
    picture, truth = shot(grey, SHAKE)
    result = (quickly(picture * float(gain_) + offset, SHAKE) - offset) / gain_
    assert psnr(result, truth, 255) > psnr(quickly(picture, SHAKE), truth, 255) - 0.7


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (3, 70, 3), (6, 6, 5)])
def test_a_flat_picture_smaller_than_the_psf_stays_flat(shape):
    np.testing.assert_allclose(quickly(np.full(shape, 90, np.uint8), "disc:6"), 90, atol=1)


def test_tiles_leave_no_seams(photograph, monkeypatch):
    picture, _ = shot(photograph, SHAKE)
    whole = quickly(picture, SHAKE)
    monkeypatch.setattr(tiles, "TILE_SIDE", 96)
    assert 38 < psnr(quickly(picture, SHAKE), whole, 255) < np.inf


def test_what_holds_no_data_is_not_read_and_stays(grey):
    picture, truth = shot(grey, SHAKE)
    hole = np.zeros(picture.shape, bool)
    hole[30:50, 40:70] = True
    first, second = (quickly(np.where(hole, n, picture * 1.0), SHAKE, nodata=n) for n in (-9, 1e4))
    np.testing.assert_array_equal(first[~hole], second[~hole])
    assert (first[hole] == -9).all()
    assert gain(first[None, ~hole], picture[None, ~hole], truth[None, ~hole]) > 4


@pytest.mark.parametrize("kernel", [SHAKE, gaussian(2)])
def test_a_lamp_does_not_ring(kernel):
    scene = np.full((70, 70), 100.0)
    scene[32:38, 32:37] = 4000
    picture, _ = shot(scene, kernel, 1)
    result = quickly(picture, kernel).astype(float)
    assert np.count_nonzero(result < 60) < 15
    assert np.abs(result - 100)[ndimage.distance_transform_edt(picture < 110) > 6].max() < 15


@pytest.mark.parametrize("damage", ["grain", "photons", "jpeg"])
def test_noise_that_is_not_white_is_not_magnified(damage, photograph, rng):
    picture, truth = blurred(photograph.astype(np.float32), gaussian(1.6))
    picture = {
        "grain": as_bytes(picture + ndimage.gaussian_filter(rng.normal(0, 8, truth.shape), 0.7)),
        "photons": rng.poisson(picture * 4) / 4,
        "jpeg": compressed(as_bytes(picture), 60),
    }[damage]
    assert gain(quickly(picture, "gaussian:1.6"), picture, truth) > 1.5


def test_a_sigma_far_under_the_noise_is_doubted(grey):
    with pytest.warns(dictrestore.RestorationWarning, match="magnify"):
        quickly(shot(grey, SHAKE, 8)[0], SHAKE, sigma=1)


def test_soft_finds_a_gaussian(photograph):
    picture, truth = shot(photograph, gaussian(1.6))
    assert gain(quickly(picture, "soft"), picture, truth) > 2


def test_shake_finds_its_kernel(photograph, run, save):
    picture, _ = shot(photograph, SHAKE, 1)
    save("shaken.png", picture)
    assert run("deblur shaken.png --psf shake --preset fast --save-psf found.npy").status == 0
    found = np.load("found.npy")
    overlap = ndimage.correlate(np.pad(found, 8), SHAKE, mode="constant").max()
    assert overlap > 0.85 * np.linalg.norm(found) * np.linalg.norm(SHAKE)


@pytest.mark.parametrize("psf", ["soft", "shake"])
@pytest.mark.parametrize("kind", ["sharp", "flat", "tiny"])
def test_an_estimate_that_is_no_better_than_none_changes_nothing(psf, kind, photograph):
    picture = {"sharp": photograph, "flat": 0 * photograph, "tiny": photograph[:9, :9]}[kind]
    with pytest.warns(dictrestore.RestorationWarning, match="left as it was"):
        np.testing.assert_array_equal(dictrestore.deblur(picture, psf), picture)


@pytest.mark.parametrize(
    "psf",
    [
        None,
        3,
        "sofft",
        "gaussian",
        "gaussian:0",
        "disc:nan",
        "disc:1e9",
        "motion:5",
        "box:3",
        "gaussian:1,1,1,1",
        "widefield:1.4,520",
        "widefield:1.6,520,1.5",
        "confocal:1.4,0.52,1.5",
        "widefield:1/1.2,520,1.5",
        ["soft", "disc:2"],
        ["disc:2", "gaussian:1,1,1"],
    ],
)
def test_a_psf_that_is_misspelled(psf, grey):
    with pytest.raises(UsageError, match=r"psf|PSF"):
        dictrestore.deblur(grey, psf)


def test_a_3d_psf_needs_a_stack(grey):
    with pytest.raises(InputError, match="not a z-stack"):
        dictrestore.deblur(grey, np.ones((3, 3, 3)))


@pytest.mark.parametrize("name", ["psf.png", "psf.tif", "psf.npy"])
def test_a_saved_psf_gives_the_same_picture(name, grey, run, save):
    save("a.png", shot(grey[:48, :48], gaussian(1))[0])
    line = "deblur a.png --preset fast --report -"
    first = run(f"{line} --psf motion:5,30 --save-psf {name}")
    assert json.loads(first.out)["results"][0]["sigma_estimated"]
    assert run(f"{line} --psf {name} -o again.png").status == 0
    results = (np.asarray(Image.open(each)) for each in ("a.deblurred.png", "again.png"))
    assert psnr(*results, 255) > 50


def test_a_bad_psf_file_is_named_and_nothing_is_written(grey, run, save):
    save("a.png", grey), save("black.png", 0 * grey)
    Path("text.npy").write_text("not an array")
    tifffile.imwrite("four.tif", np.ones((2, 2, 5, 5), np.float32), photometric="minisblack")
    for name in ("black.png", "text.npy", "four.tif", "absent.npy", "absent.png"):
        ran = run(f"deblur a.png --psf {name}")
        assert (ran.status, name in ran.err, "internal" in ran.err) == (1, True, False)
    assert not Path("a.deblurred.png").exists()


def through_a_lens(scene, kernel):
    """The 8-bit picture of a scene that was blurred in linear light, and the truth."""
    picture, truth = blurred(scene.astype(np.float32), kernel, "srgb")
    return as_bytes(np.random.default_rng(0).normal(picture, 1.5)), truth


def test_a_jpeg_is_deblurred_in_linear_light(photograph, run):
    picture, truth = through_a_lens(photograph, disc(3))
    Image.fromarray(picture).save("a.jpg", quality=92)
    gains = []
    for flags, gamma in (
        ("--psf disc:3", "srgb"),
        ("--psf soft", "srgb"),
        ("--psf disc:3 --gamma 1", 1),
    ):
        ran = run(f"deblur a.jpg {flags} --preset fast -o a.png --overwrite --report -")
        assert json.loads(ran.out)["results"][0]["gamma"] == gamma
        gains.append(gain(np.asarray(Image.open("a.png")), picture, truth))
    assert min(gains[:2]) > max(gains[2] + 1, 4)


@pytest.mark.parametrize(
    ("name", "has_camera", "profile", "gamma"),
    [
        ("a.png", False, None, 1),
        ("a.png", True, None, "srgb"),
        (
            "a.jpg",
            False,
            ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(),
            "srgb",
        ),
        ("a.jpg", False, imagecodecs.cms_profile("adobergb"), 2.2),
        ("a.png", True, imagecodecs.cms_profile("linearrgb"), 1),
    ],
    ids=["plain", "camera", "srgb", "adobe", "linear"],
)
def test_a_camera_files_curve_is_its_own(name, has_camera, profile, gamma, colour, run):
    exif = Image.Exif()
    exif.update({271: "Nikon"} if has_camera else {})
    Image.fromarray(colour[:24, :24]).save(name, exif=exif, icc_profile=profile)
    ran = run(f"deblur {name} --psf disc:1 --set rounds=2 --report -")
    assert json.loads(ran.out)["results"][0]["gamma"] == gamma


@pytest.mark.parametrize(
    "options", [{"gamma": "linear"}, {"gamma": 0}, {"voxel_size": "1,x"}, {"voxel_size": (1, 0)}]
)
def test_an_option_that_is_misspelled(options, grey):
    with pytest.raises(UsageError, match=next(iter(options))):
        dictrestore.deblur(grey, "disc:2", **options)


@pytest.mark.parametrize("kind", ["counts", "sloping sky", "16 bits"])
def test_stars_keep_their_flux_and_have_no_rings(kind, rng):
    sky = np.full((112, 112), 400.0) + (kind == "sloping sky") * 2 * np.arange(112)
    places = [(y, x) for y in (30, 56, 82) for x in (30, 56, 82)]
    fluxes, scene = np.geomspace(3e3, 3e5, 9), sky.copy()
    scene[tuple(np.transpose(places))] += fluxes
    counts = rng.poisson(ndimage.convolve(scene, seeing(3.5)))
    if kind == "16 bits":
        with pytest.warns(dictrestore.RestorationWarning, match="too bright for uint16"):
            light = quickly(counts.astype(np.uint16), seeing(3.5)) - sky
    else:
        light = quickly(counts - 500.0, seeing(3.5)) + 500 - sky
    found = [light[y - 3 : y + 4, x - 3 : x + 4].sum() for y, x in places]
    np.testing.assert_allclose(found, fluxes, rtol=0.2)
    assert light.min() > -5 * 20
    assert light[places[4]] > 3 * (counts - sky)[places[4]]


def test_each_channel_may_have_its_own_psf(colour):
    kernels = [np.pad(SHAKE, 2), np.pad(SHAKE, 2)[::-1], np.pad(SHAKE, 2)[:, ::-1]]
    shots = [shot(colour[:56, :56, channel], kernels[channel]) for channel in range(3)]
    picture, truth = (np.dstack(each) for each in zip(*shots, strict=True))
    assert gain(quickly(picture, kernels), picture, truth) > 4
    with pytest.raises(InputError, match="2 PSFs were given for 3"):
        quickly(picture, kernels[:2])


def test_a_psf_that_is_off_centre_is_named(grey):
    with pytest.warns(dictrestore.RestorationWarning, match=r"off centre by 2\.0, 0\.0"):
        quickly(grey[:32, :32], np.pad(gaussian(1), [(4, 0), (0, 0)]))


def test_fast_on_a_large_picture_loses_little(photograph, monkeypatch):
    picture, truth = shot(photograph, SHAKE)
    careful = gain(quickly(picture, SHAKE), picture, truth)
    monkeypatch.setattr(methods, "TILE_SIDE", 64)
    assert careful - 1.5 < gain(quickly(picture, SHAKE), picture, truth) < careful
