"""`nonlocal` as an entry of the table of methods."""

from dictrestore.methods.base import Method, Solver
from dictrestore.methods.non_local.denoise import denoise
from dictrestore.methods.non_local.inpaint import inpaint, resolve_inpainting
from dictrestore.methods.non_local.params import NonlocalParams, resolve

# More passes, rounds or members each gain 0.01 dB or less on the tuning pictures.
_BEST_DENOISING = {"iterations": 2, "passes": 4}

NONLOCAL = Method(
    summary="The cascade, refined by groups of similar patches, each in its own dictionary",
    paper="after Herbreteau and Kervrann's NL-Ridge (2022) and LIChI (2024)",
    params=NonlocalParams,
    solvers={
        "denoise": Solver(denoise, resolve, noise="auto", presets={"best": _BEST_DENOISING}),
        "inpaint": Solver(inpaint, resolve_inpainting, noise="auto", takes_model=False),
    },
    guided_by="cascade",
    presets={
        "fast": {"iterations": 0, "passes": 1},
        "best": {"iterations": 7, "passes": 8, "group_size": 48},
    },
)
