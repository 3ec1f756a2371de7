"""The image methods of the four papers, one module each, in the paper's own terms.

`orthogonal` is bao2013, `multiscale` mairal2007, `ksvd` xiao2020 with the classic K-SVD, and `goal`
hawe2013. Their solvers on plain matrices are in `dictrestore.sparse`.
"""
