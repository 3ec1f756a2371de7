"""Pairs of sharp and reduced pictures to learn enlarging from.

Fit the anchors and the maps of each stage.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from dictrestore.core.arrays import Floats, Indices
from dictrestore.core.errors import InputError
from dictrestore.core.progress import tracked
from dictrestore.core.threads import map_blocks, spans
from dictrestore.imaging.resample import enlarge_bicubic, reduce_bicubic, resize
from dictrestore.sparse.codes import energies, largest
from dictrestore.sparse.ksvd import approximate_fit, learn_ksvd
from dictrestore.sparse.pursuit import pursue, until_below
from dictrestore.tasks.superres.regression import (
    Neighbourhoods,
    Poses,
    Stage,
    apply_stage,
    matching_view,
)

_ZOOMS = (1.0, 0.85, 0.7, 0.55)
# A pixel whose neighbours differ less, on the 0-255 scale, has nothing to teach. What it was
# fitted on is not recorded; `tools/fit_constants.py` checks it.
_FLAT_STEP = 2.0


@dataclass
class Example:
    """A sharp plane (1, H, W), its reduction, and the enlargement that the stages so far give."""

    sharp: Floats
    small: Floats
    poses: Poses
    pixels: Indices  # those worth learning from
    estimate: Floats | None = None

    def advance(self, stage: Stage) -> None:
        self.estimate = apply_stage(stage, self.small, self.poses, self.estimate)

    def samples(self, scale: int) -> tuple[Floats, Floats]:
        """Features, and the detail still missing, in the standard pose."""
        around = Neighbourhoods(self.small, self.poses, scale, self.estimate)
        start = enlarge_bicubic(self.small, scale) if self.estimate is None else self.estimate
        signs = self.poses.signs[self.pixels, None]
        missing = (self.sharp - start).ravel()[around.targets(self.pixels)]
        return around.features(self.pixels)[0] * signs, missing * signs


def draw_examples(
    planes: Sequence[Floats], scale: int, samples: int, rng: np.random.Generator
) -> Iterator[Example]:
    """The planes at several sizes and offsets, in random order, until there are enough samples."""
    views = list(product(planes, _ZOOMS))
    offsets = [rng.permutation(scale**2) for _ in views]
    for turn, index in product(range(scale**2), rng.permutation(len(views))):
        plane, zoom = views[index]
        top, left = divmod(offsets[index][turn], scale)
        sharp = resize(plane[None], *(round(n * zoom) for n in plane.shape))[:, top:, left:]
        sharp = sharp[:, : sharp.shape[1] // scale * scale, : sharp.shape[2] // scale * scale]
        small = np.rint(reduce_bicubic(sharp, scale))  # inputs will have been rounded too
        padded = np.pad(small[0], 1, mode="edge")
        steps = np.hypot(padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2])
        pixels = np.flatnonzero(steps > _FLAT_STEP)[:samples]
        if pixels.size:
            yield Example(sharp, small, Poses.of(small[0]), pixels)
        samples -= pixels.size
        if samples == 0:
            return


_BLOCK_PIXELS = 2048
_DICTIONARY_SAMPLES = 60_000
# What these three were fitted on is not recorded; `tools/fit_constants.py` checks them.
_ANCHORS_PER_SAMPLE = 4
_RIDGE = 2.0
_PULL_TO_GLOBAL = 50.0  # in samples: an anchor with few of its own follows the fit to all


def learn_stages(
    planes: Sequence[Floats],
    scale: int,
    *,
    stages: int,
    atoms: int,
    iterations: int,
    samples: int,
    rng: np.random.Generator,
) -> tuple[list[Stage], list[float]]:
    """Learn to undo bicubic reduction, from about `samples` pixels of sharp 0-255 planes (H, W).

    Returns the stages, and the mean squared error that each one started from.
    """
    examples = list(draw_examples(planes, scale, samples, rng))
    if not examples:
        raise InputError("the images are flat, so there is nothing to learn from")
    cascade: list[Stage] = []
    objective = []
    for _ in tracked(range(stages), "stages"):
        if cascade:
            list(map_blocks(partial(Example.advance, stage=cascade[-1]), examples))
        pairs = map_blocks(partial(Example.samples, scale=scale), examples)
        features, details = map(np.concatenate, zip(*pairs, strict=True))
        objective.append(float(energies(details).mean(dtype=np.float64)) / scale**2)
        anchors = _learn_anchors(
            features, matching_view(scale, bool(cascade)), atoms, iterations, rng
        )
        cascade.append(Stage(anchors, _fit_maps(features, details, anchors)))
    return cascade, objective


def _learn_anchors(
    features: Floats, view: Floats, atoms: int, iterations: int, rng: np.random.Generator
) -> Floats:
    """K-SVD with one atom for each patch, on patches drawn in proportion to their contrast."""
    contrast = np.sqrt(energies(features), dtype=np.float64) + 1e-9
    patches = (
        features[rng.choice(len(features), _DICTIONARY_SAMPLES, p=contrast / contrast.sum())] @ view
    )
    patches /= np.linalg.norm(patches, axis=1, keepdims=True) + 1e-9
    learned = learn_ksvd(
        lambda: [patches[span] for span in spans(len(patches), _BLOCK_PIXELS)],
        patches[:atoms],
        lambda table: lambda block: pursue(block, table, until_below(0), 1),
        approximate_fit,
        iterations,
    )
    return view @ learned.dictionary.T


def _fit_maps(features: Floats, details: Floats, anchors: Floats) -> Floats:
    """Minimise |W (F M - T)|^2 + ridge |M|^2 over each anchor's map M.

    F (m, features) and T (m, scale^2) are `features` and `details`, which are spoiled, for the
    samples that have the anchor among their nearest. W weights them by their contrast.
    """
    length, atoms = anchors.shape
    # Unweighted, the few strongest edges would hold most of the squared error and decide the fit.
    contrast = np.sqrt(energies(features) / length)
    weights = (contrast + 5) ** -0.5
    weights /= np.sqrt(np.mean(np.square(weights * contrast)))
    features *= weights[:, None]
    details *= weights[:, None]
    count = min(_ANCHORS_PER_SAMPLE, atoms)
    blocks = spans(len(features), _BLOCK_PIXELS)
    nearest = np.concatenate(
        list(map_blocks(lambda b: largest(features[b] @ anchors, count), blocks))
    )
    order = np.argsort(nearest.astype(np.int16), axis=None, kind="stable") // count
    members = np.split(order, np.cumsum(np.bincount(nearest.ravel(), minlength=atoms))[:-1])

    def moments(rows: Indices) -> Floats:
        chosen = features[rows].astype(np.float64)
        return np.hstack([chosen.T @ chosen, chosen.T @ details[rows]])

    sums = np.stack(list(map_blocks(moments, members)))
    sums += _PULL_TO_GLOBAL * sums.sum(axis=0) / nearest.size
    maps = np.linalg.solve(sums[..., :length] + _RIDGE * np.eye(length), sums[..., length:])
    return maps.astype(np.float32)
