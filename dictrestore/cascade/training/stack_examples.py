"""Examples for the cascade that denoises four neighbouring pages at once."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from dictrestore.cascade.pages import PAGES
from dictrestore.cascade.training.examples import CROP_SIDE, Crops
from dictrestore.core.arrays import Floats
from dictrestore.imaging.bases import dct_basis
from dictrestore.simulate import volumes

_VOLUMES, _SHARE_OF_MOVIES = 140, 0.25


class PageCrops(Crops):
    """Crops of drawn volumes and of filmed pictures, as their cosines along the stack."""

    def __init__(self, pictures: Sequence[Floats]) -> None:
        super().__init__(pictures, 1)
        self._volume = cache(lambda seed: volumes.volume(np.random.default_rng(seed)))

    def draw(self, rng: np.random.Generator, side: int = CROP_SIDE) -> Floats:
        """(4, side, side)."""
        if rng.random() < _SHARE_OF_MOVIES:
            pages = volumes.movie(lambda length: Crops.draw(self, rng, length)[0], rng, PAGES, side)
        else:
            pages = volumes.slices(self._volume(int(rng.integers(_VOLUMES))), rng, PAGES, side)
        return np.tensordot(dct_basis(PAGES).T, volumes.with_events(pages, rng), 1)
