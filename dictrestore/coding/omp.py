"""The released import path of `omp`, which lives in `dictrestore.sparse`."""

from dictrestore.sparse.checked import omp

__all__ = ["omp"]
