"""Score the dust finder: `python tools/measure_dust.py PICTURE ... [--size 3] [--faint]`.

Give pictures that the model was not trained on. docs/scans.md has the figures.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

import dictrestore
from dictrestore.imaging.metrics import psnr
from dictrestore.simulate.blemishes import blemished
from dictrestore.simulate.cameras import as_bytes


def scores(path: Path, seed: int, size: int, faint: bool, preset: str) -> list[float]:
    """The gains with the found mask and the true one, and the PSNR that a clean picture keeps."""
    picture = Image.open(path)
    clean = np.asarray(picture.resize((size * picture.width, size * picture.height)))
    damaged, mask = blemished(clean, np.random.default_rng(seed), size, faint)
    damaged = as_bytes(damaged)
    results = (
        dictrestore.inpaint(damaged, mask_from="dust", preset=preset),
        dictrestore.inpaint(damaged, mask, preset=preset),
    )
    gains = [psnr(each, clean, 255) - psnr(damaged, clean, 255) for each in results]
    kept = psnr(dictrestore.inpaint(clean, mask_from="dust", preset=preset), clean, 255)
    print(f"{path.name:20} gain {gains[0]:5.1f}, true mask {gains[1]:5.1f}, clean {kept:5.1f}")
    return [*gains, kept]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", nargs="+", type=Path)
    parser.add_argument("--size", type=int, default=1, help="enlarge pictures and dirt alike")
    parser.add_argument("--faint", action="store_true", help="soft dirt that lets light through")
    parser.add_argument("--preset", default="default")
    given = parser.parse_args()
    warnings.simplefilter("ignore", dictrestore.RestorationWarning)  # that no dirt was found
    found, true, clean = np.transpose(
        [
            scores(path, seed, given.size, given.faint, given.preset)
            for seed, path in enumerate(given.pictures)
        ]
    )
    print(f"gain: mean {found.mean():.1f}, least {found.min():.1f}; true mask {true.mean():.1f}")
    print(f"clean: median {np.median(clean):.1f}, least {clean.min():.1f}")
