"""The learner of the method `cascade`: training for white noise, and checking a stored model.

A model holds a cascade for grey pictures and perhaps another for colour. One that `fine_tuning`
made holds "blind_grey", "blind_colour" or both in their place.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any

import msgspec
import numpy as np

from dictrestore import contract
from dictrestore.cascade import Cascade
from dictrestore.cascade.blind import CONDITIONING_MAPS
from dictrestore.cascade.training.descent import BATCH, Descent, Schedule, train
from dictrestore.cascade.training.examples import CROP_SIDE, Crops, noisy_example
from dictrestore.cascade.training.start import untrained_cascade
from dictrestore.cascade.white import CHANNELS, removed_noise
from dictrestore.contract import Context, Learned, fill_unset
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError, UsageError, option
from dictrestore.core.model import Model
from dictrestore.imaging.resample import pixel_shuffle, resize
from dictrestore.pipeline.request import Request

ITERATIONS_A_MINUTE = 1000  # roughly, on two cores
_REDUCTIONS = (0.7, 0.5)  # each picture is trained on at these sizes too
_MOST_HELD_OUT = 12  # strips
_VALIDATION_SIGMA = 25.0  # on the 0-255 scale, unless the user gives one
_NAMES = "grey", "colour", "blind_grey", "blind_colour"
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
    """Train networks to remove white noise from clean `images`: decorrelated planes (C, H, W).

    The grey network comes first, and then the colour one if any image has colour. `context` gives
    the seed, and any noise level, time limit and model to start from.
    """
    in_colour = [image for image in images if len(image) == 3 and np.abs(image[1:]).max() > 1]
    pictures = {"grey": images} | ({"colour": in_colour} if in_colour else {})
    seconds = context.minutes and 60 * context.minutes / len(pictures)
    arrays, info, losses = dict(context.arrays), dict[str, Any](), list[float]()
    for name, chosen in pictures.items():
        is_new = (start := stored_cascades(arrays).get(name)) is None
        levels, rng = [n % 2 for n in range(params.steps)], np.random.default_rng(context.seed)
        start = start or untrained_cascade(CHANNELS[name], [params.atoms] * 2, levels, rng)
        kept, strips = _hold_out(chosen, CHANNELS[name])
        sizes = [(each, np.multiply(each.shape[1:], by)) for each in kept for by in _REDUCTIONS]
        kept += [resize(each, *map(round, size)) for each, size in sizes if min(size) >= CROP_SIDE]
        draw = partial(noisy_example, Crops(kept, CHANNELS[name]), sigma=context.sigma or None)
        rate = params.rate or _rate(params.iterations, seconds, is_new)
        validate = partial(_error, strips, context.sigma or _VALIDATION_SIGMA) if strips else None
        descent = Descent(start, draw, BATCH, context.seed)
        trained = train(descent, Schedule(rate, params.iterations, seconds), name, validate)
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
    for index in tall[:: len(tall) // (_MOST_HELD_OUT + 1) + 1]:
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


def _rate(iterations: int, seconds: float | None, is_new: bool) -> float:
    """Return the peak rate: 0.015 suits a minute's run, 0.005 twenty, 0.001 a trained start."""
    minutes = seconds / 60 if seconds else iterations / ITERATIONS_A_MINUTE
    return 0.015 * max(minutes, 1) ** -0.37 if is_new else 0.001


def stored_cascades(arrays: Mapping[str, Floats]) -> dict[str, Cascade]:
    """Return the cascades among a model's arrays, by name."""
    names = (name for name in _NAMES if any(key.startswith(name) for key in arrays))
    return {name: Cascade.from_arrays(arrays, name) for name in names}


def is_fine_tuned(model: Model | None) -> bool:
    """Return whether the model was trained on pairs, and so denoises with no noise estimate."""
    return model is not None and any(name.startswith("blind_") for name in model.arrays)


def check_pairs(request: Request, method: str) -> None:
    """Raise UsageError for options that do not go with training on pairs, or with its model."""
    pairs, params = f"{option('targets')} or {option('repeats')}", request.params or {}
    if request.targets is not None and request.repeats:
        raise UsageError(f"give either {pairs}")
    if not request.has_pairs and request.task.name != "denoise":
        raise UsageError(f"a model trained on pairs can only denoise, or learn more with {pairs}")
    unwanted = {
        option("method"): method != "cascade",
        option("sigma"): request.sigma is not None,
        option("noise"): request.noise,
        f"a {option('strength')} over 1": request.strength > 1,
        f"a {option('model')} of another kind": request.model and not is_fine_tuned(request.model),
        "steps and atoms": params.get("steps") or params.get("atoms"),
    }
    if given := [name for name, is_given in unwanted.items() if is_given]:
        raise UsageError(f"pairs fine-tune the blind cascade; leave out {', '.join(given)}")


def check(model: Model) -> Mapping[str, Any]:
    """Raise InputError unless the arrays are sound; return the parameters that they dictate."""
    try:
        cascades = stored_cascades(model.arrays)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError("damaged cascade model: its steps are incomplete") from error
    if not cascades or ("grey" in cascades) == is_fine_tuned(model):
        raise InputError("damaged cascade model: it needs either grey steps or blind ones")
    for name, (steps, levels) in cascades.items():
        channels = CHANNELS[name.removeprefix("blind_")]
        maps = CONDITIONING_MAPS[channels] if name.startswith("blind") else 0
        if not 0 < len(steps) == len(levels) or not set(levels) <= set(range(_MOST_LEVELS)):
            raise InputError(f"damaged cascade model: its {name} steps do not fit their levels")
        for step in steps:
            atoms = step.bias.size
            shapes = [(atoms, n) for n in (36 * channels, 36 * channels, atoms, atoms + maps, 1)]
            if not atoms or [each.shape for each in step] != shapes:
                raise InputError(f"damaged cascade model: its {name} steps have the wrong shape")
    grey = cascades.get("grey")
    return {"steps": len(grey.steps), "atoms": len(grey.steps[0].gate)} if grey else {}


def drawn_atoms(model: Model) -> Sequence[Floats]:
    """Return the brightness of the synthesis atoms of each level's last step, from the finest."""
    steps, levels = next(iter(stored_cascades(model.arrays).values()))
    last = {level: step.synthesis for level, step in zip(levels, steps, strict=True)}
    sites = (last[level].reshape(len(last[level]), 9, -1)[..., :4] for level in sorted(last))
    return [pixel_shuffle(each.mT.reshape(-1, 3, 3)) for each in sites]
