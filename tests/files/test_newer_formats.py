"""AVIF, JPEG XL, JPEG 2000 and HEIC."""

import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import ExifTags, Image, ImageCms, ImageOps

from dictrestore.files.images import read_picture

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
CODECS = {
    "jxl": lambda pixels, bits: imagecodecs.jpegxl_encode(
        pixels, lossless=True, bitspersample=bits
    ),
    "jp2": lambda pixels, bits: imagecodecs.jpeg2k_encode(pixels, bitspersample=bits),
    "j2k": lambda pixels, bits: imagecodecs.jpeg2k_encode(
        pixels, bitspersample=bits, codecformat="j2k"
    ),
    "avif": lambda pixels, bits: imagecodecs.avif_encode(pixels, 100, bitspersample=bits),
}
DECODERS = {"jxl": "jpegxl", "jp2": "jpeg2k", "j2k": "jpeg2k", "avif": "avif"}


def decode(name):
    codec = DECODERS[name.rpartition(".")[2]]
    return getattr(imagecodecs, codec + "_decode")(Path(name).read_bytes())


@pytest.mark.parametrize("extension", CODECS)
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("bits", [8, 10, 12, 16])
def test_every_depth_comes_back(run, rng, extension, channels, bits):
    bits = min(bits, 12) if extension == "avif" else bits
    pixels = rng.integers(2**bits, size=(21, 30, channels)).squeeze()
    pixels = pixels.astype(np.uint8 if bits == 8 else np.uint16)
    Path(f"a.{extension}").write_bytes(CODECS[extension](pixels, bits))
    (page,) = read_picture(Path(f"a.{extension}")).pages
    assert (page.peak, page.alpha, page.origin.lossy and channels > 2) == (
        2**bits - 1,
        channels % 2 == 0,
        False,
    )
    assert run(f"denoise a.{extension} --sigma 0 --quality 100").err == ""
    result = decode(f"a.denoised.{extension}")
    np.testing.assert_array_equal(result, pixels, strict=True)


@pytest.mark.parametrize("extension", ["jpg", "webp", "avif", "jxl", "jp2"])
def test_quality_trades_size_for_error(run, save, colour, extension):
    save("a.png", colour)
    sizes, errors = [], []
    for quality in 30, 90:
        name = Path(f"{quality}.{extension}")
        assert run(f"denoise a.png --sigma 0 --quality {quality} -o {name}").err == ""
        (page,) = read_picture(name).pages
        assert page.origin.lossy
        sizes.append(name.stat().st_size)
        errors.append(np.abs(page.pixels.astype(int) - colour).mean())
    assert sizes[0] < sizes[1]
    assert 12 > errors[0] > errors[1]


def test_a_jpeg_recompressed_as_jpeg_xl_is_turned_once(run, save, colour):
    exif = Image.Exif()
    exif.update({ExifTags.Base.Orientation: 6, ExifTags.Base.Make: "Pinhole"})
    content = save("a.jpg", colour, exif=exif, quality=95).read_bytes()
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode_jpeg(content))
    assert run("denoise a.jxl --sigma 0 -o b.png").status == 0
    result = ImageOps.exif_transpose(Image.open("b.png"))
    assert np.abs(np.asarray(result, int) - np.rot90(colour, -1)).mean() < 3
    assert result.getexif()[ExifTags.Base.Make] == "Pinhole"


@pytest.mark.parametrize("orientation", range(1, 9))
def test_avif_is_turned_once_and_keeps_its_profile(run, save, colour, orientation):
    exif = Image.Exif()
    exif.update({ExifTags.Base.Orientation: orientation, ExifTags.Base.Make: "Pinhole"})
    save("a.avif", colour, exif=exif, icc_profile=PROFILE, xmp=b"<x/>", subsampling="4:4:4")
    assert run("denoise a.avif --sigma 0").err == ""
    before, after = (ImageOps.exif_transpose(Image.open(n)) for n in ("a.avif", "a.denoised.avif"))
    assert np.abs(np.asarray(after, int) - np.asarray(before)).mean() < 2
    assert (after.info["icc_profile"], after.info["xmp"]) == (PROFILE, b"<x/>")
    assert after.getexif()[ExifTags.Base.Make] == "Pinhole"


@pytest.mark.parametrize("bits", [8, 10])
def test_an_hdr_colour_space_is_kept_or_named(run, colour, bits):
    pixels = colour.astype(np.uint8 if bits == 8 else np.uint16)
    Path("a.avif").write_bytes(
        imagecodecs.avif_encode(pixels, bitspersample=bits, primaries=9, transfer=16)
    )
    for name, mark in ("b.avif", b"nclx\0\x09\0\x10"), ("b.png", b"cICP\x09\x10"):
        assert run(f"denoise a.avif --sigma 0 -o {name}").status == 0
        assert mark in Path(name).read_bytes()
    assert "HDR colour space" in run("denoise a.avif --sigma 0 -o b.tif").err


def test_what_deep_avif_cannot_hold_is_named(run, save, grey):
    save("a.png", grey * np.uint16(257), icc_profile=PROFILE)
    warnings = run("denoise a.png --sigma 0 -o a.avif").err
    assert ("0-65535 to 0-4095" in warnings, "ICC profile" in warnings) == (True, True)
    np.testing.assert_allclose(decode("a.avif") / 4095 * 255, grey, atol=4)


def test_jpeg_2000_keeps_profile_and_resolution(run, save, colour):
    save("a.png", np.dstack([colour, colour[..., 0] | 1]), icc_profile=PROFILE, dpi=(300, 150))
    assert run("denoise a.png --sigma 0 -o b.jp2").err == ""
    assert run("denoise b.jp2 --sigma 0 -o c.png").err == ""
    for name in "b.jp2", "c.png":
        np.testing.assert_array_equal(Image.open(name), Image.open("a.png"))
        assert Image.open(name).info["dpi"] == pytest.approx((300, 150), abs=0.1)
    assert Image.open("c.png").info["icc_profile"] == PROFILE


def test_animations_are_refused(run, save, colour):
    save("a.avif", colour, save_all=True, append_images=[Image.fromarray(~colour)])
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(np.stack([colour, ~colour])))
    for name in "a.avif", "a.jxl":
        assert "animated" in run(f"denoise {name}").err


@pytest.mark.parametrize("deep", [False, True])
def test_heic_becomes_png_and_says_so(run, colour, deep):
    exif = Image.Exif()
    exif.update({ExifTags.Base.Orientation: 6, ExifTags.Base.Make: "Phone"})
    pixels = colour * np.uint16(257) if deep else colour
    file = pillow_heif.from_bytes("RGB;16" if deep else "RGB", (80, 64), pixels.tobytes())
    file.save("a.heic", exif=exif.tobytes(), icc_profile=PROFILE, quality=95, chroma=444)
    result = run("denoise a.heic --sigma 0")
    assert (result.status, "written as PNG" in result.err) == (0, True)
    assert imagecodecs.png_decode(Path("a.denoised.png").read_bytes()).dtype == pixels.dtype
    image = ImageOps.exif_transpose(Image.open("a.denoised.png"))
    assert np.abs(np.asarray(image, int) - np.rot90(colour, -1)).mean() < 3
    assert (image.getexif()[ExifTags.Base.Make], image.info["icc_profile"]) == ("Phone", PROFILE)
    assert run("denoise a.heic --sigma 0 -o b.tif").err == ""
    assert run("denoise a.heic -o b.heic").status == 2


@pytest.mark.parametrize(
    ("head", "module", "package"),
    [
        (b"\0\0\0\x18ftypheic", "pillow_heif", "pillow-heif"),
        (b"SIMPLE  =   T", "astropy.io.fits", "astropy"),
    ],
)
def test_a_missing_extra_is_named_with_its_command(run, monkeypatch, head, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    Path("a").write_bytes(head)
    result = run("denoise a")
    assert (result.status, f"pip install {package}" in result.err) == (1, True)


def test_what_else_a_heic_holds_is_named(run, colour):
    file = pillow_heif.from_pillow(Image.fromarray(colour))
    file.add_from_pillow(Image.fromarray(~colour))
    file.info["thumbnails"] = [32]
    file.save("a.heic")
    Path("a.heic").write_bytes(Path("a.heic").read_bytes() + b"a phone's own data")
    result = run("denoise a.heic --sigma 0 -o b.png")
    assert result.status == 0
    for words in "its thumbnails", "all but the main one", "what follows":
        assert words in result.err


def test_lossy_avif_keeps_its_alpha(run, save, colour, rng):
    alpha = rng.integers(1, 256, colour.shape[:2], np.uint8)
    save("a.png", np.dstack([colour, alpha]))
    assert run("denoise a.png --sigma 0 --quality 50 -o b.avif").err == ""
    np.testing.assert_array_equal(decode("b.avif")[..., 3], alpha)
