"""Moved to `cascade.inference`."""

from dictrestore.cascade.inference import run_cascade

__all__ = ["run_cascade"]
