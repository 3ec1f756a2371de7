"""Train a cascade end to end. Start at `descent.train`, the one training loop.

`start` gives the first weights, `examples`, `blind_examples` and `degradations` draw what to learn
from, and `gradient` back-propagates. tools/cascade_table.py has each shipped cascade's recipe.
"""
