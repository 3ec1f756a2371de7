"""Score methods on degraded pictures whose truth is known. docs/bench.md is the manual.

A run goes through these modules in order: `suite` reads the file, `cells` expands it and reads the
pictures, `degradations` makes a problem of each, `measure` solves it with a method of ours or one
of `peers`, `scoring` compares the result with the truth, and `summary` looks for regressions and
lays out the report.
"""
