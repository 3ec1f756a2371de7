"""What every layer needs: array types, named axes, errors, limits, threads and the model file.

`errors` says how messages are worded, and `threads` how work is shared without changing results.
"""
