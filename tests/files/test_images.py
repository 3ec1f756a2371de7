"""Files are written by one library and checked with another."""

from pathlib import Path

import numpy as np
import png
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import ExifTags, Image, ImageCms, ImageOps

from dictrestore import InputError
from dictrestore.files.formats import FORMATS
from dictrestore.files.images import read_picture, write_picture
from dictrestore.files.picture import Picture, plain_page

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("interlace", [False, True])
def test_16_bit_png_keeps_every_bit(run, channels, interlace, rng):
    rows = rng.integers(65536, size=(9, 7 * channels)).tolist()
    kind = {"greyscale": channels < 3, "alpha": channels % 2 == 0, "interlace": interlace}
    with Path("a.png").open("wb") as stream:
        png.Writer(7, 9, bitdepth=16, **kind).write(stream, rows)
    assert run("denoise a.png --sigma 0").status == 0
    with Path("a.denoised.png").open("rb") as stream:
        assert [list(row) for row in png.Reader(file=stream).read()[2]] == rows


@pytest.mark.parametrize(("mode", "transparency"), [("P", 3), ("L", 7), ("RGB", (7, 7, 7))])
def test_png_transparency_becomes_alpha(tmp_path, mode, transparency):
    image = Image.fromarray(np.arange(12, dtype=np.uint8).reshape(3, 4)).convert(mode)
    image.save(tmp_path / "a.png", transparency=transparency)
    expected = np.asarray(Image.open(tmp_path / "a.png").convert("LA" if mode == "L" else "RGBA"))
    assert (expected[..., -1] == 0).sum() == 1
    np.testing.assert_array_equal(read_picture(tmp_path / "a.png").pages[0].pixels, expected)


@pytest.mark.parametrize("extension", ["png", "bmp", "tif", "webp", "ppm"])
@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_lossless_formats_look_the_same(run, colour, extension, mode):
    image = Image.fromarray(colour).convert(mode)
    image = image.convert("RGB") if (extension, mode) == ("ppm", "P") else image
    image.save(f"Été 1.{extension}", lossless=True)
    assert run("denoise --sigma 0", f"Été 1.{extension}").status == 0
    np.testing.assert_array_equal(
        Image.open(f"Été 1.denoised.{extension}").convert("RGB"), image.convert("RGB")
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"P1\n# note\n3 1\n10 1", [[0, 255, 0]]),
        (b"P2 2 1 100\n7 # note\n99", [[7, 99]]),
        (b"P5 2 1 4095\n\x0f\xff\x00\x0a", [[4095, 10]]),
        (b"P6 1 1 65535\n\x01\x02\x03\x04\x05\x06", [[[258, 772, 1286]]]),
        (b"Pf 1 2 1.0\n\x3f\x80\0\0\x40\0\0\0", [[2], [1]]),
    ],
)
def test_pnm_values_are_not_rescaled(tmp_path, content, expected):
    (tmp_path / "a").write_bytes(content)
    first = read_picture(tmp_path / "a")
    write_picture(tmp_path / "b", first, FORMATS[first.format])
    second = read_picture(tmp_path / "b").pages[0]
    assert first.pages[0].pixels.tolist() == second.pixels.tolist() == expected
    assert second.white == first.pages[0].white


@pytest.mark.parametrize("extension", ["png", "jpg", "tif", "webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_exactly_once(run, save, colour, extension, orientation):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    save(f"a.{extension}", colour, exif=exif)
    with Path(f"a.{extension}").open("rb") as stream:
        displayed = ImageOps.exif_transpose(Image.open(stream))
    assert run(f"denoise a.{extension} --sigma 0 -o b.png").status == 0
    np.testing.assert_array_equal(Image.open("b.png"), displayed)
    assert Image.open("b.png").getexif().get(ExifTags.Base.Orientation, 1) == 1


@pytest.mark.parametrize("source", ["png", "jpg", "tif"])
@pytest.mark.parametrize("target", ["png", "jpg", "tif", "webp"])
def test_metadata_carries_over(run, save, colour, source, target):
    exif = Image.Exif()
    exif[ExifTags.Base.Make] = "Pinhole"
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.ISOSpeedRatings: 800}
    exif[ExifTags.IFD.GPSInfo] = {ExifTags.GPS.GPSLatitudeRef: "N"}
    save(f"a.{source}", colour, exif=exif.tobytes(), icc_profile=PROFILE, dpi=(300, 150))
    assert run(f"superres a.{source} --method bicubic -o b.{target}").status == 0
    with Image.open(f"b.{target}") as result:
        assert result.info["icc_profile"] == PROFILE
        assert result.getexif()[ExifTags.Base.Make] == "Pinhole"
        assert result.getexif().get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ISOSpeedRatings] == 800
        assert result.getexif().get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitudeRef] == "N"
        if target != "webp":
            assert list(map(float, result.info["dpi"])) == pytest.approx([600, 300], abs=0.1)


def test_cmyk_stays_cmyk_or_is_converted_with_a_note(run, colour):
    Image.fromarray(colour).convert("CMYK").save("a.jpg", quality=98)
    for name, mode in ("b.jpg", "CMYK"), ("b.tif", "CMYK"), ("b.png", "RGB"):
        result = run(f"denoise a.jpg --sigma 1 -o {name}")
        assert ("CMYK is converted" in result.err) == (mode == "RGB")
        assert Image.open(name).mode == mode
        assert np.abs(np.asarray(Image.open(name).convert("RGB"), int) - colour).mean() < 3


def test_the_format_comes_from_the_content(run, save, grey):
    save("a.JPG", grey, format="PNG")
    assert run("denoise a.JPG --sigma 0").status == 0
    np.testing.assert_array_equal(Image.open("a.denoised.JPG"), grey)


@pytest.mark.parametrize("extension", ["png", "webp", "gif"])
def test_an_animation_is_refused_by_name(run, save, grey, extension):
    save(f"a.{extension}", grey, save_all=True, append_images=[Image.fromarray(255 - grey)])
    result = run(f"denoise a.{extension}")
    assert result.status == 1
    assert "animated" in result.err


def test_lost_depth_and_alpha_are_warned_of(run, tmp_path):
    pixels = np.full((20, 20, 4), 257 * 100, np.uint16)
    pixels[:, 10:, 3] = 0
    pixels[:, :10, 3] = 65535
    np.save("a.npy", pixels)
    result = run("denoise a.npy --sigma 0 -o a.bmp")
    assert "depth is lost" in result.err
    assert "no alpha" in result.err
    assert np.asarray(Image.open("a.bmp"))[0, [0, -1], 0].tolist() == [100, 255]


@pytest.mark.parametrize("array", [np.zeros((9, 9), np.float32), np.zeros((9, 9, 5), np.uint8)])
def test_a_senseless_output_format_is_an_error(run, tmp_path, array):
    np.save("a.npy", array)
    result = run("denoise a.npy -o a.png")
    assert (result.status, "PNG cannot hold" in result.err) == (1, True)
    assert not (tmp_path / "a.png").exists()


@pytest.mark.parametrize("name", [name for name, each in FORMATS.items() if each.writable])
def test_limits_and_truncation(tmp_path, colour, name):
    colour = colour[..., 0] if name in ("FITS", "MRC") else colour
    pixels = colour.astype(np.float32) if name == "PFM" else colour
    write_picture(tmp_path / "a", Picture([plain_page(pixels)]), FORMATS[name])
    assert read_picture(tmp_path / "a", 64 * 80).format == name
    for limit, scale in (64 * 80 - 1, 1), (64 * 80, 2):
        with pytest.raises(InputError, match="max_pixels"):
            read_picture(tmp_path / "a", limit, scale)
    content = (tmp_path / "a").read_bytes()
    for length in (
        0,
        5,
        20,
        100,
        len(content) // 2,
        len(content) - (2900 if name == "FITS" else 30),
    ):
        (tmp_path / "cut").write_bytes(content[:length])
        with pytest.raises(InputError, match="cut: "):
            read_picture(tmp_path / "cut")


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}]]))
    with pytest.raises(InputError, match="Python objects"):
        read_picture(tmp_path / "a.npy")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    shape=st.tuples(st.integers(1, 6), st.integers(1, 6), st.integers(1, 6)),
    dtype=st.sampled_from(["u1", "u2", "i2", "u4", "f2", "f4", "f8"]),
    name=st.sampled_from(["TIFF", "NPY"]),
)
def test_any_array_survives_tiff_and_npy(tmp_path, shape, dtype, name):
    pixels = np.random.default_rng(0).uniform(0, 200, shape).astype(dtype)
    write_picture(tmp_path / "a", Picture([plain_page(pixels)]), FORMATS[name])
    (page,) = read_picture(tmp_path / "a").pages
    np.testing.assert_array_equal(np.atleast_3d(page.pixels), pixels, strict=True)
    assert page.alpha == (shape[2] in (2, 4))


@pytest.mark.parametrize(
    ("attributes", "elements"),
    [
        (b' GCamera:MotionPhoto="1" GCamera:MotionPhotoVersion="1"', b""),
        (b"\n GCamera:MicroVideo='1' GCamera:MicroVideoOffset='1234'", b""),
        (b' hdrgm:Version="1.0"', b"<Container:Directory>\n<rdf:Seq/></Container:Directory>"),
        (b"", b""),
    ],
)
def test_a_phones_attachments_are_named_and_no_longer_pointed_to(
    run, save, colour, attributes, elements
):
    xmp = b'<rdf:Description%s xmp:Rating="4">%s<dc:title>Cat</dc:title></rdf:Description>'
    save("a.jpg", colour, xmp=xmp % (attributes, elements))
    assert ("only the main picture" in run("denoise a.jpg --sigma 0").err) == bool(attributes)
    assert Image.open("a.denoised.jpg").info["xmp"] == xmp % (b"", b"")
