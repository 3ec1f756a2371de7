"""Array helpers that know no task: patches, colour, resampling, masks, blurs and metrics.

Each module stands alone. `patches` is the engine under the papers' methods, and `matching` the one
under `nonlocal`.
"""
