"""The methods `nonlocal` and `cascade`. Other tasks add their own solvers to these."""

from dictrestore.contract import Context, Learner, Method, Solver, fill_unset
from dictrestore.core.arrays import Floats
from dictrestore.tasks.denoise.learning import (
    CascadeParams,
    check,
    drawn_atoms,
    learn,
    resolve_learning,
)
from dictrestore.tasks.denoise.non_local import (
    NonlocalParams,
    cascade_alone,
    denoise,
    denoise_by_default,
    resolve,
)

__all__ = [
    "CASCADE",
    "FOR_LEARNING",
    "NONLOCAL",
    "CascadeParams",
    "NonlocalParams",
    "denoise",
    "denoise_by_default",
    "resolve",
    "resolve_passes",
]

# More passes, rounds or members each gain 0.01 dB or less on the tuning pictures.
_BEST_DENOISING = {"iterations": 2, "passes": 4}

NONLOCAL = Method(
    summary="The cascade, refined by groups of similar patches, each in its own dictionary",
    paper="after Herbreteau and Kervrann's NL-Ridge (2022) and LIChI (2024)",
    params=NonlocalParams,
    solvers={
        "denoise": Solver(denoise, resolve, noise="auto", presets={"best": _BEST_DENOISING}),
    },
    guided_by="cascade",
    presets={
        "fast": {"iterations": 0, "passes": 1},
        "best": {"iterations": 7, "passes": 8, "group_size": 48},
    },
)


FOR_LEARNING = ("steps", "atoms", "iterations")


def resolve_passes(params: CascadeParams, context: Context) -> CascadeParams:
    """Return the parameters with one pass, unless a self-ensemble was asked for."""
    return fill_unset(params, passes=1)


def _denoise(planes: Floats, params: CascadeParams, context: Context) -> Floats:
    return cascade_alone(planes, params.passes, context)


CASCADE = Method(
    summary="A small trained model of convolutional dictionaries; the quickest",
    paper="after Chen and Pock's TNRD (2017), and Janjusevic et al.'s CDLNet (2022)",
    params=CascadeParams,
    solvers={
        "denoise": Solver(_denoise, resolve_passes, noise="auto", unused=(*FOR_LEARNING, "rounds")),
    },
    learner=Learner(
        learn=learn,
        family="cascade",
        check=check,
        atoms=drawn_atoms,
        adaptive=False,
        timed=True,
        resolve=resolve_learning,
        unused=("passes", "rounds", "iterations"),
    ),
    presets={"fast": {"rounds": 4}, "best": {"passes": 8, "rounds": 32}},
)
