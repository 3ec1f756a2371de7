"""Inpainting. Start at `task.py`.

`mask_rules` decides what to fill: `masks` reads a given mask, and `dust` or `infrared` finds one.
`methods` runs the default method: `fill`, then `texture`.
"""
