"""Spoil four pictures, restore them from the command line, and show each above its result."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageDraw

import dictrestore
from dictrestore.cli import main
from dictrestore.core.arrays import Array
from dictrestore.core.resources import SAMPLES
from dictrestore.simulate import blur, instruments
from dictrestore.simulate.blemishes import blemished
from dictrestore.simulate.cameras import as_bytes
from dictrestore.simulate.volumes import volume

SIDE, GAP = 220, 4
# A caption, the spoiled pixels, the clean ones, and the command with its options.
Case = tuple[str, Array, Array, list[str]]


def sample(name: str, top: int, left: int, side: int = SIDE) -> Array:
    return np.array(Image.open(SAMPLES / name), np.float32)[top : top + side, left : left + side]


def cases(rng: np.random.Generator) -> Iterator[Case]:
    cat = sample("chelsea.png", 50, 130)
    yield "photograph", instruments.phone(cat, rng), cat, ["denoise"]

    cells = volume(np.random.default_rng(3), 110)[:16]
    cells = 20 + 150 * (cells - cells.min()) / np.ptp(cells)
    yield "stack", 12 * rng.poisson(cells / 12), cells, ["denoise"]

    cup = sample("coffee.png", 20, 180)
    yield "scan", blemished(cup, rng)[0], cup, ["inpaint", "--mask-from", "dust"]

    shaken, sharp = blur.blurred(sample("camera.png", 60, 130, 300), blur.shake(rng, 13))
    yield "shaken", rng.normal(shaken, 1), sharp, ["deblur", "--psf", "shake"]


def save(pixels: Array, path: Path) -> None:
    if path.suffix == ".tif":
        tifffile.imwrite(path, as_bytes(pixels), imagej=True, metadata={"axes": "ZYX"})
    else:
        Image.fromarray(as_bytes(pixels)).save(path)


def panel(path: Path, caption: str) -> Image.Image:
    picture = dictrestore.read(path)
    shown = Image.fromarray(picture.pixels[8] if "Z" in picture.axes else picture.pixels)
    shown = shown.resize((SIDE, SIDE), Image.Resampling.NEAREST) if shown.width < SIDE else shown
    shown = shown.convert("RGB").crop((0, 0, SIDE, SIDE))
    ImageDraw.Draw(shown).text(
        (6, 4), caption, "white", font_size=16, stroke_width=2, stroke_fill="black"
    )
    return shown


def demo(folder: Path) -> int:
    folder.mkdir(exist_ok=True)
    sheet = Image.new("RGB", (4 * (SIDE + GAP) - GAP, 2 * SIDE + GAP), "white")
    for column, (name, spoiled, clean, command) in enumerate(cases(np.random.default_rng(0))):
        suffix = ".tif" if name == "stack" else ".png"
        before, after, truth = (
            folder / f"{name}-{x}{suffix}" for x in ("before", "after", "clean")
        )
        save(spoiled, before)
        save(clean, truth)
        words = [*command, before, "-o", after, "--overwrite", "--reference", truth]
        if status := main([str(word) for word in words]):
            return status
        for row, shown in enumerate([panel(before, name), panel(after, command[0])]):
            sheet.paste(shown, (column * (SIDE + GAP), row * (SIDE + GAP)))
    sheet.save(folder / "before-after.png")
    print(f"Before and after: {folder / 'before-after.png'}")
    return 0


if __name__ == "__main__":
    sys.exit(demo(Path(sys.argv[1])))
