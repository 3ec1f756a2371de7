"""The weights that training starts from, which matter more than any other choice."""

from collections.abc import Sequence

import numpy as np

from dictrestore.cascade import Cascade, Step
from dictrestore.core.arrays import Floats
from dictrestore.imaging.resample import pixel_unshuffle
from dictrestore.imaging.transforms import patch_dct_basis

# Colour planes are smoother than brightness, so their DCT atoms count as this much finer.
_COLOUR_FINENESS = 1.6
_EXTRA_NORM = 0.7  # of the random atoms that make up the number, before the frame is tightened
_NEW_NORM = 0.5  # of the atoms that are added to a trained cascade


def untrained_cascade(
    channels: int,
    widths: Sequence[int],
    levels: Sequence[int],
    rng: np.random.Generator,
    side: int = 2,
) -> Cascade:
    """Return the initial weights of a network for images of `channels` planes.

    Each step analyses in a tight frame, halves every coefficient, and synthesises in that frame; a
    gate that starts as a threshold ends 0.2 dB worse. `widths` is the number of atoms at each
    pyramid level, `levels` the level of each step, and `side` the factor of the pixel unshuffle.
    """
    frames = {atoms: _tight_frame(channels, atoms, side, rng) for atoms in dict.fromkeys(widths)}

    def step(atoms: int) -> Step:
        frame, closed, half = frames[atoms], np.zeros((atoms, atoms)), np.full((atoms, 1), 0.5)
        return Step(*(np.array(each, np.float32) for each in (frame, frame, closed, closed, half)))

    return Cascade([step(widths[level]) for level in levels], list(levels))


def regrown(
    trained: Cascade, levels: Sequence[int], conditioning: int = 0, widths: Sequence[int] = ()
) -> Cascade:
    """Return initial weights for a network of another shape, copied from a `trained` one.

    `levels` is the pyramid level of each new step. A level takes the trained steps of that level in
    order, or of the coarsest that there is, and repeats some if it needs more. `conditioning` is
    the number of conditioning maps. `widths` is the number of atoms at each level, and can only
    grow. New atoms and maps have no effect until they are trained.
    """
    steps = []
    for index, level in enumerate(levels):
        source = min(level, max(trained.levels))
        own = [step for step, each in zip(*trained, strict=True) if each == source]
        repeats = max(levels.count(level) / len(own), 1)
        step = own[int((levels[:index].count(level) + 0.5) / repeats)]
        steps.append(_widened(step, widths[level] if widths else len(step.gate), conditioning))
    return Cascade(steps, list(levels))


def _widened(step: Step, atoms: int, conditioning: int) -> Step:
    """Return the step with more atoms, which analyse at random and synthesise nothing."""
    old, values = step.analysis.shape
    new = atoms - old
    fresh = np.random.default_rng(0).normal(0, _NEW_NORM / values**0.5, (new, values))
    context = np.insert(step.context, [old] * new, 0, axis=1)
    return Step(
        analysis=np.vstack([step.analysis, fresh.astype(np.float32)]),
        synthesis=np.pad(step.synthesis, ((0, new), (0, 0))),
        gate=np.pad(step.gate, (0, new)),
        context=np.pad(context, ((0, new), (0, atoms + conditioning - context.shape[1]))),
        bias=np.pad(step.bias, ((0, new), (0, 0)), constant_values=0.5),
    )


def _tight_frame(channels: int, atoms: int, side: int, rng: np.random.Generator) -> Floats:
    """Return (atoms, n): each plane's smoothest DCT atoms, and random ones if those run out."""
    size = 3 * side
    dct = np.kron(np.eye(channels), patch_dct_basis(size).T)
    fineness = np.hypot(*np.indices((size, size))).ravel()
    order = np.concatenate([fineness] + [fineness * _COLOUR_FINENESS] * (channels - 1)).argsort()
    extra = rng.normal(0, _EXTRA_NORM / size, (max(atoms - len(dct), 0), len(dct)))
    left, _, right = np.linalg.svd(np.vstack([dct[order[:atoms]], extra]), full_matrices=False)
    unshuffled = pixel_unshuffle((left @ right).reshape(-1, size, size), side).reshape(atoms, -1, 9)
    return unshuffled.swapaxes(1, 2).reshape(atoms, -1)
