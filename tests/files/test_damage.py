"""Seeded fuzzing: each input is read or refused in a short line, and no library is heard."""

import io
import json
import struct
import warnings
import zipfile
from pathlib import Path

import numpy as np
import png
import pytest
import tifffile
from PIL import ExifTags, Image, ImageCms

from dictrestore import InputError, Model
from dictrestore.core.model import read_model
from dictrestore.files import exif
from dictrestore.files.conversion import conversion_warnings
from dictrestore.files.formats import FORMATS
from dictrestore.files.images import read_picture, write_picture
from dictrestore.files.picture import Metadata, Picture, plain_page

ROUNDS = 150
PIXELS = np.arange(8 * 9 * 3, dtype=np.uint8).reshape(8, 9, 3)


def mutations(content, rounds=ROUNDS, within=None):
    rng = np.random.default_rng(len(content))
    for _ in range(rounds):
        changed = bytearray(content)
        for position in rng.integers(
            min(within or len(content), len(content)), size=rng.integers(1, 4)
        ):
            changed[position : position + 1] = [
                rng.bytes(1), bytes([content[position] ^ 1]), b"\0", b"\xff", b"9",
            ][rng.integers(5)]  # fmt: skip
        yield bytes(changed[: rng.integers(len(content))] if rng.random() < 0.1 else changed)


@pytest.fixture
def survives(tmp_path, capfd):
    """Whether a file is read. If it is, it can also be enlarged and written."""

    def survives(content, target=None):
        (tmp_path / "a").write_bytes(content)
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            try:
                picture = read_picture(tmp_path / "a", 10_000)
                written = FORMATS[target or picture.format]
                conversion_warnings(picture, written, 2)
            except InputError as error:
                refusal = str(error).removeprefix(str(tmp_path))
            else:
                refusal = ""
                larger = [page.pixels.repeat(2, 0).repeat(2, 1) for page in picture.pages]
                write_picture(tmp_path / "b", picture.with_pixels(larger), written)
        assert len(refusal) < 250
        assert "\n" not in refusal
        assert ([str(each.message) for each in heard], capfd.readouterr().err) == ([], "")
        return not refusal

    return survives


def exif_block():
    tags = Image.Exif()
    tags.update({ExifTags.Base.Orientation: 6, ExifTags.Base.Make: "Pinhole", 282: 72.0})
    tags[ExifTags.IFD.Exif] = {34855: 800, 40962: 9, 37500: b"note", 40965: {1: "R98"}}
    tags[ExifTags.IFD.GPSInfo] = {1: "N"}
    block = bytearray(tags.tobytes()[6:])
    block[70:74] = struct.pack(">I", len(block))  # the link, after five tags
    small = struct.pack(">HHHIIHHIII", 2, 513, 4, 1, len(block) + 30, 514, 4, 1, 4, 0)
    assert "its EXIF thumbnail is left out" in exif.losses_in_tiff(bytes(block + small))
    return bytes(block + small + b"\xff\xd8\xff\xd9")


@pytest.mark.parametrize(
    "content",
    [
        b"P1\n# note\n3 2\n101 010",
        b"P2 2 2 100\n7 # note\n99 1 2",
        b"P4 9 1\n\xaa\x80",
        b"P6 1 2 4095\n" + bytes(range(12)),
        b"Pf 1 2 -1.0\n" + bytes(8),
    ],
    ids=lambda content: content[:2].decode(),
)
def test_pnm(survives, content):
    assert {survives(each) for each in mutations(content)} == {True, False}


def test_a_fault_in_a_png_chunk_never_costs_the_pixels(survives):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(PIXELS).save(stream := io.BytesIO(), "PNG", icc_profile=profile, dpi=(9, 9))
    header, *others, data, end = png.Reader(bytes=stream.getvalue()).chunks()
    others += [(b"bKGD", bytes(6)), (b"sCAL", b"\1" + b"4\0" + b"6"), (b"orNT", b"\6")]
    others += [(b"tEXt", b"Raw profile type exif\0\nexif\n 4\n4d4d002a\n")]
    others += [(b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0<x/>")]
    for kind, body in others:
        for changed in mutations(body, ROUNDS // 5):
            png.write_chunks(damaged := io.BytesIO(), [header, (kind, changed), data, end])
            assert survives(damaged.getvalue())


@pytest.mark.parametrize("target", ["JPEG", "TIFF", "AVIF"])
def test_a_fault_in_the_exif_never_costs_the_pixels(survives, target):
    for block in mutations(exif_block()):
        Image.fromarray(PIXELS).save(stream := io.BytesIO(), "JPEG", exif=b"Exif\0\0" + block)
        assert survives(stream.getvalue(), target)


@pytest.mark.parametrize("name", [name for name, each in FORMATS.items() if each.writable])
def test_whole_files(survives, tmp_path, name):
    pixels = PIXELS.astype(np.float32) if name == "PFM" else PIXELS
    page = plain_page(pixels, Metadata(exif=exif_block(), dpi=(300, 300)))
    write_picture(tmp_path / "whole", Picture([page]), FORMATS[name])
    content = (tmp_path / "whole").read_bytes()
    assert survives(content)
    assert not all([survives(each) for each in mutations(content, within=700)])  # noqa: C419


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {}])
def test_tiff_stacks(survives, options):
    tifffile.imwrite(stream := io.BytesIO(), PIXELS.T[:2], metadata={"axes": "ZYX"}, **options)
    assert {survives(each) for each in mutations(stream.getvalue())} == {True, False}


def read_or_refuse(path):
    try:
        return read_model(path)
    except InputError as error:
        refusal = str(error).removeprefix(str(path))
    assert (len(refusal) < 160, "\n" in refusal) == (True, False)
    return None


@pytest.mark.filterwarnings("error")
def test_a_model_damaged_at_any_byte_is_refused_or_unharmed(tmp_path):
    Model("orth", {"dictionary": np.eye(4, dtype=np.float32)}).save(tmp_path / "a")
    content = (tmp_path / "a").read_bytes()
    for position, byte in enumerate(content):
        for changed in byte ^ 1, byte ^ 0xFF:
            (tmp_path / "b").write_bytes(
                content[:position] + bytes([changed]) + content[position + 1 :]
            )
            if model := read_or_refuse(tmp_path / "b"):
                assert model.method == "orth"
                assert all(np.array_equal(each, np.eye(4)) for each in model.arrays.values())


@pytest.mark.filterwarnings("error")
def test_the_model_header(tmp_path):
    text = json.dumps({"format": 1, "method": "orth", "params": {"patch_size": 2}, "info": {}})
    odd = [b"[" * 99_999, b'{"format": %s}' % (b"9" * 4000), b'{"format": %s}' % (b"9" * 9999)]
    outcomes = set()
    for header in [*mutations(text.encode()), *odd]:
        with (tmp_path / "a").open("wb") as stream:
            np.savez(stream, header=np.array(header.decode("latin-1")), dictionary=np.eye(4))
        outcomes.add(read_or_refuse(tmp_path / "a") is None)
    assert outcomes == {True, False}
    np.save(array := io.BytesIO(), np.array(text))
    for member in mutations(array.getvalue(), within=80):
        with zipfile.ZipFile(tmp_path / "a", "w") as archive:
            archive.writestr("header.npy", member)
        read_or_refuse(tmp_path / "a")


def test_too_many_channels_are_judged_from_the_header(run):
    # Decoding would fail in another way: the file has no pixels to speak of.
    tifffile.imwrite(
        "a.tif", np.zeros((16, 16, 17), np.uint8), planarconfig="contig", compression="zlib"
    )
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages.first.tags["StripByteCounts"].overwrite(1)
    np.save("a.npy", np.zeros((3, 20, 500), np.uint8))
    assert "4,352 pixels, over the limit" in run("denoise a.tif --max-pixels 1000").err
    assert "500 channels of 20x3, over the limit" in run("denoise a.npy").err


def test_a_huge_webp_is_called_too_large(run):
    sides = (16000 - 1) << 14 | (16000 - 1)
    Path("a.webp").write_bytes(b"RIFF\x12\0\0\0WEBPVP8L\5\0\0\0\x2f" + struct.pack("<IB", sides, 0))
    assert "256,000,000 pixels, over the limit" in run("denoise a.webp").err
