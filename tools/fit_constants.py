"""Check or refit the constants that we chose: `python tools/fit_constants.py PICTURES [NAME...]`.

PICTURES is a folder of tuning pictures, which must not be those of the benchmarks. Each constant
is tried one step lower and one higher, with the others held, and a Markdown table gives the change
in mean PSNR. With --refit it keeps stepping while that gains. It edits nothing.
"""

import argparse
import math
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from statistics import fmean
from typing import Any
from unittest.mock import patch

import numpy as np
from PIL import Image

from dictrestore import UsageError, learn
from dictrestore.bench.degradations import Degradation, degrade
from dictrestore.core.arrays import Floats
from dictrestore.imaging.metrics import psnr
from dictrestore.pipeline.pictures import restore
from dictrestore.pipeline.pieces import Restoration
from dictrestore.pipeline.request import Request
from dictrestore.tasks.planning import make_plan

SIDE = 180
WORTHWHILE_DB = 0.005


@dataclass(frozen=True)
class Constant:
    """A module's constant, as "module:NAME", or a parameter of `method`; and where it matters."""

    name: str
    method: str
    degradation: Degradation
    step: float = 1.4  # a factor; whole numbers move by at least 1
    # If it acts while learning: the parameters of a small model, learned on other pictures.
    learning: dict[str, Any] = field(default_factory=dict)

    @property
    def target(self) -> str | None:
        return f"dictrestore.{self.name}".replace(":", ".") if ":" in self.name else None


NOISE, HALF, REDUCED = Degradation(noise=25), Degradation(missing=0.5), Degradation(reduce=3)
SMALL_ANCHORED = {"atoms": 64, "stages": 1, "iterations": 4}
SMALL_GOAL = {"train_patches": 10_000, "iterations": 100}
CONSTANTS = [
    Constant("papers.orthogonal:_FILL_INERTIA", "orth", HALF, 2),
    Constant("first_threshold", "orth", HALF),
    Constant("last_threshold", "orth", HALF),
    Constant("relaxation", "orth", HALF, 1.04),
    *(Constant("patch_size", "orth", Degradation(missing=share), 1.25) for share in (0.5, 0.8)),
    Constant("imaging.nodata:_TENSION", "orth", Degradation(mask="holes"), 3),
    Constant("papers.orthogonal:_QUICK_THRESHOLD", "goal", NOISE, 1.15),
    Constant("papers.goal:_WEIGHT", "goal", NOISE, 1.15),
    Constant("papers.goal:_SMOOTHING", "goal", NOISE),
    Constant("papers.goal:_INPAINTING_WEIGHT", "goal", HALF, 2),
    Constant("papers.goal:_CLEAN_SMOOTHING", "goal", HALF, 2),
    Constant("papers.goal:_ENLARGING_WEIGHT", "goal", REDUCED, 2),
    Constant("papers.goal:_ENLARGING_GAIN", "goal", Degradation(reduce=3, noise=8)),
    *(Constant(name, "goal", NOISE, 3, SMALL_GOAL) for name in ("rank_weight", "coherence_weight")),
    *(
        Constant("sparsity", "ksvd-pdas", Degradation(noise=sigma), 1.3)
        for sigma in (5, 10, 15, 20, 25, 50)
    ),
    Constant("patch_size", "ksvd-pdas", Degradation(noise=75), 1.25),
    Constant("penalty", "ksvd-bpdn", NOISE, 1.2),
    *(
        Constant(f"tasks.superres.anchored:{name}", "anchored", REDUCED, 2, SMALL_ANCHORED)
        for name in ("_RIDGE", "_PULL_TO_GLOBAL", "_ANCHORS_PER_SAMPLE", "_FLAT_STEP")
    ),
]


def run(constant: Constant, picture: Floats, **options: Any) -> tuple[Restoration, float]:
    """Return the restoration of `picture` under the constant's degradation, and its PSNR."""
    degradation = constant.degradation
    problem = degrade(picture, picture, degradation, seed=0)
    options |= {"sigma": degradation.noise or None, "scale": degradation.reduce, "data_range": 255}
    plan = make_plan(Request(degradation.task, constant.method, jobs=1, **options))
    result = restore(plan, problem.degraded, problem.mask)
    return result, psnr(result.image.clip(0, 255), problem.clean, 255)


def scorer(constant: Constant, scored: list[Floats], others: list[Floats]) -> Callable[..., float]:
    """Return the mean PSNR on `scored`, as a function of the constant's value."""

    @cache
    def score(value: float) -> float:
        params = {} if constant.target else {constant.name: value}
        options: dict[str, Any] = {"params": params}
        patched = patch(constant.target, value) if constant.target else nullcontext()
        with patched, suppress(UsageError):
            if constant.learning:
                scale, params = constant.degradation.reduce, constant.learning | params
                model = learn(others, constant.method, scale=scale, params=params, jobs=1)
                options = {"model": model}
            return fmean(run(constant, picture, **options)[1] for picture in scored)
        return -math.inf  # the value is outside the parameter's bounds

    return score


def neighbours(value: float, step: float) -> tuple[float, float]:
    """Return the values one `step` below and above `value`."""
    if isinstance(value, int):
        return max(min(round(value / step), value - 1), 1), max(round(value * step), value + 1)
    return float(value / step), float(value * step)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("names", nargs="*", help="only constants with this in name or method")
    parser.add_argument("--count", type=int, default=8, help="how many pictures to score on")
    parser.add_argument("--refit", action="store_true")
    arguments = parser.parse_args()
    pictures = [
        np.asarray(Image.open(path).convert("L"), np.float32)[:SIDE, :SIDE, None]
        for path in sorted(arguments.pictures.glob("*.png"))
    ]
    if not 0 < arguments.count < len(pictures):
        parser.error(f"{arguments.pictures} must hold more than {arguments.count} PNG files")
    chosen = np.linspace(0, len(pictures) - 1, arguments.count).round()
    scored = [picture for index, picture in enumerate(pictures) if index in chosen]
    others = [picture for index, picture in enumerate(pictures) if index not in chosen]

    print("| Constant | Tried on | Value | PSNR | Lower | Higher |\n|---|---|--:|--:|--:|--:|")
    for constant in CONSTANTS:
        if arguments.names and not any(
            n in constant.name + constant.method for n in arguments.names
        ):
            continue
        score = scorer(constant, scored, others)
        if constant.target:
            value = resolve_name(constant.target)
        else:
            value = run(constant, scored[0])[0].params[constant.name]
        while arguments.refit:
            best = max(neighbours(value, constant.step), key=score)
            if score(best) < score(value) + WORTHWHILE_DB:
                break
            value = best
        tried = [
            f"{v:.3g}: {score(v) - score(value):+.2f}" for v in neighbours(value, constant.step)
        ]
        where = f"{constant.method}, {constant.degradation.label}"
        row = f"`{constant.name}`", where, f"{value:g}", f"{score(value):.2f}", *tried
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
