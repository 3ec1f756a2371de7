"""numpy's own format: one (H, W) or (H, W, C) array."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from dictrestore.core.errors import InputError
from dictrestore.files.picture import Picture, PixelLimit, plain_page


def read(path: Path, limit: PixelLimit) -> Picture:
    mapped = np.lib.format.open_memmap(path, mode="r")  # reads the header alone; refuses pickles
    if mapped.ndim not in (2, 3) or mapped.dtype.kind not in "buif":
        raise InputError(
            f"it holds {mapped.dtype} of shape {mapped.shape}, not an (H, W) or (H, W, C) image"
        )
    limit.check(mapped.shape[0] * mapped.shape[1])
    return Picture([plain_page(np.array(mapped, mapped.dtype.newbyteorder("=")))])


def write(stream: BinaryIO, picture: Picture) -> None:
    np.save(stream, np.ascontiguousarray(picture.pages[0].pixels), allow_pickle=False)
