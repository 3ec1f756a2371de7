"""Signals and a dictionary in, sparse codes out."""

from dictrestore.coding.checked import omp

__all__ = ["omp"]
