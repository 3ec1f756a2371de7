"""Spoil a bundled photograph three ways, restore it from the command line, and show the results."""

import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from dictrestore.bench.degradations import degrade
from dictrestore.bench.suite import Degradation
from dictrestore.cli import main
from dictrestore.core.resources import SAMPLES

CROP = (120, 60, 402, 270)
GAP = 4


def demo(folder: Path) -> int:
    folder.mkdir(exist_ok=True)
    clean = SAMPLES / "chelsea.png"
    pixels = np.array(Image.open(clean), np.float32)
    cases = {
        "denoise": (Degradation(noise=25), []),
        "inpaint": (Degradation(mask="text"), ["--mask", folder / "mask.png"]),
        "superres": (Degradation(reduce=3), ["--scale", 3]),
    }
    width, height = CROP[2] - CROP[0] + GAP, CROP[3] - CROP[1] + GAP
    sheet = Image.new("RGB", (3 * width - GAP, 2 * height - GAP), "white")
    for column, (task, (degradation, options)) in enumerate(cases.items()):
        problem = degrade(pixels, pixels, degradation, seed=0)
        before, after = folder / f"{task}-before.png", folder / f"{task}-after.png"
        Image.fromarray(problem.degraded.round().clip(0, 255).astype(np.uint8)).save(before)
        if problem.mask is not None:
            Image.fromarray(problem.mask).save(folder / "mask.png")
        line = [task, before, "-o", after, "--overwrite", "--reference", clean, *options]
        if status := main([str(word) for word in line]):
            return status
        for row, (path, caption) in enumerate([(before, "input"), (after, task)]):
            shown = (
                Image.open(path)
                .resize(problem.clean.shape[1::-1], Image.Resampling.NEAREST)
                .crop(CROP)
            )
            ImageDraw.Draw(shown).text(
                (6, 4), caption, "white", font_size=16, stroke_width=2, stroke_fill="black"
            )
            sheet.paste(shown, (column * width, row * height))
    sheet.save(folder / "before-after.png")
    print(f"Before and after: {folder / 'before-after.png'}")
    return 0


if __name__ == "__main__":
    sys.exit(demo(Path(sys.argv[1])))
