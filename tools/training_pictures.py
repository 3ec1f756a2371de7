"""The pictures that shipped models learn from. dictrestore/data/models/CREDITS.md has the credits.

The bundled samples (camera, chelsea, coffee) are left out: the demo and the suites score them.
"""

import math
from functools import cached_property
from importlib.resources import files
from pathlib import Path

import numpy as np
from PIL import Image

from dictrestore.core.arrays import Floats
from dictrestore.imaging.colour import decorrelate
from dictrestore.simulate import scenes

FROM_SCIKIT_IMAGE = ("astronaut.png", "rocket.jpg", "brick.png", "grass.png", "gravel.png")
HELD_OUT = "gb82-city.png"  # of the CC0 folder, so that one of its pictures can be scored
_DRAWN = ((scenes.shapes, 30), (scenes.stripes, 24), (scenes.text, 10), (scenes.lights, 6))


class Pictures:
    """Every view of every photograph, and the drawn scenes, or a `share` of those."""

    def __init__(self, folder: Path, share: float = 1) -> None:
        paths = [path for path in sorted(folder.glob("*.png")) if path.name != HELD_OUT]
        if not paths:
            raise SystemExit(f"{folder}: no PNG pictures; CREDITS.md says where to get them")
        paths += [Path(str(files("skimage") / "data" / name)) for name in FROM_SCIKIT_IMAGE]
        counts = {draw: math.ceil(count * share) for draw, count in _DRAWN}
        rng = np.random.default_rng(0)
        self.rgb = [view for path in paths for view in _views(Image.open(path).convert("RGB"), rng)]
        self._first_drawn = len(self.rgb)
        self.rgb += [draw(rng) for draw, count in counts.items() for _ in range(count)]
        self.names = [path.name for path in paths]
        self.names += [f"{count} drawn {draw.__name__}" for draw, count in counts.items()]

    @cached_property
    def planes(self) -> list[Floats]:
        """The pictures as decorrelated planes (3, H, W)."""
        return [decorrelate(each) for each in self.rgb]

    @property
    def sharpest(self) -> list[Floats]:
        """Of `planes`: each photograph's smallest upright and slanted view, and some shapes."""
        photographed, drawn = self.planes[: self._first_drawn], self.planes[self._first_drawn :]
        return photographed[3::6] + photographed[5::6] + drawn[:15]

    @cached_property
    def print_pages(self) -> list[Floats]:
        """Further pages of drawn text, as decorrelated planes."""
        rng = np.random.default_rng(1)
        return [decorrelate(scenes.text(rng, size)) for size in (12, 28) * 75]


def _views(picture: Image.Image, rng: np.random.Generator) -> list[Floats]:
    """Return a picture at several sizes, some of them slanted: (H, W, 3), 0-255."""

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
