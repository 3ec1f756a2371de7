"""Train a cascade end to end, through its steps."""
