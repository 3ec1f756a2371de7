"""Moved to `cascade.specialists`."""

from dictrestore.cascade.specialists import missed_detail

__all__ = ["missed_detail"]
