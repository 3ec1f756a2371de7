"""The cascade: an unrolled convolutional sparse-coding network, in numpy.

Start at `weights`, which has its equations and its stored form. `inference` runs it. `white`,
`blind` and `specialists` encode a picture for each kind of trained cascade, and `training` makes
them.
"""

from dictrestore.cascade.inference import Encoded, apply_cascade, run_cascade
from dictrestore.cascade.weights import Cascade, Step

__all__ = ["Cascade", "Encoded", "Step", "apply_cascade", "run_cascade"]
