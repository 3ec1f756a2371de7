"""Patches in, dictionary or operator out."""
