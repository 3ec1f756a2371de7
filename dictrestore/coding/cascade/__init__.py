"""Convolutional sparse coding by a fixed run of trained steps; `steps` has the equations."""

from dictrestore.coding.cascade.running import run_cascade
from dictrestore.coding.cascade.weights import Cascade, Step

__all__ = ["Cascade", "Step", "run_cascade"]
