"""No colour space, curve or order of channels is taken for sRGB's."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pillow_jxl  # noqa: F401  (teaches Pillow to read JPEG XL)
import pytest
import rasterio
from PIL import Image, ImageCms

from dictrestore.files import boxes, colours, heif
from dictrestore.files.formats import FORMATS
from dictrestore.files.images import read_picture, write_picture
from dictrestore.files.jpegxl import labelled
from dictrestore.files.picture import Metadata, Picture, plain_page

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
ADOBE = imagecodecs.cms_profile("adobergb")


def as_seen(path):
    """In 8-bit sRGB, by Pillow and the profile that it finds."""
    with Image.open(path) as image:
        profiles = io.BytesIO(image.info["icc_profile"]), ImageCms.createProfile("sRGB")
        return np.asarray(ImageCms.profileToProfile(image, *profiles, 1, "RGB"), int)


def light_of(pixels):
    return ((pixels / 255 + 0.055) / 1.055) ** 2.4  # near enough, above the darkest levels


@pytest.mark.parametrize(
    "output", ["b.png", "b.tif", "b.jxl", "b.jxl --quality 95", "b.jpg", "b.webp"]
)
def test_linear_jpeg_xl_keeps_its_colours(run, colour, output):
    bright = colour // 2 + 100
    linear = np.rint(65535 * light_of(bright)).astype(np.uint16)
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(linear, lossless=True))
    assert run(f"denoise a.jxl --sigma 0 -o {output}").status == 0
    assert np.abs(as_seen(output.split()[0]) - bright).mean() < 2.5
    assert "linear light" in run("denoise a.jxl --sigma 0 -o b.ppm").err


@pytest.mark.parametrize("quality", [None, 95])
@pytest.mark.parametrize(("dtype", "white"), [("f4", 1), ("u2", 65535), ("u2", 1023)])
def test_deep_jpeg_xl_is_not_labelled_as_linear_light(tmp_path, grey, quality, dtype, white):
    dark = np.dstack([grey // 8] * 3)
    page = plain_page((dark * (white / 255)).astype(dtype), white=1023 if white == 1023 else None)
    write_picture(tmp_path / "a.jxl", Picture([page]), FORMATS["JPEG XL"], quality)
    assert np.abs(as_seen(tmp_path / "a.jxl") - dark).mean() < 1.5
    assert read_picture(tmp_path / "a.jxl").pages[0].metadata.cicp is None


@pytest.mark.parametrize("cicp", [(12, 13), (11, 17), (9, 1), (1, 8), (9, 16), (9, 18)])
def test_colour_codes_in_jpeg_xl_mean_to_libjxl_what_they_do_to_us(tmp_path, colour, cicp):
    picture = Picture([plain_page(colour, Metadata(cicp=cicp))])
    for name, target in ("a.jxl", "JPEG XL"), ("a.png", "PNG"):
        write_picture(tmp_path / name, picture, FORMATS[target])
        again = read_picture(tmp_path / name)
        assert (again.pages[0].metadata.cicp, again.notes) == (cicp, ())
    if cicp[1] in (colours.PQ, colours.HLG):
        assert b"cicp\0\0\0\0" + bytes(cicp) in Image.open(tmp_path / "a.jxl").info["icc_profile"]
    else:
        assert np.abs(as_seen(tmp_path / "a.jxl") - as_seen(tmp_path / "a.png")).mean() < 0.6


@pytest.mark.parametrize("platform", [b"APPL", b"MSFT", b"SGI ", b"SUNW", bytes(4)])
def test_lossless_jpeg_xl_keeps_a_profile(run, save, colour, platform):
    profile = ADOBE[:40] + platform + ADOBE[44:] + bytes(5000)
    save("a.png", colour, icc_profile=profile)
    assert run("denoise a.png --sigma 0 -o b.jxl").err == ""
    assert run("denoise b.jxl --sigma 0 -o c.png").err == ""
    for name in "b.jxl", "c.png":
        assert Image.open(name).info["icc_profile"] == profile
        np.testing.assert_array_equal(Image.open(name), colour)


def test_lossy_jpeg_xl_says_that_it_has_no_profile(run, save, colour):
    save("a.png", colour, icc_profile=ADOBE)
    assert "ICC profile" in run("denoise a.png --sigma 0 -o b.jxl --quality 90").err


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_lossy_jpeg_xl_with_a_profile_is_not_dark(run, colour, channels):
    pixels = np.dstack([colour, colour[..., 0]])[..., :channels].squeeze()
    linear = np.rint(65535 * colours.srgb_to_light(pixels / 255)).astype(np.uint16)
    profile = ADOBE if channels > 1 else imagecodecs.cms_profile("gray", gamma=1.8)
    encoded = imagecodecs.jpegxl_encode(linear, 98, usecontainer=True)
    Path("a.jxl").write_bytes(labelled(codestream_of(encoded), None, profile, 8))
    assert run("denoise a.jxl --sigma 0 -o b.png").status == 0
    error = np.atleast_3d(np.asarray(Image.open("b.png"), int) - pixels)[..., :3]
    assert np.abs(error).mean() < 2


def test_lossy_jpeg_xl_beyond_srgb_stays_in_its_own_space(run):
    green = np.broadcast_to(np.float32([-0.3, 0.9, 0]), (16, 16, 3)).copy()
    encoded = imagecodecs.jpegxl_encode(green, 98, usecontainer=True)
    Path("a.jxl").write_bytes(labelled(codestream_of(encoded), None, ADOBE, 8))
    assert run("denoise a.jxl --sigma 0 -o b.png").err == ""
    assert Image.open("b.png").info["icc_profile"] == ADOBE
    red = 255 * (0.715 * -0.3 + 0.285 * 0.9) ** (1 / 2.2)  # by Adobe RGB's definition
    assert np.asarray(Image.open("b.png"))[8, 8, :2] == pytest.approx([red, 243], abs=5)


def codestream_of(encoded):
    starts = {b"jxlc": 0, b"jxlp": 4}
    return b"".join(body[starts[kind] :] for kind, body in boxes.unpack(encoded) if kind in starts)


def jp2(pixels, space, roles=(), **options):
    """A file laid out by hand, around a bare codestream."""
    header = [(b"ihdr", struct.pack(">IIH4B", *np.atleast_3d(pixels).shape, 7, 7, 0, 0))]
    header += [(b"colr", b"\1\0\0" + space.to_bytes(4))]
    numbers = [number for at, role in enumerate(roles) for number in (at, *role)]
    header += [(b"cdef", struct.pack(f">{len(numbers) + 1}H", len(roles), *numbers))] * bool(roles)
    stream = imagecodecs.jpeg2k_encode(pixels.copy(), codecformat="j2k", mct=False, **options)
    opening = [(b"jP  ", b"\r\n\x87\n"), (b"ftyp", b"jp2 \0\0\0\0jp2 ")]
    Path("a.jp2").write_bytes(
        boxes.pack([*opening, (b"jp2h", boxes.pack(header)), (b"jp2c", stream)])
    )


RED, GREEN, BLUE, ALPHA, BAND = (0, 1), (0, 2), (0, 3), (1, 0), (0, 65535)


@pytest.mark.parametrize(
    ("space", "roles", "stored"),
    [
        (16, [BLUE, GREEN, RED], [2, 1, 0]),
        (16, [ALPHA, RED, GREEN, BLUE], [3, 0, 1, 2]),
        (16, [GREEN, ALPHA, BLUE, RED], [1, 3, 2, 0]),
        (17, [BAND, BAND, BAND, ALPHA], [0, 1, 2, 3]),
        (17, [ALPHA, RED], [1, 0]),
    ],
)
def test_jpeg_2000_channels_are_what_its_header_says(run, colour, space, roles, stored):
    shown = np.dstack([colour, colour[::-1, :, 0] | 1])[..., : len(stored)]
    jp2(shown[..., stored], space, roles)
    assert run("denoise a.jp2 --sigma 0 -o b.png").status == 0
    np.testing.assert_array_equal(Image.open("b.png"), shown)
    assert run("denoise a.jp2 --sigma 0 -o b.jp2").err == ""
    with rasterio.open("a.jp2") as before, rasterio.open("b.jp2") as after:
        assert after.colorinterp == before.colorinterp
        np.testing.assert_array_equal(after.read(), before.read())


@pytest.mark.parametrize("space", [18, 24])
def test_jpeg_2000_in_ycc_is_converted(run, colour, space):
    jp2(np.asarray(Image.fromarray(colour).convert("YCbCr")), space)
    assert run("denoise a.jp2 --sigma 0 -o b.png").status == 0
    assert np.abs(np.asarray(Image.open("b.png"), int) - colour).max() <= 4


def test_jpeg_2000_in_lab_is_converted(run, colour):
    profiles = ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB")
    lab = ImageCms.profileToProfile(Image.fromarray(colour), *profiles, outputMode="LAB")
    light, a, b = (np.asarray(band, float) for band in lab.split())
    # The standard's default ranges are 170 and 200, and its zeros are at 128 and 96.
    stored = np.dstack([light, (a - 128) * 255 / 170 + 128, (b - 128) * 255 / 200 + 96])
    jp2(np.rint(stored).astype(np.uint8), 14)
    assert "CIELab is converted" in run("denoise a.jp2 --sigma 0 -o b.png").err
    assert np.abs(np.asarray(Image.open("b.png"), int) - colour).mean() < 1.5


def test_jpeg_2000_in_romm_gets_a_profile(run):
    jp2(np.full((8, 8, 3), [129, 97, 70], np.uint8), 21)
    assert run("denoise a.jp2 --sigma 0 -o b.png").err == ""
    to_srgb = [[2.034, -0.727, -0.307], [-0.229, 1.232, -0.003], [-0.009, -0.153, 1.162]]
    light = to_srgb @ (np.array([129, 97, 70]) / 255) ** 1.8
    assert as_seen("b.png")[0, 0] == pytest.approx(269 * light ** (1 / 2.4) - 14, abs=2)


@pytest.mark.parametrize(
    ("space", "roles", "name"),
    [
        (3, (), "YCbCr"),
        (11, (), "CMY"),
        (20, (), "e-sRGB"),
        (99, (), "colours 99"),
        (17, [RED, BAND, (2, 0)], "premultiplied"),
    ],
)
def test_other_jpeg_2000_is_refused_by_name(run, colour, space, roles, name):
    jp2(colour, space, roles)
    result = run("denoise a.jp2")
    assert (result.status, name in result.err, "damaged" in result.err) == (1, True, False)


def test_gdals_statistics_in_a_jpeg_2000_are_left_out(run, grey):
    jp2(grey, 17)
    xml = b'<Metadata><MDI key="STATISTICS_MEAN">7</MDI><MDI key="A">b</MDI></Metadata>'
    Path("a.jp2").write_bytes(Path("a.jp2").read_bytes() + boxes.pack([(b"xml ", xml)]))
    assert "statistics" in run("denoise a.jp2 --sigma 0 -o b.jp2").err
    assert b'<Metadata><MDI key="A">b</MDI></Metadata>' in Path("b.jp2").read_bytes()


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("bits", [8, 10, 12])
def test_hdr_that_only_the_av1_header_states_is_kept(run, colour, channels, bits):
    pixels = np.dstack([colour, colour])[:16, :24, :channels].squeeze()
    pixels = pixels.astype(np.uint8 if bits == 8 else np.uint16)
    encoded = imagecodecs.avif_encode(pixels, 90, bitspersample=bits, primaries=9, transfer=16)
    Path("a.avif").write_bytes(encoded.replace(b"colrnclx", b"freenclx"))
    assert run("denoise a.avif --sigma 0 -o b.avif").err == ""
    assert b"colrnclx\0\x09\0\x10" in Path("b.avif").read_bytes()


def test_the_longer_av1_header_is_read_too(colour):
    frames = np.stack([colour[:16, :24]] * 2)
    encoded = imagecodecs.avif_encode(frames, 50, primaries=12, transfer=18, matrix=1)
    assert heif.colour_codes(dict(boxes.unpack(encoded))[b"mdat"]) == (12, 18, 1)


def test_an_avif_matrix_that_is_not_known_is_named(run, colour):
    encoded = imagecodecs.avif_encode(colour, 50, primaries=9, transfer=16, matrix=9)
    Path("a.avif").write_bytes(encoded.replace(b"\0\x10\0\x09\x80", b"\0\x10\0\x0e\x80"))
    assert "matrix 14 is not supported" in run("denoise a.avif").err


def heic(pixels, **options):
    mode = "RGBA;16" if pixels.shape[2] == 4 else "RGB;16"
    file = pillow_heif.from_bytes(mode, pixels.shape[1::-1], pixels.tobytes())
    file.save(stream := io.BytesIO(), quality=-1, chroma=444, matrix_coefficients=0, **options)
    return stream.getvalue()


def test_white_and_opaque_in_a_deep_heic_are_at_the_top(run):
    Path("a.heic").write_bytes(heic(np.full((64, 64, 4), 65535, np.uint16)))
    assert run("denoise a.heic --sigma 0 -o b.png").err == ""
    assert imagecodecs.png_decode(Path("b.png").read_bytes()).min() == 65535


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [(b"pixi", b"clli", "light levels"), (b"pixi", b"abcd", "abcd"), (b"colr", b"free", "HEVC")],
)
def test_a_heics_other_properties_are_named(run, old, new, named):
    Path("a.heic").write_bytes(heic(np.zeros((64, 64, 3), np.uint16)).replace(old, new))
    result = run("denoise a.heic --sigma 0 -o b.png")
    assert (result.status, named in result.err) == (0, True)


def test_a_bmps_profile_is_read(run, colour):
    rows = colour[::-1, :, ::-1].tobytes()
    header = struct.pack("<IiiHH", 124, 80, 64, 1, 24).ljust(56, b"\0") + b"DEBM"
    header = header.ljust(112, b"\0") + struct.pack("<3I", 124 + len(rows), len(ADOBE), 0)
    Path("a.bmp").write_bytes(b"BM" + struct.pack("<3I", 0, 0, 138) + header + rows + ADOBE)
    assert run("denoise a.bmp --sigma 0 -o b.png").err == ""
    assert Image.open("b.png").info["icc_profile"] == ADOBE
    assert "ICC profile" in run("denoise a.bmp --sigma 0").err
