"""Draw docs/deblurring.png: blurred pictures above, and what `deblur` makes of them below."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import signal

import dictrestore
from dictrestore.core.resources import SAMPLES
from dictrestore.imaging.psf import gaussian
from dictrestore.simulate.blur import blurred, fluorescent, shake, widefield
from dictrestore.simulate.cameras import as_bytes

SIDE = 192


def photograph(name, corner, kernel, psf, rng):
    scene = np.asarray(Image.open(SAMPLES / name).convert("RGB"), np.float32)
    top, left = corner
    picture, _ = blurred(scene[top : top + 280, left : left + 280], kernel, "srgb")
    picture = as_bytes(rng.normal(picture, 1.5))
    results = picture, dictrestore.deblur(picture, psf, gamma="srgb")
    return np.vstack([each[30 : 30 + SIDE, 30 : 30 + SIDE] for each in results])


def stack_from_the_side(rng):
    psf, specimen = widefield((41, 41, 41), defocus=0.2), 2000 * fluorescent(rng, (48, 48, 48))
    counts = rng.poisson(signal.fftconvolve(specimen, psf, "same").clip(0)).astype(np.float32)
    views = [each.max(axis=1) for each in (counts, dictrestore.deblur(counts, psf))]
    grey = np.vstack([as_bytes(255 * view / np.quantile(view, 0.998)) for view in views])
    return np.dstack([grey.repeat(SIDE // 48, axis=0).repeat(SIDE // 48, axis=1)] * 3)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    columns = [
        photograph("camera.png", (50, 130), shake(rng, 15), "shake", rng),
        photograph("chelsea.png", (10, 100), gaussian(1.8), "soft", rng),
        stack_from_the_side(rng),
    ]
    Image.fromarray(np.hstack(columns)).save(
        Path(__file__).parents[1] / "docs/deblurring.png", optimize=True
    )
