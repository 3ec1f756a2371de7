"""Fit the blend of `nonlocal`, and score a step either way in each constant of its rounds.

    python tools/fit_nonlocal.py TUNING_FOLDER CC0_FOLDER [constants]

It uses every seventh tuning picture, and adds repeated texture, which those lack: crops of the one
CC0 photograph that no model learned from, and newly drawn stripes.
"""

import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
from PIL import Image
from scipy.optimize import least_squares
from scipy.special import expit
from training_pictures import HELD_OUT

from dictrestore.cascade.white import cascade_denoise
from dictrestore.contract import Context
from dictrestore.core.arrays import Floats
from dictrestore.core.threads import using_cores
from dictrestore.imaging.metrics import psnr
from dictrestore.simulate import scenes
from dictrestore.tasks.denoise import methods
from dictrestore.tasks.denoise.methods import NonlocalParams, resolve

SIGMAS = (10, 25, 50)
CONSTANTS = ("_FIRST_SIDE", "_SEEN", "_PULL", "_KEPT", "_FIRST_GAIN", "_LAST_GAIN")


def pictures(tuning: Path, cc0: Path) -> list[Floats]:
    def grey(path: Path) -> Floats:
        return np.array(Image.open(path).convert("L"), np.float32)

    city, cloth = grey(cc0 / HELD_OUT), scenes.stripes(np.random.default_rng(77)).mean(axis=2)
    repeated = city[100:280, 60:240], city[250:430, 300:480], 40 + 0.6 * cloth[:180, :180]
    return [each[None] for each in (*map(grey, sorted(tuning.glob("*"))[::7]), *repeated)]


class Case:
    """One picture under one level of noise, with the cascade's result."""

    def __init__(self, clean: Floats, sigma: float, rng: np.random.Generator) -> None:
        self.clean, self.sigma = clean, sigma
        self.noisy = clean + sigma * rng.standard_normal(clean.shape, np.float32)
        self.params = resolve(NonlocalParams(), Context(sigma=sigma))
        self.guide = cascade_denoise(self.noisy, sigma, self.params.passes)

    def change(self) -> Floats:
        where = methods.detailed_areas(self.guide, self.sigma)
        rounds = methods.filter_in_rounds(self.noisy, self.guide, where, self.params, self.sigma)
        return rounds - self.guide

    def gain(self) -> float:
        """Of the blend over the cascade alone, in dB."""
        change = self.change()
        blended = self.guide + methods.blend_weights(self.guide, change, self.sigma) * change
        return psnr(blended, self.clean, 255) - psnr(self.guide, self.clean, 255)


def fit_blend(cases: list[Case]) -> Floats:
    """The coefficients with the least squared error, each picture's relative to its guide's."""
    rows = []
    for case in cases:
        change, error = case.change(), case.clean - case.guide
        features = methods.blend_features(case.guide, change, case.sigma)
        planes = [error[0] / error.std(), change[0] / error.std(), *features]
        rows.append(np.stack(planes)[:, ::2, ::2].reshape(len(planes), -1))
    errors, changes, *features = np.hstack(rows).astype(float)

    def misfit(coefficients: Floats) -> Floats:
        return errors - expit(coefficients[0] + coefficients[1:] @ features) * changes

    return least_squares(misfit, np.zeros(1 + len(features))).x


if __name__ == "__main__":
    rng, chosen = np.random.default_rng(0), pictures(Path(sys.argv[1]), Path(sys.argv[2]))
    with using_cores(None):
        cases = [Case(clean, sigma, rng) for sigma in SIGMAS for clean in chosen]
        print("_COEFFICIENTS =", tuple(fit_blend(cases).round(2).tolist()))
        gains = np.reshape([case.gain() for case in cases], (len(SIGMAS), -1))
        for sigma, row in zip(SIGMAS, gains, strict=True):
            print(f"sigma {sigma}: the groups gain {row.mean():.3f} dB, at worst {row.min():.3f}")
        for name in CONSTANTS if "constants" in sys.argv[3:] else ():
            for value in (0.8 * getattr(methods, name), 1.2 * getattr(methods, name)):
                with patch.object(methods, name, value):
                    mean = np.mean([case.gain() for case in cases])
                print(f"{name} = {value:.3g}: {mean - gains.mean():+.3f} dB", flush=True)
