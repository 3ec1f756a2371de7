"""Coders, learners and optimisers on plain matrices.

Throughout, n is the length of a signal, m the number of signals and k the number of atoms. A
`table` is a dictionary with its atoms as rows, (k, n).
"""
