"""The learner of the method `cascade`: training for white noise on clean pictures.

Such a model holds a cascade for grey pictures, and perhaps another for colour.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any

import msgspec
import numpy as np

from dictrestore import contract
from dictrestore.cascade import Cascade, Step
from dictrestore.cascade.training.descent import BATCH, Descent, Schedule, train
from dictrestore.cascade.training.examples import CROP_SIDE, Crops, noisy_example, with_reductions
from dictrestore.cascade.training.start import untrained_cascade
from dictrestore.cascade.white import CHANNELS, cascade_names, removed_noise
from dictrestore.contract import Context, Learned, fill_unset
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.core.model import Model
from dictrestore.core.threads import spans
from dictrestore.imaging.pyramid import pixel_shuffle

ITERATIONS_A_MINUTE = 1000  # roughly, on two cores
_REDUCTIONS = (0.7, 0.5)  # each picture is trained on at these sizes too
_MOST_HELD_OUT = 12  # strips
_VALIDATION_SIGMA = 25.0  # on the 0-255 scale, unless the user gives one
_MOST_LEVELS = 8  # the atoms of one more would be wider than a tile


class CascadeParams(contract.Params, frozen=True, kw_only=True):
    """The parameters of the method `cascade`; configs/cascade.yaml explains each."""

    passes: Annotated[int, msgspec.Meta(ge=1, le=8)] = contract.AUTO
    rounds: Annotated[int, msgspec.Meta(ge=2, le=1000)] = contract.AUTO
    steps: Annotated[int, msgspec.Meta(ge=1, le=63)] = contract.AUTO
    atoms: Annotated[int, msgspec.Meta(ge=16, le=256)] = contract.AUTO
    iterations: Annotated[int, msgspec.Meta(ge=0, le=100_000_000)] = contract.AUTO
    rate: Annotated[float, msgspec.Meta(gt=0, le=0.1)] | None = None


def resolve_learning(params: CascadeParams, context: Context) -> CascadeParams:
    """Return the parameters with their defaults. A timed run has no set number of iterations."""
    params = fill_unset(params, steps=9, atoms=64, iterations=ITERATIONS_A_MINUTE)
    return msgspec.structs.replace(params, iterations=contract.AUTO) if context.minutes else params


def learn(images: Sequence[Floats], params: CascadeParams, context: Context) -> Learned:
    """Train the grey cascade, and then the colour one if any picture has colour."""
    in_colour = [image for image in images if len(image) == 3 and np.abs(image[1:]).max() > 1]
    pictures = {"grey": images} | ({"colour": in_colour} if in_colour else {})
    seconds = context.minutes and 60 * context.minutes / len(pictures)
    arrays, info, losses = dict(context.arrays), dict[str, Any](), list[float]()
    for name, chosen in pictures.items():
        is_new = not any(key.startswith(name) for key in arrays)
        start = _untrained(name, params, context) if is_new else Cascade.from_arrays(arrays, name)
        kept, strips = _hold_out(chosen, CHANNELS[name])
        crops = Crops(with_reductions(kept, _REDUCTIONS), CHANNELS[name])
        draw = partial(noisy_example, crops, sigma=context.sigma or None)
        rate = params.rate or _rate(params.iterations, seconds, is_new)
        trained = train(
            Descent(start, draw, BATCH, context.seed),
            Schedule(rate, params.iterations, seconds),
            name,
            partial(_error, strips, context.sigma or _VALIDATION_SIGMA) if strips else None,
        )
        # Colour goes through the grey cascade better than through one that has barely begun.
        if not (trained.interrupted and is_new and name == "colour"):
            arrays |= trained.cascade.to_arrays(name)
            losses += trained.losses
            info[f"{name}_iterations"] = len(trained.losses)
            if trained.error:
                info[f"{name}_held_out_psnr"] = 20 * math.log10(255 / trained.error)
        if trained.interrupted:
            info["stopped"] = "interrupted"
            break
    return Learned(arrays, info, objective=losses)


def _hold_out(pictures: Sequence[Floats], channels: int) -> tuple[list[Floats], list[Floats]]:
    """Return the pictures less a strip at the foot of a few of them, and those strips."""
    tall = [index for index, each in enumerate(pictures) if each.shape[1] >= 3 * CROP_SIDE]
    kept, strips = list(pictures), []
    for group in spans(len(tall), -(-len(tall) // _MOST_HELD_OUT)) if tall else []:
        index = tall[group.start]
        kept[index], strip = np.split(pictures[index], [-CROP_SIDE], axis=1)
        strips.append(strip if channels > 1 else strip[:1] / len(strip) ** 0.5)
    return kept, strips


def _error(strips: Sequence[Floats], sigma: float, cascade: Cascade) -> float:
    """Return the geometric mean of the cascade's RMS errors on clean strips with noise added."""
    rng, errors = np.random.default_rng(0), []
    for clean in strips:
        noise = sigma * rng.standard_normal(clean.shape, np.float32)
        errors.append(np.square(noise - removed_noise(cascade, clean + noise, sigma)).mean())
    return float(np.exp(np.log(errors).mean() / 2))


def _untrained(name: str, params: CascadeParams, context: Context) -> Cascade:
    levels = [index % 2 for index in range(params.steps)]
    rng = np.random.default_rng(context.seed)
    return untrained_cascade(CHANNELS[name], [params.atoms] * 2, levels, rng)


def _rate(iterations: int, seconds: float | None, is_new: bool) -> float:
    """Return the peak rate: 0.015 suits a minute's run, 0.005 twenty, 0.001 a trained start."""
    minutes = seconds / 60 if seconds else iterations / ITERATIONS_A_MINUTE
    return 0.015 * max(minutes, 1) ** -0.37 if is_new else 0.001


def check(model: Model) -> Mapping[str, Any]:
    """Raise InputError unless the arrays are sound; return the parameters that they dictate."""
    for name in cascade_names(model):
        for prefix, steps in _stacks(model, name).items():
            arrays = [
                contract.model_array(model, f"{prefix}_{weight}", 3) for weight in Step._fields
            ]
            atoms = arrays[0].shape[1]
            lengths = [36 * CHANNELS[name]] * 2 + [atoms, atoms, 1]
            if [array.shape for array in arrays] != [(steps, atoms, length) for length in lengths]:
                raise InputError(f"damaged cascade model: its {name} steps have the wrong shape")
    grey = Cascade.from_arrays(model.arrays, "grey").steps
    return {"steps": len(grey), "atoms": len(grey[0].gate)}


def _stacks(model: Model, name: str) -> dict[str, int]:
    """Return the prefix of each stack of a cascade's steps, and how many it must hold."""
    if f"{name}_levels" not in model.arrays:
        return {name: len(contract.model_array(model, f"{name}_coarse", 1))}
    levels = contract.model_array(model, f"{name}_levels", 1).tolist()
    if not set(levels) <= set(range(_MOST_LEVELS)):
        raise InputError(f"damaged cascade model: levels must be whole, 0 to {_MOST_LEVELS - 1}")
    return {f"{name}_level{int(level)}": levels.count(level) for level in levels}


def drawn_atoms(model: Model) -> Sequence[Floats]:
    """Return the grey synthesis atoms of each pyramid level's last step, from the finest."""
    steps, levels = Cascade.from_arrays(model.arrays, "grey")
    last = dict(zip(levels, steps, strict=True))
    return [
        pixel_shuffle(step.synthesis.reshape(-1, 9, 4).mT.reshape(-1, 3, 3))
        for _, step in sorted(last.items(), key=lambda item: item[0])
    ]
