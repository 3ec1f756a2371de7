"""Learning a cascade model from clean pictures.

What a cascade model holds: steps for grey pictures, and perhaps others for colour.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import msgspec
import numpy as np

from dictrestore import contract
from dictrestore.cascade import Cascade, Step
from dictrestore.cascade.training.denoiser import Budget, train_denoiser
from dictrestore.cascade.training.start import untrained_cascade
from dictrestore.cascade.white import CHANNELS, cascade_names
from dictrestore.contract import Context, Learned, fill_unset
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.core.model import Model
from dictrestore.imaging.pyramid import pixel_shuffle

ITERATIONS_A_MINUTE = 1000  # roughly, on two cores


class CascadeParams(contract.Params, frozen=True, kw_only=True):
    passes: Annotated[int, msgspec.Meta(ge=1, le=8)] = contract.AUTO
    rounds: Annotated[int, msgspec.Meta(ge=2, le=1000)] = contract.AUTO
    steps: Annotated[int, msgspec.Meta(ge=1, le=63)] = contract.AUTO
    atoms: Annotated[int, msgspec.Meta(ge=16, le=256)] = contract.AUTO
    iterations: Annotated[int, msgspec.Meta(ge=0, le=100_000_000)] = contract.AUTO
    rate: Annotated[float, msgspec.Meta(gt=0, le=0.1)] | None = None


def resolve_learning(params: CascadeParams, context: Context) -> CascadeParams:
    """A run that is timed has no set number of iterations."""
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
        trained = train_denoiser(
            chosen,
            _untrained(name, params, context) if is_new else Cascade.from_arrays(arrays, name),
            budget=Budget(params.iterations, seconds),
            rate=params.rate or _rate(params.iterations, seconds, is_new),
            sigma=context.sigma or None,
            seed=context.seed,
            label=name,
        )
        # Colour goes through the grey cascade better than through one that has barely begun.
        if not (trained.interrupted and is_new and name == "colour"):
            arrays |= trained.cascade.to_arrays(name)
            losses += trained.losses
            info[f"{name}_iterations"] = len(trained.losses)
            if trained.held_out_psnr is not None:
                info[f"{name}_held_out_psnr"] = trained.held_out_psnr
        if trained.interrupted:
            info["stopped"] = "interrupted"
            break
    return Learned(arrays, info, objective=losses)


def _untrained(name: str, params: CascadeParams, context: Context) -> Cascade:
    levels = [index % 2 for index in range(params.steps)]
    rng = np.random.default_rng(context.seed)
    return untrained_cascade(CHANNELS[name], [params.atoms] * 2, levels, rng)


def _rate(iterations: int, seconds: float | None, is_new: bool) -> float:
    """0.015 suits a minute's run and 0.005 twenty; a trained cascade needs only a nudge."""
    minutes = seconds / 60 if seconds else iterations / ITERATIONS_A_MINUTE
    return 0.015 * max(minutes, 1) ** -0.37 if is_new else 0.001


_MOST_LEVELS = 8  # the atoms of one more would be wider than a tile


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
    """How the names of each stack of steps begin, and how many steps it must hold."""
    if f"{name}_levels" not in model.arrays:
        return {name: len(contract.model_array(model, f"{name}_coarse", 1))}
    levels = contract.model_array(model, f"{name}_levels", 1).tolist()
    if not set(levels) <= set(range(_MOST_LEVELS)):
        raise InputError(f"damaged cascade model: levels must be whole, 0 to {_MOST_LEVELS - 1}")
    return {f"{name}_level{int(level)}": levels.count(level) for level in levels}


def drawn_atoms(model: Model) -> Sequence[Floats]:
    """The grey atoms that the last step of each level draws with, from the finest."""
    steps, levels = Cascade.from_arrays(model.arrays, "grey")
    last = dict(zip(levels, steps, strict=True))
    return [
        pixel_shuffle(step.synthesis.reshape(-1, 9, 4).mT.reshape(-1, 3, 3))
        for _, step in sorted(last.items(), key=lambda item: item[0])
    ]
