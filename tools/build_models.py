"""Rebuild the shipped models. dictrestore/data/models/CREDITS.md lists the pictures they need.

A cascade that was stopped goes on from its checkpoint, exactly as if it had not been.
"""

import argparse
import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from cascade_table import ROWS, Row
from training_pictures import Pictures

import dictrestore
from dictrestore import Model
from dictrestore.cascade import Cascade
from dictrestore.cascade.training.descent import BATCH, Descent, Schedule, train
from dictrestore.cascade.training.examples import Crops
from dictrestore.core.model import read_model
from dictrestore.core.resources import MODELS
from dictrestore.core.threads import using_cores
from dictrestore.papers.multiscale import SHIPPED_SIZES

_PIECES = 128  # as many as `learn` keeps
# Only a file with a grey cascade for white noise may be given to `denoise` as a model.
_DENOISERS = ("cascade", "cascade-short", "cascade-large-grey")


@dataclass(frozen=True)
class Build:
    """What the models learn from, and where they go."""

    pictures: Pictures
    out: Path
    checkpoints: Path
    share: float  # of each schedule

    def part(self, count: int, least: int = 1) -> int:
        """Return this build's share of a count."""
        return max(math.ceil(count * self.share), least)

    def latest(self, file: str) -> Model:
        """Return a model as it was last built, or else as it is shipped."""
        built = self.out / f"{file}.npz"
        return read_model(built if built.exists() else MODELS / built.name)

    def record(self, recipe: str, seed: object, iterations: int) -> dict[str, Any]:
        """Return what a model says of how it was made."""
        return {
            "recipe": recipe,
            "seed": seed,
            "iterations": iterations,
            "pictures": self.pictures.names,
            "provenance": "built from this recipe by tools/build_models.py",
        }

    def save(self, model: Model, file: str, dtype: type[np.floating] = np.float16) -> None:
        arrays = {key: array.astype(dtype) for key, array in model.arrays.items()}
        self.out.mkdir(parents=True, exist_ok=True)
        replace(model, arrays=arrays).save(self.out / f"{file}.npz")


def train_resumably(descent: Descent, schedule: Schedule, checkpoint: Path, recipe: str) -> None:
    """Train to the end of the schedule, going on from `checkpoint` if it is of the same recipe.

    The checkpoint holds the weights, the optimiser's velocities and a hash of `recipe`, the
    schedule and the starting weights.
    """
    start = b"".join(each.astype(np.float16).tobytes() for each in descent.weights.values())
    digest = hashlib.sha256(f"{recipe} {schedule}".encode() + start).hexdigest()
    state = descent.weights | {f"{key}_velocity": v for key, v in descent.velocities.items()}
    first = 0
    if checkpoint.exists():
        saved = read_model(checkpoint)
        if saved.info.get("recipe_hash") != digest:
            raise SystemExit(f"{checkpoint}: it is of another recipe; delete it to start afresh")
        for key, array in state.items():
            array[...] = saved.arrays[key]
        first = saved.info["iterations"]

    def save(iterations: int) -> None:
        info = {"iterations": iterations, "recipe_hash": digest}
        Model("internal-checkpoint", state, info=info).save(checkpoint)
        print(f"{checkpoint.stem}: {iterations} of {schedule.iterations}", flush=True)

    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    if train(descent, schedule, checkpoint.stem, first=first, checkpoint=save).interrupted:
        raise SystemExit(130)


def build_cascade(row: Row, build: Build) -> None:
    """Train one row, and put it in its file beside any other cascade that is there."""
    parent_file, _, parent = row.parent.partition("/")
    cascade = row.start(
        Cascade.from_arrays(build.latest(parent_file).arrays, parent) if parent else None
    )
    file, name = row.stored_as.split("/")
    stages = [each._replace(iterations=build.part(each.iterations)) for each in row.stages]
    for number, stage in enumerate(stages):
        descent = Descent(cascade, stage.degradation(build.pictures), BATCH, stage.seed, row.loss)
        recipe = f"{replace(row, stages=stages[: number + 1])} {build.pictures.names}"
        checkpoint = build.checkpoints / f"{file}-{name}-{number}.npz"
        train_resumably(descent, Schedule(stage.rate, stage.iterations), checkpoint, recipe)
        cascade = descent.cascade

    def others(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in entries.items() if not key.startswith(f"{name}_")}

    is_shared = sum(each.stored_as.startswith(f"{file}/") for each in ROWS) > 1
    old = build.latest(file) if is_shared else Model("", {})
    seeds, iterations = [each.seed for each in stages], sum(each.iterations for each in stages)
    record = build.record(str(replace(row, stages=stages)), seeds, iterations)
    info = others(old.info) | {f"{name}_{key}": value for key, value in record.items()}
    method = "cascade" if file in _DENOISERS else f"internal-{file}"
    build.save(Model(method, others(old.arrays) | cascade.to_arrays(name), info=info), file)


def _learned(build: Build, method: str, side: int, sharpest: bool = False, **options: Any) -> Model:
    """Return what `learn` makes of grey squares of the pictures, with its record."""
    crops = Crops(build.pictures.sharpest if sharpest else build.pictures.planes, 1)
    rng, count = np.random.default_rng(0), build.part(_PIECES)
    pieces = [crops.draw(rng, side)[0] for _ in range(count)]
    model = dictrestore.learn(pieces, method, data_range=255, seed=0, **options)
    recipe = f"learn {method} with its params, on {count} grey squares of {side} pixels"
    record = build.record(recipe + ", the sharpest" * sharpest, 0, model.params["iterations"])
    return replace(model, info={**model.info, **record})


def build_goal(build: Build) -> None:
    params = {} if build.share == 1 else {"iterations": 2, "train_patches": 2000}
    # On the tuning pictures, the sharpest denoise 0.03 dB better than all of them do.
    build.save(_learned(build, "goal", 128, sharpest=True, params=params), "goal", np.float32)


def build_multiscale(scales: int, size: int, build: Build) -> None:
    params = {
        "scales": scales,
        "patch_size": size,
        "start": "dct",
        "sparsity": {1: 6, 2: 20, 3: 30}[scales],  # as in the paper
        "train_patches": build.part(20_000, least=100),
        "iterations": build.part(30),
        "atom_denoising": 0,  # the pictures are clean
    }
    model = _learned(build, "ksvd-multiscale", 160, sigma=10, params=params)
    build.save(model, f"multiscale-{scales}-{size}")


def build_anchored(scale: int, build: Build) -> None:
    params = {"train_patches": build.part(3_500_000, 2000), "atoms": build.part(384, 8)}
    build.save(_learned(build, "anchored", 240, scale=scale, params=params), f"anchored-x{scale}")


BUILDERS: dict[str, Callable[[Build], None]] = {
    **{row.stored_as: partial(build_cascade, row) for row in ROWS},
    "goal": build_goal,
    **{
        f"multiscale-{scales}-{size}": partial(build_multiscale, scales, size)
        for scales, sizes in SHIPPED_SIZES.items()
        for size in sizes
    },
    **{f"anchored-x{scale}": partial(build_anchored, scale) for scale in (2, 3, 4)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"rows: {', '.join(BUILDERS)}")
    parser.add_argument("cc0", type=Path, help="the folder of CC0 pictures")
    parser.add_argument(
        "--only", metavar="ROW", action="append", help="a row, a file's name, or a pattern with *"
    )
    parser.add_argument("--out", type=Path, default=MODELS)
    parser.add_argument("--checkpoints", type=Path, default=Path("build/models"))
    parser.add_argument("--share", type=float, default=1, help="of each schedule, for a trial run")
    parser.add_argument("--jobs", type=int, help="cores to use; all by default")
    given = parser.parse_args()
    chosen = set()
    for pattern in given.only or ["*"]:
        rows = {
            name for name in BUILDERS if fnmatch(name, pattern) or fnmatch(name, pattern + "/*")
        }
        if not rows:
            parser.error(f"no row is named {pattern}; --help lists them")
        chosen |= rows
    build = Build(Pictures(given.cc0, given.share), given.out, given.checkpoints, given.share)
    with using_cores(given.jobs):
        for name in filter(chosen.__contains__, BUILDERS):  # parents come first in the table
            BUILDERS[name](build)
            print(f"{name}: built", flush=True)


if __name__ == "__main__":
    main()
