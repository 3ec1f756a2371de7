"""Enlarging. Start at `task.py`.

`methods` has the default and the baselines. `anchored`, with `regression`, follows
A+ (Timofte, De Smet and Van Gool 2014): each stage matches a pixel's neighbourhood to the atoms of
a K-SVD dictionary, and that atom's linear map predicts the detail that is still missing.
"""
