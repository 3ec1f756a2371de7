"""Spacing, origin, values and orientation are kept or named. Checked by nibabel and mrcfile."""

import itertools
import struct
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from nibabel.affines import apply_affine, from_matvec
from nibabel.eulerangles import euler2mat

import dictrestore
from dictrestore import InputError, RestorationWarning
from dictrestore.files.arrays import aligned

TILTED = from_matvec(euler2mat(0.3, 0.1, -0.2) * [2, 3, 4], [10, -20, 30])
VOLUME = np.arange(3 * 10 * 12).reshape(3, 10, 12) % 100

pytestmark = pytest.mark.usefixtures("run")


def old_mrc(order, mode=1, waves=()):
    """Return an MRC file from before 2000: voxels of 2 Å and its origin at (100, 200, 12.5)."""
    header = struct.pack(
        f"{order}10i6f3i", 12, 10, 3, mode, 0, 0, 0, 12, 10, 3, 24, 20, 6, 90, 90, 90, 1, 2, 3
    )
    tail = struct.pack(f"{order}6h3f", len(waves), *(*waves, 0, 0, 0, 0, 0)[:5], 12.5, 100, 200)
    voxels = VOLUME.astype(order + {0: "i1", 1: "i2", 2: "f4"}[mode])
    return (header.ljust(196, b"\0") + tail).ljust(1024, b"\0") + voxels.tobytes()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("mode", "waves"), [(0, ()), (1, (488, 561)), (2, ())])
def test_an_old_mrc_keeps_its_voxels_and_origin(run, order, mode, waves):
    Path("a.mrc").write_bytes(old_mrc(order, mode, waves))
    done = run("denoise a.mrc --sigma 0 -o b.mrc")
    assert (done.status, "wavelengths" in done.err) == (0, bool(waves))
    with mrcfile.open("b.mrc") as file:
        np.testing.assert_array_equal(file.data, VOLUME)
        assert file.header.origin.item() == (100, 200, 12.5)
        assert file.voxel_size.item() == (2, 2, 2)


def test_an_mrc_that_only_lacks_its_mark_keeps_its_origin(run):
    with mrcfile.new("a.mrc", VOLUME.astype("f4")) as file:
        file.header.origin, file.header.map = (100, 200, 12.5), b""
    run("denoise a.mrc --sigma 0 -o b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert file.header.origin.item() == (100, 200, 12.5)


def test_a_volume_marked_as_a_stack_keeps_its_z_spacing(run):
    with mrcfile.new("a.mrc", VOLUME.astype("f4")) as file:
        file.voxel_size, file.header.ispg = (1.5, 1.5, 2.5), 0
    assert dictrestore.read("a.mrc").spacing == {"X": 1.5, "Y": 1.5}
    assert dictrestore.read("a.mrc", axes="ZYX").spacing["Z"] == 2.5
    run("denoise a.mrc --axes ZYX --sigma 0 -o b.nii")
    assert nibabel.load("b.nii").header.get_zooms() == pytest.approx((1.5e-4, 1.5e-4, 2.5e-4))


def test_imagej_s_unstated_step_is_one_unit(run):
    stated = {"axes": "ZYX", "unit": "nm"}
    tifffile.imwrite("a.tif", VOLUME.astype("u2"), imagej=True, resolution=(2, 2), metadata=stated)
    run("denoise a.tif --sigma 0 -o b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert file.voxel_size.item() == (5, 5, 10)


@pytest.mark.parametrize("output", ["b.nii", "b.mrc", "b.npy", "b.tif"])
def test_a_calibration_of_values_is_kept_or_named(run, output):
    stated = {"axes": "ZYX", "cf": 0, "c0": -1024, "c1": 1, "vunit": "HU"}
    tifffile.imwrite("a.tif", VOLUME.astype("u2"), imagej=True, metadata=stated)
    is_named = "physical units" in run(f"denoise a.tif --sigma 0 -o {output}").err
    assert is_named == (output != "b.tif")
    assert is_named or b"c0=-1024" in Path(output).read_bytes()


def test_a_negative_pixdim_does_not_shift_an_enlargement(run):
    image = nibabel.Nifti1Image(VOLUME.T.astype("f4"), None)
    image.set_qform(TILTED, 1)
    content = bytearray(image.to_bytes())
    struct.pack_into("<f", content, 80, -2)
    Path("a.nii").write_bytes(content)
    assert run("superres a.nii --scale 2 --method bicubic -o b.nii").status == 0
    corners = (apply_affine(nibabel.load(f"{name}.nii").affine, [-0.5] * 3) for name in "ab")
    np.testing.assert_allclose(*corners, atol=1e-4)


@pytest.mark.parametrize("name", ["a.nii", "a.fits"])
def test_clipping_to_scaled_integers_is_named_with_its_remedy(name):
    stored = (VOLUME * 300).astype("i2")
    if name == "a.nii":
        image = nibabel.Nifti1Image(stored, np.eye(4))
        image.header.set_slope_inter(0.5, 10)
    else:
        image = fits.PrimaryHDU(stored)
        image.header.update(BSCALE=0.5, BZERO=10)
    (image.to_filename if name == "a.nii" else image.writeto)(name)
    picture = dictrestore.read(name)
    values = picture.pixels.copy()
    values[-1, -1, -1] = 30_000
    with pytest.warns(RestorationWarning, match="16393.5, so peaks are clipped; `depth='float'`"):
        dictrestore.write(f"b{name}", picture.with_pixels(values))
    dictrestore.write(name, dictrestore.denoise(picture.with_pixels(values), 0, depth="float"))
    assert dictrestore.read(name).pixels.max() == 30_000


def test_a_mask_is_aligned_from_each_of_the_48_orientations(rng):
    mask = nibabel.Nifti1Image(rng.integers(0, 2, (6, 5, 4, 2), np.uint8), TILTED)
    mask.to_filename("a.nii")
    image = dictrestore.read("a.nii")
    orders, signs = itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)
    for order, sign in itertools.product(orders, signs):
        mask.as_reoriented(np.transpose([order, sign])).to_filename("m.nii")
        np.testing.assert_array_equal(
            aligned(dictrestore.read("m.nii"), image).pixels, image.pixels
        )


def test_an_mrc_mask_follows_the_order_of_its_axes():
    mrcfile.write("a.mrc", VOLUME.astype("i1"))
    with mrcfile.new("m.mrc", VOLUME.transpose(2, 0, 1).astype("i1")) as file:
        file.header.mapc, file.header.mapr, file.header.maps = 2, 3, 1
    turned = aligned(dictrestore.read("m.mrc"), dictrestore.read("a.mrc"))
    np.testing.assert_array_equal(turned.pixels, VOLUME)


def test_the_right_voxels_are_filled_and_another_grid_is_refused(run):
    volume, mask = np.full((24, 20, 2), 5, "f4"), np.zeros((24, 20, 2), "u1")
    volume[3:5, 6:8, 0], mask[3:5, 6:8, 0] = 900, 1
    nibabel.Nifti1Image(volume, TILTED).to_filename("a.nii")
    turned = nibabel.Nifti1Image(mask, TILTED).as_reoriented(np.array([[1, -1], [0, 1], [2, -1]]))
    turned.to_filename("m.nii")
    nibabel.Nifti1Image(mask, TILTED @ from_matvec(np.eye(3), [2, 0, 0])).to_filename("moved.nii")
    image = dictrestore.read("a.nii")
    filled = dictrestore.inpaint(image, dictrestore.read("m.nii"), preset="fast")
    np.testing.assert_allclose(filled.pixels, 5, atol=0.01)
    with pytest.raises(InputError, match="another grid"):
        dictrestore.inpaint(image, dictrestore.read("moved.nii"))
    assert run("inpaint a.nii --mask m.nii --preset fast -o b.nii").status == 0
    np.testing.assert_array_equal(nibabel.load("b.nii").get_fdata(), filled.pixels)
    assert "another grid" in run("inpaint a.nii --mask moved.nii").err


def test_the_shell_names_peaks_that_deblurring_takes_beyond_the_stored_range(run):
    blob = 32_000 * np.exp(-np.square(np.indices((32, 32)) - 16).sum(axis=0) / 12)
    image = nibabel.Nifti1Image(blob.astype("i2"), np.eye(4))
    image.header.set_slope_inter(0.5, 0)
    image.to_filename("a.nii")
    assert "--depth float" in run("deblur a.nii --psf gaussian:1.5 --sigma 5 --preset fast").err
