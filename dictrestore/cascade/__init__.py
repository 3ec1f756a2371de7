"""Convolutional sparse coding by a fixed run of trained steps; `steps` has the equations."""

from dictrestore.cascade.running import run_cascade
from dictrestore.cascade.weights import Cascade, Step

__all__ = ["Cascade", "Step", "run_cascade"]
