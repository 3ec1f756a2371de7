"""TIFF, with its stacks, calibration and EXIF."""

from dictrestore.files.tiff.reader import read
from dictrestore.files.tiff.writer import write

__all__ = ["read", "write"]
