"""TIFF. Start at `reader` and `writer`.

Each directory that is read is written again, in order, with its own tags. So the descriptions of
ImageJ, OME and tifffile stay true, and need only follow a change of size. `inventory` lists the
directories, `samples` decodes one, and `tags` settles the fate of each tag.
"""

from dictrestore.files.tiff.reader import read
from dictrestore.files.tiff.writer import write

__all__ = ["read", "write"]
