"""Inpainting. Start at `task.py`.

`masks` reads a given mask and `mask_rules` finds one, by `dust` or `infrared` among others. The
stages of the default method are listed in `methods`.
"""
