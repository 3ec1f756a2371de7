"""Moved to `cascade.specialists`."""

from dictrestore.cascade.specialists import removed_dots

__all__ = ["removed_dots"]
