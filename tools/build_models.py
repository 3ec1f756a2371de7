"""Rebuild the shipped models. dictrestore/data/models/CREDITS.md lists the pictures they need.

A cascade that was stopped goes on from its checkpoint; delete the checkpoints to start afresh.
"""

import argparse
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import training_pictures
from cascade_table import ROWS, Pictures
from long_training import train

import dictrestore
from dictrestore import Model
from dictrestore.cascade import Cascade
from dictrestore.cascade.training.examples import Crops
from dictrestore.core.arrays import Floats
from dictrestore.core.resources import MODELS
from dictrestore.papers.multiscale import SHIPPED_SIZES

_PIECES = 128  # as many as `learn` keeps
_DENOISERS = ("cascade", "cascade-short", "cascade-large-grey")


@dataclass(frozen=True)
class Build:
    """What the models learn from, and where they go."""

    pictures: Pictures
    out: Path
    checkpoints: Path
    share: float  # of each schedule

    def part(self, count: int, least: int = 1) -> int:
        return max(math.ceil(count * self.share), least)

    def save(self, model: Model, name: str, dtype: type[np.floating] = np.float16) -> None:
        arrays = {key: array.astype(dtype) for key, array in model.arrays.items()}
        replace(model, arrays=arrays).save(self.out / f"{name}.npz")
        print(name, dict(model.info), flush=True)


def grey_pieces(among: list[Floats], side: int, count: int) -> list[Floats]:
    """Squares of the pictures, in every orientation."""
    crops, rng = Crops(among, 1), np.random.default_rng(0)
    return [crops.draw(rng, side)[0] for _ in range(count)]


def build_cascades(build: Build) -> None:
    done: dict[str, Cascade] = {}
    files: dict[str, dict[str, Floats]] = defaultdict(dict)
    for row in ROWS:
        checkpoint, draw = build.checkpoints / f"{row.name}.npz", row.damage(build.pictures)
        schedule = build.part(row.iterations), row.rate, row.seed
        done[row.name] = train(checkpoint, row.start(done), draw, *schedule, row.loss)
        if row.stored_as:
            file, name = row.stored_as.split("/")
            files[file] |= done[row.name].to_arrays(name)
    for file, arrays in files.items():
        # Only a file with a grey cascade for white noise may be given to `denoise` as a model.
        method = "cascade" if file in _DENOISERS else f"internal-{file}"
        build.save(Model(method, arrays), file)


def build_goal(build: Build) -> None:
    # On the tuning pictures, these denoise 0.03 dB better than all of them do.
    sharpest = training_pictures.sharpest(build.pictures.planes)
    pieces = grey_pieces(sharpest, 128, build.part(_PIECES))
    params = {} if build.share == 1 else {"iterations": 2, "train_patches": 2000}
    model = dictrestore.learn(pieces, "goal", params=params, data_range=255)
    build.save(model, "goal", np.float32)


def build_multiscale(build: Build) -> None:
    pieces = grey_pieces(build.pictures.planes, 160, build.part(_PIECES))
    for scales, sizes in SHIPPED_SIZES.items():
        for size in sizes:
            params = {
                "scales": scales,
                "patch_size": size,
                "start": "dct",
                "sparsity": {1: 6, 2: 20, 3: 30}[scales],  # as in the paper
                "train_patches": build.part(20_000, least=100),
                "iterations": build.part(30),
                "atom_denoising": 0,  # the pictures are clean
            }
            model = dictrestore.learn(
                pieces, "ksvd-multiscale", sigma=10, params=params, data_range=255
            )
            build.save(model, f"multiscale-{scales}-{size}")


def build_anchored(build: Build) -> None:
    pieces = grey_pieces(build.pictures.planes, 240, build.part(_PIECES))
    for scale in (2, 3, 4):
        params = {"train_patches": build.part(3_500_000, 2000), "atoms": build.part(384, 8)}
        model = dictrestore.learn(pieces, "anchored", scale=scale, params=params, data_range=255)
        build.save(model, f"anchored-x{scale}")


BUILDERS = {
    "cascades": build_cascades,
    "goal": build_goal,
    "multiscale": build_multiscale,
    "anchored": build_anchored,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cc0", type=Path, help="the folder of CC0 pictures")
    parser.add_argument("--only", choices=BUILDERS, action="append", help="kinds to build")
    parser.add_argument("--out", type=Path, default=MODELS)
    parser.add_argument("--checkpoints", type=Path, default=Path("build/models"))
    parser.add_argument("--share", type=float, default=1, help="of each schedule, for a trial run")
    given = parser.parse_args()
    pictures = Pictures(training_pictures.everything(given.cc0, given.share))
    for name in given.only or BUILDERS:
        BUILDERS[name](Build(pictures, given.out, given.checkpoints, given.share))


if __name__ == "__main__":
    main()
