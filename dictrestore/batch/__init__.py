"""Pair inputs with outputs and run them."""
