"""Denoising. Start at `task.py`.

`estimating` settles the noise, with the kinds in `noise/`. `solving` makes it white and runs one of
the `methods` on each tile, and `guards` and `residual` keep what must survive. `stacks/` restores
neighbouring pages together, and `learning` trains a user's own cascade.
"""
