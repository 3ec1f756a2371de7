"""Turn the things people use as masks into true-means-fill arrays."""

import re

import numpy as np

from dictrestore.core.arrays import Mask
from dictrestore.core.errors import InputError, UsageError
from dictrestore.files.picture import Page


def painted_mask(page: Page) -> Mask:
    """The marked pixels of a mask picture: the bright ones, or strokes on a transparent layer."""
    brightness = np.nan_to_num(page.colour_samples.max(axis=2))
    if page.colour == "cmyk":
        brightness = page.peak - brightness
    # Half of the brightest value reads 0/1 as well as 0/255, and ignores a JPEG's smudges.
    bright = brightness > max(float(brightness.max()), 0) / 2
    if not page.alpha:
        return bright
    opacity = page.pixels[..., -1]
    strokes = opacity > float(opacity.max()) / 10
    colours = page.colour_samples[strokes]
    black_and_white = (colours.min(axis=1) > 0.9 * page.peak).any() and not bright[strokes].all()
    return bright & strokes if strokes.all() or black_and_white else strokes


def check_mask_rule(rule: str) -> None:
    if not re.fullmatch(r"alpha|nan|#[0-9a-f]{6}", rule.lower()):
        raise UsageError(f"--mask-from takes alpha, nan or a colour like '#ff00ff', not {rule!r}")


def derived_mask(page: Page, rule: str) -> Mask:
    """The pixels of an image that are not opaque, that are NaN, or that have one colour."""
    samples = np.atleast_3d(page.pixels)
    if rule.lower() == "nan":
        return np.asarray(~np.isfinite(samples).all(axis=2))
    if rule.lower() == "alpha":
        if not page.alpha:
            raise InputError("it has no alpha channel for --mask-from alpha")
        return (samples[..., -1] < samples[..., -1].max()) | (samples[..., -1] == 0)
    if page.colour not in ("grey", "rgb"):
        raise InputError("--mask-from with a colour needs a grey or RGB image")
    colours = page.colour_samples
    step = page.peak / 255
    marked = np.ones(samples.shape[:2], bool)
    for channel, level in enumerate(bytes.fromhex(rule[1:])):
        marked &= np.abs(colours[..., channel % colours.shape[2]] - level * step) <= step / 2
    return marked
