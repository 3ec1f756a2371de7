"""Apply a suite's degradation, with the simulators of `damage/`.

Pictures are float32 (H, W, C) on the 0-255 scale, and stacks are (pages, H, W, C).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from dictrestore.bench.named import NAMED
from dictrestore.bench.stored import Counts, Stored, store
from dictrestore.bench.suite import Degradation
from dictrestore.core.arrays import Floats, Mask
from dictrestore.core.errors import InputError
from dictrestore.core.origin import Origin
from dictrestore.simulate import noises
from dictrestore.simulate.blur import blurred
from dictrestore.simulate.filming import filmed
from dictrestore.simulate.masks import drawn_mask
from dictrestore.simulate.reduction import reduced

# The sensor whose 16-bit file holds photon counts.
_LEVELS_PER_PHOTON = 16
_BLACK_LEVEL = 1000
_LUMA = np.array([[0.299], [0.587], [0.114]], np.float32)
_CUT = 3, 5  # rows and columns, which leave a JPEG's blocks off their usual grid


@dataclass(frozen=True)
class Problem:
    clean: Floats
    degraded: Floats
    sigma: float
    mask: Mask | None = None
    scale: float = 1
    stored: Stored | None = None
    origin: Origin | None = None  # what a ready-made file says of its noise
    psf: Floats | None = None
    is_dark_outside: bool = False  # no light was blurred in from beyond the borders


def degrade(
    clean: Floats,
    start: Floats,
    degradation: Degradation,
    seed: int,
    as_file: bool = False,
    psf: Floats | None = None,
) -> Problem:
    """Spoil `start`: the clean picture, or its ready-made twin. Only `seed` decides how."""
    rng = np.random.default_rng(seed)
    clean, degraded = _scene(clean, degradation), _scene(start, degradation)
    scale, mask, counts = degradation.reduce or 1, None, None
    if scale > 1:
        clean, degraded = reduced(clean, scale, degradation.kernel)
    elif degradation.blur and psf is not None:
        degraded, clean = _blurred(clean, psf, degradation.outside)
    elif degradation.missing:
        mask = rng.random(clean.shape[:2]) < degradation.missing
    elif degradation.mask:
        mask = drawn_mask(degradation.mask, len(clean), clean.shape[1], rng)
    if named := NAMED.get(degradation.damage or ""):
        degraded, counts = named.spoil(degraded, rng), named.counts
    if degradation.photons:
        degraded = noises.photons(degraded, rng, degradation.photons, degradation.read_noise)
        counts = Counts(_BLACK_LEVEL, degradation.photons * _LEVELS_PER_PHOTON / 255)
    if degradation.noise:
        degraded = noises.white(degraded, rng, degradation.noise)
    if degradation.impulses:
        degraded = noises.impulses(degraded, rng, degradation.impulses)
    if degradation.blank:
        clean, degraded = (_blanked(each, degradation.blank) for each in (clean, degraded))
    if mask is not None:
        degraded = np.where(mask[..., None], 255 if degradation.mask else 0, degraded)
    stored = None
    if as_file or degradation.needs_file:
        stored, degraded = store(degraded, counts, degradation.jpeg, bool(named and named.bilevel))
    if stored and named and degraded.shape[-1] > clean.shape[-1]:
        channels = tuple(range(named.first_channel, named.first_channel + clean.shape[-1]))
        stored, degraded = replace(stored, channels=channels), degraded[..., channels]
    if degradation.resave == "cropped png":
        clean = clean[round(_CUT[0] * scale) :, round(_CUT[1] * scale) :]
        degraded = degraded[_CUT[0] :, _CUT[1] :]
        mask = None if mask is None else mask[_CUT[0] :, _CUT[1] :]
    if degradation.resave:
        stored, degraded = store(degraded)
    degraded = degraded.astype(np.float32)
    is_dark = degradation.outside == "dark"
    return Problem(clean, degraded, degradation.noise, mask, scale, stored, None, psf, is_dark)


def _scene(picture: Floats, degradation: Degradation) -> Floats:
    """The changes that are made to the truth too, before any damage."""
    if degradation.grey and picture.shape[-1] == 3:
        picture = picture @ _LUMA
    if movie := degradation.movie:
        picture = filmed(picture, movie.frames, movie.side, movie.drift)
    return picture


def _blurred(clean: Floats, psf: Floats, outside: str) -> tuple[Floats, Floats]:
    """The blurred picture, and its truth."""
    if psf.ndim == clean.ndim:
        raise InputError("a 3-D blur needs a stack; give the case `axes`")
    psf = psf[None] if clean.ndim - psf.ndim == 2 else psf
    if outside == "dark":
        return signal.fftconvolve(clean, psf[..., None], "same").astype(np.float32), clean
    if any(np.greater_equal(psf.shape, clean.shape[:-1])):
        raise InputError("it is no larger than the blur")
    if outside == "unknown":
        return blurred(clean, psf)
    margins = [(side // 2, side // 2) for side in (*psf.shape, 1)]
    return blurred(np.pad(clean, margins, "wrap"), psf)


def _blanked(picture: Floats, share: float) -> Floats:
    """Black on the left, as where a frame was padded after it was moved."""
    width = picture.shape[1]
    return np.where(np.arange(width)[:, None] < share * width, 0, picture)
