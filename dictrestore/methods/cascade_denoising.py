"""Remove white noise with a cascade: the work of `cascade`, and the first step of `nonlocal`."""

import numpy as np

from dictrestore.coding.cascade import Cascade
from dictrestore.coding.cascade.noise import removed_noise
from dictrestore.coding.cascade.weights import shipped_cascade
from dictrestore.core.arrays import Floats
from dictrestore.core.model import Model
from dictrestore.methods.base import Context

CHANNELS = {"grey": 1, "colour": 3}


def cascade_names(model: Model) -> list[str]:
    """The cascades that it holds."""
    return ["grey", "colour"][: 1 + any(name.startswith("colour") for name in model.arrays)]


def cascade_denoise(
    planes: Floats,
    sigma: float,
    passes: int = 1,
    model: Model | None = None,
    is_short: bool = False,
) -> Floats:
    """Remove white noise from planes (C, H, W), with `model` or the shipped cascades.

    Three planes go through the colour cascade together; others go through the grey one in turn.
    Over two passes ask for the best result, and so take the large cascades.
    """
    name = "colour" if len(planes) == 3 else "grey"
    if model:
        name = name if name in cascade_names(model) else "grey"
        cascade = Cascade.from_arrays(model.arrays, name)
    else:
        size = "-short" if is_short else f"-large-{name}" if passes > 2 else ""
        cascade = shipped_cascade(f"cascade{size}", name)
    groups = np.split(planes, len(planes) // CHANNELS[name])
    return planes - np.concatenate([removed_noise(cascade, each, sigma, passes) for each in groups])


def cascade_alone(planes: Floats, passes: int, context: Context) -> Floats:
    """The same, as a final result.

    One pass asks for speed, so it takes the short cascade. For colour that loses 0.15 dB, and so
    serves only a large picture, or a result that is mixed with another.
    """
    is_short = passes == 1 and (len(planes) != 3 or context.is_large or context.is_mixed)
    return cascade_denoise(planes, context.sigma, passes, context.model, is_short)
