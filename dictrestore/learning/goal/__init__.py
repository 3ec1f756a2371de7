"""Geometric analysis operator learning (Hawe, Kleinsteuber and Diepold 2013)."""
