"""Examples for the blind networks: every kind of noise, and pictures with none.

The conditioning describes a whole frame, so whole frames are simulated, and each gives many crops.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dictrestore.cascade.blind import Profile, encode
from dictrestore.cascade.training.examples import CROP_SIDE, mosaic
from dictrestore.cascade.training.gradient import Example
from dictrestore.cascade.white import encode_white
from dictrestore.core.arrays import Floats
from dictrestore.imaging.colour import LUMA, decorrelate
from dictrestore.imaging.resample import resize
from dictrestore.simulate import cameras, sensors
from dictrestore.simulate.chance import log_uniform, random_field
from dictrestore.simulate.scenes import strokes
from dictrestore.simulate.specimens import lattice, specimen

_SIDES = (128, 160, 192)
_SPECIMENS, _SPECIMEN_SIDE = 2000, 224
_TOLD_CHANCE = 0.35  # that a noisy frame is known to be noisy
# Errors count in this share of the noise, or in this many levels of 255 if that is more.
_NOISE_SHARE, _VISIBLE = 0.5, 3.5
# How often each kind of frame is drawn, for one plane and for three.
_MIX = {
    "specimen": (0.47, 0.03),
    "camera": (0.09, 0.45),
    "film": (0.03, 0.04),
    "gaussian": (0.2, 0.2),
    "clean": (0.21, 0.28),
}
_NOISES = {"camera": cameras.photographed, "film": cameras.grainy}


class Frame(NamedTuple):
    noisy: Floats  # (H, W, C), 0-255
    clean: Floats
    step: float
    visible: float  # the error that matters, however faint the noise


class BlindExamples:
    """Draws examples of `channels` planes from a pool of frames, each made when first needed."""

    def __init__(self, pictures: Sequence[Floats], channels: int, pool: int, seed: int = 0) -> None:
        """`pictures` are clean, (H, W, 3) and 0-255."""
        self._pictures, self._channels, self._pool, self._seed = pictures, channels, pool, seed
        self._prepared, self._specimen = cache(self._prepare), cache(self._draw_specimen)

    def __call__(self, rng: np.random.Generator) -> Example:
        parts = zip(*(self._crop(rng) for _ in range(4)), strict=True)
        return Example(*(mosaic(np.concatenate(each, dtype=np.float32)) for each in parts))

    def _crop(self, rng: np.random.Generator) -> list[Floats]:
        """Return the fields of an `Example` for one crop of a frame from the pool."""
        (*arrays, conditioning), visible = self._prepared(int(rng.integers(self._pool)))
        side = CROP_SIDE // 4
        top, left = (rng.integers(length - side + 1) for length in conditioning.shape[1:])
        window = np.s_[:, 2 * top : 2 * (top + side), 2 * left : 2 * (left + side)]
        values, noise, units = (each[window].astype(np.float32) for each in arrays)
        units = np.tile(units, (self._channels, 1, 1))
        units /= max(_NOISE_SHARE * float(np.sqrt(np.mean((noise * units) ** 2))), visible)
        conditioning = conditioning[:, top : top + side, left : left + side]
        return [values, values - noise, conditioning, units]

    def _prepare(self, index: int) -> tuple[list[Floats], float]:
        """Return a frame's values, noise, units and conditioning in float16, and its `visible`."""
        rng = np.random.default_rng([self._seed, index])
        frame = self.frame(rng)
        planes, noise = decorrelate(frame.noisy), decorrelate(frame.noisy - frame.clean)
        is_told = bool(noise.any()) and rng.random() < _TOLD_CHANCE
        values, units, conditioning = encode(planes, Profile.of([planes], frame.step), is_told)
        units = np.asarray(units)
        arrays = values, encode_white(noise).values / units, units[:4], np.asarray(conditioning)
        return [each.clip(-300, 300).astype(np.float16) for each in arrays], frame.visible

    def frame(self, rng: np.random.Generator) -> Frame:
        """Simulate one frame of a random kind."""
        side = int(rng.choice(_SIDES))
        kind = rng.choice(list(_MIX), p=[each[self._channels > 1] for each in _MIX.values()])
        draw = self._measurement if kind == "specimen" else partial(self._photograph, kind=kind)
        frame = draw(rng, side)
        if rng.random() < 0.05:  # a border, or the empty corner of a mosaic
            rows, columns = np.indices((side, side)) - side / 2
            angle = rng.choice([0, np.pi / 2, rng.uniform(0, 6.3)])
            empty = rows * np.cos(angle) + columns * np.sin(angle) > rng.uniform(0, side / 2.5)
            frame.noisy[empty] = frame.clean[empty] = rng.choice([0, 0, 255])
        return frame

    def _measurement(self, rng: np.random.Generator, side: int) -> Frame:
        fluxes = [self._flux(rng, side) for _ in range(self._channels)]
        frames = np.stack([sensors.measured(flux, rng) for flux in fluxes], axis=3)
        is_clean = rng.random() < 0.05
        if is_clean:
            frames[0] = frames[1]
        frames -= frames[0].min(axis=(0, 1))
        frames *= rng.uniform(100, 255) / (frames[0].max(axis=(0, 1)) + 1e-9)
        step = log_uniform(rng, 1, 5) ** (rng.random() < 0.3) if rng.random() < 0.55 else 0
        noisy = np.rint(frames[0] / step) * np.float32(step) if step else frames[0]
        if is_clean:
            return Frame(noisy, noisy.copy(), step, _VISIBLE)
        return Frame(noisy, frames[1], step, 0.1 * float(np.std(noisy - frames[1])) + 1e-3)

    def _flux(self, rng: np.random.Generator, side: int) -> Floats:
        if rng.random() < 0.18:
            flux = (self._picture(rng, side).mean(axis=2) / 255) ** rng.uniform(1, 3)
        else:
            flux = _square(self._specimen(int(rng.integers(_SPECIMENS))), side, rng)
        flux = ndimage.gaussian_filter(flux, rng.choice([0.3, 1, 1]) * log_uniform(rng, 0.6, 2.6))
        return flux + log_uniform(rng, 0.003, 1.5) * (float(flux.mean()) + 0.05)

    def _draw_specimen(self, index: int) -> Floats:
        return specimen(np.random.default_rng([self._seed, index, 1]), (_SPECIMEN_SIDE,) * 2)

    def _picture(
        self, rng: np.random.Generator, side: int, zoom: float = 1, grain: float = 0
    ) -> Floats:
        picture = self._pictures[int(rng.integers(len(self._pictures)))]
        crop = _square(picture, round(side / zoom), rng)
        crop = _without_grain(crop, grain) if grain else crop
        if len(crop) != side:
            crop = np.moveaxis(resize(np.moveaxis(crop, 2, 0), side, side), 0, 2)
        hues = rng.permutation(3) if rng.random() < 0.3 else np.s_[:]
        return crop[..., hues].clip(0, 255) * rng.uniform(0.85, 1, 3).astype(np.float32)

    def _photograph(self, rng: np.random.Generator, side: int, kind: str) -> Frame:
        # A camera's own pixels are softer than those of a picture that has been reduced.
        is_soft = rng.random() < (0.2 if kind in ("clean", "gaussian") else 0.8)
        zoom = log_uniform(rng, 1.2, 4) if is_soft else min(log_uniform(rng, 0.55, 1.6), 1)
        # Its own grain, once enlarged, would teach that a camera's noise is part of the picture.
        is_smoothed = is_soft and rng.random() < (0.5 if kind == "clean" else 0.9)
        clean = self._picture(rng, side, zoom, log_uniform(rng, 3, 12) if is_smoothed else 0)
        if kind == "clean" and rng.random() < 0.15:
            clean = strokes(rng, side)
        elif rng.random() < (0.3 if kind == "clean" else 0.04):
            clean = _with_texture(clean, rng)
        elif rng.random() < 0.05:
            clean = clean + rng.uniform(-90, 90) * lattice(rng, (side, side))[..., None]
        if rng.random() < 0.35:
            lower = ndimage.gaussian_filter(clean, rng.uniform(0.7, 2), axes=(0, 1))
            clean = clean + rng.uniform(0, 1.2) * (clean - lower)
        clean = 255 * (clean.clip(0, 255) / 255) ** rng.uniform(0.7, 1.4)
        clean *= rng.uniform(0.3, 1) if rng.random() < (0.2 if kind == "clean" else 0.5) else 1
        noisy = _NOISES[kind](clean, rng) if kind in _NOISES else clean
        if self._channels == 1:
            weights = (LUMA if rng.random() < 0.8 else np.array([0, 1, 0], np.float32))[:, None]
            noisy, clean = noisy @ weights, clean @ weights
        if kind == "gaussian":  # added last, so that its level is that of the planes as seen
            noisy = cameras.with_gaussian_noise(clean, rng)
        step = float(rng.random() < 0.88)
        if step:
            pixels = cameras.as_bytes(noisy).squeeze()
            if rng.random() < {"camera": 0.5, "gaussian": 0.12}.get(kind, 0.25):
                quality = int(100 - log_uniform(rng, 2, 55))
                pixels = cameras.compressed(pixels, quality, int(rng.integers(3)))
            noisy = np.atleast_3d(pixels).astype(np.float32)
        # What compression does to a clean picture is not noise: the JPEG cascade mends that.
        return Frame(noisy, noisy.copy() if kind == "clean" else clean, step, _VISIBLE)


def _square(picture: Floats, side: int, rng: np.random.Generator) -> Floats:
    """Return a random square crop, rotated and flipped at random."""
    side = min(side, *picture.shape[:2])
    top, left = (rng.integers(length - side + 1) for length in picture.shape[:2])
    crop = picture[top : top + side, left : left + side]
    return np.rot90(crop, int(rng.integers(4)))[:: rng.choice([-1, 1])]


def _without_grain(picture: Floats, level: float) -> Floats:
    """Return the picture, smoothed wherever it varies by less than about `level`."""
    for width in 1, 2.5:
        mean = ndimage.gaussian_filter(picture, width, truncate=3, axes=(0, 1))
        power = ndimage.gaussian_filter(np.square(picture - mean).mean(axis=2), 1.5)[..., None]
        picture = mean + (picture - mean) * (power / (power + (level / width) ** 2))
    return picture


def _with_texture(picture: Floats, rng: np.random.Generator) -> Floats:
    """Add patches of texture as fine and random as noise, as sand, fur and chalk are."""
    shape = picture.shape[:2]
    outline = random_field(rng, shape, log_uniform(rng, 2, 25)) - rng.uniform(-0.3, 1.2)
    cover = np.clip(outline * log_uniform(rng, 2, 20), 0, 1)[..., None]
    texture = random_field(rng, shape, rng.uniform(0, 1.1), rng.uniform(0, 0.8))[..., None]
    texture = log_uniform(rng, 4, 30) * texture * rng.uniform(0.8, 1.2, 3).astype(np.float32)
    return picture + cover * (texture + rng.normal(0, 25) + rng.normal(0, 10, 3).astype(np.float32))
