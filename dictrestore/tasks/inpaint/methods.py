"""Inpainting with `nonlocal`: its stages, and the parameters that it chooses."""

from dataclasses import replace

from dictrestore.contract import Context, Solver, fill_unset
from dictrestore.core.arrays import Floats
from dictrestore.tasks.denoise import methods as denoising
from dictrestore.tasks.denoise.methods import NonlocalParams, denoise, resolve
from dictrestore.tasks.inpaint.fill import fill_by_groups, is_dense_mask
from dictrestore.tasks.inpaint.texture import borrow_texture, continue_patterns, grain_strokes


def resolve_inpainting(params: NonlocalParams, context: Context) -> NonlocalParams:
    """Return the parameters with those that are unset chosen from the mask and the noise."""
    for_noise = resolve(NonlocalParams(), context)
    members = 40 if is_dense_mask(context.mask) else 32
    params = fill_unset(
        params,
        iterations=6,
        group_size=24 if params.iterations == 0 else members,
        search_radius=10,
        passes=for_noise.passes,
        patch_size=max(for_noise.patch_size if context.sigma else 0, 6, params.stride or 0),
    )
    # Beyond the usual rounds, denser groups add more than further rounds do.
    stride = params.patch_size - 1 if params.iterations <= 6 else params.patch_size // 2
    return fill_unset(params, stride=stride)


def inpaint(planes: Floats, params: NonlocalParams, context: Context) -> Floats:
    """Fill the mask, continue regular patterns, remove any noise, then add the missing grain."""
    mask = context.mask
    filled = fill_by_groups(planes, mask, params, context.contrast, context.sigma)
    filled, patterned = continue_patterns(filled, mask)
    if context.sigma > 0:
        # Denoising needs a third of the rounds that filling does.
        effort = NonlocalParams(iterations=-(-params.iterations // 3), passes=params.passes)
        filled = denoise(filled, resolve(effort, context), context)
    if not params.texture:
        return filled
    amounts = params.texture * (1 - patterned)
    return borrow_texture(grain_strokes(filled, mask, amounts, context.seed), mask, amounts)


NONLOCAL = replace(
    denoising.NONLOCAL,
    solvers={"inpaint": Solver(inpaint, resolve_inpainting, noise="auto", takes_model=False)},
)
