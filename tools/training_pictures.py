"""The pictures that shipped models learn from. dictrestore/data/models/CREDITS.md has the credits.

The bundled samples (camera, chelsea, coffee) are left out: the demo and the suites score them.
"""

import math
from importlib.resources import files
from pathlib import Path

import numpy as np
from PIL import Image

from dictrestore.core.arrays import Floats
from dictrestore.simulate import scenes

FROM_SCIKIT_IMAGE = ("astronaut.png", "rocket.jpg", "brick.png", "grass.png", "gravel.png")
HELD_OUT = "gb82-city.png"  # of the CC0 folder, so that one of its pictures can be scored
_DRAWN = ((scenes.shapes, 30), (scenes.stripes, 24), (scenes.text, 10), (scenes.lights, 6))


def photographs(folder: Path) -> list[Image.Image]:
    """The pictures of the CC0 folder and of scikit-image, in RGB."""
    paths = [path for path in sorted(folder.glob("*.png")) if path.name != HELD_OUT]
    if not paths:
        raise SystemExit(f"{folder}: no PNG pictures; CREDITS.md says where to get them")
    paths += [Path(str(files("skimage") / "data" / name)) for name in FROM_SCIKIT_IMAGE]
    return [Image.open(path).convert("RGB") for path in paths]


def views(picture: Image.Image, rng: np.random.Generator) -> list[Floats]:
    """A picture at several sizes, some of them slanted: (H, W, 3), 0-255."""

    def reduced(image: Image.Image, factor: float) -> Image.Image:
        size = round(image.width * factor), round(image.height * factor)
        return image.resize(size, Image.Resampling.LANCZOS)

    def slanted() -> Image.Image:
        # Turning blurs, so it is done at twice the size. The square inside has no empty corners.
        large = reduced(picture, 2)
        side = int(min(large.size) / 2**0.5) - 4
        left, top = (large.width - side) // 2, (large.height - side) // 2
        turned = large.rotate(rng.uniform(5, 85), Image.Resampling.BICUBIC)
        return turned.crop((left, top, left + side, top + side))

    upright = [picture, *(reduced(picture, factor) for factor in (0.8, 0.62, 0.45))]
    turned = [reduced(slanted(), factor) for factor in (0.45, 0.33)]
    return [np.array(each, np.float32) for each in upright + turned]


def sharpest(pictures: list[Floats]) -> list[Floats]:
    """Of `everything`: each photograph's smallest upright and slanted view, and some shapes."""
    first_drawn = len(pictures) - sum(count for _, count in _DRAWN)
    photographed, scenes_drawn = pictures[:first_drawn], pictures[first_drawn:]
    return photographed[3::6] + photographed[5::6] + scenes_drawn[:15]


def drawn(rng: np.random.Generator, share: float = 1) -> list[Floats]:
    """Shapes, stripes, text and points of light: (H, W, 3), 0-255."""
    return [draw(rng) for draw, count in _DRAWN for _ in range(math.ceil(count * share))]


def everything(folder: Path, share: float = 1) -> list[Floats]:
    """Every view of every photograph, and the drawn scenes, or a `share` of those."""
    rng = np.random.default_rng(0)
    photographed = [view for each in photographs(folder) for view in views(each, rng)]
    return photographed + drawn(rng, share)
