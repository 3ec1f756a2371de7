"""Inpainting. Start at `task.py`.

`masks` reads a given mask, and `mask_rules` finds one, by `dust` or `infrared` among others.
`covering` chooses the tiles. `methods` runs the default method: `fill`, `patterns`, `texture`.
"""
