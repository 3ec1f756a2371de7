"""Signals and a dictionary in, sparse codes out."""
