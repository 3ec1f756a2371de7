"""Score methods on degraded pictures whose truth is known. docs/bench.md is the manual.

A run goes through these modules in order: `suite` reads the file, `cells` expands it and reads the
pictures, `degradations` makes a problem of each, `measure` solves it with a method of ours or one
of `peers` or `plugins`, `scoring` and `fidelity` compare the result with the truth, `checks` looks
for regressions, and `summary` lays out the report.
"""
