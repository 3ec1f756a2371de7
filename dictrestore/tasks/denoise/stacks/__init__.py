"""Denoising the pages of a stack together. Start at `slabs`.

`strategies` holds the uses that can be made of neighbours, and `choosing` blends those that do best
on a sample.
"""
