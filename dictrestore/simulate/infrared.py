"""Moved to `simulate.dust`."""

from dictrestore.simulate.dust import scanned_with_infrared

__all__ = ["scanned_with_infrared"]
