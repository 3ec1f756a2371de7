"""Train a cascade end to end. Start at `descent.train`, the one training loop.

`start` gives the first weights, the `examples` modules draw what to learn from, and `gradient`
back-propagates. tools/cascade_table.py combines them into the recipe of each shipped cascade.
"""
