"""A suite's degradations: their keys, and the problem that each makes of a clean picture.

Pictures are float32 (H, W, C) on the 0-255 scale, and stacks are (pages, H, W, C).
"""

import io
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
import tifffile
from PIL import Image

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.errors import InputError, unknown_name
from dictrestore.core.origin import Origin
from dictrestore.imaging.colour import LUMA
from dictrestore.pipeline.request import LARGEST_FACTOR
from dictrestore.pipeline.task import Task
from dictrestore.simulate import blemishes, dust, instruments, pages, screens
from dictrestore.simulate.blur import blurred
from dictrestore.simulate.drawings import MaskKind, drawn_mask
from dictrestore.simulate.sampling import filmed, reduced
from dictrestore.tasks import DEBLUR, DENOISE, INPAINT, SUPERRES

# The sensor whose 16-bit file holds photon counts.
_COUNTS_PER_PHOTON = 16
_BLACK_LEVEL = 1000
_CUT = 3, 5  # rows and columns, which leave a JPEG's blocks off their usual grid
_NEED_A_FILE = {"photons", "impulses", "jpeg", "damage", "as_float"}
# Keys that mean nothing without another.
_NEEDS = {"resave": "jpeg", "kernel": "reduce", "read_noise": "photons"}
_NEEDS |= dict.fromkeys(("outside", "gamma"), "blur")

_Share = Annotated[float, msgspec.Meta(gt=0, lt=1)]
_Power = Annotated[float, msgspec.Meta(ge=1, le=4)]
Amount = Annotated[float, msgspec.Meta(ge=0, le=1e6)]


class Strict(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A mapping of a suite file, in which an unknown key is an error."""


class Pair(Strict, frozen=True, kw_only=True):
    """File name patterns for existing degraded and clean pictures; {} is the image's name."""

    degraded: str
    clean: str
    psf: str | None = None  # the blur that is in `degraded`
    as_is: bool = False  # the file itself is restored, and `clean` is in its units


class Movie(Strict, frozen=True, kw_only=True):
    """How to turn a still picture into a video: `frames` square crops, `side` pixels wide."""

    frames: Annotated[int, msgspec.Meta(ge=2, le=1000)]
    side: Annotated[int, msgspec.Meta(ge=16)]
    drift: Amount = 0.0  # in pixels a frame


class Degradation(Strict, frozen=True, kw_only=True):
    """What is done to a clean picture. docs/bench.md describes each key."""

    noise: Amount = 0.0
    missing: _Share | None = None
    mask: MaskKind | None = None
    reduce: Annotated[float, msgspec.Meta(gt=1, le=LARGEST_FACTOR)] | None = None
    kernel: Literal["bicubic", "area", "lanczos"] = "bicubic"
    pair: Pair | None = None
    photons: Annotated[float, msgspec.Meta(ge=0.01, le=3000)] | None = None  # at white
    read_noise: Annotated[float, msgspec.Meta(ge=0, le=10)] = 0.0  # in photons
    impulses: _Share | None = None
    jpeg: Annotated[int, msgspec.Meta(ge=1, le=100)] | None = None
    resave: Literal["png", "cropped png"] | None = None  # what became of the JPEG
    as_float: bool = False  # saved as a float TIFF, so neither rounded nor clipped
    grey: bool = False
    movie: Movie | None = None
    blur: str | None = None  # as `deblur` takes a PSF, with any file under the folder of pictures
    outside: Literal["unknown", "wrapped", "dark"] = "unknown"  # what is blurred into the borders
    gamma: _Power | Literal["srgb"] | None = None  # the tone curve, applied after the blur
    damage: str | None = None  # one of `DAMAGES`
    blank: _Share | None = None  # of the frame, which holds nothing at all

    def __post_init__(self) -> None:
        if len(self.given & {"missing", "mask", "reduce", "pair", "blur"}) > 1:
            raise ValueError("give only one of missing, mask, reduce, pair and blur")
        if self.damage and self.damage not in DAMAGES:
            raise ValueError(str(unknown_name("damage", self.damage, DAMAGES)))
        if self.is_ready_made and self.given != {"pair"}:
            raise ValueError("a pair that is restored as_is takes no other degradation")
        if self.damage in ("infrared", "as-alpha") and self.jpeg:
            raise ValueError(f"a JPEG cannot hold the fourth channel of {self.damage}")
        if self.as_float and self.jpeg:
            raise ValueError("give only one of as_float and jpeg")
        for key, needed in _NEEDS.items():
            if key in self.given and needed not in self.given:
                raise ValueError(f"{key} needs {needed}")

    @property
    def needs_file(self) -> bool:
        """Whether the degraded picture must be restored from a file, such as a JPEG."""
        return self.is_ready_made or bool(self.given & _NEED_A_FILE)

    @property
    def is_ready_made(self) -> bool:
        """Whether the input is an existing degraded file, which is restored unaltered."""
        return bool(self.pair and self.pair.as_is)

    @property
    def psf(self) -> str | None:
        """The true blur kernel, as a description such as "gaussian:2" or a file name, or None."""
        return self.pair.psf if self.pair else self.blur

    @property
    def given(self) -> set[str]:
        """The names of the fields that differ from their defaults."""
        return {f.name for f in msgspec.structs.fields(self) if getattr(self, f.name) != f.default}

    @property
    def task(self) -> Task:
        """The task that undoes this degradation."""
        if self.psf:
            return DEBLUR
        return SUPERRES if self.reduce else INPAINT if self.missing or self.mask else DENOISE

    @property
    def label(self) -> str:
        """The name in tables, in baselines and for `--degradation`."""
        parts = (
            self.missing and f"missing {self.missing * 100:g}%",
            self.mask,
            self.reduce and f"x{self.reduce:g}" + f" {self.kernel}" * (self.kernel != "bicubic"),
            self.pair and "pair" + " as is" * self.pair.as_is,
            self.grey and "grey",
            self.movie and f"drift {self.movie.drift:g}",
            self.blur and Path(self.blur).name + f" {self.outside}" * (self.outside != "unknown"),
            self.gamma and f"gamma {self.gamma}".removesuffix(".0"),
            self.damage,
            self.photons and f"photons {self.photons:g}",
            self.read_noise and f"read noise {self.read_noise:g}",
            self.noise and f"noise {self.noise:g}",
            self.impulses and f"impulses {self.impulses * 100:g}%",
            self.jpeg and f"jpeg {self.jpeg}",
            self.resave and f"as {self.resave}",
            self.blank and f"blank {self.blank * 100:g}%",
        )
        return ", ".join(str(part) for part in parts if part) or "clean"


@dataclass(frozen=True)
class Units:
    """The units of a file: its values are `black` + `gain` * those of the 0-255 scale."""

    black: float = 0
    gain: float = 1

    def grey_levels(self, pixels: Array) -> Floats:
        """Convert pixels from the file's units to the 0-255 scale."""
        return (pixels.astype(np.float32) - self.black) / self.gain


@dataclass(frozen=True)
class Stored:
    """A degraded picture encoded as a file: its extension, its bytes and its pixels' units."""

    suffix: str
    content: bytes
    units: Units = Units()
    channels: tuple[int, ...] | None = None  # those that are scored, if not all of them

    def picture(self, pixels: Array) -> Floats:
        """Return the scored channels of this file's pixels, or its result's, on the 0-255 scale."""
        return self.units.grey_levels(pixels[..., self.channels or slice(None)])


@dataclass(frozen=True)
class Problem:
    """A degraded picture, its ground truth, and what was done to it."""

    clean: Floats
    degraded: Floats
    degradation: Degradation
    mask: Mask | None = None
    stored: Stored | None = None
    psf: Floats | None = None
    origin: Origin | None = None  # what a ready-made file says of its noise


@dataclass(frozen=True)
class Damage:
    """A degradation that a suite asks for by name, and the kind of file that it is saved as."""

    apply: Callable[[Floats, np.random.Generator], Floats]
    units: Units | None = None  # of a 16-bit TIFF; otherwise the file has 8 bits
    bilevel: bool = False  # or 1
    first_channel: int = 0  # where the picture lies, if `apply` adds channels to it


def _with_infrared(picture: Floats, rng: np.random.Generator) -> Floats:
    if picture.shape[2] != 3:
        raise InputError("infrared needs a picture in colour")
    return dust.scanned_with_infrared(picture, rng)


def _dithered(picture: Floats, rng: np.random.Generator) -> Floats:
    if picture.shape[2] == 1:
        return screens.diffused(picture[..., 0])[..., None]
    return screens.diffused(picture, 32)


def _as_alpha(picture: Floats, rng: np.random.Generator) -> Floats:
    if picture.shape[2] != 1:
        raise InputError("as-alpha needs a grey picture")
    return np.dstack([np.full((*picture.shape[:2], 3), (200, 40, 40), np.float32), picture])


_OVER_A_BLACK = Units(_BLACK_LEVEL, gain=8)
_FROM_ZERO = Units(gain=16)
# Instruments take stacks too.
INSTRUMENTS = {
    "photomultiplier": Damage(instruments.photomultiplier, _FROM_ZERO),
    "scan-lines": Damage(instruments.scan_lines, _OVER_A_BLACK),
    "resampled": Damage(instruments.resampled, _OVER_A_BLACK),
    "vignetted": Damage(instruments.vignetted, _FROM_ZERO),
    "stitched": Damage(instruments.stitched, _FROM_ZERO),
    "speckle": Damage(instruments.speckle, _FROM_ZERO),
    "stripes": Damage(instruments.stripes, _OVER_A_BLACK),
    "rician": Damage(instruments.rician, _FROM_ZERO),
    "phone": Damage(instruments.phone),
}
DAMAGES = INSTRUMENTS | {
    "dust": Damage(lambda picture, rng: blemishes.blemished(picture, rng)[0]),
    "infrared": Damage(_with_infrared),
    "specks": Damage(lambda page, rng: pages.speckled(page[..., 0], rng)[..., None], bilevel=True),
    "halftone": Damage(screens.screened),
    "dither": Damage(_dithered),
    "as-alpha": Damage(_as_alpha, first_channel=3),
}


def degrade(
    clean: Floats,
    start: Floats,
    degradation: Degradation,
    seed: int,
    as_file: bool = False,
    psf: Floats | None = None,
) -> Problem:
    """Apply a degradation to `start`, and return the result with its ground truth, `clean`.

    `start` is `clean` itself, or a real degraded shot of the same scene. `seed` fixes all that is
    random. With `as_file` the result is also encoded as an image file. `psf` is the blur kernel, if
    the degradation has a blur.
    """
    rng = np.random.default_rng(seed)
    clean, degraded = _scene(clean, degradation), _scene(start, degradation)
    mask, units, stored = None, None, None
    if degradation.reduce:
        clean, degraded = reduced(clean, degradation.reduce, degradation.kernel)
    elif degradation.blur and psf is not None:
        degraded, clean = _blurred(clean, psf, degradation.outside, degradation.gamma or 1)
    elif degradation.missing:
        mask = rng.random(clean.shape[:2]) < degradation.missing
    elif degradation.mask:
        mask = drawn_mask(degradation.mask, len(clean), clean.shape[1], rng)
    if damage := DAMAGES.get(degradation.damage or ""):
        degraded, units = damage.apply(degraded, rng), damage.units
    if degradation.photons:
        degraded = instruments.photons(degraded, rng, degradation.photons, degradation.read_noise)
        units = Units(_BLACK_LEVEL, degradation.photons * _COUNTS_PER_PHOTON / 255)
    if degradation.noise:
        degraded = degraded + degradation.noise * rng.standard_normal(degraded.shape)
    if degradation.impulses:
        degraded = instruments.impulses(degraded, rng, degradation.impulses)
    if degradation.blank:
        clean, degraded = _blanked(clean, degradation.blank), _blanked(degraded, degradation.blank)
    if mask is not None:
        degraded = np.where(mask[..., None], 255 if degradation.mask else 0, degraded)
    if as_file or degradation.needs_file:
        stored, degraded = _store(degraded, degradation, units, bool(damage and damage.bilevel))
    if stored and damage and degraded.shape[-1] > clean.shape[-1]:
        channels = tuple(range(damage.first_channel, damage.first_channel + clean.shape[-1]))
        stored, degraded = replace(stored, channels=channels), degraded[..., channels]
    if degradation.resave == "cropped png":
        top, left = (round(each * (degradation.reduce or 1)) for each in _CUT)
        clean, degraded = clean[top:, left:], degraded[_CUT[0] :, _CUT[1] :]
        mask = None if mask is None else mask[top:, left:]
    if degradation.resave:
        stored, degraded = _store(degraded, Degradation())
    return Problem(clean, degraded.astype(np.float32), degradation, mask, stored, psf)


def _scene(picture: Floats, degradation: Degradation) -> Floats:
    """Apply the changes that the truth gets too, before any degradation."""
    if degradation.grey and picture.shape[-1] == 3:
        picture = picture @ LUMA[:, None]
    if movie := degradation.movie:
        picture = filmed(picture, movie.frames, movie.side, movie.drift)
    return picture


def _blurred(clean: Floats, psf: Floats, outside: str, gamma: float | str) -> tuple[Floats, Floats]:
    """Return the blurred picture, and the part of the clean one that it shows."""
    if psf.ndim == clean.ndim:
        raise InputError("a 3-D blur needs a stack; give the case `axes`")
    psf = psf[None] if clean.ndim - psf.ndim == 2 else psf
    if outside != "dark" and any(np.greater_equal(psf.shape, clean.shape[:-1])):
        raise InputError("it is no larger than the blur")
    margins = [(side // 2 * (outside != "unknown"),) * 2 for side in (*psf.shape, 1)]
    return blurred(np.pad(clean, margins, "constant" if outside == "dark" else "wrap"), psf, gamma)


def _blanked(picture: Floats, share: float) -> Floats:
    """Make that share of the frame black at the left, as where a moved frame was padded."""
    return np.where(np.arange(picture.shape[1])[:, None] < share * picture.shape[1], 0, picture)


def _store(
    picture: Floats, degradation: Degradation, units: Units | None = None, bilevel: bool = False
) -> tuple[Stored, Floats]:
    """Return the picture as a file, and the pixels that the file holds on the 0-255 scale.

    Unless the degradation asks for a JPEG or floats, the file is a 16-bit TIFF in `units`, a
    `bilevel` fax, or else of 8 bits.
    """
    stream, suffix, is_grey = io.BytesIO(), ".tif", picture.shape[-1] == 1
    units, white = (units, 65535) if units and not degradation.jpeg else (Units(), 255)
    values = units.black + units.gain * (picture[..., 0] if is_grey else picture)
    rounded = values.round().clip(0, white).astype(np.min_scalar_type(white))
    pixels: Array = values.astype(np.float32) if degradation.as_float else rounded
    if degradation.jpeg:
        Image.fromarray(pixels).save(stream, "JPEG", quality=degradation.jpeg)
        suffix, pixels = ".jpg", np.asarray(Image.open(stream))
    elif bilevel and is_grey and pixels.dtype == np.uint8:
        pixels = np.where(pixels > 127, 255, 0)
        Image.fromarray(pixels > 0).save(stream, "TIFF", compression="group4")
    elif pixels.dtype == np.uint8 and picture.ndim == 3:
        suffix = ".png"
        Image.fromarray(pixels).save(stream, "PNG")
    else:
        tifffile.imwrite(stream, pixels, photometric="minisblack" if is_grey else "rgb")
    held = units.grey_levels(pixels).reshape(picture.shape)
    return Stored(suffix, stream.getvalue(), units), held
