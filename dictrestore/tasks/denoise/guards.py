"""What is kept whatever the noise: highlights, points of light, grain, and means when rounding.

Each guard wraps a `Noise`, and mends what goes to the method or what comes back.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.imaging.colour import LUMA, mixed
from dictrestore.imaging.resample import binomial, smooth
from dictrestore.imaging.statistics import capped, robust_sigma
from dictrestore.pipeline.scaling import Scaling
from dictrestore.tasks.denoise.noise.base import Noise, Place, Whitened, Wrapper
from dictrestore.tasks.denoise.noise.blind import Residual
from dictrestore.tasks.denoise.noise.choice import STAR_SPREAD
from dictrestore.tasks.denoise.noise.samples import SampleStatistics
from dictrestore.tasks.denoise.residual import checked

# Of what is removed. Noise under the first has no spikes. Speckle, the spikiest noise that spreads
# over pixels, has about 5; far more means that bright stars are being removed.
_MOST_SKEW, _STAR_SKEW = 0.5, 20


def guarded(noise: Noise, stats: SampleStatistics) -> Noise:
    """Return the noise model with steps added that keep highlights and check the residual.

    The residual is checked only for measurements, and not if the user gave a sigma.
    """
    kind, noise = noise.kind, KeepingHighlights(noise)
    if stats.sigma is not None:
        return noise
    is_measurement = kind in ("white", "photon") or (kind == "camera" and not stats.is_for_display)
    is_starry = is_measurement and _is_starry(noise, stats)
    # Noise that cannot be made white has spikes of its own, which the check would give back.
    is_checked = is_starry or (is_measurement and noise.alone is None)
    return CheckingResidual(noise, is_starry) if is_checked else noise


def _is_starry(noise: Noise, stats: SampleStatistics) -> bool:
    """Return whether the picture is a field of points. Single photons and speckle do not count."""
    # As for a stack, every noise gives layers.
    whitened = [noise.whiten(sample, Place(in_stack=True)) for sample in stats.samples]
    if not has_points([each.layers[0][0][:1] for each in whitened if each.layers]):
        return False
    if noise.alone is None:
        return True
    # Where it cannot be made white, its own spikes show in what is removed.
    removed = np.concatenate([(crop[:1] - noise.alone(crop[:1])).ravel() for crop in stats.crops])
    skew = float(np.mean(removed.astype(float) ** 3) / removed.std() ** 3)
    return skew < _MOST_SKEW or (skew > _STAR_SKEW and Residual(stats).spread > STAR_SPREAD[0])


@dataclass(frozen=True)
class KeepingHighlights(Wrapper):
    """Hides from the method whatever is hundreds of sigmas beyond the bulk of the picture.

    A method errs by a small part of the contrast near by, and beside a very bright source that
    is more than the noise. The excess is added back afterwards, noise and all.
    """

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        layers, inverse_transform = self.inner.whiten(channels, place)
        held = [(capped(planes, sigma), sigma) for planes, sigma in layers]

        def with_excess(results: Sequence[Floats]) -> Floats:
            return inverse_transform(
                [
                    done if seen is whole else whole + (done - seen)
                    for done, (seen, _), (whole, _) in zip(results, held, layers, strict=True)
                ]
            )

        return Whitened(held, with_excess)


_SKY_HALVINGS = 3  # the sky is the result under a Gaussian of about 6 pixels
_STARRY_SNR, _STARRY_RATIO, _FEWEST_STARS = 5.0, 6.0, 5


@dataclass(frozen=True)
class CheckingResidual(Wrapper):
    """Gives back the part of the residual that is not noise; see `residual`.

    Among stars, what passes for coarse noise is mostly fainter stars. So a sky's residual is held
    to white noise, and each point that stands out keeps its measured flux.
    """

    is_starry: bool

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        def check(done: Floats) -> Floats:
            background = smooth(done, _SKY_HALVINGS) if self.is_starry else None
            return checked(channels, done, background, is_white=self.is_starry)

        whitened = self.inner.whiten(channels, place)
        return whitened if place.in_stack and not self.is_starry else whitened.then(check)


@dataclass(frozen=True)
class KeepingGrain(Wrapper):
    """Gives back a share of the noise in luminance, and none of that in colour."""

    share: float

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        def with_grain(done: Floats) -> Floats:
            residual = channels - done
            return done + self.share * (mixed(LUMA[None], residual) if len(done) == 3 else residual)

        return self.inner.whiten(channels, place).then(with_grain)


def _peaks(planes: Floats) -> tuple[Floats, Floats]:
    """Return how far each spot of a few pixels stands above its surroundings, and the noise in
    that.
    """
    near = binomial(planes, 2)
    peaks = near - smooth(near, 2)
    sizes = np.abs(peaks[:, ::3, ::3]).reshape(len(planes), -1)
    spreads = [robust_sigma(each[each > 0]) or np.inf for each in sizes]
    return peaks, np.array(spreads, np.float32)[:, None, None]


def has_points(samples: Sequence[Floats]) -> bool:
    """Return whether the detail is mostly small bright spots, as in a sky, without dark ones."""
    bright = dark = 0
    for sample in samples:
        grey = sample.mean(axis=0, keepdims=True)
        peaks, spread = _peaks(grey)
        near = binomial(grey, 1)[0]
        spots, ridges = _count_maxima(near, peaks[0] > _STARRY_SNR * spread[0])
        bright += spots - ridges // 2
        dark += _count_maxima(-near, peaks[0] < -_STARRY_SNR * spread[0])[0]
    return bright >= max(_FEWEST_STARS, _STARRY_RATIO * dark)


def _count_maxima(plane: Floats, strong: Mask) -> tuple[int, int]:
    """Return how many local maxima among `strong` are isolated spots, and how many lie on
    ridges.
    """
    rows, columns = np.nonzero(strong[4:-4, 4:-4])
    rows, columns = rows + 4, columns + 4
    for down, across in (0, 1), (1, 0), (1, 1), (1, -1):
        here = plane[rows, columns]
        top = (here > plane[rows + down, columns + across]) & (
            here >= plane[rows - down, columns - across]
        )
        rows, columns = rows[top], columns[top]
    ring = (0, 4), (3, 3), (4, 0), (3, -3), (0, -4), (-3, -3), (-4, 0), (-3, 3)
    around = np.array([plane[rows + down, columns + across] for down, across in ring])
    spots = int(np.sum(np.ptp(around, axis=0) < 0.5 * (plane[rows, columns] - around.min(axis=0))))
    return spots, len(rows) - spots


# A result keeps about a third of the noise, so under this sigma rounding adds half to its error.
_FAINT_SIGMA = 1.5
_FAINT_LIGHT = 12.0  # whole numbers above the offset; rounding can move less than this by 2%
# Of a step, from end to end. Only a whole step can lift a background that is nearly dark.
_DITHER, _DARK_DITHER, _DARK = 0.5, 1.0, 0.2
_ROUNDS = 4
_PLASTIC = 1.324717957244746  # its inverse powers spread thresholds evenly (Roberts's R2 sequence)


@dataclass(frozen=True)
class KeepingMeansWhenRounded(Wrapper):
    """Rounding would turn a smooth background of 0.3 counts into none at all.

    So the threshold of rounding is moved until each neighbourhood keeps its sum. A slight dither
    spreads the pixels that go up, which would otherwise gather into blobs like objects.
    """

    black: float
    unit: float  # the level x is the number black + unit x

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        def rounded(denoised: Floats) -> Floats:
            shift = np.float32(self.black % 1)
            values = denoised * np.float32(self.unit) + shift
            down, across = (
                (np.arange(length) + start) / _PLASTIC**power % 1
                for length, start, power in zip(values.shape[1:], place.corner, (2, 1), strict=True)
            )
            is_dark = self.median_flux * self.unit < _DARK
            dither = (_DARK_DITHER if is_dark else _DITHER) * (
                (down[:, None] + across) % 1 - 0.5
            ).astype(np.float32)
            offsets = np.zeros_like(values)
            for _ in range(_ROUNDS):
                offsets += _DITHER * smooth(values - np.rint(values + dither + offsets))
            # Under half a step in all, so that a whole number stays as it is.
            return (np.rint(values + (dither + offsets).clip(-0.499, 0.499)) - shift) / np.float32(
                self.unit
            )

        return self.inner.whiten(channels, place).then(rounded)


def for_whole_numbers(noise: Noise, scaling: Scaling, may_steer: bool) -> tuple[Noise, bool]:
    """Return the noise to remove before rounding, and whether rounding undoes much of the gain.

    If it `may_steer`, rounding keeps local means wherever the noise or the light is faint.
    """
    is_faint = noise.kind != "jpeg" and 0 < noise.least_sigma * scaling.unit < _FAINT_SIGMA
    is_dim = noise.median_flux * scaling.unit < _FAINT_LIGHT
    if is_dim or (is_faint and may_steer):
        noise = KeepingMeansWhenRounded(noise, scaling.black, scaling.unit)
    return noise, is_faint
