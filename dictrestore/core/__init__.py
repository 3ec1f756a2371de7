"""Building blocks that every layer shares."""
