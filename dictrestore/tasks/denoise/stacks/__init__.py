"""Denoising the pages of a stack together. Start at `slabs`.

`groups` finds the pages that share a noise, `strategies` holds the uses that can be made of
neighbours, and `choosing` blends those that do best on a sample.
"""
