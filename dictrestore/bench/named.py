"""The kinds of damage that a suite can ask for by name, and the file that each is saved as."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dictrestore.bench.stored import Counts
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError
from dictrestore.simulate import blemishes, infrared, instruments, pages, screens

_OVER_A_BLACK = Counts(black=1000, unit=8)
_FROM_ZERO = Counts(black=0, unit=16)


@dataclass(frozen=True)
class Named:
    spoil: Callable[[Floats, np.random.Generator], Floats]
    counts: Counts | None = None  # for a 16-bit TIFF; otherwise the file has 8 bits
    bilevel: bool = False  # or 1
    first_channel: int = 0  # where the picture lies, if `spoil` adds channels to it


def _with_infrared(picture: Floats, rng: np.random.Generator) -> Floats:
    if picture.shape[2] != 3:
        raise InputError("infrared needs a picture in colour")
    return infrared.scanned_with_infrared(picture, rng)


def _dithered(picture: Floats, rng: np.random.Generator) -> Floats:
    if picture.shape[2] == 1:
        return screens.diffused(picture[..., 0])[..., None]
    return screens.diffused(picture, 32)


def _as_alpha(picture: Floats, rng: np.random.Generator) -> Floats:
    if picture.shape[2] != 1:
        raise InputError("as-alpha needs a grey picture")
    return np.dstack([np.full((*picture.shape[:2], 3), (200, 40, 40), np.float32), picture])


# Instruments take stacks too.
INSTRUMENTS = {
    "photomultiplier": Named(instruments.photomultiplier, _FROM_ZERO),
    "scan-lines": Named(instruments.scan_lines, _OVER_A_BLACK),
    "resampled": Named(instruments.resampled, _OVER_A_BLACK),
    "vignetted": Named(instruments.vignetted, _FROM_ZERO),
    "stitched": Named(instruments.stitched, _FROM_ZERO),
    "speckle": Named(instruments.speckle, _FROM_ZERO),
    "stripes": Named(instruments.stripes, _OVER_A_BLACK),
    "rician": Named(instruments.rician, _FROM_ZERO),
    "phone": Named(instruments.phone),
}
NAMED = INSTRUMENTS | {
    "dust": Named(lambda picture, rng: blemishes.blemished(picture, rng)[0]),
    "infrared": Named(_with_infrared),
    "specks": Named(lambda page, rng: pages.speckled(page[..., 0], rng)[..., None], bilevel=True),
    "halftone": Named(screens.screened),
    "dither": Named(_dithered),
    "as-alpha": Named(_as_alpha, first_channel=3),
}
