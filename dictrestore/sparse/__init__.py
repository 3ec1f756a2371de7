"""Sparse coding and dictionary learning on plain matrices, whose rows are signals.

The names in ``__all__`` are public: start at `api`, or docs/sparse.md. They check their arguments
and call the kernels in the other modules, which the image methods call too.

Throughout, m is the number of signals, n the number of features in each, and k the number of atoms.
A `dictionary` is (n, k); kernels that take `atoms` want its transpose, (k, n).
"""

from dictrestore.sparse.api import (
    lasso,
    learn_analysis_operator,
    learn_ksvd,
    learn_orthogonal,
    omp,
    pdas,
)

__all__ = ["lasso", "learn_analysis_operator", "learn_ksvd", "learn_orthogonal", "omp", "pdas"]
