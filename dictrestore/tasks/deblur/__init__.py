"""Deblurring. Start at `task.py`, which follows a page and a z-stack.

`psfs` opens the given PSF, and `estimate` finds one with the help of `shake` and `spectrum`.
`noise` measures the noise. `canvas` pads each tile for the solver in `methods`, which alternates
between one of the `data_terms` and a denoiser.
"""
