"""The released import path of `omp`, which lives in `dictrestore.sparse`."""

from dictrestore.coding.omp import omp

__all__ = ["omp"]
