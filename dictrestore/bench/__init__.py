"""Suites, degradations, baselines and peers."""
