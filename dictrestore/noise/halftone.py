"""A printed screen or dither, which a trained cascade turns back into tones."""

from dataclasses import dataclass, replace

import numpy as np

from dictrestore.coding.cascade.tones import removed_dots
from dictrestore.coding.cascade.weights import shipped_cascade
from dictrestore.core.arrays import Floats
from dictrestore.core.errors import option
from dictrestore.imaging.dots import Dots, find_dots
from dictrestore.imaging.resample import resize
from dictrestore.noise import white
from dictrestore.noise.base import (
    Description,
    Evidence,
    Finding,
    Place,
    Whitened,
    Wrapper,
    to_channels,
    to_planes,
)

# The cascade knows screens of up to 9 pixels. A coarser one holds no detail that reducing loses.
_COARSEST_PERIOD, _REDUCED_PERIOD = 9.5, 6.0
_PASSES = 4  # for brightness; colour gains nothing from more than one


@dataclass(frozen=True)
class Halftone(Wrapper):
    """Dots, with the scanner's noise among them; and any `inner` noise that the user states."""

    dots: Dots | None
    share: float = 1.0  # how much of the dots is removed

    @property
    def kind(self) -> str:
        return "halftone"

    @property
    def changes_pixels(self) -> bool:
        return self.share > 0

    def scaled(self, factor: float) -> "Halftone":
        return replace(self, inner=self.inner.scaled(factor), share=min(self.share * factor, 1))

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        tones = to_channels(self._tones(to_planes(channels)))
        return self.inner.whiten(channels + np.float32(self.share) * (tones - channels), place)

    def _tones(self, planes: Floats) -> Floats:
        _, height, width = planes.shape
        period = (self.dots and self.dots.period) or 0
        if period > _COARSEST_PERIOD:
            size = (max(round(side * _REDUCED_PERIOD / period), 1) for side in (height, width))
            planes = resize(planes, next(size), next(size), "lanczos")
        cascade = shipped_cascade("cascade-halftone")
        dots = [
            removed_dots(cascade, plane[None], 1 if index else _PASSES)
            for index, plane in enumerate(planes)
        ]
        tones = planes - np.concatenate(dots)
        return resize(tones, height, width, "lanczos") if period > _COARSEST_PERIOD else tones

    def describe(self, black: float, unit: float) -> Description:
        summary, period = "halftone", self.dots and self.dots.period
        if self.dots:
            summary += f", {self.dots.name}" + (f" {period:.2g} pixels apart" if period else "")
        rest = self.inner.describe(black, unit)
        return {"kind": "halftone", "summary": summary, "period": period, "rest": rest}


def find(evidence: Evidence) -> Finding:
    """The cascade finds the dots itself, so it runs even where none were recognised."""
    return Finding(Halftone(white.stated(evidence), find_dots(evidence.samples)))


def halftone_advice(evidence: Evidence, before_another_task: bool = False) -> str | None:
    """What to tell the user of a picture of dots. They may be wanted, so none goes unasked."""
    if not evidence.is_for_display or (dots := find_dots(evidence.samples)) is None:
        return None
    remedy = option("noise", "halftone")
    if before_another_task:
        return f"it is made of {dots.name}, which was kept; for tones, first denoise with {remedy}"
    return f"it is made of {dots.name}; {remedy} turns that into tones"
