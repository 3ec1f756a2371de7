"""Run `denoise` on every image under a folder: `python tools/check_formats.py FOLDER`.

With sigma 0 each lossless file must come back unchanged, as a decoder other than ours sees it.
"""

import json
import sys
import tempfile
from pathlib import Path
from unittest import mock

import mrcfile
import nibabel
import numpy as np
import png
import tifffile
from PIL import Image, ImageOps, ImageSequence

from dictrestore.cli import main
from dictrestore.core.arrays import Array


def decode(path: Path) -> list[Array]:
    """Each page, or a volume and its place. A change such as from palette to RGB does not show."""
    if path.name.endswith((".nii", ".nii.gz")):
        volume = nibabel.load(path)
        return [volume.get_fdata(), volume.affine]
    if path.suffix in (".map", ".mrc"):
        with mrcfile.open(path, permissive=True) as file:
            placing = ("mapc", "mapr", "maps", "nxstart", "cella", "cellb", "origin", "ispg")
            return [file.data.copy(), *(file.header[field].copy() for field in placing)]
    if path.suffix == ".png":
        width, height, rows, info = png.Reader(bytes=path.read_bytes()).read()
        values = np.array(list(rows)).reshape(height, width, -1)
        if "palette" in info and info["planes"] == 1 and not info["greyscale"]:
            return [np.array(info["palette"])[values[..., 0]] / 255]
        pixels = values / (2 ** info["bitdepth"] - 1)
        if "transparent" in info:
            pixels = np.dstack([pixels, (values != info["transparent"]).any(axis=2)])
        return [pixels]
    if path.suffix.startswith(".tif"):
        with tifffile.TiffFile(path) as file:
            palette = file.pages.first.colormap
            if palette is not None and len(file.pages) == 1 and (palette % 257).any():
                return [palette.T[file.asarray()]]  # true 16-bit colours
            if file.pages.first.bitspersample > 8:  # beyond Pillow
                return [page.asarray() for page in file.pages]
    with Image.open(path) as image:
        pages = map(ImageOps.exif_transpose, ImageSequence.Iterator(image))
        return [
            np.array(page if page.mode in ("I", "F") else page.convert("RGBA")) for page in pages
        ]


def check(folder: Path, scratch: Path) -> list[str]:
    faults, compared = [], 0
    for name, options in (
        ("same", ["--sigma", "0"]),
        ("real", ["--sigma", "4%", "--preset", "fast"]),
        ("blind", ["--preset", "fast"]),
    ):
        report = scratch / f"{name}.json"
        paths = [str(folder), "-o", str(scratch / name), "--report", str(report)]
        # An unchanged file would be copied, and never reach its writer.
        with mock.patch("dictrestore.batch.job.can_copy", return_value=False, create=True):
            main(["denoise", *paths, "-r", "-q", *options])
        for result in json.loads(report.read_text())["results"]:
            source = Path(result["input"])
            if result["error"]:
                faults += [result["error"]] * ("animated" not in result["error"])
            elif name == "same" and source.suffix != ".jpg":
                compared += 1
                before, after = decode(source), decode(Path(result["output"]))
                if len(before) != len(after) or not all(map(np.array_equal, before, after)):
                    faults.append(f"{source}: its pixels changed")
    print(f"{compared} files compared, {len(faults)} faults")
    return faults if compared else ["no file was compared"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit("\n".join(check(Path(sys.argv[1]), Path(temporary))) or None)
