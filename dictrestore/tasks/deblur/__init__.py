"""Deblurring. Start at `task.py`.

`psfs` opens a given PSF and `estimate` finds one. `methods` has the solver for pages, and `poisson`
the one for volumes.
"""
