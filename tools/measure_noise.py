"""Measure what `denoise` does to many clean pictures, and to the same under white noise or JPEG.

python tools/measure_noise.py DATA [clean] [white] [jpeg]

Real noise is measured by `dictrestore bench field --data DATA`.
"""

import argparse
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

import dictrestore
from dictrestore.core.arrays import Array
from dictrestore.imaging.metrics import psnr
from dictrestore.simulate.cameras import as_bytes

# No shipped model was trained on any of these.
_SETS = ("train", "kodak", "set5", "set12", "classic5", "screens")
_CEILING, _UNHARMED = 60.0, 40.0
Figures = Iterator[tuple[str, float]]


def score(result: Array, clean: Array) -> float:
    return min(psnr(result, clean, 255), _CEILING)


def middle(pixels: Array, side: int) -> Array:
    top, left = (max(length - side, 0) // 2 for length in pixels.shape[:2])
    return pixels[top : top + side, left : left + side]


def clean(pixels: Array) -> Figures:
    result = score(dictrestore.denoise(pixels), pixels)
    yield "against the input", result
    yield f"at {_UNHARMED:.0f} dB or more, %", 100.0 * (result >= _UNHARMED)


def white(pixels: Array) -> Figures:
    pixels = middle(pixels, 128)
    for sigma in 5, 15:
        noisy = as_bytes(np.random.default_rng(0).normal(pixels, sigma))
        told, auto = (dictrestore.denoise(noisy, each, preset="fast") for each in (sigma, None))
        yield f"auto less being told sigma {sigma}", score(auto, pixels) - score(told, pixels)


def jpeg(pixels: Array) -> Figures:
    pixels = middle(pixels, 192)
    with tempfile.TemporaryDirectory() as folder:
        for quality in 75, 95:
            Image.fromarray(pixels).save(path := Path(folder, "a.jpg"), quality=quality)
            picture = dictrestore.read(path)
            for kind in "jpeg", "auto":
                result = dictrestore.denoise(picture, noise=kind).pixels
                gain = score(result, pixels) - score(picture.pixels, pixels)
                yield f"gain of {kind} at quality {quality}", gain


def main() -> None:
    parts = {each.__name__: each for each in (clean, white, jpeg)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    given = parser.parse_args()
    warnings.simplefilter("ignore", dictrestore.RestorationWarning)
    paths = [path for name in _SETS for path in sorted((given.data / name).iterdir())]
    for part in given.parts:
        found = defaultdict(list)
        for path in paths:
            pixels = np.asarray(Image.open(path))
            for figure, value in parts[part](pixels[..., :3] if pixels.ndim == 3 else pixels):
                found[figure].append((value, f"{path.parent.name}/{path.stem}"))
        for figure, values in found.items():
            worst = ", ".join(f"{value:.2f} ({name})" for value, name in sorted(values)[:3])
            mean = np.mean([value for value, _ in values])
            print(f"{part}, {figure}: mean {mean:.2f} of {len(values)}; worst {worst}", flush=True)


if __name__ == "__main__":
    main()
