"""Moved to `cascade.white`."""

from dictrestore.cascade.white import PAGES, noise_across, noise_from_three_sides

__all__ = ["PAGES", "noise_across", "noise_from_three_sides"]
