"""Moved to `cascade.specialists`."""

from dictrestore.cascade.specialists import dust_odds

__all__ = ["dust_odds"]
