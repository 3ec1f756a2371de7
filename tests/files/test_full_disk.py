"""A write that fails at any byte is an error, and leaves the old file whole."""

import os
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image

from dictrestore import InputError, Model
from dictrestore.files.atoms import write_atoms
from dictrestore.files.formats import FORMATS
from dictrestore.files.images import read_picture, write_picture
from dictrestore.files.picture import Metadata, Picture, plain_page
from dictrestore.reports.report import Result, results_report
from dictrestore.reports.writers import write_report

resource = pytest.importorskip("resource")


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def check_every_cut(path, write):
    write(path)
    size = path.stat().st_size
    path.write_bytes(b"old")
    neighbours = sorted(path.parent.iterdir())
    cuts = {0, 1, size // 3, size // 2, *(size - short for short in (1, 2, 9, 99, 999, 3000, 4097))}
    for cut in sorted(cut for cut in cuts if cut >= 0):
        with pytest.raises(InputError, match="cannot write: File too large"), room_for(cut):
            write(path)
        assert (path.read_bytes(), sorted(path.parent.iterdir())) == (b"old", neighbours)
    with room_for(size):
        write(path)
    assert path.stat().st_size == size


@pytest.mark.parametrize("name", [name for name, each in FORMATS.items() if each.writable])
def test_every_image_format(tmp_path, colour, name):
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.ISOSpeedRatings: 800}
    pixels = colour[:40, :48].astype(np.float32 if name == "PFM" else np.uint8)
    picture = Picture([plain_page(pixels, Metadata(exif=exif.tobytes()[6:]))])
    check_every_cut(tmp_path / "a", partial(write_picture, picture=picture, target=FORMATS[name]))


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {"bitspersample": 12}])
@pytest.mark.parametrize("pages", [1, 2])
@pytest.mark.parametrize("nameless", [True, False])
def test_every_kind_of_tiff(tmp_path, monkeypatch, grey, options, pages, nameless):
    if not nameless:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    tifffile.imwrite(tmp_path / "in", np.stack([grey] * pages).astype(np.uint16), **options)
    picture = read_picture(tmp_path / "in")
    check_every_cut(tmp_path / "a", partial(write_picture, picture=picture, target=FORMATS["TIFF"]))


def test_models_and_atom_sheets(tmp_path):
    check_every_cut(tmp_path / "a.npz", Model("orth", {"dictionary": np.eye(64)}).save)
    check_every_cut(tmp_path / "a.png", partial(write_atoms, scales=[np.eye(64).reshape(-1, 8, 8)]))


@pytest.mark.parametrize("extension", ["json", "csv", "md", "html"])
def test_reports(tmp_path, extension):
    report = results_report("denoise", [Result(input="a.png", task="denoise")] * 30)
    check_every_cut(tmp_path / f"a.{extension}", partial(write_report, report=report))


def test_the_command_exits_with_1(run, grey):
    tifffile.imwrite("a.tif", grey, imagej=True)
    assert run("denoise a.tif --sigma 0 -o b.tif").status == 0
    old = Path("b.tif").read_bytes()
    with room_for(len(old) - 1):
        result = run("denoise a.tif --sigma 5 --method dct -o b.tif --overwrite")
    assert (result.status, Path("b.tif").read_bytes()) == (1, old)
